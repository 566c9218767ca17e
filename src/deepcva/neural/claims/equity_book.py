"""A book on lognormal assets. Trades on single names have a known value, so the network learns only the rest."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from deepcva.market.market import Lognormal
from deepcva.neural.claims.baskets import BasketMoves
from deepcva.neural.claims.black import Black
from deepcva.neural.claims.interpolation import Interpolation, Lookup
from deepcva.neural.claims.payments import DuePayments
from deepcva.neural.claims.product import Features, Pricer, PricerSetup, Prices, Product
from deepcva.neural.claims.spot_payments import LognormalTerms
from deepcva.paths.device import interleave
from deepcva.paths.market import States
from deepcva.problem.grid import SAME_TIME, Events
from deepcva.trades.claim import Portfolio

FEW_PAYMENTS = 8  # beyond two for each asset; up to this many are priced on each path, and more by tables
FEWEST_POINTS, MOST_POINTS = 41, 257
TABLE_WORK = {"reused": 4e7, "one replicate": 4e6}  # Black-Scholes values that a grid's tables may take
PAYMENTS_PER_PATH = 12  # tabulating this many costs what one path does
LEAST_BUMP = 1e-3  # of a basket's logarithm, for its delta
CUBIC_OVER_STEP_ERROR = 4  # on every other point a cubic's error grows 16-fold, and the time step's 4-fold


class EquityBook(Product):
    has_closed_form = True

    def __init__(self, book: Portfolio, market: Lognormal) -> None:
        assert isinstance(market.rate, float)
        self.rate = market.rate
        self.terms = terms = LognormalTerms(book.trades, market, singles=True)
        self.single = terms.payments.column < terms.singles
        self.events = Events.of(terms.payments.maturity, terms.likely_amounts, terms.payments.maturity[~self.single])
        self.size, self.gross = float(np.linalg.norm(terms.sizes)), terms.gross
        self.is_known = bool(self.single.all())
        self.paths_per_grid = max(Product.paths_per_grid, int(self.single.sum()) // PAYMENTS_PER_PATH)

    def pricer(self, pricing: PricerSetup) -> Pricer:
        return AllPayments(self, pricing) if pricing.grid.euler else EquityPricer(self, pricing)


class AllPayments(Pricer):
    """For the paper's solver, which uses no closed form."""

    def __init__(self, book: EquityBook, pricing: PricerSetup) -> None:
        self.due = DuePayments(book.terms, book.terms.payments, book.terms.deviations, pricing)

    def prices(self, states: States) -> Prices:
        return Prices(self.due(states.x) * states.discount[1:])


