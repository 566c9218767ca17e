"""What helps to learn and to hedge a claim that may be exercised early."""

import math

import numpy as np
import torch
from torch import Tensor
from torch.special import ndtr

from deepcva.paths.lognormal import LognormalPaths
from deepcva.paths.market import States
from deepcva.pricing.product import Features
from deepcva.problem.grid import Events, Grid

LEADING = 24  # assets, among which the highest or lowest is followed
# Each soft extreme's softness, in standard deviations until the next date, and in those until the maturity.
SOFTNESS = ((0.25, 0.0), (0.6, 0.0), (0.3, 0.2), (0.0, 0.55))
STRIKES, STRIKE_GAP = 14, 0.17  # from the money, in standard deviations until the maturity
LEAST_VOL = 1e-4


def events(maturity: float, exercise: tuple[float, ...]) -> Events:
    dates = np.array([*exercise, maturity])
    return Events.of(dates, np.ones(len(dates)), dates)


def cross_curvature(weights: Tensor, moves: Tensor, variance: Tensor) -> Tensor:
    """(Σ wᵢ·ΔWᵢ)², less its mean. A soft extreme bends this way as well as in each asset alone."""
    return (weights * moves).sum(-1, keepdim=True).square() - variance[..., None]


class SoftExtremes:
    """The highest (`side` +1) or lowest asset, at several softnesses, each with its slope and its curvatures."""

    def __init__(self, paths: LognormalPaths, side: int, grid: Grid, like: Tensor) -> None:
        self.paths, self.side, starts = paths, side, grid.times[:-1]
        next_date = grid.next_knots
        roots = np.sqrt([next_date - starts, grid.knots[-1] - starts])
        self.is_correlated = paths.market.correlation_root is not None or bool(paths.market.correlation)
        vol = max(float(np.mean(paths.market.vol)), LEAST_VOL)
        self.softness = like.new_tensor(vol * np.array(SOFTNESS) @ roots)[..., None, None]
        self.dt, self.vol = like.new_tensor(np.diff(grid.times))[:, None, None], like.new_tensor(paths.market.vol)

    def __call__(self, states: States) -> Features:
        x, unit = states.x[:-1], states.x[:1, :1].mean()
        leading, which = (self.side * x).topk(min(LEADING, x.shape[-1]), -1)
        logs, vol = self.side * (self.side * leading / unit).log(), self.vol[which]
        moves = states.coordinates.diff(dim=0).gather(-1, which) * vol
        squares = moves.square() - self.dt * vol.square()
        found = Features(inputs=[logs[..., :2]])
        for softness in self.softness:
            weights = (logs / softness).softmax(-1)
            level = (self.side * softness * (logs / softness).logsumexp(-1, keepdim=True)).exp()
            loadings = weights * vol
            if self.is_correlated:  # then it matters which assets they are
                loadings = torch.zeros_like(x).scatter(-1, which, loadings)
            cross = cross_curvature(weights, moves, self.dt[..., 0] * self.paths.variance(loadings))
            slope, own = ((weights * part).sum(-1, keepdim=True) for part in (moves, squares))
            bend = level / softness
            found += Features(
                [weights.square().sum(-1, keepdim=True)], [level], [level * slope, bend * own, bend * cross]
            )
        return found


def _call(distance: Tensor) -> Tensor:
    """The mean of (distance + ξ)⁺, for a standard normal ξ."""
    return distance * ndtr(distance) + (-distance.square() / 2).exp() / math.sqrt(2 * math.pi)


def butterflies(moneyness: Tensor, normal: Tensor, grid: Grid) -> Tensor:
    """The moves of spreads of options that expire on the next date. They follow a kink wherever the boundary lies.

    `moneyness` is in standard deviations until the maturity, and `normal` drives it over each step.
    """
    starts, ends = grid.times[:-1], grid.times[1:]
    next_date = grid.next_knots
    shares = np.sqrt((np.array([next_date - starts, next_date - ends, ends - starts]) / grid.knots[-1]).clip(min=1e-12))
    before, after, step = normal.new_tensor(shares)[..., None, None, None]
    distance = moneyness[..., None] - STRIKE_GAP * (torch.arange(STRIKES, device=normal.device) - 1)
    now, then = before * _call(distance / before), after * _call((distance + step * normal[..., None]) / after)
    return (then - now).diff(n=2).flatten(2) / STRIKE_GAP
