"""A swap's legs: the interest on a notional, period by period, and any exchanges of that notional."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from deepcva.errors import InputError
from deepcva.text import day_after
from deepcva.trades.cash_flows import CashFlow, Conversion, Coupons, Payments
from deepcva.trades.fixings import Known
from deepcva.trades.rate_terms import RateTerms, period_text
from deepcva.trades.schedules import Periods

Rows = slice | np.ndarray


@dataclass(frozen=True)
class SwapLeg:
    terms: RateTerms
    side: int  # +1 receives the interest, if the quantity is positive
    periods: Periods
    follows: "SwapLeg | None" = None  # the leg to whose notional this one's is reset, after its first period

    @cached_property
    def notionals(self) -> np.ndarray:
        """Positive where we receive the interest. Those that are reset are in the other leg's currency."""
        terms, other = self.terms, self.follows
        sizes = terms.by_period(self.periods, abs(terms.quantity), terms.notionals)
        if other is not None:
            theirs = np.searchsorted(other.periods.ends[:-1], self.periods.starts, side="right")
            sizes = np.where(self._is_reset, np.abs(other.notionals[theirs]), sizes)
        return self.side * math.copysign(1, terms.quantity) * sizes

    @property
    def _is_reset(self) -> np.ndarray:
        return (self.periods.starts > 0) & (np.arange(len(self.periods.starts)) > 0)

    def _by_notional(self, rows: np.ndarray) -> list[tuple[Rows, Conversion | None]]:
        """These periods: first those whose notional is stated, and then those whose notional is reset."""
        if self.follows is None:
            return [(slice(None) if rows.all() else rows, None)] * bool(rows.any())
        stated, reset = rows & ~self._is_reset, rows & self._is_reset
        conversion = Conversion(self.follows.terms.currency, self.periods.starts[reset], self.periods.starts[reset])
        return [(own, how) for own, how in ((stated, None), (reset, conversion)) if own.any()]

    def paying(self, rates: np.ndarray, label: str) -> list[CashFlow]:
        """The periods that have a rate, which is NaN for the others."""
        found: list[CashFlow] = []
        for rows, conversion in self._by_notional(~np.isnan(rates)):
            periods, notionals = self.periods[rows], self.notionals[rows]
            amounts = notionals * rates[rows] * periods.accruals
            found.append(Payments(self.terms.currency, periods.paid, amounts, label, periods, notionals, conversion))
        return found

    def exchanges(self) -> list[CashFlow]:
        """Each period is a loan, made when the one before is paid. A reset is exchanged whatever the trade says."""
        terms, periods, rule = self.terms, self.periods, self.terms.notional_exchange
        if rule == "none" and self.follows is None:
            return []
        each, edges = np.arange(len(periods.starts)), np.append(periods.starts[0], periods.ends)
        steps = self.follows is not None or rule != "initial"
        lent = np.where(each == 0, rule in ("initial", "both"), steps) & (edges[:-1] > 0)
        repaid = np.where(each == each[-1], rule in ("final", "both"), steps) & (edges[1:] > 0)
        if self.follows is None:
            amounts = np.append(-self.notionals * lent, 0) + np.append(0, self.notionals * repaid)
            return [Payments(terms.currency, edges[amounts != 0], amounts[amounts != 0], "notional")]
        return [
            Payments(terms.currency, times[rows], sign * self.notionals[rows], "notional", conversion=conversion)
            for times, sign, made in ((edges[:-1], -1, lent), (edges[1:], 1, repaid))
            for rows, conversion in self._by_notional(made)
        ]

    def cash_flows(self, known: Known) -> list[CashFlow]:
        raise NotImplementedError

    @property
    def text(self) -> str:
        raise NotImplementedError


@dataclass(frozen=True)
class FixedLeg(SwapLeg):
    def cash_flows(self, known: Known) -> list[CashFlow]:
        rates = self.terms.by_period(self.periods, self.terms.strike, self.terms.fixed_rates)
        return self.paying(rates, "fixed") + self.exchanges()

    @property
    def text(self) -> str:
        shown = self.terms.shown
        return f"fixed {shown('fixed_period', period_text(self.terms.fixed_period))} {shown('fixed_day_count')}".strip()


@dataclass(frozen=True)
class FloatingLeg(SwapLeg):
    spread: float = 0.0

    def __post_init__(self) -> None:
        terms = self.terms
        if terms.valuation_date is None and self.periods.starts[0] < 0 and terms.fixing is None:
            rate = "the rate compounded so far" if terms.is_overnight else "the rate that was fixed for it"
            raise InputError(terms.key("fixing"), f"a floating period is under way. Give {rate}.")

    def so_far(self, known: Known) -> tuple[np.ndarray, np.ndarray]:
        """Each period's rate, or NaN while it is open, and what an overnight period has grown to by today."""
        terms, periods = self.terms, self.periods
        rates, grown = np.full(len(periods.starts), np.nan), np.ones(len(periods.starts))
        current = max(int((periods.starts <= 0).sum()) - 1, 0)  # the trade's own fixing is this period's
        for i in np.flatnonzero(periods.fixings <= 0).tolist():
            own = terms.fixing if i == current else None
            if not terms.is_overnight:
                rates[i] = self._published(periods.fixings[i], known) if own is None else own
                continue
            start, end, accrual = periods.index_starts[i], periods.index_ends[i], periods.index_accruals[i]
            elapsed = (min(end, 0) - start) / (end - start)
            grown[i] = self._compounded(start, min(end, 0), known) if own is None else 1 + own * elapsed * accrual
            rates[i] = (grown[i] - 1) / accrual if end <= 0 else np.nan
        return rates, grown

    def _published(self, time: float, known: Known) -> float:
        """Today's fixing may not be out yet, and is then forecast."""
        terms, today = self.terms, self.terms.valuation_date
        if time < 0:
            return known.needed(terms.key("fixing"), terms.underlying, day_after(today, time))
        found = known.fixing(terms.underlying, today)
        return math.nan if found is None else found

    def _compounded(self, start: float, end: float, known: Known) -> float:
        if start == end:
            return 1.0
        first, last = (day_after(self.terms.valuation_date, time) for time in (start, end))
        return known.compounded(self.terms.key("fixing"), self.terms.underlying, first, last, self.terms.dating)

    def split(self, known: Known, paid: Callable[[np.ndarray], np.ndarray]) -> tuple[list[CashFlow], list[Coupons]]:
        """The payments whose rates are fixed already, and the coupons whose rates are not. `paid` acts on a rate."""
        terms, (rates, grown) = self.terms, self.so_far(known)
        coupons = [
            Coupons(
                terms.underlying,
                terms.is_overnight,
                self.periods[rows],
                self.notionals[rows],
                self.spread,
                grown[rows],
                conversion=conversion,
            )
            for rows, conversion in self._by_notional(np.isnan(rates))
        ]
        return self.paying(paid(rates + self.spread), "floating"), coupons

    def cash_flows(self, known: Known) -> list[CashFlow]:
        fixed, coupons = self.split(known, lambda rates: rates)
        return [*fixed, *coupons, *self.exchanges()]

    @property
    def text(self) -> str:
        shown = self.terms.shown
        period = shown("float_period", period_text(self.terms.float_period))
        return f"{shown('floating')} {period} {shown('float_day_count')}".strip()
