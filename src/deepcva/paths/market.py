"""The forward SDE."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from deepcva.paths.functions import call
from deepcva.paths.place import Place, running_sum
from deepcva.problem import correlation
from deepcva.problem.market import Diffusion, Lognormal

STILL = 1e-4  # a vol·√T below which moves are largely rounding error, and so are not hedged


@dataclass(frozen=True)
class States:
    x: Tensor  # (steps + 1, paths, m)
    coordinates: Tensor  # x in the form that a network learns best from
    shocks: Tensor  # (steps, paths, m): the move of each state, less its conditional mean, in any fixed unit


class LognormalPaths:
    """Exact steps, or Euler's. The coordinates of exact paths are the assets' own Brownian motions."""

    def __init__(self, market: Lognormal, times: np.ndarray, place: Place, *, euler: bool) -> None:
        self.exact, self.motions = not euler, market.d
        spot, drift, vol = np.array(market.spot), np.array(market.drift), np.array(market.vol)
        t = times[:, None, None]
        self.spot, self.vol = place.real(spot), place.real(vol)
        self.forward, self.convexity = place.real(spot * np.exp(drift * t)), place.real(-0.5 * vol**2 * t)
        self.euler_growth = place.real(1 + drift * np.diff(t, axis=0))
        still = vol * times[-1] ** 0.5 < STILL
        self.moving = place.real(~still) if still.any() else None
        self.rho = market.correlation
        if isinstance(self.rho, np.ndarray):
            self.root = place.real(correlation.root(self.rho))

    def _correlate(self, dw: Tensor) -> Tensor:
        if isinstance(self.rho, np.ndarray):
            return dw @ self.root
        if self.rho == 0:
            return dw
        own, common = (1 - self.rho) ** 0.5, max(1 + (self.motions - 1) * self.rho, 0) ** 0.5
        return torch.add((common - own) * dw.mean(-1, keepdim=True), dw, alpha=own)  # the symmetric root, in O(d)

    def __call__(self, dw: Tensor) -> States:
        dw = self._correlate(dw)
        if self.exact:
            w = running_sum(dw)
            martingale = torch.addcmul(self.convexity, w, self.vol).exp_()
            shocks = martingale.diff(dim=0)
            return States(martingale * self.forward, w, shocks if self.moving is None else shocks * self.moving)
        noise = self.vol * dw
        x = self.spot * torch.cat([torch.ones_like(noise[:1]), self.euler_growth + noise]).cumprod_(0)
        return States(x, x, x[:-1] * noise)


class DiffusionPaths:
    """Euler steps of the user's SDE."""

    exact = False

    def __init__(self, market: Diffusion, times: np.ndarray, place: Place) -> None:
        self.market, self.start = market, place.real(market.start)
        self.times, self.steps = place.real(times), np.diff(times).tolist()
        self.motions = self._diffusion(0, self.start.repeat(market.d + 2, 1), None).shape[-1]

    def _diffusion(self, step: int, x: Tensor, motions: int | None) -> Tensor:
        t = self.times[step].expand(len(x))
        return call("market.diffusion", self.market.diffusion, t, x, shape=(self.market.d, motions))

    def __call__(self, dw: Tensor) -> States:
        xs, shocks = [self.start.repeat(dw.shape[1], 1)], []
        for n, dt in enumerate(self.steps):
            x = xs[-1]
            drift = call("market.drift", self.market.drift, self.times[n].expand(len(x)), x, shape=(self.market.d,))
            shocks.append((self._diffusion(n, x, self.motions) * dw[n, :, None]).sum(-1))
            xs.append(x + drift * dt + shocks[-1])
        x = torch.stack(xs)
        return States(x, x, torch.stack(shocks))
