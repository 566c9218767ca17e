"""What a claim tells the network beyond the states: where to look, and what to hedge with.

A guide only lowers the error. Whatever it holds, the bounds stay valid as long as every instrument has conditional mean
zero and every feature is known at the start of its step. Instruments are scaled to unit size, so one that should vanish
must be exactly zero: rounding error has a mean of its own.
"""

from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor

from deepcva.paths.black import Black
from deepcva.paths.functions import call, value_and_gradient
from deepcva.paths.market import States
from deepcva.paths.payments import BookPayments
from deepcva.paths.place import Place, running_sum
from deepcva.paths.terms import Terms
from deepcva.problem.claim import Claim

INSTANT = 1e-12  # years
FEW_MOTIONS = 8  # up to this many, a user's claim is hedged with each motion's square too


@dataclass
class Guide:
    """Lists of (steps, paths, k) tensors."""

    features: list[Tensor] = field(default_factory=list)  # inputs of the network
    levels: list[Tensor] = field(default_factory=list)  # inputs that the value is roughly linear in
    instruments: list[Tensor] = field(default_factory=list)  # martingale increments for the network to weigh
    hedges: list[Tensor] = field(default_factory=list)  # more of them, in money: a weight near 1 is of the right size
    known_value: Tensor | None = None  # (steps, paths): the part of U that has a closed form
    known_martingale: Tensor | None = None  # its increments, valued at mid-step


class BasketMoves:
    """Each basket's expected level at the horizon, over its value today, and the normal variable that drives it."""

    def __init__(self, terms: Terms, times: np.ndarray, place: Place) -> None:
        assets, vol, t = terms.assets, terms.baskets.vol, times[:, None, None]
        shares = terms.weights * (assets.spot * np.exp(assets.drift * times[-1]))[:, None]
        self.horizon_level = np.where(
            terms.geometric, terms.baskets.spot * np.exp(terms.baskets.drift * times[-1]), shares.sum(0)
        )
        self.shares, self.loadings = place.real(shares / shares.sum(0)), place.real(terms.loadings)
        self.geometric = place.index(terms.geometric).bool()
        self.convexity = place.real(vol**2 * t / 2)
        self.spread = place.real(vol * np.sqrt(np.diff(t, axis=0)))

    def __call__(self, states: States) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """The level at each step's start, its increment, the normal ξ and ξ² − 1."""
        w = states.coordinates @ self.loadings
        level = torch.where(self.geometric, (w - self.convexity).exp(), 1 + running_sum(states.shocks @ self.shares))
        xi = w.diff(dim=0) / self.spread.clamp(min=1e-12)
        return level[:-1].clamp(min=1e-6), level.diff(dim=0), xi, (xi.square() - 1) * (self.spread > 1e-12)


class OptionGuide:
    """For one claim on one basket, from the distance to the strike in remaining deviations."""

    def __init__(self, terms: Terms, times: np.ndarray, place: Place) -> None:
        self.moves = BasketMoves(terms, times, place)
        strike, self.side = terms.payments.strike[0], float(terms.payments.side[0])
        self.log_strike = float(np.log(strike / self.moves.horizon_level[0])) if strike > 0 else None
        dt, tau = np.diff(times)[:, None, None], (times[-1] - times[:-1])[:, None, None]
        self.dt, self.share = place.real(dt), place.real(np.sqrt(dt / tau))
        self.rest, self.jumps = place.real(np.sqrt((1 - dt / tau).clip(min=1e-12))), bool(terms.payments.jump[0])
        self.spread = place.real((terms.baskets.vol[0] * np.sqrt(tau)).clip(min=1e-8))
        self.height = place.real(terms.size * (tau / times[-1]) ** (0 if self.jumps else 0.5))
        self.slope = terms.size / float(terms.spread.clip(1e-8, 1)[0])

    def __call__(self, states: States, dw: Tensor) -> Guide:
        level, move, xi, square = self.moves(states)
        log = level.log()
        guide = Guide([log], [level], [move, level * square * self.dt])
        if self.log_strike is not None:
            distance = ((log - self.log_strike) / self.spread - self.spread / 2).clamp(-6, 6)
            inside, near = torch.sigmoid(1.7 * self.side * distance), (-0.5 * distance.square()).exp()
            unit = near * self.height * self.share
            guide.features += [inside, near, near * distance]
            guide.hedges += [self.slope * inside * move, unit * xi, unit * self.share * square]
            if self.jumps:  # near maturity no polynomial in ξ follows a step, so take its own move, whose mean is zero
                blurred = torch.special.ndtr((distance + self.share * xi) / self.rest) - torch.special.ndtr(distance)
                guide.hedges += [self.height * blurred * (self.moves.spread > 1e-12)]
            else:
                guide.hedges += [unit * self.share.square() * xi * (square - 2)]
        return guide


