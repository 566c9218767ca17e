"""A leg's periods that have not ended, in years from today."""

import math
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from itertools import pairwise

import numpy as np

from deepcva.trades import conventions

DAYS_A_YEAR = 365
DIGITS = 10  # of a time in years, so that dates which differ by rounding are one
LEAST_STUB = 1e-4  # years, or about an hour: a shorter first period comes from a rounded maturity, and joins the next
CACHED = 2**12


@dataclass(frozen=True)
class Periods:
    starts: np.ndarray  # the first is negative if its period is under way
    ends: np.ndarray
    accruals: np.ndarray
    accrued: float = 0.0  # of the first period, by today

    def __getitem__(self, rows: slice) -> "Periods":
        return Periods(self.starts[rows], self.ends[rows], self.accruals[rows])


@lru_cache(CACHED)
def counted_back(start: float, maturity: float, period: float) -> Periods:
    """The first period may be short, and each accrues its length."""
    count = max(math.ceil((maturity - start - LEAST_STUB) / period), 1)
    times = np.append(start, maturity - period * np.arange(count)[::-1]).round(DIGITS)
    times[:-1][np.abs(times[:-1]) < LEAST_STUB] = 0
    times = times[np.flatnonzero(times > 0)[0] - 1 :] if times[0] < 0 else times
    return Periods(times[:-1], times[1:], np.diff(times), max(-times[0], 0))


@lru_cache(CACHED)
def on_calendar(start: date, maturity: date, period: float, today: date, calendar: str, day_count: str) -> Periods:
    """Counted back from the maturity, with every date moved by the modified following rule."""
    import QuantLib as ql  # slow to import, and most runs need no conventions

    months, days = round(12 * period), round(DAYS_A_YEAR * period)
    step = ql.Period(months, ql.Months) if math.isclose(months, 12 * period) else ql.Period(days, ql.Days)
    first, last, now = (ql.Date(day.day, day.month, day.year) for day in (start, maturity, today))
    rule, counter = ql.ModifiedFollowing, conventions.day_count(day_count)
    schedule = ql.Schedule(
        first, last, step, conventions.calendar(calendar), rule, rule, ql.DateGeneration.Backward, False
    )
    dates = schedule.dates()
    times = np.array([day.serialNumber() for day in dates]) - now.serialNumber()
    ended = int((times[1:] <= 0).sum())
    dates, times = dates[ended:], (times[ended:] / DAYS_A_YEAR).round(DIGITS)
    accruals = np.array([counter.yearFraction(*period) for period in pairwise(dates)])
    return Periods(times[:-1], times[1:], accruals, max(counter.yearFraction(dates[0], now), 0))
