"""One put, call, forward or digital on a basket of all the assets. The network learns its whole value."""

from functools import cached_property

import numpy as np
import torch
from torch import Tensor
from torch.special import ndtr

from deepcva.market.market import Lognormal
from deepcva.paths.market import States
from deepcva.pricing import early
from deepcva.pricing.baskets import TINY, BasketMoves
from deepcva.pricing.payments import DuePayments
from deepcva.pricing.product import Features, Pricer, Prices, Pricing, Product
from deepcva.pricing.resolved import LognormalTerms
from deepcva.problem.grid import SAME_TIME
from deepcva.trades.claim import Option

FARTHEST = 6  # standard deviations from the strike
LOGISTIC = 1.7  # sigmoid(1.7·x) is close to the normal distribution function
LEAST_DEVIATION = 1e-8


class OptionProduct(Product):
    def __init__(self, option: Option, market: Lognormal) -> None:
        self.terms = LognormalTerms([option.as_trade(market.names)], market, singles=False)
        self.events = early.events(float(self.terms.payments.maturity[0]), option.exercise)
        self.exercise = option.exercise
        self.size, self.gross = float(self.terms.sizes[0]), self.terms.gross

    def pricer(self, pricing: Pricing) -> Pricer:
        return OptionPricer(self.terms, self.exercise, pricing)


class OptionPricer(Pricer):
    def __init__(self, terms: LognormalTerms, exercise: tuple[float, ...], pricing: Pricing) -> None:
        self.terms, self.pricing = terms, pricing
        self.due = DuePayments(terms, terms.payments, terms.deviations, pricing)
        self.dates = pricing.device.index(pricing.grid.node(np.array(exercise))) if exercise else None

    def _payoffs(self, x: Tensor) -> Tensor:
        """At each of these nodes."""
        return self.due.paid(self.due.levels(x.flatten(0, 1)[None].double())).sum(0).view(x.shape[:2])

    def prices(self, states: States) -> Prices:
        payoffs = None if self.dates is None else self._payoffs(states.x[self.dates]) * states.discount[self.dates]
        return Prices(self.due(states.x) * states.discount[1:], early=payoffs)

    @cached_property
    def _hedges(self) -> "OptionHedges":
        return OptionHedges(self.terms, self.pricing)

    def features(self, states: States, dw: Tensor, prices: Prices) -> Features:
        features = self._hedges(states)
        if self.dates is None:
            return features
        features.levels.append((self._payoffs(states.x[:-1]) * states.discount[:-1])[..., None].to(dw.dtype))
        for _, _, side in self.terms.extremes if dw.shape[-1] > 1 else ():
            features += early.SoftExtremes(self.pricing.paths, side, self.pricing.grid, dw)(states)
        return features + self._hedges.of_higher_order(states) + self._butterflies(states)

    def _butterflies(self, states: States) -> Features:
        """On the basket or, if that is an extreme, on each of the two assets that lead it."""
        payment, grid, hedges = self.terms.payments, self.pricing.grid, self._hedges
        if payment.strike[0] <= 0:
            return Features()
        level, normal = self.due.levels(states.x[:-1].flatten(0, 1)[None].double()), hedges.moves(states).normal
        level, vol = level.view_as(normal).to(normal), normal.new_tensor(self.terms.baskets.vol[:1])
        for _, _, side in self.terms.extremes:
            level, which = states.x[:-1].topk(min(2, states.x.shape[-1]), largest=side > 0)
            normal = states.coordinates.diff(dim=0).gather(-1, which) / hedges.dt.sqrt()
            vol = normal.new_tensor(self.terms.assets.vol)[which]
        deviation = (vol * grid.knots[-1] ** 0.5).clamp(min=LEAST_DEVIATION)
        moneyness = (hedges.side * (level / payment.strike[0]).log() / deviation).clamp(-FARTHEST, FARTHEST)
        return Features(hedges=[float(self.terms.sizes[0]) * early.butterflies(moneyness, hedges.side * normal, grid)])


class OptionHedges:
    """Inputs and hedges from the basket's distance to the strike, in standard deviations of what is left to run."""

    def __init__(self, terms: LognormalTerms, pricing: Pricing) -> None:
        device, times, payment = pricing.device, pricing.grid.times, terms.payments
        self.moves = BasketMoves(terms, pricing)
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

    def of_higher_order(self, states: States) -> Features:
        """For the kink at the boundary of exercise, wherever the network finds that."""
        moves = self.moves(states)
        third, fourth = moves.normal * (moves.square - 2), moves.square * (moves.square - 4) - 2 * (moves.square != 0)
        return Features(martingales=[moves.square * self.dt, third * self.dt, fourth * self.dt])

    def __call__(self, states: States) -> Features:
        moves = self.moves(states)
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
