"""A book on lognormal assets, under the network."""

from functools import cached_property

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from deepcva.book.exchange_options import LEAST_STRIKE, margrabe
from deepcva.market.market import Lognormal
from deepcva.neural.claims.baskets import BasketMoves
from deepcva.neural.claims.payments import DuePayments
from deepcva.neural.claims.portfolio import BookPricer, BookProduct
from deepcva.neural.claims.product import Features, Pricer, PricerSetup, Prices
from deepcva.neural.claims.spot_payments import LognormalTerms
from deepcva.paths.market import States
from deepcva.problem.grid import SAME_TIME, Events
from deepcva.trades.claim import Portfolio

LEAST_BUMP = 1e-3  # of a basket's logarithm, for its delta


class EquityBook(BookProduct):
    def __init__(self, claim: Portfolio, market: Lognormal) -> None:
        assert isinstance(market.rate, float)
        self.rate = market.rate
        self.terms = terms = LognormalTerms(claim.trades, market, singles=True)
        super().__init__(claim, market)
        self.single = terms.payments.column < terms.singles
        self.events = Events.of(terms.payments.maturity, terms.likely_amounts, terms.payments.maturity[~self.single])
        self.size, self.gross = float(np.linalg.norm(terms.sizes)), terms.gross

    def pricer(self, setup: PricerSetup) -> Pricer:
        return AllPayments(self, setup) if setup.grid.euler else EquityPricer(self, setup)


class AllPayments(Pricer):
    """For the paper's solver, which uses no closed form."""

    def __init__(self, product: EquityBook, setup: PricerSetup) -> None:
        self.due = DuePayments(product.terms, product.terms.payments, product.terms.deviations, setup)

    def prices(self, states: States) -> Prices:
        return Prices(self.due(states.x) * states.discount[1:])


class EquityPricer(BookPricer):
    def __init__(self, product: EquityBook, setup: PricerSetup) -> None:
        super().__init__(product, setup, product.book(setup)[0].factors)
        terms, baskets = product.terms, ~product.single
        self.product, self.factors = product, setup.device.index(self.steps.factors)
        self.due = DuePayments(terms, terms.payments.select(baskets), terms.deviations[baskets], setup)

    def gaussian(self, states: States) -> tuple[Tensor, Tensor]:
        vol = self.steps.model.scale[self.factors].to(states.x.dtype)
        moved = (states.coordinates[..., self.factors] * vol).transpose(1, 2)
        return pad(moved, (0, 0, 0, 1)).contiguous(), moved.diff(dim=0)

    def cash(self, states: States) -> Tensor:
        return self.setup.no_cash(states) if self.product.is_known else self.due(states.x) * states.discount[1:]

    @cached_property
    def _baskets(self) -> "BasketHedges":
        return BasketHedges(self.product, self.setup)

    def features(self, states: States, dw: Tensor, prices: Prices) -> Features:
        """These are in money of their own time."""
        assert prices.known is not None
        discount = states.discount
        value = (prices.known[::2] / discount[:-1])[..., None].to(dw.dtype)
        move = self.known_move(prices) / (discount[:-1] * discount[1:]).sqrt()
        features = Features(levels=[value], hedges=[move[..., None].to(dw.dtype)])
        return features if self.product.is_known else features + self._baskets(states, value)


class AsLognormal:
    """The deflated value of each basket's payments after the `cutoffs`, were it a lognormal asset."""

    def __init__(self, product: EquityBook, setup: PricerSetup, times: np.ndarray, cutoffs: np.ndarray) -> None:
        terms, device = product.terms, setup.device
        due = terms.payments.select(~product.single, terms.singles)
        left = (due.maturity - times[:, None, None]).clip(min=0)
        is_due = due.maturity > cutoffs[:, None, None]
        self.column, self.log_bond = device.index(due.column), device.real(-product.rate * due.maturity)
        self.log_growth = device.real(terms.baskets.drift[due.column] * left) + self.log_bond
        deviation = terms.baskets.vol[due.column] * np.sqrt(left)
        log_strike = np.log(due.strike.clip(min=LEAST_STRIKE))
        self.terms = [
            device.real(own) for own in (due.units * is_due, due.cash * is_due, log_strike, due.side, deviation)
        ]

    def __call__(self, levels: Tensor) -> Tensor:
        """(times, paths, baskets), as the levels are."""
        values = margrabe(levels.log()[..., self.column] + self.log_growth, self.log_bond, self.terms)
        return torch.zeros_like(levels).index_add(2, self.column, values)


class BasketHedges:
    """Basket trades have no closed form. To hedge them, each basket takes one step as a lognormal would.

    The move of the trades' Black-Scholes value then has mean zero, and their delta covers the difference from the
    basket's real step.
    """

    def __init__(self, product: EquityBook, setup: PricerSetup) -> None:
        terms, times, device = product.terms, setup.grid.times, setup.device
        self.moves = BasketMoves(terms, setup)
        self.after = AsLognormal(product, setup, times[:-1], times[:-1] + SAME_TIME)
        self.before = AsLognormal(product, setup, times[1:], times[1:] - SAME_TIME)
        self.forward = device.real(terms.baskets.spot * np.exp(terms.baskets.drift * times[:, None, None]))
        self.growth = device.real(np.exp(product.rate * times[:-1, None, None]))

    def __call__(self, states: States, single_names: Tensor) -> Features:
        moves, deviation = self.moves(states), self.moves.deviation
        level, bump = moves.level * self.forward[:-1], deviation.clamp(min=LEAST_BUMP)
        down, value, up = (self.after(level * (k * bump).exp()) * self.growth for k in (-1, 0, 1))
        lognormal_step = (deviation * (moves.normal - deviation / 2)).exp()
        stepped = self.before(moves.level * lognormal_step * self.forward[1:]) * self.growth
        delta = (up - down) / (2 * bump.sinh())
        correction = delta * (moves.move / moves.level - (lognormal_step - 1))
        total = value.sum(-1, keepdim=True)
        hedges = [(stepped - value).sum(-1, keepdim=True), correction.sum(-1, keepdim=True)]
        return Features([moves.level.log()], [total, single_names + total], hedges=hedges)
