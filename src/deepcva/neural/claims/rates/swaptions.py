"""Swaptions. One is exercised if the short rate at its expiry lies beyond a boundary (Jamshidian)."""

import math

import numpy as np
import torch
from torch import Tensor
from torch.special import ndtr

from deepcva.market.hull_white import duration
from deepcva.neural.claims.payments import KERNEL
from deepcva.neural.claims.rates.bonds import Bonds
from deepcva.neural.claims.rates.bridge import Bridge, Drawn
from deepcva.neural.claims.rates.exchange_options import ExchangeOptions, deviations
from deepcva.neural.claims.rates.netted import summed
from deepcva.neural.claims.rates.resolution import Resolution
from deepcva.paths.gaussian import NO_STOCK, Gaussian, Observation
from deepcva.problem.grid import SAME_TIME

REACH, LEAST_REACH = 20, 1e-3  # standard deviations of the short rate, and a rate, within which a boundary is sought
BISECTIONS = 60
FARTHEST, NEGLIGIBLE = 7, 1e-12  # in kernel widths, and of a weight: smaller ones become denormal, and slow


class Swaptions:
    """`payments` are sorted by account and time. Those of a swaption's account are its swap."""

    def __init__(self, book: Resolution, payments: Bonds, model: Gaussian) -> None:
        self.model, self.first = model, len(book.market.currencies)
        accounts, device = book.accounts[self.first :], model.device
        self.currency, self.expiry = book.account_currency[self.first :], book.account_expiry[self.first :]
        self.side = np.array([account.side for account in accounts], dtype=float)
        self.holder = np.array([account.holder for account in accounts], dtype=float)
        self.earlier, self.later = np.array([(a.earlier, a.later) for a in accounts], dtype=int).reshape(-1, 2).T
        self.is_bermudan = self.earlier + self.later > 0
        own = np.flatnonzero(payments.account >= self.first)
        self.owner, self.time, self.value = (
            payments.account[own] - self.first,
            payments.time[own],
            payments.value[device.index(own)],
        )
        ones, each = np.ones(len(accounts)), np.arange(len(accounts))
        self.rate = Observation(self.currency, self.expiry, 0 * ones, -ones, 0 * ones)
        rate, gram = self.rate.loadings(model, self.expiry), model.gram(0 * self.expiry, self.expiry)
        self.variance = model.variance(gram, each, rate)
        self.mean_rate = -model.covariance(gram, each, rate, model.loadings(self.currency, 0 * ones))
        self.duration = device.money(
            duration(model.reversion[self.currency[self.owner]], self.time - self.expiry[self.owner])
        )
        self.boundary = self._boundary(device.money(self.side * self.holder))

    def _log_moves(self, rates: Tensor) -> Tensor:
        """Of each payment's bond at the expiry, against its forward price, for one short rate a swaption."""
        owner = self.model.device.index(self.owner)
        return -self.duration * (rates[owner] + self.duration * self.variance[owner] / 2)

    def _boundary(self, to_payer: Tensor) -> Tensor:
        """Where each swap is worth nothing. A last Newton step makes it differentiable."""

        def total(rates: Tensor, weights: Tensor | float = 1.0) -> Tensor:
            return to_payer * summed(weights * self.value * self._log_moves(rates).exp(), self.owner, len(rates))

        with torch.no_grad():
            reach = REACH * self.variance.sqrt() + LEAST_REACH
            low, high = -reach, reach
            is_inside = (total(low) < 0) & (total(high) > 0)
            for _ in range(BISECTIONS):
                middle = (low + high) / 2
                is_above = total(middle) > 0
                low, high = torch.where(is_above, low, middle), torch.where(is_above, middle, high)
            slope = torch.where(is_inside, total(low, -self.duration), torch.inf)
        return low - total(low) / slope

    def before_expiry(self) -> ExchangeOptions:
        """Each payment of a European is an option on its bond. What is paid at the expiry goes with the last."""
        model, device = self.model, self.model.device
        currency, expiry = self.currency[self.owner], self.expiry[self.owner]
        log_bond, log_at_expiry = model.log_bond(currency, self.time), model.log_bond(currency, expiry)
        amounts, is_later = self.value / log_bond.exp(), np.abs(self.time - expiry) > SAME_TIME
        at_expiry = summed(amounts * device.money(~is_later), self.owner, len(self.expiry))[device.index(self.owner)]
        is_last = np.diff(self.owner, append=len(self.expiry)) > 0
        is_later = is_later & ~self.is_bermudan[self.owner]
        later = device.index(np.flatnonzero(is_later))
        return ExchangeOptions(
            expiry=expiry[is_later],
            a_currency=currency[is_later],
            a_time=self.time[is_later],
            a_stock=np.full(len(later), NO_STOCK),
            b_currency=currency[is_later],
            b_time=expiry[is_later],
            side=(self.side[self.owner] * np.sign(expiry - self.time))[is_later],
            units=amounts[later],
            cash=(at_expiry * device.money(is_last))[later],
            log_strike=(log_bond - log_at_expiry + self._log_moves(self.boundary))[later],
            later_variance=amounts.new_zeros(len(later)),
        )


class Exercise:
    """Each account's weight on a path: 1 or 0. For a derivative, the jump between the two is spread out a little."""

    def __init__(self, swaptions: Swaptions, boundary: Tensor, bridge: Bridge) -> None:
        index, earlier = bridge.paths.device.index, swaptions.earlier
        self.shape = int((earlier == 0).sum()), int(earlier.max()) + 2  # swaptions, and today and their dates
        self.place = index(((earlier == 0).cumsum() - 1) * self.shape[1] + earlier)
        self.rate, self.currencies = bridge.past(swaptions.rate), swaptions.first
        self.boundary = (boundary - swaptions.mean_rate)[:, None]
        width = KERNEL * deviations(swaptions.variance.detach())
        self.slope = (bridge.paths.device.money(swaptions.side) / width)[:, None]

    def __call__(self, drawn: Drawn) -> tuple[Tensor, Tensor]:
        """Also, for each right, whether it is still held when its date comes."""
        distance = (self.rate(drawn) - self.boundary) * self.slope
        weights = ndtr(distance.clamp(-FARTHEST, FARTHEST)) if distance.requires_grad else (distance > 0).double()
        passed = weights.new_ones(math.prod(self.shape), weights.shape[1]).index_copy_(0, self.place + 1, 1 - weights)
        held = passed.unflatten(0, self.shape).cumprod(1).flatten(0, 1).index_select(0, self.place)
        held = held * (held > NEGLIGIBLE)
        return torch.cat([weights.new_ones(self.currencies, weights.shape[1]), weights * held]), held
