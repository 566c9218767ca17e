"""Interest-rate swaps, and their legs as trades of their own."""

from deepcva.errors import InputError
from deepcva.trades.rate_terms import Family, RateTerms


class FixedForFloating(Family):
    """A payer pays the fixed rate, and so gains as rates rise."""

    def __init__(self, terms: RateTerms) -> None:
        self.terms, self.side = terms, 1 if terms.type.startswith("payer") else -1
        self.legs = [terms.fixed_leg(-self.side), terms.floating_leg(self.side, terms.spread)]


class FixedOnly(Family):
    has_par_rate = False

    def __init__(self, terms: RateTerms) -> None:
        if terms.spread:
            raise InputError(terms.key("spread"), "a fixed leg has none. Add it to the fixed rate.")
        self.legs, self.payoff_sign = [terms.fixed_leg(1)], terms.quantity * terms.strike


class FloatingOnly(Family):
    has_par_rate = False

    def __init__(self, terms: RateTerms) -> None:
        if terms.spread and terms.strike:
            raise InputError(terms.key("spread"), "a floating leg's strike is its spread. Give one of the two.")
        self.legs = [terms.floating_leg(1, terms.strike + terms.spread)]
