"""The whole problem, and the checks that need more than one of its parts."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, get_args

from deepcva.errors import InputError
from deepcva.problem import checks, closeout, correlation
from deepcva.problem.claim import AnyClaim, Claim, Portfolio
from deepcva.problem.closeout import PARTIES, Leg, U
from deepcva.problem.credit import CIR, Credit, Curve, Party
from deepcva.problem.market import Lognormal, Market
from deepcva.problem.origin import Origin, merged


@dataclass(frozen=True, kw_only=True)
class Problem:
    market: Market
    claim: AnyClaim
    counterparty: Party
    investor: Party
    closeout: Any

    def __post_init__(self) -> None:
        kinds = {"market": Market, "claim": AnyClaim} | dict.fromkeys(PARTIES, Credit | CIR | Curve)
        for key, kind in kinds.items():
            if not isinstance(part := getattr(self, key), kind):
                options = ", ".join(f"deepcva.{option.__name__}" for option in get_args(kind))
                raise InputError(key, f"a {type(part).__name__} is not allowed. Give one of {options}.")
        checks.settle(self, closeout=closeout.validated(self.closeout))
        if not isinstance(self.market, Lognormal):
            if not isinstance(self.claim, Claim):
                raise InputError("claim", "a diffusion's states need not be prices. Give a payoff, with claim=custom.")
            return
        for key, party in zip(PARTIES, self.parties, strict=True):
            if isinstance(party, CIR):
                correlation.loading(self.market.correlation, self.market.d, party.correlation, f"{key}.correlation")
        if isinstance(self.claim, Portfolio):
            self._check_book(self.market, self.claim)

    @staticmethod
    def _check_book(market: Lognormal, book: Portfolio) -> None:
        if callable(market.rate):
            raise InputError("market.rate", "a portfolio needs a constant rate. Give a number.")
        names = set(market.names)
        for trade in book.trades:
            for name in trade.weights.keys() - names:
                hint = checks.suggestion(name, names) or " Add it to the market."
                raise InputError("claim.trades", f"trade {trade.id} is on {name!r}, which is no asset.{hint}")

    @property
    def parties(self) -> tuple[Party, Party]:
        return self.counterparty, self.investor

    @property
    def origin(self) -> Origin:
        return merged(getattr(part, "origin", Origin()) for part in (self.claim, self.market, *self.parties))

    @cached_property
    def legs(self) -> tuple[Leg, ...]:
        return (U, *(leg for item in self.closeout for leg in closeout.chain(item)))

    @cached_property
    def reported(self) -> tuple[str, ...]:
        """The legs that the user asked for, rather than those needed as marks."""
        return tuple(closeout.chain(item)[-1].name for item in self.closeout)

    @cached_property
    def dates(self) -> tuple[float, ...]:
        return self.claim.dates

    @property
    def has_functions(self) -> bool:
        """Whether any part is the user's own code."""
        return any(
            callable(value) for part in (self.market, self.claim, *self.parties) for value in vars(part).values()
        )

    @cached_property
    def sign(self) -> int:
        """The sign of every leg's value, where comparison gives it: a user's f need not keep f(0) = 0."""
        return 0 if any(party.closeout for party in self.parties) else self.claim.sign

    @cached_property
    def costly(self) -> tuple[bool, ...]:
        """For each party, whether its default can change the value at all."""
        return tuple(
            party.can_default
            and (party.closeout is not None or (party.recovery < 1 and party.threshold != 0 and self.sign != harmless))
            for party, harmless in zip(self.parties, (-1, 1), strict=True)
        )
