"""Heston's model of one asset, whose variance is random."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from deepcva.errors import InputError
from deepcva.market import correlation
from deepcva.market.market import Market, heavy_tails
from deepcva.parts import checks
from deepcva.parts.part import Section, as_cell
from deepcva.trades.claim import BaseClaim, Option

LIMITS: dict[str, tuple[float, float]] = {
    "drift": (-1, 1),
    "rate": (-0.99, 0.99),
    "variance": (0, 4),
    "mean": (0, 4),
    "reversion": (0, 100),
}
LIMITS |= {"vol_of_vol": (0, 5), "rho": (-1, 1)}
NAMES = ("S", "v")


@dataclass(frozen=True, kw_only=True)
class Heston(Market):
    """dS = drift·S dt + √v·S dW and dv = reversion·(mean − v) dt + vol_of_vol·√v dB, with dW·dB = rho dt.

    `variance` is v today. Functions see x = (S, v). Feller's condition need not hold.
    """

    spot: float = 1.0
    drift: float = 0.03
    rate: float = 0.03
    variance: float = 0.04
    mean: float = 0.04
    reversion: float = 1.5
    vol_of_vol: float = 0.5
    rho: float = -0.7
    d = len(NAMES)

    def __post_init__(self) -> None:
        numbers = {name: checks.number(f"market.{name}", getattr(self, name), *ends) for name, ends in LIMITS.items()}
        checks.settle(self, spot=checks.positive("market.spot", self.spot), **numbers)

    @cached_property
    def correlation(self) -> np.ndarray:
        return np.array([[1, self.rho], [self.rho, 1]])

    def check(self, claim: BaseClaim, key: str) -> None:
        if claim.trades:
            raise InputError(key, "market=heston values single claims. For a book, use market=table.")
        if isinstance(claim, Option) and claim.exercise:
            raise InputError("claim.exercise", "under market=heston it needs a payoff function. Use claim=custom.")

    def hazard_loading(self, rho: float | Mapping[str, float], key: str) -> np.ndarray:
        """One number is the correlation with the price."""
        named = rho if isinstance(rho, Mapping) else {"S": rho, "v": rho * self.rho}
        return correlation.loading(self.correlation, NAMES, named, key)

    @property
    def explosion_time(self) -> float:
        """After which the price has no finite variance (Andersen and Piterbarg, 2007)."""
        pull = 2 * self.rho * self.vol_of_vol - self.reversion
        discriminant = pull**2 - 2 * self.vol_of_vol**2
        root = max(abs(discriminant) ** 0.5, 1e-9)
        if discriminant < 0:
            return 2 * math.atan2(root, pull) / root
        return math.log((pull + root) / (pull - root)) / root if pull > 0 else math.inf

    def doubts(self, horizon: float) -> list[str]:
        if self.explosion_time <= horizon:
            return ["Under these terms the price has no finite variance, so the sampling error is understated."]
        return heavy_tails([max(self.variance, self.mean) ** 0.5], horizon)

    def sections(self) -> list[Section]:
        terms = ", ".join(f"{name} {as_cell(getattr(self, name))}" for name in ("spot", *LIMITS))
        return [Section("Market", f"Heston, {terms}")]
