"""A book in a multi-currency market. Everything but baskets has a known value, so the network learns the adjustment."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from deepcva.market.currencies import MultiCurrency
from deepcva.neural.claims.product import Features, Pricer, PricerSetup, Prices, Product
from deepcva.neural.claims.rates import bonds, indexed
from deepcva.neural.claims.rates.basket_hedges import BasketHedges
from deepcva.neural.claims.rates.baskets import Baskets, BasketTerms
from deepcva.neural.claims.rates.bermudans import TABLE_ERROR, Bermudans
from deepcva.neural.claims.rates.bonds import Bonds, Polynomials
from deepcva.neural.claims.rates.bridge import Bridge
from deepcva.neural.claims.rates.caplets import LEAST_STRIKE, CapletOptions, CapletsUnderWay
from deepcva.neural.claims.rates.coupons import Contingent, CouponsUnderWay
from deepcva.neural.claims.rates.exchange_options import (
    EXPIRES_IN_STEP,
    EXPIRES_NOW,
    OPTION_STATUSES,
    SURVIVES,
    ExchangeOptions,
    Options,
)
from deepcva.neural.claims.rates.indexed import Points
from deepcva.neural.claims.rates.resolution import NO_CURRENCY, Resolution
from deepcva.neural.claims.rates.scales import Scales
from deepcva.neural.claims.rates.swaptions import Exercise, Swaptions
from deepcva.neural.claims.rates.unexercised import Unexercised
from deepcva.paths.bumps import LINES
from deepcva.paths.currencies import CurrencyPaths
from deepcva.paths.device import interleave
from deepcva.paths.gaussian import Gaussian
from deepcva.paths.market import States
from deepcva.problem.grid import SAME_TIME
from deepcva.trades.claim import Portfolio

COUPONS_PER_PATH = 150  # laying this many on a grid costs what one path does


class RatesBook(Product):
    has_closed_form = True

    def __init__(self, book: Portfolio, market: MultiCurrency) -> None:
        self.resolution = resolution = Resolution(book.trades, market)
        scales = Scales(resolution)
        self.events, self.size, self.gross = scales.events, scales.size, scales.gross
        self.gross_options = scales.gross - scales.gross_certain
        self.value_error = TABLE_ERROR * scales.of_bermudans
        self.baskets = BasketTerms(resolution.baskets, resolution.ids, market) if resolution.baskets else None
        self.is_known = self.baskets is None
        self.paths_per_grid = max(Product.paths_per_grid, len(resolution.coupons.amount) // COUPONS_PER_PATH)
        coupons, caplets = resolution.coupons.terms, resolution.caplets.terms
        ends = [of.end[(of.overnight > 0) & (of.end < of.paid)] for of in (coupons, caplets)]
        fx_dates = coupons.fx_date[coupons.fx_currency != NO_CURRENCY]
        self.observed = np.unique(
            np.concatenate([coupons.fixing, caplets.fixing, *ends, fx_dates, resolution.account_expiry])
        )
        self._discounted: dict[object, DiscountedBook] = {}

    def rounding(self, epsilon: float) -> float:
        """Only options are priced in the states' own precision."""
        return epsilon * self.gross_options + bonds.TRUNCATION * self.gross + self.value_error

    def pricer(self, pricing: PricerSetup) -> Pricer:
        key = (pricing.device, pricing.bumps if pricing.bumps.groups else None)
        if key not in self._discounted:
            of = self.resolution
            bumps = pricing.trade_bumps(of.ids)[pricing.device.index(of.line_trade)]
            bumps = bumps + pricing.bumps(LINES, pricing.book, [""] * of.lines)
            self._discounted[key] = DiscountedBook(of, pricing.paths.model, bumps)
        return RatesPricer(self, self._discounted[key], pricing)


