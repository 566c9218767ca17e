"""Collateral and funding."""

from dataclasses import dataclass

from deepcva.errors import InputError
from deepcva.parts import checks
from deepcva.parts.checks import MAX_AMOUNT
from deepcva.parts.origin import added_field
from deepcva.parts.part import Section, Stored, as_cell
from deepcva.text import DAYS_A_YEAR

MAX_MARGIN_PERIOD = 1.0  # years
MAX_SPREAD = 0.5
LEAST = {"threshold": 0, "own_threshold": 0, "minimum_transfer": 0}
LEAST |= {"independent_amount": -int(MAX_AMOUNT), "balance": -int(MAX_AMOUNT)}


@dataclass(frozen=True, kw_only=True)
class CSA(Stored):
    """A collateral agreement. We hold C(t) = (U(t−δ) − H)⁺ − (−U(t−δ) − H̄)⁺, where U is the default-free value.

    H is the counterparty's `threshold` and H̄ our `own_threshold`, each plus the `minimum_transfer`. None stands for a
    party that never posts. δ is the `margin_period`, in years. The `independent_amount` protects us, or if it is
    negative we have posted it. The `balance` that we hold today stands for C until the margin period has passed.
    """

    threshold: float | None = 0.0
    own_threshold: float | None = 0.0
    minimum_transfer: float = 0.0
    independent_amount: float = 0.0
    margin_period: float = 14 / DAYS_A_YEAR
    balance: float | None = added_field(None)

    def __post_init__(self) -> None:
        for name, least in LEAST.items():
            if (amount := getattr(self, name)) is not None or name in ("minimum_transfer", "independent_amount"):
                checks.settle(self, **{name: checks.number(f"collateral.{name}", amount, least, MAX_AMOUNT)})
        period = checks.number("collateral.margin_period", self.margin_period, 0)
        if period > MAX_MARGIN_PERIOD:
            fix = f"For {period:g} days, write {period:g}D, or {period:g}/365 in Python"
            raise InputError("collateral.margin_period", f"{period:g} years is too long. {fix}.")
        checks.settle(self, margin_period=period)
        if self.minimum_transfer and self.threshold is None and self.own_threshold is None:
            raise InputError("collateral.minimum_transfer", "neither party posts. Give a threshold, or leave it at 0.")
        if self.balance and not self.is_called:
            raise InputError("collateral.balance", "neither party posts. Give it as the independent_amount.")

    def covered(self, party: int) -> float:
        """What the independent amount takes from a defaulting party's debt. One that we posted adds to theirs."""
        return max(-self.independent_amount, 0.0) if party else self.independent_amount

    @property
    def levels(self) -> tuple[float | None, ...]:
        """The exposure beyond which the counterparty posts, and that beyond which we do."""
        return tuple(None if h is None else h + self.minimum_transfer for h in (self.threshold, self.own_threshold))

    @property
    def is_called(self) -> bool:
        return self.levels != (None, None)

    def section(self) -> Section:
        parties = {"the counterparty": self.threshold, "the investor": self.own_threshold}
        terms = [f"{who} never posts" if h is None else f"{who}'s threshold {as_cell(h)}" for who, h in parties.items()]
        amounts = {"minimum transfer": self.minimum_transfer, "independent amount": self.independent_amount}
        amounts |= {} if self.balance is None else {"held today": self.balance}
        terms += [f"{name} {as_cell(amount)}" for name, amount in amounts.items()]
        return Section("Collateral", f"{', '.join(terms)}, margin period {self.margin_period * DAYS_A_YEAR:.4g} days")


@dataclass(frozen=True, kw_only=True)
class Funding(Stored):
    """Spreads over the short rate. A value y less the collateral C costs borrow·(y − C)⁺ and earns lend·(C − y)⁺."""

    borrow: float = 0.0
    lend: float = 0.0

    def __post_init__(self) -> None:
        for name in ("borrow", "lend"):
            checks.settle(self, **{name: checks.number(f"funding.{name}", getattr(self, name), 0, MAX_SPREAD)})
        if self.lend > self.borrow:
            why = f"{self.lend:g} is above funding.borrow, so borrowing in order to lend would be free money"
            raise InputError("funding.lend", f"{why}. Give at most {self.borrow:g}, or raise funding.borrow.")

    def section(self) -> Section:
        return Section("Funding", f"borrowing at {self.borrow * 1e4:g} bp and lending at {self.lend * 1e4:g} bp")
