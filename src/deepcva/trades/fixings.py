"""Rates that were published before today."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property

import numpy as np

from deepcva.errors import InputError
from deepcva.parts import checks
from deepcva.parts.part import Stored
from deepcva.trades import conventions, indices, schedules

TENORS = (1, 2, 3, 6, 9, 12)  # months, for which term rates are published
SAME_TENOR = 4  # days


def series_name(text: str) -> str:
    """The same for every spelling of an index."""
    index = indices.find(text)
    return index.name if index else text


@dataclass(frozen=True, kw_only=True)
class Fixings(Stored):
    """The past `rates` of an index, a curve or a pair, on their `dates`."""

    index: str
    dates: Sequence[date | str]
    rates: Sequence[float]

    def __post_init__(self) -> None:
        key = f"fixings of {self.index}"
        dates = tuple(checks.day(key, day) for day in self.dates)
        if len(set(dates)) != len(dates) or len(dates) != len(self.rates):
            raise InputError(key, "give each date once, and one rate for each.")
        rates = tuple(checks.number(key, rate) for rate in self.rates)
        checks.settle(self, index=series_name(str(self.index)), dates=dates, rates=rates)

    @cached_property
    def by_date(self) -> dict[date | str, float]:
        return dict(zip(self.dates, self.rates, strict=True))


@dataclass(frozen=True)
class Known:
    """What a trade needs of the market in order to resolve itself."""

    currencies: Collection[str] = ()  # which tell a pair from a stock
    fixings: Mapping[str, Fixings] = field(default_factory=dict)
    _grown: dict[object, float] = field(default_factory=dict, compare=False)  # many trades share a period

    def fixing(self, name: str, day: date) -> float | None:
        series = self.fixings.get(series_name(name))
        return series.by_date.get(day) if series else None

    def fx_fixing(self, bought: str, paid: str, day: date) -> float | None:
        """The price of one currency in another, whichever way round its pair is written."""
        inverse = self.fixing(paid + bought, day)
        return self.fixing(bought + paid, day) or (1 / inverse if inverse else None)

    def for_stub(self, index: indices.Index, day: date, days: int) -> float | None:
        """The rate for so many days, on the line between the fixings of the index's tenors around them."""
        tenors = (indices.Index(index.family, months) for months in TENORS)
        start = index.after(day, index.fixing_terms[1])
        found = {
            (index.after(conventions.months_later(start, own.months), 0) - start).days: rate
            for own in tenors
            if (rate := self.fixing(own.name, day)) is not None
        }
        is_between = found and min(found) - SAME_TENOR <= days <= max(found) + SAME_TENOR
        return float(np.interp(days, list(found), list(found.values()))) if is_between else None

    def needed(self, key: str, name: str, day: date) -> float:
        if (rate := self.fixing(name, day)) is None:
            fix = "Add it to market.fixings" + ", or give the trade's fixing" * (series_name(name) not in self.fixings)
            raise InputError(key, f"a period is under way or fixed, and {name} has no fixing on {day}. {fix}.")
        return rate

    def compounded(self, key: str, name: str, start: date, end: date, dating: schedules.Dating) -> float:
        """What one unit has grown to at an overnight rate. Each fixing holds until the next business day."""
        period = name, start, end, dating.fixing_calendar, dating.index_day_count
        if period not in self._grown:
            self._grown[period] = self._compounded(key, name, start, end, dating)
        return self._grown[period]

    def _compounded(self, key: str, name: str, start: date, end: date, dating: schedules.Dating) -> float:
        days = np.arange(np.datetime64(start), np.datetime64(end))
        fixed_on = conventions.moved(days, 0, dating.fixing_calendar, "preceding")
        fixed_on, nights = np.unique(fixed_on, return_counts=True)
        rates = np.array([self.needed(key, name, day) for day in fixed_on.tolist()])
        return float(np.prod(1 + rates * nights / schedules.DAYS_IN.get(dating.index_day_count, 360)))