class EquityPricer(Pricer):
    def __init__(self, book: EquityBook, pricing: PricerSetup) -> None:
        terms, grid, device = book.terms, pricing.grid, pricing.device
        self.book, self.pricing, self.singles = book, pricing, terms.payments.select(book.single)
        self.amounts = terms.amounts(pricing)[:, device.index(self.singles.row)]
        on_nodes = np.abs(grid.times[grid.node(self.singles.maturity)] - self.singles.maturity) <= SAME_TIME
        self.tabulated = not on_nodes.all() or len(on_nodes) > 2 * terms.singles + FEW_PAYMENTS
        paying = np.unique(grid.node(self.singles.maturity[on_nodes]))
        self.paying = device.index(paying)
        self.after = self._valuer(grid.times, SAME_TIME)
        self.before = self._valuer(grid.times[paying], -SAME_TIME) if len(paying) else None
        self.today = self._black(np.zeros(1), 0.0)(pricing.paths.spot[None, None]).sum()  # in float64, as it is U
        baskets = ~book.single
        self.due = DuePayments(terms, terms.payments.select(baskets), terms.deviations[baskets], pricing)

    def _black(self, times: np.ndarray, margin: float) -> Black:
        market, device = self.pricing.paths, self.pricing.device
        return Black(
            self.singles,
            self.amounts,
            drift=market.drift,
            vol=market.vol,
            rate=self.book.rate,
            times=times,
            cutoffs=times + margin,
            device=device,
        )

    def _valuer(self, times: np.ndarray, margin: float) -> Black | Interpolation:
        black, grid, assets = self._black(times, margin), self.pricing.grid, self.book.terms.assets
        if not self.tabulated:
            return black
        work = TABLE_WORK["one replicate" if grid.random or self.pricing.bumps.groups else "reused"]
        fewest = FEWEST_POINTS * (2 if grid.lag else 1)  # a margin period's exposure is a small difference of values
        points = np.clip(work / (max(len(self.singles.row), len(assets.spot)) * grid.steps), fewest, MOST_POINTS)
        return Interpolation(black, assets, times, int(points) | 1, self.pricing.device)

    def prices(self, states: States) -> Prices:
        if not isinstance(self.after, Interpolation):
            return self._prices(states, self.after(states.x).sum(-1).double())
        log_x, tables = states.x.log(), self.after
        lookup = tables.cubics(log_x)
        values = lookup.values.sum(-1).double()

        def known_error() -> Tensor:
            gain = (tables.coarser(log_x).values.sum(-1) - values) / CUBIC_OVER_STEP_ERROR
            return interleave(gain[:-1], gain[1:])

        return replace(self._prices(states, values), known_error=known_error, own=lookup)

    def _prices(self, states: States, after_payments: Tensor) -> Prices:
        x = states.x
        before = after = torch.cat([self.today.expand(1, x.shape[1]), after_payments[1:]])
        if self.before is not None:
            before = after.index_copy(0, self.paying, self.before(x[self.paying]).sum(-1).double())
        cash = self.pricing.no_cash(states) if self.book.is_known else self.due(x) * states.discount[1:]
        return Prices(cash, interleave(after[:-1], before[1:]), self.today)

    def _known_martingale(self, states: States, prices: Prices) -> Tensor:
        """The move of K over each step. Tables are not exact, so they give its delta and gamma terms instead."""
        if not isinstance(prices.own, Lookup):
            assert prices.known is not None
            return prices.known[1::2] - prices.known[::2]
        market = self.pricing.paths
        slope, bend = prices.own.slopes()
        returns = states.shocks * market.forward[:-1] / states.x[:-1]
        variance = (-2 * market.convexity.diff(dim=0)).expm1() * (1 if market.moving is None else market.moving)
        return (slope * returns + (bend - slope) / 2 * (returns.square() - variance)).sum(-1)

    @cached_property
    def _baskets(self) -> "BasketHedges":
        return BasketHedges(self.book, self.pricing)

    def features(self, states: States, dw: Tensor, prices: Prices) -> Features:
        """These are in money of their own time."""
        assert prices.known is not None
        discount = states.discount
        value = (prices.known[::2] / discount[:-1])[..., None].to(dw.dtype)
        move = self._known_martingale(states, prices) / (discount[:-1] * discount[1:]).sqrt()
        features = Features(levels=[value], hedges=[move[..., None].to(dw.dtype)])
        return features if self.book.is_known else features + self._baskets(states, value)


class BasketHedges:
    """Basket trades have no closed form. To hedge them, each basket takes one step as a lognormal would.

    The move of the trades' Black-Scholes value then has mean zero, and their delta covers the difference from the
    basket's real step.
    """

    def __init__(self, book: EquityBook, pricing: PricerSetup) -> None:
        terms, times, device = book.terms, pricing.grid.times, pricing.device
        payments = terms.payments.select(~book.single, terms.singles)

        def black(times: np.ndarray, margin: float) -> Black:
            return Black(
                payments,
                device.money([payments.units, payments.cash]),
                drift=device.money(terms.baskets.drift),
                vol=device.money(terms.baskets.vol),
                rate=book.rate,
                times=times,
                cutoffs=times + margin,
                device=device,
            )

        self.moves, self.after, self.before = (
            BasketMoves(terms, pricing),
            black(times, SAME_TIME),
            black(times[1:], -SAME_TIME),
        )
        self.forward = device.real(terms.baskets.spot * np.exp(terms.baskets.drift * times[:, None, None]))
        self.growth = device.real(np.exp(book.rate * times[:-1, None, None]))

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
