"""A CIR hazard, by Andersen's quadratic-exponential steps."""

import math

import numpy as np
import torch
from torch import Tensor

from deepcva.market import correlation
from deepcva.market.credit import CIR
from deepcva.paths.hazards import Hazard, HazardPaths, Setting

TINY = 1e-30
QUADRATIC_UP_TO = 1.5  # Andersen's switching level of ψ
ROUNDING = 1e-16  # a ψ below which a move is rounding error


class CIRPaths(HazardPaths):
    """Each step has the exact conditional mean and variance and stays non-negative, with or without Feller."""

    motions, order = 1, 1

    def __init__(self, credit: CIR, setting: Setting) -> None:
        super().__init__(setting)
        key = f"{setting.party}.correlation"
        loading = setting.market.hazard_loading(credit.correlation, key)
        if loading is None:
            loading = correlation.loading(0.0, [""] * setting.market_motions, credit.correlation, key)
        self.credit, self.steps, self.shift = credit, np.diff(setting.grid.times).tolist(), self._parallel_shift()
        self.loading, self.own = setting.device.real(loading), math.sqrt(max(1 - loading @ loading, 0))

    def __call__(self, x: Tensor, market_dw: Tensor, own_dw: Tensor) -> Hazard:
        kappa, theta, variance = self.credit.reversion, self.credit.mean, self.credit.vol**2
        db = (market_dw @ self.loading + self.own * own_dw[..., 0]).double()
        hazards, shocks = [torch.full_like(db[0], self.credit.hazard)], []
        for n, dt in enumerate(self.steps):
            pull = -math.expm1(-kappa * dt)
            span = pull / kappa if kappa else dt
            hazard, shock = step(hazards[-1], theta, variance, pull, span, db[n] / math.sqrt(max(dt, TINY)))
            hazards.append(hazard)
            shocks.append(shock)
        hazard = torch.stack(hazards)
        return Hazard((hazard[self.nodes] + self.shift) * self.lengths, (hazard[:-1], torch.stack(shocks)))


def step(
    hazard: Tensor,
    theta: Tensor | float,
    variance: Tensor | float,
    pull: Tensor | float,
    span: Tensor | float,
    normal: Tensor,
) -> tuple[Tensor, Tensor]:
    """The next hazard, and its move less the mean. `pull` is 1 − e^(−κΔ), and `span` is that over κ."""
    mean = hazard * (1 - pull) + theta * pull
    psi = variance * span * (mean - theta * pull / 2) / mean.square().clamp(min=TINY)  # variance over mean²
    drawn = mean * _unit_mean_draw(psi.clamp(min=TINY), normal)
    return drawn, (drawn - mean) * (psi > ROUNDING)


def _unit_mean_draw(psi: Tensor, normal: Tensor) -> Tensor:
    """A non-negative variable of mean 1 and variance ψ: a squared normal, or for large ψ an atom at 0 and a tail."""
    q = 2 / psi.clamp(max=QUADRATIC_UP_TO)
    b2 = q - 1 + (q * (q - 1)).sqrt()
    alive = 2 / (psi + 1)
    tail = (alive / torch.special.ndtr(-normal)).log().clamp(min=0) / alive
    return torch.where(psi <= QUADRATIC_UP_TO, (b2.sqrt() + normal).square() / (1 + b2), tail)
