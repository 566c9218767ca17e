"""Caplets: options to exchange a period's growth for the strike, before the period and while it is under way."""

import numpy as np
import torch
from torch import Tensor

from deepcva.paths.currencies import CurrencyPaths
from deepcva.paths.gaussian import NO_STOCK, Gaussian, Loadings
from deepcva.problem.hull_white import duration
from deepcva.products.rates import forms
from deepcva.products.rates.coupons import Points
from deepcva.products.rates.exchanges import Exchanges, Rows, deviations
from deepcva.products.rates.ledger import Ledger

LEAST_STRIKE = 1e-300


def _overnight_variance(model: Gaussian, currency: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> Tensor:
    """Of the short rate's integral over each interval, given its start."""
    integral = Loadings(model.y_state[currency][:, None], np.ones((len(currency), 1)))
    return model.variance(model.gram(starts, ends), np.arange(len(currency)), integral)


class Caplets:
    def __init__(self, ledger: Ledger, amounts: Tensor, log_basis: Tensor, model: Gaussian) -> None:
        self.ledger, self.model, money = ledger, model, model.device.money
        log_growth = log_basis + money(np.log(ledger.accrued))
        self.units = amounts * money(ledger.side) * log_growth.exp()
        self.cash = -amounts * money(ledger.side * ledger.strike)
        self.log_strike = money(np.log(ledger.strike.clip(min=LEAST_STRIKE))) - log_growth

    def before_start(self) -> Exchanges:
        """Until then, the growth is worth a bond that matures at the start."""
        of = self.ledger
        return Exchanges(
            expiry=of.start,
            a_currency=of.currency,
            a_time=of.start,
            a_stock=np.full(len(of.start), NO_STOCK),
            b_currency=of.currency,
            b_time=of.end,
            side=of.side,
            units=self.units,
            cash=self.cash,
            log_strike=self.log_strike,
            later_variance=_overnight_variance(
                self.model, of.currency, of.start, np.where(of.overnight, of.end, of.start)
            ),
        )

    def under_way(self, points: Points, paths: CurrencyPaths) -> Rows:
        """A term rate that fixed between two nodes keeps the variance that they leave open."""
        of, model, device = self.ledger, paths.model, paths.device
        caplet, point = points.within(of.start, of.end)
        currency, start, end, overnight = (column[caplet] for column in (of.currency, of.start, of.end, of.overnight))
        nodes, chosen = points.nodes[point], device.index(caplet)
        a, bridge = forms.growth(paths, nodes, currency, start, end, overnight)
        b = forms.delivery(paths, nodes, currency, end)
        now = paths.times[nodes]
        of_term = (
            device.money((1 - overnight) * duration(model.reversion[currency], end - start) ** 2) * bridge.residual
        )
        variance = of_term + _overnight_variance(model, currency, now, np.where(overnight, end, now))
        terms = [
            self.units[chosen],
            self.cash[chosen],
            self.log_strike[chosen],
            device.money(of.side[caplet]),
            deviations(variance),
        ]
        a, b = a.plus(model.log_bond(currency, start)), b.plus(model.log_bond(currency, end))
        return Rows(a, b, torch.stack(terms), device.index(point), len(points.nodes))
