"""European swaptions. One is exercised if the short rate at its expiry lies beyond a boundary (Jamshidian)."""

import numpy as np
import torch
from torch import Tensor

from deepcva.paths.currencies import CurrencyPaths
from deepcva.paths.gaussian import NO_STOCK, Gaussian, Loadings
from deepcva.problem.grid import SAME_TIME
from deepcva.problem.hull_white import duration
from deepcva.products.payments import KERNEL
from deepcva.products.rates.bonds import Payments
from deepcva.products.rates.exchanges import Exchanges, deviations
from deepcva.products.rates.forms import Bridge
from deepcva.products.rates.ledger import summed
from deepcva.products.rates.resolution import Resolution

REACH, LEAST_REACH = 20, 1e-3  # standard deviations of the short rate, and a rate, within which a boundary is sought
BISECTIONS = 60


class Swaptions:
    """`payments` are sorted by account and time. Those of a swaption's account are its swap."""

    def __init__(self, book: Resolution, payments: Payments, model: Gaussian) -> None:
        self.model, self.first = model, len(book.market.currencies)
        accounts, device = book.accounts[self.first :], model.device
        self.currency, self.expiry = book.account_currency[self.first :], book.account_expiry[self.first :]
        self.side = np.array([account.side for account in accounts], dtype=float)
        first_terms = np.array([account.first_term for account in accounts])
        self.first_duration = device.money(self.side * duration(model.reversion[self.currency], first_terms))
        own = np.flatnonzero(payments.account >= self.first)
        self.owner, self.time, self.value = (
            payments.account[own] - self.first,
            payments.time[own],
            payments.value[device.index(own)],
        )
        rate = Loadings(model.x_state[self.currency][:, None], np.ones((len(accounts), 1)))
        self.variance = model.variance(model.gram(0 * self.expiry, self.expiry), np.arange(len(accounts)), rate)
        self.duration = device.money(
            duration(model.reversion[self.currency[self.owner]], self.time - self.expiry[self.owner])
        )
        self.boundary = self._boundary(device.money(self.side * [account.holder for account in accounts]))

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

    def before_expiry(self) -> Exchanges:
        """Each payment is an option on its own bond. What is paid at the expiry itself goes with the last."""
        model, device = self.model, self.model.device
        currency, expiry = self.currency[self.owner], self.expiry[self.owner]
        log_bond, log_at_expiry = model.log_bond(currency, self.time), model.log_bond(currency, expiry)
        amounts, is_later = self.value / log_bond.exp(), self.time > expiry + SAME_TIME
        at_expiry = summed(amounts * device.money(~is_later), self.owner, len(self.expiry))[device.index(self.owner)]
        is_last = np.diff(self.owner, append=len(self.expiry)) > 0
        later = device.index(np.flatnonzero(is_later))
        return Exchanges(
            expiry=expiry[is_later],
            a_currency=currency[is_later],
            a_time=self.time[is_later],
            a_stock=np.full(len(later), NO_STOCK),
            b_currency=currency[is_later],
            b_time=expiry[is_later],
            side=-self.side[self.owner][is_later],
            units=amounts[later],
            cash=(at_expiry * device.money(is_last))[later],
            log_strike=(log_bond - log_at_expiry + self._log_moves(self.boundary))[later],
            later_variance=amounts.new_zeros(len(later)),
        )


class Exercise:
    """Each account's weight on a path: 1 or 0, or the chance of exercise if the expiry lies between two nodes.

    Then come the same for the coupon that fixes at the expiry, which is larger where a payer exercises.
    """

    def __init__(self, swaptions: Swaptions, paths: CurrencyPaths) -> None:
        bridge = Bridge(paths, swaptions.currency, swaptions.expiry)
        self.past_boundary, self.currencies = bridge.form(bridge.rate, -swaptions.boundary), swaptions.first
        variance = bridge.residual
        if variance.requires_grad:  # so that the jump has a derivative
            variance = torch.maximum(variance, KERNEL**2 * swaptions.variance.detach())
        self.tilt = (swaptions.first_duration * deviations(bridge.residual))[:, None]
        self.slope = (paths.device.money(swaptions.side) / deviations(variance))[:, None]

    def __call__(self, table: Tensor) -> Tensor:
        distance = self.past_boundary(table) * self.slope
        chances = torch.special.ndtr(torch.cat([distance, distance + self.tilt]))
        return torch.cat([table.new_ones(self.currencies, table.shape[1]), chances])
