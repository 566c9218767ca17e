"""The interface of a product family.

All money is *deflated*: discounted to today along its own path. A product splits its default-free value U into a part
K that is known in closed form, and a rest that the network learns from the cash that K leaves out.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from torch import Tensor

from deepcva.paths.bumps import TRADES, Bumps
from deepcva.paths.device import Device
from deepcva.paths.market import States
from deepcva.problem.grid import Events, Grid


@dataclass(frozen=True)
class Prices:
    cash: Tensor  # (steps, paths), in float64: what is paid at the end of each step, and is not part of K
    known: Tensor | None = None  # (stages, paths): K
    today: Tensor | float = 0.0  # K today
    known_error: Callable[[], Tensor] | None = None  # what K would gain were its approximations half as fine
    early: Tensor | None = None  # (dates, paths): the payoff on each date of early exercise
    own: Any = None  # whatever else the pricer's own features need


@dataclass
class Features:
    """What a product tells the network, as lists of (steps, paths, k) tensors.

    They only lower the error. The bounds stay valid as long as every martingale and hedge has conditional mean zero,
    and every input is known at the start of its step. Martingales are scaled to unit size, so one that should vanish
    must be exactly zero: rounding error has a mean of its own.
    """

    inputs: list[Tensor] = field(default_factory=list)
    levels: list[Tensor] = field(default_factory=list)  # inputs that the value is roughly linear in
    martingales: list[Tensor] = field(default_factory=list)  # their moves, for the network to weigh
    hedges: list[Tensor] = field(default_factory=list)  # more of them, in money: a weight near 1 is of the right size
    spreads: list[Tensor] = field(default_factory=list)  # and more, which keep their own scale: some hardly ever move
    alive: list[Tensor] = field(default_factory=list)  # (steps, paths): 0 once a claim has ended, and is worth nothing

    def __add__(self, other: "Features") -> "Features":
        return Features(**{name: mine + getattr(other, name) for name, mine in vars(self).items()})


@dataclass(frozen=True)
class PricerSetup:
    """What a product is priced in."""

    paths: Any  # the market's MarketPaths
    grid: Grid
    device: Device
    bumps: Bumps
    book: str  # "claim" or "new trades"
    observed: np.ndarray  # by any product of the problem

    def trade_bumps(self, ids: list[str]) -> Tensor:
        """A relative change of each trade's quantity."""
        return self.bumps(TRADES, self.book, ids)

    def no_cash(self, states: States) -> Tensor:
        return torch.zeros(self.grid.steps, states.x.shape[1], dtype=torch.float64, device=self.device.name)


class Pricer:
    """A product on one grid. Its prices are differentiable by the bumps."""

    def prices(self, states: States) -> Prices:
        raise NotImplementedError

    def features(self, states: States, dw: Tensor, prices: Prices) -> Features:
        raise NotImplementedError


class Product:
    """A claim in a market, resolved once into plain payments and options. It is made from (claim, market)."""

    events: Events
    size: float | None = None  # a typical payment, which a sample may have missed. None: the pilot's measure
    gross: float = 0.0  # the size of the amounts whose difference is paid, which sets the rounding error
    value_error = 0.0  # the most that K today may be off by, beyond rounding
    observed = np.zeros(0)  # the dates on which the market sets later payments
    has_closed_form = False  # whether it gives a K
    is_known = False  # whether K is all of it
    paths_per_grid = 256  # that cost about as much as making a pricer does

    def pricer(self, setup: PricerSetup) -> Pricer:
        raise NotImplementedError

    def rounding(self, epsilon: float) -> float:
        """The most that its values can be off, if states have this relative error."""
        return epsilon * self.gross