class DiscountedBook:
    """The resolved book with today's curves applied. It serves every grid."""

    def __init__(self, book: Resolution, model: Gaussian, bumps: Tensor) -> None:
        self.book, self.model = book, model
        device, payments, coupons = model.device, book.payments.terms, book.coupons.terms
        self.coupons = growth = indexed.coupons(coupons, model)
        amounts, unit_values = book.coupons.amounts(device, bumps), growth.log_value.exp()
        self.contingent = Contingent(book, amounts, device)
        self.coupon_values = self.contingent.amounts * unit_values
        discounts = model.log_bond(book.account_currency[payments.account], payments.time).exp()
        in_own_currency = amounts * unit_values * (-model.log_fx[device.index(growth.currency)]).exp()
        self.flows = Bonds(  # until it fixes, a coupon moves as a bond does
            np.append(payments.account, coupons.account),
            np.append(payments.time, growth.bond_time),
            np.append(payments.hedged_until, growth.first_date),
            torch.cat([book.payments.amounts(device, bumps) * discounts, in_own_currency]),
        )
        until_paid = replace(self.flows, until=np.append(payments.time, growth.first_date)).merged()
        self.series = bonds.by_currency(until_paid, book, model)
        self.swaptions = Swaptions(book, until_paid, model)
        self.bermudans = Bermudans(self.swaptions) if self.swaptions.is_bermudan.any() else None
        self.boundary = self.swaptions.boundary
        if self.bermudans:
            self.boundary = self.boundary.index_copy(0, device.index(self.bermudans.rights), self.bermudans.boundary)
        self.caplets = CapletOptions(book.caplets.terms, book.caplets.amounts(device, bumps), model)
        exchanges = self._spot_options(bumps) + self.caplets.before_start() + self.swaptions.before_expiry()
        self.options = Options(exchanges, model)

    def _spot_options(self, bumps: Tensor) -> ExchangeOptions:
        of, device = self.book.options.terms, self.model.device
        amounts = self.book.options.amounts(device, bumps)
        return ExchangeOptions(
            expiry=of.expiry,
            a_currency=of.bought,
            a_time=of.expiry,
            a_stock=of.stock,
            b_currency=of.currency,
            b_time=of.expiry,
            side=of.side,
            units=amounts * device.money(of.units),
            cash=amounts * device.money(of.cash),
            log_strike=device.money(np.log(of.strike.clip(min=LEAST_STRIKE))),
            later_variance=torch.zeros_like(amounts),
        )

    @cached_property
    def hedged_series(self) -> list[bonds.Series]:
        """Without the coupons that have fixed, which hardly move."""
        with torch.no_grad():
            return bonds.by_currency(self.flows.merged(), self.book, self.model)


