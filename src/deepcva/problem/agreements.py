"""Collateral and funding."""

from dataclasses import dataclass

from deepcva.errors import InputError
from deepcva.parts import checks
from deepcva.parts.checks import MAX_AMOUNT
from deepcva.parts.part import Section, Stored, as_cell

DAYS_A_YEAR = 365
MAX_MARGIN_PERIOD = 1.0  # years
MAX_SPREAD = 0.5


@dataclass(frozen=True, kw_only=True)
class CSA(Stored):
    """A collateral agreement. We hold C(t) = (U(t−δ) − H)⁺ − (−U(t−δ) − H̄)⁺, where U is the default-free value.

    H is the counterparty's `threshold` and H̄ our `own_threshold`, each plus the `minimum_transfer`. None stands for a
    party that never posts. δ is the `margin_period`, in years. The `independent_amount` is held apart, and protects us.
    """

    threshold: float | None = 0.0
    own_threshold: float | None = 0.0
    minimum_transfer: float = 0.0
    independent_amount: float = 0.0
    margin_period: float = 14 / DAYS_A_YEAR

    def __post_init__(self) -> None:
        for name in ("threshold", "own_threshold", "minimum_transfer", "independent_amount"):
            if getattr(self, name) is not None or not name.endswith("threshold"):
                checks.settle(self, **{name: checks.number(f"collateral.{name}", getattr(self, name), 0, MAX_AMOUNT)})
        period = checks.number("collateral.margin_period", self.margin_period, 0)
        if period > MAX_MARGIN_PERIOD:
            fix = f"For {period:g} days, write {period:g}D, or {period:g}/365 in Python"
            raise InputError("collateral.margin_period", f"{period:g} years is too long. {fix}.")
        checks.settle(self, margin_period=period)
        if self.minimum_transfer and self.threshold is None and self.own_threshold is None:
            raise InputError("collateral.minimum_transfer", "neither party posts. Give a threshold, or leave it at 0.")

    @property
    def levels(self) -> tuple[float | None, ...]:
        """The exposure beyond which the counterparty posts, and that beyond which we do."""
        return tuple(None if h is None else h + self.minimum_transfer for h in (self.threshold, self.own_threshold))

    @property
    def is_called(self) -> bool:
        return self.levels != (None, None)

    def section(self) -> Section:
        theirs, ours = (
            f"{party} never posts" if level is None else f"{party} posts above {as_cell(level)}"
            for party, level in zip(("the counterparty", "the investor"), self.levels, strict=True)
        )
        days = f"margin period {self.margin_period * DAYS_A_YEAR:.4g} days"
        return Section("Collateral", f"{theirs}, {ours}, independent amount {as_cell(self.independent_amount)}, {days}")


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
