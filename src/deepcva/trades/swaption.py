"""European swaptions: the right to enter a swap at its start, if its default-free value is then positive."""

import numpy as np

from deepcva.errors import InputError
from deepcva.trades.cash_flows import CashFlow, Exercisable
from deepcva.trades.rate_terms import RateTerms
from deepcva.trades.swap import FixedForFloating


class Swaption(FixedForFloating):
    is_option = True

    def __init__(self, terms: RateTerms) -> None:
        self.expiry = terms.float_periods.starts[0]
        if self.expiry <= 0:
            fix = "Give the expiry as its start or, if it has been exercised, book the swap"
            raise InputError(terms.key("start"), f"a swaption must expire after today. {fix}.")
        super().__init__(terms)

    def cash_flows(self) -> list[CashFlow]:
        terms = self.terms
        return [Exercisable(terms.currency, self.expiry, self.side, np.sign(terms.quantity), super().cash_flows())]
