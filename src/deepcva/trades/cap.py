"""Caps and floors. In each period a cap pays what the floating rate exceeds the strike by, and a floor the reverse."""

from deepcva.trades.cash_flows import Caplets, CashFlow
from deepcva.trades.rate_terms import Family, RateTerms


class CapOrFloor(Family):
    is_option = True

    def __init__(self, terms: RateTerms) -> None:
        self.strike, self.side, self.payoff_sign = terms.strike, 1 if terms.type == "cap" else -1, terms.quantity
        self.leg = terms.floating_leg(1, terms.spread)
        self.legs = [self.leg]

    def cash_flows(self) -> list[CashFlow]:
        known, coupons = self.leg.split(lambda rate: max(self.side * (rate - self.strike), 0))
        return [*known, Caplets(coupons, self.strike, self.side)]
