"""Barrier options. The barrier is looked at on the observation dates alone, with no correction for continuity."""

from dataclasses import dataclass

from deepcva.parts import checks
from deepcva.parts.checks import MAX_AMOUNT
from deepcva.parts.part import Section
from deepcva.trades.path_claim import PAYOFF_TYPES, OnBasket, Outcome, Paths, State, plain_payoff

KNOCKS = ("down_out", "down_in", "up_out", "up_in")


@dataclass(frozen=True, kw_only=True)
class Barrier(OnBasket):
    """A knock-out pays the `rebate` at its first hit and ends. A knock-in that is never hit pays it at the maturity."""

    type: str = "call"
    strike: float = 1.0
    barrier: float
    knock: str = "down_out"
    rebate: float = 0.0
    jumps = True

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.choice("claim.type", self.type, PAYOFF_TYPES)
        checks.choice("claim.knock", self.knock, KNOCKS)
        checks.settle(
            self,
            strike=checks.number("claim.strike", self.strike, 0, MAX_AMOUNT),
            barrier=checks.positive("claim.barrier", self.barrier, MAX_AMOUNT),
            rebate=checks.number("claim.rebate", self.rebate, -MAX_AMOUNT, MAX_AMOUNT),
        )

    def on_date(self, number: int, level: Paths, state: State) -> Outcome:
        (was_hit,) = state
        is_hit = level <= self.barrier if self.knock.startswith("down") else level >= self.barrier
        ends = is_hit & self.knock.endswith("out")
        return (was_hit.maximum(is_hit.to(level)),), self.rebate * ends.to(level), ends

    def at_maturity(self, level: Paths, state: State) -> Paths:
        (was_hit,), payoff = state, plain_payoff(self.type, level, self.strike)
        return payoff if self.knock.endswith("out") else was_hit * payoff + (1 - was_hit) * self.rebate

    def levels(self, number: int) -> tuple[float, ...]:
        return self.barrier, self.strike

    @property
    def sign(self) -> int:
        return self._sign(is_never_negative=self.type != "forward" and self.rebate >= 0)

    def sections(self) -> list[Section]:
        terms = f"strike {self.strike:g}, barrier {self.barrier:g}, rebate {self.rebate:g}"
        return self._on_basket(f"{self.knock.replace('_', '-and-')} {self.type}, {terms}")
