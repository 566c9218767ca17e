"""Asian options, on the equally weighted average of the basket over the observation dates."""

from dataclasses import dataclass

from deepcva.parts import checks
from deepcva.parts.checks import MAX_AMOUNT
from deepcva.parts.part import Section
from deepcva.trades.path_claim import PAYOFF_TYPES, OnBasket, Outcome, Paths, State, plain_payoff

AVERAGES = ("arithmetic", "geometric")


@dataclass(frozen=True, kw_only=True)
class Asian(OnBasket):
    """Its state is the sum so far of the levels, or of their logarithms, over the number of dates."""

    type: str = "call"
    strike: float = 1.0
    average: str = "arithmetic"

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.choice("claim.type", self.type, PAYOFF_TYPES)
        checks.choice("claim.average", self.average, AVERAGES)
        checks.settle(self, strike=checks.number("claim.strike", self.strike, 0, MAX_AMOUNT))

    def _share(self, level: Paths) -> Paths:
        return (level.log() if self.average == "geometric" else level) / self.count

    def on_date(self, number: int, level: Paths, state: State) -> Outcome:
        return (state[0] + self._share(level),), 0 * level, level < 0

    def at_maturity(self, level: Paths, state: State) -> Paths:
        return plain_payoff(self.type, state[0].exp() if self.average == "geometric" else state[0], self.strike)

    def outlook(self, dates_left: Paths, level: Paths, state: State) -> Paths:
        return self.at_maturity(level, (state[0] + dates_left * self._share(level),))

    @property
    def sign(self) -> int:
        return self._sign(is_never_negative=self.type != "forward")

    def sections(self) -> list[Section]:
        return self._on_basket(f"{self.average} Asian {self.type}, strike {self.strike:g}")
