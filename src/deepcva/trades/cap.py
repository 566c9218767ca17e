"""Caps and floors. In each period a cap pays what the floating rate exceeds the strike by, and a floor the reverse."""

import math

import numpy as np

from deepcva.trades.cash_flows import Caplets, CashFlow
from deepcva.trades.family import Family
from deepcva.trades.fixings import Known
from deepcva.trades.legs import FloatingLeg, linear_position
from deepcva.trades.positions import RATES, WEIGHT, Forecast, Position
from deepcva.trades.rate_terms import RateTerms


class CapOrFloor(Family):
    takes, is_option = ("notionals", "fixed_rates"), True

    def __init__(self, terms: RateTerms) -> None:
        self.terms, self.side = terms, 1 if terms.type == "cap" else -1
        self.leg = FloatingLeg(terms, 1, terms.float_periods, spread=terms.spread)
        self.legs, self.payoff_sign = [self.leg], terms.quantity or (None if terms.notionals else 0)

    def cash_flows(self, known: Known) -> list[CashFlow]:
        terms = self.terms
        strikes = terms.by_period(self.leg.periods, terms.strike, terms.fixed_rates)
        fixed, coupons = self.leg.split(known, lambda rates: (self.side * (rates - strikes)).clip(min=0))
        return [*fixed, *(Caplets(each, strikes[-len(each.notionals) :], self.side) for each in coupons)]

    def positions(self) -> list[Position]:
        """An option for each period that has not begun. The whole counts once towards the effective maturity."""
        terms, periods = self.terms, self.leg.periods
        whole = linear_position(self.legs, (terms.currency,), math.copysign(1, terms.quantity))
        strikes, found = terms.by_period(periods, terms.strike, terms.fixed_rates), [whole._replace(asset_class=WEIGHT)]
        of_index = np.column_stack([periods.index_starts, periods.index_ends, periods.index_accruals]).tolist()
        own = np.column_stack(
            [np.abs(self.leg.notionals), periods.paid, periods.starts, periods.ends, strikes]
        ).tolist()
        for (notional, paid, start, end, strike), index in zip(own, of_index, strict=True):
            forward = Forecast(terms.underlying, index[0], index[1], index[2], terms.spread)
            dates = paid, start, end, strike, self.side, start
            found += (
                [Position(RATES, whole.on, notional, whole.direction, *dates, forward, has_weight=False)]
                if start > 0
                else []
            )
        return found
