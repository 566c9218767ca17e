"""Built-in claims as arrays: what they are written on, and what they pay."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from deepcva.paths.market import STILL
from deepcva.problem import correlation
from deepcva.problem.claim import Option, Portfolio, Trade
from deepcva.problem.market import Lognormal


@dataclass(frozen=True)
class Underlyings:
    """Lognormal descriptions: exact for assets and geometric baskets, matched at today's weights for the others."""

    spot: np.ndarray
    drift: np.ndarray
    vol: np.ndarray


@dataclass(frozen=True)
class Payments:
    """Payments of `units`·S + `cash` at `maturity`, if `side`·(S − `strike`) > 0. Sorted by maturity.

    `column` says which underlying S is. A strike of −∞ makes the payment unconditional.
    """

    maturity: np.ndarray
    column: np.ndarray
    strike: np.ndarray
    side: np.ndarray
    units: np.ndarray
    cash: np.ndarray

    def select(self, rows: np.ndarray, first_column: int = 0) -> "Payments":
        arrays = {name: values[rows] for name, values in vars(self).items()}
        return Payments(**arrays | {"column": arrays["column"] - first_column})

    @property
    def jump(self) -> np.ndarray:
        """The payoff's discontinuity at the strike."""
        conditional = np.isfinite(self.strike)
        return conditional * (self.units * np.where(conditional, self.strike, 0) + self.cash)


class Terms:
    """A claim's payments, with like ones merged. Columns count the single assets first, if any, then the baskets."""

    def __init__(self, claim: Option | Portfolio, market: Lognormal) -> None:
        place = {name: i for i, name in enumerate(market.names)}
        self.singles = market.d if isinstance(claim, Portfolio) else 0
        baskets: dict[tuple[bool, tuple[tuple[str, float], ...]], int] = {}
        merged: dict[tuple[float, int, float, int], np.ndarray] = defaultdict(lambda: np.zeros(2))
        for trade in claim.trades if isinstance(claim, Portfolio) else [_as_trade(claim, market)]:
            if self.singles and list(trade.weights.values()) in ([], [1]):
                column = sum(place[name] for name in trade.weights)
            else:
                key = (trade.basket == "geometric", tuple(sorted(trade.weights.items())))
                column = self.singles + baskets.setdefault(key, len(baskets))
            strike, side, units, cash = _payment(trade)
            merged[trade.maturity, column, strike, side] += trade.quantity * np.array([units, cash])
        table = np.array([[*key, *amounts] for key, amounts in sorted(merged.items())]).T
        self.payments = Payments(table[0], table[1].astype(int), *table[2:])
        self.geometric = np.array([geometric for geometric, _ in baskets], dtype=bool)
        self.weights = np.zeros((market.d, len(baskets)))
        for (_, members), index in baskets.items():
            self.weights[[place[name] for name, _ in members], index] = [weight for _, weight in members]
        self._describe_underlyings(market)

    def _describe_underlyings(self, market: Lognormal) -> None:
        spot, drift, vol = np.array(market.spot), np.array(market.drift), np.array(market.vol)
        level = np.where(self.geometric, np.exp((np.log(spot) @ self.weights) * self.geometric), spot @ self.weights)
        shares = np.where(self.geometric, self.weights, self.weights * spot[:, None] / level)
        loadings = shares * vol[:, None]  # of each basket's return on the assets' Brownian motions
        variance = correlation.variances(market.correlation, loadings)
        moving = variance > np.maximum(STILL**2 / self.payments.maturity[-1], 1e-6 * loadings.sum(0) ** 2)
        self.loadings, variance = loadings * moving, variance * moving
        growth = drift @ shares + self.geometric * (variance - vol**2 @ shares) / 2
        self.assets, self.baskets = Underlyings(spot, drift, vol), Underlyings(level, growth, np.sqrt(variance))

    def _per_payment(self, name: str) -> np.ndarray:
        values = np.append(getattr(self.assets, name)[: self.singles], getattr(self.baskets, name))
        return values[self.payments.column]

    @property
    def spread(self) -> np.ndarray:
        """For each payment, the standard deviation of its underlying's logarithm."""
        return self._per_payment("vol") * np.sqrt(self.payments.maturity)

    @property
    def size(self) -> float:
        """What the claim pays when its underlyings end one standard deviation past their strikes."""
        moves = np.abs(self.payments.units) * self._per_payment("spot") * self.spread.clip(max=1)
        return float(np.linalg.norm(moves + np.abs(self.payments.jump) * (self.spread > 0)))

    @property
    def gross(self) -> float:
        """The size of the amounts whose difference the claim pays, which sets the rounding error."""
        forward = self._per_payment("spot") * np.exp(self._per_payment("drift").clip(min=0) * self.payments.maturity)
        return float(np.linalg.norm(np.abs(self.payments.units) * forward + np.abs(self.payments.cash)))


def _as_trade(option: Option, market: Lognormal) -> Trade:
    terms = {name: getattr(option, name) for name in ("type", "strike", "maturity", "quantity", "basket")}
    return Trade(id="claim", underlying=dict.fromkeys(market.names, 1 / market.d), **terms)


def _payment(trade: Trade) -> tuple[float, int, float, float]:
    """Strike, side, units and cash for a quantity of one."""
    return {
        "call": (trade.strike, 1, 1.0, -trade.strike),
        "put": (trade.strike, -1, -1.0, trade.strike),
        "digital": (trade.strike, 1, 0.0, 1.0),
        "digital_put": (trade.strike, -1, 0.0, 1.0),
        "forward": (-np.inf, 1, 1.0, -trade.strike),
        "cash": (-np.inf, 1, 0.0, 1.0),
    }[trade.type]
