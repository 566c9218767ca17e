"""One put, call, forward or digital on a basket of all the assets. The network learns its whole value."""

from functools import cached_property

import numpy as np
import torch
from torch import Tensor
from torch.special import ndtr

from deepcva.market.market import Lognormal
from deepcva.neural.claims import early
from deepcva.neural.claims.baskets import TINY, BasketMoves, Moves
from deepcva.neural.claims.early import FARTHEST
from deepcva.neural.claims.payments import DuePayments
from deepcva.neural.claims.product import Features, Pricer, PricerSetup, Prices, Product
from deepcva.neural.claims.spot_payments import LognormalTerms
from deepcva.paths.market import States
from deepcva.problem.grid import SAME_TIME
from deepcva.trades.claim import Option

LOGISTIC = 1.7  # sigmoid(1.7·x) is close to the normal distribution function
LEAST_DEVIATION = 1e-8


class OptionProduct(Product):
    def __init__(self, option: Option, market: Lognormal) -> None:
        self.terms = LognormalTerms([option.as_trade(market.names)], market, singles=False)
        self.events = early.events(float(self.terms.payments.maturity[0]), option.exercise)
        self.exercise = option.exercise
        self.size, self.gross = float(self.terms.sizes[0]), self.terms.gross

    def pricer(self, setup: PricerSetup) -> Pricer:
        return OptionPricer(self.terms, self.exercise, setup)


class OptionPricer(Pricer):
    def __init__(self, terms: LognormalTerms, exercise: tuple[float, ...], setup: PricerSetup) -> None:
        self.terms, self.setup = terms, setup
        self.due = DuePayments(terms, terms.payments, terms.deviations, setup)
        self.dates = setup.device.index(setup.grid.node(np.array(exercise))) if exercise else None

    def _levels(self, x: Tensor) -> Tensor:
        """The basket at each of these nodes."""
        return self.due.levels(x.flatten(0, 1)[None].double())[0].view(x.shape[:2])

    def _payoffs(self, levels: Tensor) -> Tensor:
        return self.due.paid(levels.flatten()[None]).sum(0).view_as(levels)

    def prices(self, states: States) -> Prices:
        cash = self.due(states.x) * states.discount[1:]
        if self.dates is None:
            return Prices(cash)
        return Prices(cash, early=self._payoffs(self._levels(states.x[self.dates])) * states.discount[self.dates])

    @cached_property
    def _hedges(self) -> "OptionHedges":
        return OptionHedges(self.terms, self.setup)

    @cached_property
    def _leaders(self) -> early.Leaders | None:
        setup, strike = self.setup, float(self.terms.payments.strike[0])
        if not self.terms.extremes or setup.paths.motions == 1:
            return None
        return early.Leaders(setup.paths, self.terms.extremes[0][2], strike, setup.grid, setup.device)

    def features(self, states: States, dw: Tensor, prices: Prices) -> Features:
        moves = self._hedges.moves(states)
        features = self._hedges(moves)
        if self.dates is None:
            return features
        levels = self._levels(states.x[:-1])
        features.levels.append((self._payoffs(levels) * states.discount[:-1])[..., None].to(dw.dtype))
        return features + (self._leaders(states) if self._leaders else self._hedges.butterflies(levels, moves))


class OptionHedges:
    """Inputs and hedges from the basket's distance to the strike, in standard deviations of what is left to run."""

    def __init__(self, terms: LognormalTerms, setup: PricerSetup) -> None:
        device, times, payment = setup.device, setup.grid.times, terms.payments
        self.moves = BasketMoves(terms, setup)
        self.side, self.jumps = float(payment.side[0]), bool(payment.jump[0])
        strike, maturity, size = payment.strike[0], payment.maturity[0], float(terms.sizes[0])
        self.log_strike = float(np.log(strike / self.moves.horizon_level[0])) if strike > 0 else None

        dt = np.diff(times)[:, None, None]
        left = (maturity - times[:-1])[:, None, None]
        alive, tau = left > SAME_TIME, np.maximum(left, dt)
        self.alive, self.dt = device.real(alive), device.real(dt)
        self.step_share = device.real(np.sqrt(dt / tau))  # this step's part of the deviation that is left
        self.later_share = device.real(np.sqrt((1 - dt / tau).clip(min=TINY)))
        self.deviation = device.real((terms.baskets.vol[0] * np.sqrt(tau)).clip(min=LEAST_DEVIATION))
        # The value near the strike: a digital's stays the same, and an option's shrinks with the deviation.
        self.height = device.real(alive * size * (1 if self.jumps else np.sqrt(tau / maturity)))
        self.slope = size / float(terms.deviations.clip(LEAST_DEVIATION, 1)[0])
        self.spreads = early.Butterflies(setup.grid, device)
        self.reference = float(strike if strike > 0 else terms.baskets.spot[0])
        self.whole_deviation = max(float(terms.baskets.vol[0] * maturity**0.5), LEAST_DEVIATION)

    def butterflies(self, levels: Tensor, moves: Moves) -> Features:
        """On the basket itself, for early exercise."""
        moneyness = self.side * (levels[..., None] / self.reference).log().to(moves.normal) / self.whole_deviation
        return self.spreads(moneyness, self.side * moves.normal, self.moves.deviation > TINY)

    def __call__(self, moves: Moves) -> Features:
        log_level, move = moves.level.log(), moves.move * self.alive
        gamma_move = moves.level * moves.square * self.dt * self.alive
        features = Features([log_level], [moves.level * self.alive], [move, gamma_move])
        if self.log_strike is None:
            return features
        distance = ((log_level - self.log_strike) / self.deviation - self.deviation / 2).clamp(-FARTHEST, FARTHEST)
        in_the_money = torch.sigmoid(LOGISTIC * self.side * distance)
        density = (-0.5 * distance.square()).exp()
        features.inputs += [in_the_money, density, density * distance]

        unit = density * self.height * self.step_share
        features.hedges += [
            self.slope * in_the_money * move,
            unit * moves.normal,
            unit * self.step_share * moves.square,
        ]
        if self.jumps:  # near maturity no polynomial in ξ follows a step, so take its own move, whose mean is zero
            after = ndtr((distance + self.step_share * moves.normal) / self.later_share)
            features.hedges += [self.height * (after - ndtr(distance)) * (self.moves.deviation > TINY)]
        else:
            third_hermite = moves.normal * (moves.square - 2)
            features.hedges += [unit * self.step_share.square() * third_hermite]
        return features
