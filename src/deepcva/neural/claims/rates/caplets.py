"""Caplets: options to exchange a period's growth for the strike, before the period and while it is under way."""

import numpy as np
import torch
from torch import Tensor

from deepcva.neural.claims.rates import forms, indexed
from deepcva.neural.claims.rates.bridge import Bridge, Drawn
from deepcva.neural.claims.rates.exchange_options import ExchangeOptions, Rows, deviations
from deepcva.neural.claims.rates.indexed import Phase, Points
from deepcva.neural.claims.rates.resolution import CapletTerms
from deepcva.paths.gaussian import NO_STOCK, Gaussian, Loadings

LEAST_STRIKE = 1e-300


def _overnight_variance(model: Gaussian, currency: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> Tensor:
    """Of the short rate's integral over each interval, given its start."""
    integral = Loadings(model.y_state[currency][:, None], np.ones((len(currency), 1)))
    return model.variance(model.gram(starts, ends), np.arange(len(currency)), integral)


class CapletOptions:
    def __init__(self, terms: CapletTerms, amounts: Tensor, model: Gaussian) -> None:
        self.terms, self.model, money = terms, model, model.device.money
        self.growth = growth = indexed.growth(terms, model)
        log_fx = model.log_fx[model.device.index(terms.currency)]
        self.log_a = log_fx + model.log_bond(terms.currency, growth.bond_time)
        self.log_b = log_fx + model.log_bond(terms.currency, growth.paid)
        log_growth = growth.log_value - self.log_a + money(np.log(terms.grown))
        self.units = amounts * money(terms.side) * log_growth.exp()
        self.cash = -amounts * money(terms.side * terms.strike)
        self.log_strike = money(np.log(terms.strike.clip(min=LEAST_STRIKE))) - log_growth

    def before_start(self) -> ExchangeOptions:
        """Until then, the growth is worth a bond that matures at the start."""
        of = self.terms
        return ExchangeOptions(
            expiry=self.growth.first_date,
            a_currency=of.currency,
            a_time=self.growth.bond_time,
            a_stock=np.full(len(of.start), NO_STOCK),
            b_currency=of.currency,
            b_time=of.paid,
            side=of.side,
            units=self.units,
            cash=self.cash,
            log_strike=self.log_strike,
            later_variance=_overnight_variance(
                self.model, of.currency, of.start, np.where(of.overnight, of.end, of.start)
            ),
        )


class CapletsUnderWay:
    """One phase of them. Only an overnight rate has variance left."""

    def __init__(self, caplets: CapletOptions, phase: Phase, points: Points, bridge: Bridge) -> None:
        of, paths, model, device = caplets.terms, bridge.paths, caplets.model, caplets.model.device
        nodes, chosen = points.nodes[phase.point], device.index(phase.payment)
        currency, end, now = of.currency[phase.payment], of.end[phase.payment], paths.times[nodes]
        variance = _overnight_variance(
            model, currency, now, np.where(of.overnight[phase.payment], end, now).clip(min=now)
        )
        side = device.money(of.side[phase.payment])
        terms = [caplets.units[chosen], caplets.cash[chosen], caplets.log_strike[chosen], side, deviations(variance)]
        a = phase.mean.plus(caplets.log_a[chosen])
        b = forms.martingale(paths, nodes, model.loadings(currency, caplets.growth.paid[phase.payment] - now))
        point = device.index(phase.point)
        self.rows = Rows(a, b.plus(caplets.log_b[chosen]), torch.stack(terms), point, len(points.nodes))
        self.phase, self.own = phase, device.index(phase.own)

    def __call__(self, drawn: Drawn) -> Tensor:
        residuals = self.phase.residuals(drawn)
        return self.rows(drawn.panel, lambda rows: residuals[self.own[rows]][:, drawn.shared])
