"""Calendars and day counts by name, and each currency's usual ones. QuantLib supplies them."""

import re
from dataclasses import dataclass
from functools import cache
from typing import Any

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
DAY_COUNTS = {
    "ACT/360": "a360",
    "ACT/365": "a365 a365f act365f act365fixed",
    "ACT/ACT": "actactisda",
    "30/360": "30360bondbasis bondbasis 30360isda",
    "30E/360": "30e360eurobondbasis eurobondbasis 30360icma 30360isma",
}


def _known(key: str, text: object, names: dict[str, str]) -> str:
    def plain(name: object) -> str:
        return re.sub(r"[^a-z0-9]", "", str(name).lower().replace("actual", "act"))

    for name, others in names.items():
        if plain(text) in (plain(name), *others.split()):
            return name
    return checks.choice(key, text, names)


def calendar_name(key: str, text: object) -> str:
    """Several calendars, as in `TARGET+US`, have the holidays of all."""
    parts = [part.strip() for part in re.split(r"[+,;&/]", str(text))]
    return "+".join(USUAL[p.upper()].calendar if p.upper() in USUAL else _known(key, p, CALENDARS) for p in parts)


def day_count_name(key: str, text: object) -> str:
    return _known(key, text, DAY_COUNTS)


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
    if name == "US":
        return ql.UnitedStates(ql.UnitedStates.Settlement)
    return getattr(
        ql, {"UK": "UnitedKingdom", "weekends": "WeekendsOnly", "unadjusted": "NullCalendar"}.get(name, name)
    )()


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
