"""What a type of rate trade makes of its terms."""

from collections.abc import Sequence

from deepcva.trades.cash_flows import CashFlow
from deepcva.trades.fixings import Known
from deepcva.trades.legs import SwapLeg
from deepcva.trades.positions import Position


class Family:
    """It is made from RateTerms, and checks them."""

    legs: Sequence[SwapLeg]
    takes: tuple[str, ...] = ()  # of the terms that only some families have
    is_option = False
    has_par_rate = True
    payoff_sign: float | None = None

    def cash_flows(self, known: Known) -> list[CashFlow]:
        return [flow for leg in self.legs for flow in leg.cash_flows(known)]

    def positions(self) -> list[Position] | None:
        """None where regulatory capital has no rule for it."""
        return None

    @property
    def years(self) -> float:
        """Until its last payment."""
        return max(float(leg.periods.paid[-1]) for leg in self.legs)

    @property
    def texts(self) -> list[str]:
        return [leg.text for leg in self.legs]