class RatesPricer(Pricer):
    """The book is valued just after each node's payments, and at the knots just before them too."""

    def __init__(self, book: RatesBook, discounted: DiscountedBook, pricing: PricerSetup) -> None:
        paths: CurrencyPaths = pricing.paths
        self.discounted, self.pricing, self.nodes = discounted, pricing, len(paths.times)
        knots, times = pricing.grid.node(pricing.grid.knots), paths.times
        self.knots = pricing.device.index(knots)
        points = Points(np.append(np.arange(self.nodes), knots), np.append(times + SAME_TIME, times[knots] - SAME_TIME))
        self.polynomials = [
            Polynomials(series, series.sums(points.cutoffs, points.cutoffs), points.nodes, paths)
            for series in discounted.series
        ]
        self.bridge = bridge = Bridge(paths, pricing.observed)
        contingent = discounted.contingent
        self.coupons = [
            CouponsUnderWay(phase, discounted.coupon_values, contingent.accounts, len(points.nodes), bridge)
            for phase in discounted.coupons.phases(points, bridge, contingent.is_valued)
        ]
        caplets = discounted.caplets
        self.caplets = [
            CapletsUnderWay(caplets, phase, points, bridge)
            for phase in caplets.growth.phases(points, bridge, caplets.terms.paid > 0)
        ]
        self.exercise = (
            Exercise(discounted.swaptions, discounted.boundary, bridge) if len(discounted.boundary) else None
        )
        self.unexercised = discounted.bermudans and Unexercised(discounted.bermudans, points, paths)
        self.options_today = discounted.options.rows(paths, 0, 1)
        self.options = discounted.options.rows(paths, 1, self.nodes)
        self.baskets = Baskets(book.baskets, pricing) if book.baskets and LINES not in pricing.bumps.groups else None

    def prices(self, states: States) -> Prices:
        panel = states.own.panel.flatten(0, 1)
        drawn = self.bridge(states)
        exercised, held = self.exercise(drawn) if self.exercise else (None, None)
        amounts = [coupons.by_spare_path(drawn) for coupons in self.coupons]
        weights = self.discounted.contingent.weights(exercised)
        under_way = [coupons.groups(drawn, own, weights) for coupons, own in zip(self.coupons, amounts, strict=True)]
        nothing = panel.new_zeros(self.nodes + len(self.knots), panel.shape[1])
        at_points = sum([*under_way, *(caplets(drawn) for caplets in self.caplets)], nothing)
        for polynomials in self.polynomials:
            at_points = at_points + polynomials(panel, exercised)
        of_bermudans = nothing
        if self.unexercised and held is not None:
            values, of_bermudans = self.unexercised(states, held)
            at_points = at_points + values
        today = self.options_today(panel[:, :1]).expand(-1, panel.shape[1])  # in float64, as it is part of U
        options = torch.cat([today, self.options(panel.to(states.x.dtype))]).unflatten(
            0, (self.nodes, len(OPTION_STATUSES))
        )
        alive = options[:, SURVIVES] + options[:, EXPIRES_IN_STEP]
        known = self._on_stages(at_points + torch.cat([alive, (alive + options[:, EXPIRES_NOW])[self.knots]]))
        cash = self.baskets.cash(states) if self.baskets else self.pricing.no_cash(states)
        options_move = (alive + options[:, EXPIRES_NOW])[1:] - options[:-1, SURVIVES] + of_bermudans[: self.nodes - 1]

        def known_error() -> Tensor:
            grouped = [found for found in zip(self.coupons, amounts, under_way, strict=True) if not found[0].is_exact]
            gains = (coupons.wider_groups(drawn, own, weights) - value for coupons, own, value in grouped)
            return self._on_stages(sum(gains, nothing))

        is_exact = all(coupons.is_exact for coupons in self.coupons)
        return Prices(cash, known, known[0, 0], None if is_exact else known_error, own=(options_move, exercised))

    def _on_stages(self, at_points: Tensor) -> Tensor:
        after = at_points[: self.nodes]
        return interleave(after[:-1], after.index_copy(0, self.knots, at_points[self.nodes :])[1:])

    @cached_property
    def _hedged(self) -> list[tuple[Polynomials, Polynomials]]:
        """The payments that outlast each step, at its start and at its end."""
        paths, steps = self.pricing.paths, np.arange(self.nodes - 1)
        found = []
        for series in self.discounted.hedged_series:
            sums = series.sums(paths.times[1:] - SAME_TIME, paths.times[:-1] + SAME_TIME)
            found.append((Polynomials(series, sums, steps, paths), Polynomials(series, sums, steps + 1, paths)))
        return found

    @cached_property
    def _basket_hedges(self) -> BasketHedges:
        assert self.baskets is not None
        return BasketHedges(self.baskets)

    def features(self, states: States, dw: Tensor, prices: Prices) -> Features:
        assert prices.known is not None
        panel, (move, exercised) = states.own.panel.flatten(0, 1), prices.own
        for at_start, at_end in self._hedged:
            move = move + at_end(panel, exercised) - at_start(panel, exercised)
        value, discount, move = (
            part[..., None].to(dw.dtype) for part in (prices.known[::2], states.discount[:-1], move)
        )
        features = Features(levels=[value, value.clamp(min=0), discount], hedges=[move])
        return features + self._basket_hedges(states, value) if self.baskets else features
