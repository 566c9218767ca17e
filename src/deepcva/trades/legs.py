"""A swap's legs: the interest on a notional, period by period."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from deepcva.trades.cash_flows import CashFlow, Coupons, Payments
from deepcva.trades.schedules import Periods


@dataclass(frozen=True)
class FixedLeg:
    currency: str
    periods: Periods
    notional: float  # positive where we receive the interest
    rate: float
    text: str

    def cash_flows(self) -> list[CashFlow]:
        return [Payments(self.currency, self.periods.ends, self.notional * self.rate * self.periods.accruals)]


@dataclass(frozen=True)
class FloatingLeg(FixedLeg):
    """Its `rate` is the spread."""

    curve: str
    overnight: bool
    fixing: float | None  # of the period under way

    def split(self, paid_rate: Callable[[float], float]) -> tuple[list[CashFlow], Coupons]:
        """The payment whose rate is fixed already, if there is one, and the coupons that are not."""
        periods, grown = self.periods, np.ones_like(self.periods.starts)
        known: list[CashFlow] = []
        if self.fixing is not None and periods.starts[0] <= 0:
            if self.overnight:
                grown[0] += self.fixing * periods.accrued
            else:
                amounts = self.notional * paid_rate(self.fixing + self.rate) * periods.accruals[:1]
                known, periods, grown = [Payments(self.currency, periods.ends[:1], amounts)], periods[1:], grown[1:]
        return known, Coupons(self.curve, self.overnight, periods, np.full_like(grown, self.notional), self.rate, grown)

    def cash_flows(self) -> list[CashFlow]:
        known, coupons = self.split(lambda rate: rate)
        return [*known, coupons]


SwapLeg = FixedLeg | FloatingLeg
