"""The dates on which an exposure is shown: graded ones that sets share, and both sides of the large payments."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from deepcva.book import cells
from deepcva.book.resolver import ResolvedSet
from deepcva.problem.grid import BASEL_HORIZON, MOST_REPORTED, MOST_REPORTED_WITH_LAG, SAME_TIME, Events, joined
from deepcva.risk.profile import JUST_AFTER, is_near

STEPS_ALONE, STEPS_IN_BANK, FIRST_YEAR_STEPS = 256, 48, 32  # of pairs of cells, whose starts are the graded dates
SHARE_IN_BANK = 0.25  # of the payment dates that a set alone is shown on


@dataclass(frozen=True)
class Dates:
    times: np.ndarray
    is_before: np.ndarray  # whether that time's own payments still count
    is_graded: np.ndarray
    is_main: np.ndarray
    is_rough: bool

    @property
    def shown(self) -> np.ndarray:
        """The point after a payment stands a little later."""
        gaps = np.append(np.diff(self.times), np.inf)
        return self.times + np.minimum(JUST_AFTER, gaps / 2) * (~self.is_before & (self.times > 0))

    def __getitem__(self, kept: np.ndarray) -> "Dates":
        return Dates(self.times[kept], self.is_before[kept], self.is_graded[kept], self.is_main[kept], self.is_rough)


@dataclass(frozen=True)
class Payments:
    """What decides the dates of one set, or of several."""

    events: Events
    lags: frozenset[float]
    end: float

    @staticmethod
    def of(member: ResolvedSet) -> "Payments":
        return Payments(member.events, frozenset([member.terms.margin_period]), member.terms.end)

    @staticmethod
    def joined(parts: Sequence["Payments"]) -> "Payments":
        dates, spikes = (np.concatenate([getattr(own.events, name) for own in parts]) for name in ("dates", "spikes"))
        lags = frozenset().union(*(own.lags for own in parts))
        return Payments(Events.of(dates, spikes), lags, max(own.end for own in parts))

    def _knots(self, share: float, peaks: Sequence[float]) -> np.ndarray:
        """The exposure jumps at each payment, and again when collateral catches up with it."""
        lag = max(self.lags)
        early, overall = (round(share * most) for most in (MOST_REPORTED_WITH_LAG if lag else MOST_REPORTED))
        dates = np.append(self.events.with_spikes(early, overall, lag), self.events.dates[-1])
        later = np.add.outer(np.append(dates, 0), sorted(self.lags)).ravel()
        found = joined(joined(np.array([]), dates), np.append(later, peaks))
        return found[found < self.end + SAME_TIME]

    def dates(self, *, is_alone: bool, peaks: Sequence[float] = ()) -> Dates:
        """`peaks` are further dates to show both sides of, such as those of the members' own peaks."""
        share, first_year = 1.0 if is_alone else SHARE_IN_BANK, min(self.end, BASEL_HORIZON)
        whole = cells.pairs(self.end, STEPS_ALONE if is_alone else STEPS_IN_BANK)[0]
        graded = np.concatenate([whole, cells.pairs(first_year, FIRST_YEAR_STEPS)[0], [first_year, self.end]])
        knots = self._knots(share, peaks)
        before, after = joined(knots, graded), np.append(0, knots[knots < self.end - SAME_TIME])
        times, is_before = np.append(before, after), np.repeat([True, False], [len(before), len(after)])
        order = np.lexsort([~is_before, times])
        times, is_before = times[order], is_before[order]
        is_rough = not is_near(np.append(self.events.dates, self.end), knots).all()
        main = self._knots(share / 2, peaks) if is_rough else knots
        return Dates(times, is_before, is_near(times, graded), is_near(times, np.append(main, first_year)), is_rough)
