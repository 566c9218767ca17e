"""The user's own payoff φ(x), of which the solver knows nothing but its values."""

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import normalize

from deepcva.market.market import Market
from deepcva.neural.claims import early
from deepcva.neural.claims.product import Features, Pricer, PricerSetup, Prices, Product
from deepcva.parts.checks import Function
from deepcva.paths.device import running_sum
from deepcva.paths.functions import call, value_and_gradient
from deepcva.paths.market import States
from deepcva.trades.claim import Claim

FEW_MOTIONS = 8  # up to this many, each motion's square and cube are martingales too
RIDGES = {1: [[1]], 2: [[1, 0], [0, 1], [1, 1], [1, -1], [2, 1], [1, 2], [2, -1], [1, -2]]}  # by the number of motions


class PayoffProduct(Product):
    def __init__(self, claim: Claim, market: Market) -> None:
        self.claim, self.events = claim, early.events(claim.maturity, claim.exercise)

    def pricer(self, setup: PricerSetup) -> Pricer:
        return PayoffPricer(self.claim, setup)


class PayoffPricer(Pricer):
    def __init__(self, claim: Claim, setup: PricerSetup) -> None:
        grid, self.claim = setup.grid, claim
        self.node, self.quantity = int(grid.node(np.array(claim.maturity))), 1 + setup.trade_bumps(["claim"])
        self.dates = setup.device.index(grid.node(np.array(claim.exercise))) if claim.exercise else None
        self.later_steps = grid.steps - self.node
        self.hedges = FunctionHedges(setup, claim.maturity, has_dates=bool(claim.exercise))

    def _payoff(self, x: Tensor) -> Tensor:
        return call("claim.payoff", self.claim.payoff, x)

    def prices(self, states: States) -> Prices:
        paid = self.quantity * self._payoff(states.x[self.node]).double() * states.discount[self.node]
        cash = torch.nn.functional.pad(paid[None], (0, 0, self.node - 1, self.later_steps))
        if self.dates is None:
            return Prices(cash)
        payoffs = self._payoff(states.x[self.dates].flatten(0, 1)).double().view(len(self.dates), -1)
        return Prices(cash, early=self.quantity * payoffs * states.discount[self.dates])

    def features(self, states: States, dw: Tensor, prices: Prices) -> Features:
        return self.hedges(self._payoff, states, dw)


class FunctionHedges:
    """For a payoff function. One that `has_dates` before its maturity gets butterflies too."""

    def __init__(self, setup: PricerSetup, maturity: float, *, has_dates: bool) -> None:
        grid, self.paths, self.maturity, self.has_dates = setup.grid, setup.paths, maturity, has_dates
        self.alive = setup.device.real(np.arange(grid.steps) < grid.node(np.array(maturity)))[:, None, None]
        self.dt = setup.device.real(np.diff(grid.times)[:, None, None])
        self.spreads = early.Butterflies(grid, setup.device)

    def __call__(self, payoff: Function, states: States, dw: Tensor) -> Features:
        """What the claim would pay today, and how that moves."""
        x = states.x[:-1]
        paid, gradient = value_and_gradient(payoff, x.flatten(0, 1))
        move = (gradient.view_as(x) * self.paths.shock_unit * states.shocks).sum(-1, keepdim=True)
        intrinsic = paid.reshape(*x.shape[:2], 1).nan_to_num(0, 0, 0)
        features = Features(levels=[intrinsic * self.alive], hedges=[move * self.alive])
        if dw.shape[-1] <= FEW_MOTIONS:
            features.martingales += [dw.square() - self.dt, dw * (dw.square() - 3 * self.dt)]
        if self.has_dates and dw.shape[-1] in RIDGES:
            features += self._butterflies(dw)
        return features

    def _butterflies(self, dw: Tensor) -> Features:
        """On the Brownian motions themselves, with strikes to either side of zero."""
        moves = dw @ normalize(dw.new_tensor(RIDGES[dw.shape[-1]])).T
        moneyness = running_sum(moves)[:-1] / self.maturity**0.5 + self.spreads.strikes.mean()
        return self.spreads(moneyness, moves / self.dt.sqrt(), self.alive)