class BookGuide:
    """For a portfolio. Trades on single names have a known value process, so the network learns only the rest.

    Basket trades have none. For the network to weigh, each basket takes one step as a lognormal would: the move of the
    trades' Black-Scholes value then has mean zero, and their delta covers the difference from the basket's real step.
    """

    def __init__(self, terms: Terms, rate: float, times: np.ndarray, place: Place) -> None:
        payments, dt = terms.payments, np.diff(times)[:, None]
        single = payments.column < terms.singles
        self.singles = Black(payments.select(single), terms.assets, rate, times, place)
        self.paid = BookPayments(terms, times, place, single)
        self.today = self.singles(place.money(terms.assets.spot)[None, None]).sum(-1)  # in float64, as it is U
        self.half_growth = place.money(np.exp(rate * dt / 2))
        self.moves = None if single.all() else BasketMoves(terms, times, place)
        on_baskets = payments.select(~single, terms.singles)
        self.baskets = Black(on_baskets, terms.baskets, rate, times, place)
        self.before_payments = Black(on_baskets, terms.baskets, rate, times[1:] - INSTANT, place)
        self.forward = place.real(terms.baskets.spot * np.exp(terms.baskets.drift * times[:, None, None]))
        self.discount = place.real(np.exp(-rate * dt[..., None]))

    def __call__(self, states: States, dw: Tensor) -> Guide:
        value = self.singles(states.x).sum(-1).double()
        value[0] = self.today
        martingale = (value[1:] + self.paid(states.x)) / self.half_growth - value[:-1] * self.half_growth
        total = value[:-1, :, None].to(dw.dtype)
        guide = Guide([], [total], [], [martingale[..., None].to(dw.dtype)], value[:-1], martingale)
        if self.moves is not None:
            level, move, xi, _ = self.moves(states)
            spread = self.moves.spread
            bump, growth = spread.clamp(min=1e-3), (spread * (xi - spread / 2)).exp()
            down, mid, up = (self.baskets(level * self.forward[:-1] * (k * bump).exp()) for k in (-1, 0, 1))
            proxy_move = self.discount * self.before_payments(level * growth * self.forward[1:]) - mid
            correction = (up - down) / (2 * bump.sinh()) * (move / level - (growth - 1))
            guide.levels += [mid.sum(-1, keepdim=True), total + mid.sum(-1, keepdim=True)]
            guide.features += [level.log()]
            guide.hedges += [proxy_move.sum(-1, keepdim=True), correction.sum(-1, keepdim=True)]
        return guide


class PayoffGuide:
    """For the user's payoff: what it would pay today, and how that moves."""

    def __init__(self, claim: Claim, unit: Tensor | float, times: np.ndarray, place: Place) -> None:
        """`unit` turns the market's shocks into moves of x."""
        self.payoff, self.unit, self.dt = claim.payoff, unit, place.real(np.diff(times)[:, None, None])

    def __call__(self, states: States, dw: Tensor) -> Guide:
        x = states.x[:-1]
        paid, gradient = value_and_gradient(lambda at: call("claim.payoff", self.payoff, at), x.flatten(0, 1))
        move = (gradient.view_as(x) * self.unit * states.shocks).sum(-1, keepdim=True)
        guide = Guide(levels=[paid.reshape(*x.shape[:2], 1).nan_to_num(0, 0, 0)], hedges=[move])
        if dw.shape[-1] <= FEW_MOTIONS:
            guide.instruments += [dw.square() - self.dt, dw * (dw.square() - 3 * self.dt)]
        return guide
