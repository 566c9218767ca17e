"""European swaptions: the right to enter a swap, which is taken if its default-free value is positive at the expiry."""

import math
from dataclasses import replace

from deepcva.errors import InputError
from deepcva.parts import checks
from deepcva.trades import schedules
from deepcva.trades.cash_flows import CashFlow, Exercisable
from deepcva.trades.fixings import Known
from deepcva.trades.rate_terms import RateTerms, time_text
from deepcva.trades.swap import FixedForFloating

SETTLEMENTS = ("physical", "cash")


class Swaption(FixedForFloating):
    """It expires by default when its swap's first rate is fixed."""

    takes, is_option = ("notionals", "fixed_rates", "expiry", "settlement"), True

    def __init__(self, terms: RateTerms) -> None:
        periods, key = terms.float_periods, terms.key("start" if terms.expiry is None else "expiry")
        stated = periods.fixings[0] if terms.expiry is None else terms.in_years("expiry", terms.expiry)
        self.expiry = round(float(stated), schedules.DIGITS)
        self.in_cash = checks.choice(terms.key("settlement"), terms.settlement, SETTLEMENTS) == "cash"
        if self.expiry <= 0:
            fix = "Give its expiry or, if it has been exercised, book the swap"
            raise InputError(key, f"a swaption must expire after today. {fix}.")
        if self.expiry > max(periods.starts[0], periods.unadjusted[0]):
            raise InputError(key, "it is after the swap's start. Correct one of the two.")
        self.expiry = min(self.expiry, periods.starts[0])
        super().__init__(terms)
        fixed, floating = self.legs  # no rate is fixed before there is a swap
        self.legs = [fixed, replace(floating, periods=replace(periods, fixings=periods.fixings.clip(min=self.expiry)))]

    def cash_flows(self, known: Known) -> list[CashFlow]:
        terms, swap = self.terms, super().cash_flows(known)
        return [
            Exercisable(terms.currency, self.expiry, self.side, math.copysign(1, terms.quantity), swap, self.in_cash)
        ]

    @property
    def years(self) -> float:
        return self.expiry if self.in_cash else super().years

    @property
    def texts(self) -> list[str]:
        today = self.terms.valuation_date
        expiry = time_text(schedules.day(today, self.expiry) if today else self.expiry)
        return [f"expiry {expiry}{'*' * (self.terms.expiry is None)}", self.terms.settlement, *super().texts]
