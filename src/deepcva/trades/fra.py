"""Forward rate agreements. The buyer pays the fixed rate K for one period, and receives the fixing L.

It settles at the period's start, for notional·τ·(L − K)/(1 + τL), which is −notional·((1 + τK)/(1 + τL) − 1). That is a
coupon on the period run backward, as 1/(1 + τL) is the growth from its end to its start. In Australia and
New Zealand each rate is discounted at itself, which divides all that by 1 + τK.
"""

import math
from dataclasses import replace

import numpy as np

from deepcva.errors import InputError
from deepcva.parts.checks import MAX_YEARS
from deepcva.trades.cash_flows import CashFlow, Coupons, Payments
from deepcva.trades.family import Family
from deepcva.trades.fixings import Known
from deepcva.trades.legs import FloatingLeg, linear_position
from deepcva.trades.positions import Position
from deepcva.trades.rate_terms import RateTerms

LABEL = "settlement"
DISCOUNTED_AT_YIELD = ("AUD", "NZD")


class FRA(Family):
    def __init__(self, terms: RateTerms) -> None:
        self.terms, period = terms, terms.periods(MAX_YEARS, terms.float_day_count)
        if terms.is_overnight or terms.spread:
            raise InputError(terms.key("underlying"), "an FRA is on a term rate, with no spread. Book this as a swap.")
        if period.starts[0] <= 0:
            raise InputError(terms.key("start"), "an FRA settles at its start, which is not after today. Remove it.")
        if terms.valuation_date and terms.float_day_count != terms.dating.index_day_count:
            raise InputError(terms.key("float_day_count"), "an FRA has that of its index. Leave it empty.")
        self.leg = FloatingLeg(terms, -1, replace(period, paid=period.starts))
        self.legs = [self.leg]

    def cash_flows(self, known: Known) -> list[CashFlow]:
        terms, period, notional = self.terms, self.leg.periods, self.leg.notionals
        fixing, at_strike = self.leg.so_far(known)[0], 1 + terms.strike * period.accruals
        if terms.currency in DISCOUNTED_AT_YIELD:
            notional = notional / at_strike
        if not np.isnan(fixing[0]):
            amount = notional * (at_strike / (1 + fixing * period.accruals) - 1)
            return [Payments(terms.currency, period.paid, amount, LABEL, period, notional)]
        backward = replace(
            period, index_starts=period.index_ends, index_ends=period.index_starts, index_accruals=period.accruals
        )
        return [Coupons(terms.underlying, False, backward, notional, 0.0, at_strike, LABEL)]

    def positions(self) -> list[Position]:
        return [linear_position(self.legs, (self.terms.currency,), math.copysign(1, self.terms.quantity))]

    @property
    def texts(self) -> list[str]:
        return [self.terms.shown("float_day_count")]
