"""Calendars and day counts by name, and each currency's usual ones. QuantLib supplies them."""

import re
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from deepcva.errors import InputError
from deepcva.parts import checks


@dataclass(frozen=True)
class Usual:
    calendar: str
    fixed_day_count: str  # against a term rate. Against an overnight rate it is the floating leg's
    float_day_count: str


USUAL = {
    "EUR": Usual("TARGET", "30/360", "ACT/360"),
    "USD": Usual("US", "30/360", "ACT/360"),
    "GBP": Usual("UK", "ACT/365", "ACT/365"),
    "JPY": Usual("Japan", "ACT/365", "ACT/365"),
    "CHF": Usual("Switzerland", "30/360", "ACT/360"),
    "CAD": Usual("Canada", "ACT/365", "ACT/365"),
    "AUD": Usual("Australia", "ACT/365", "ACT/365"),
    "NZD": Usual("NewZealand", "ACT/365", "ACT/365"),
    "SEK": Usual("Sweden", "30/360", "ACT/360"),
    "NOK": Usual("Norway", "30/360", "ACT/360"),
    "DKK": Usual("Denmark", "30/360", "ACT/360"),
}
# Our name, and its other spellings. A calendar also goes by its currency.
CALENDARS = {
    "TARGET": "target2 tgt euta eu",
    "US": "unitedstates newyork nyc ny usny",
    "SOFR": "usgs ussofr sifma usgovernmentsecurities",
    "Fed": "usfed federalreserve fedwire",
    "UK": "unitedkingdom london lon ldn gb gblo",
    "Japan": "tokyo tky jp jpto",
    "Switzerland": "zurich zur ch chzu",
    "Canada": "toronto tor ca cato",
    "Australia": "sydney syd au ausy",
    "NewZealand": "auckland wellington nz nzau",
    "Sweden": "stockholm se sest",
    "Norway": "oslo noos",
    "Denmark": "copenhagen dk dkco",
    "weekends": "weekendsonly weekend",
    "unadjusted": "nullcalendar noholidays",
}
US_MARKETS = {"US": "Settlement", "SOFR": "SOFR", "Fed": "FederalReserve"}
RULES = {  # for a date that is no business day
    "modified following": "mf modfollowing modfol modfoll modified",
    "following": "f fol foll",
    "preceding": "p prec previous",
    "none": "unadjusted u noadjustment",
}
STUBS = {
    "short front": "front shortfirst shortinitial shortstart initialshort frontshort first initial",
    "long front": "longfirst longinitial longstart initiallong frontlong",
    "short back": "back shortlast shortfinal shortend finalshort backshort last final",
    "long back": "longlast longfinal longend finallong backlong",
}
FIRST_YEAR, LAST_YEAR = 1950, 2198  # of the holidays that are known
DAY_COUNTS = {
    "ACT/360": "a360",
    "ACT/365": "a365 a365f act365f act365fixed",
    "ACT/ACT": "actactisda",
    "30/360": "30u360 30360us 30360bondbasis bondbasis 30360isda",
    "30E/360": "30e360eurobondbasis eurobondbasis 30360icma 30360isma",
}


def _plain(name: object) -> str:
    return re.sub(r"[^a-z0-9]", "", str(name).lower().replace("actual", "act").replace("stub", ""))


def known(key: str, text: object, names: dict[str, str]) -> str:
    """Our name for any of its spellings."""
    if isinstance(text, str) and text in names:
        return text
    plain = _plain(text)
    found = (name for name, others in names.items() if plain in (_plain(name), *others.split()))
    return next(found, None) or checks.choice(key, text, names)


def calendar_name(key: str, text: object) -> str:
    """Several calendars, as in `TARGET+US`, have the holidays of all."""
    parts = [part.strip() for part in re.split(r"[+,;&/]", str(text))]
    return "+".join(USUAL[p.upper()].calendar if p.upper() in USUAL else known(key, p, CALENDARS) for p in parts)


def day_count_name(key: str, text: object) -> str:
    return known(key, text, DAY_COUNTS)


def usual(key: str, currency: str, term: str) -> str:
    if currency not in USUAL:
        raise InputError(key, f"no usual conventions are known for {currency}. Give it.")
    return getattr(USUAL[currency], term)


@cache
def calendar(name: str) -> Any:
    import QuantLib as ql  # slow to import, and most runs need no conventions

    if "+" in name:
        first, rest = name.split("+", 1)
        return ql.JointCalendar(calendar(first), calendar(rest))
    if name in US_MARKETS:
        return ql.UnitedStates(getattr(ql.UnitedStates, US_MARKETS[name]))
    return getattr(
        ql, {"UK": "UnitedKingdom", "weekends": "WeekendsOnly", "unadjusted": "NullCalendar"}.get(name, name)
    )()


@cache
def business_days(name: str) -> np.busdaycalendar:
    """The same calendar for numpy, which moves many dates at once."""
    import QuantLib as ql

    if name == "unadjusted":
        return np.busdaycalendar(weekmask="1111111")
    holidays = calendar(name).holidayList(ql.Date(1, 1, FIRST_YEAR), ql.Date(31, 12, LAST_YEAR))
    return np.busdaycalendar(holidays=[day.ISO() for day in holidays])


def moved(days: Any, count: int, name: str, roll: Any = "following") -> Any:
    """Dates, so many business days later. One that is no business day stays within that count, or for 0 is rolled."""
    roll = "preceding" if count > 0 else "following" if count < 0 else roll
    return np.busday_offset(days, count, roll, busdaycal=business_days(name))


@cache
def day_count(name: str) -> Any:
    import QuantLib as ql

    return {
        "ACT/360": ql.Actual360(),
        "ACT/365": ql.Actual365Fixed(),
        "ACT/ACT": ql.ActualActual(ql.ActualActual.ISDA),
        "30/360": ql.Thirty360(ql.Thirty360.BondBasis),
        "30E/360": ql.Thirty360(ql.Thirty360.European),
    }[name]
