"""A CIR hazard, by Andersen's quadratic-exponential steps."""

import math

import numpy as np
import torch
from torch import Tensor

from deepcva.paths.place import Place
from deepcva.problem.credit import CIR

TINY = 1e-30


class CIRPaths:
    """Each step has the exact conditional mean and variance and stays non-negative, with or without Feller."""

    def __init__(self, credit: CIR, loading: np.ndarray, times: np.ndarray, place: Place) -> None:
        self.credit, self.steps = credit, np.diff(times).tolist()
        self.loading, self.own = place.real(loading), math.sqrt(max(1 - loading @ loading, 0))

    def __call__(self, market_dw: Tensor, own_dw: Tensor) -> tuple[Tensor, Tensor]:
        """The hazard at every node, and its move less its conditional mean at every step."""
        kappa, theta, variance = self.credit.reversion, self.credit.mean, self.credit.vol**2
        db = (market_dw @ self.loading + self.own * own_dw).double()
        hazards, shocks = [torch.full_like(db[0], self.credit.hazard)], []
        for n, dt in enumerate(self.steps):
            pull = -math.expm1(-kappa * dt)
            span = pull / kappa if kappa else dt
            mean = hazards[-1] * (1 - pull) + theta * pull
            psi = variance * span * (mean - theta * pull / 2) / mean.square().clamp(min=TINY)
            hazards.append(mean * _unit_mean_draw(psi.clamp(min=TINY), db[n] / math.sqrt(max(dt, TINY))))
            shocks.append((hazards[-1] - mean) * (psi > 1e-16))  # what is left below that is rounding error
        return torch.stack(hazards), torch.stack(shocks)


def _unit_mean_draw(psi: Tensor, normal: Tensor) -> Tensor:
    """A non-negative variable of mean 1 and variance ψ: a squared normal, or for large ψ an atom at 0 and a tail."""
    q = 2 / psi.clamp(max=1.5)
    b2 = q - 1 + (q * (q - 1)).sqrt()
    alive = 2 / (psi + 1)
    tail = (alive / torch.special.ndtr(-normal)).log().clamp(min=0) / alive
    return torch.where(psi <= 1.5, (b2.sqrt() + normal).square() / (1 + b2), tail)
