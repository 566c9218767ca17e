"""The benchmark's problems, in a form that needs nothing of deepcva."""

from dataclasses import dataclass

from torch import Tensor


@dataclass(frozen=True)
class Case:
    """Identical assets with one correlation. The defaults are the paper's put."""

    d: int
    type: str = "put"
    basket: str = "arithmetic"
    quantity: float = 1.0
    strike: float = 1.0
    maturity: float = 1.0
    spot: float = 0.8
    drift: float = 0.05
    vol: float = 0.2
    rate: float = 0.03
    correlation: float = 0.0
    hazard: float = 0.1
    recovery: float = 0.4

    def level(self, t: float, w: Tensor) -> Tensor:
        """The basket, from independent Brownian motions of shape (paths, d)."""
        own, common = (1 - self.correlation) ** 0.5, (1 + (self.d - 1) * self.correlation) ** 0.5
        log = self.vol * (own * w + (common - own) * w.mean(1, keepdim=True)) + (self.drift - self.vol**2 / 2) * t
        return self.spot * (log.mean(1).exp() if self.basket == "geometric" else log.exp().mean(1))

    def payoff(self, level: Tensor) -> Tensor:
        return self.quantity * (level - self.strike if self.type == "forward" else (self.strike - level).relu())


CASES = {
    "paper_d5": Case(5, quantity=5),
    "paper_d100": Case(100, quantity=100),
    "forward_d100": Case(
        100, "forward", "geometric", maturity=5, spot=1, drift=0.03, vol=0.3, correlation=0.4, hazard=0.2
    ),
}
