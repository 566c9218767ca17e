"""Caps and floors. In each period a cap pays what the floating rate exceeds the strike by, and a floor the reverse."""

from deepcva.trades.cash_flows import Caplets, CashFlow
from deepcva.trades.family import Family
from deepcva.trades.fixings import Known
from deepcva.trades.legs import FloatingLeg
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
