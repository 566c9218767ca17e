"""The value of any number of certain payments, as one polynomial in the short rate for each currency and time.

Let T* be a currency's last payment, and g = B(t, T*) − B(t, T). Then a bond is the bond of T*, times the ratio of
today's prices, times exp(g·z − g²·V/2) for z = x + B(t, T*)·V. That is the generating function of Hermite's
polynomials. As g is e^(κt) times a function of T alone, a book enters through the sums of amount·gᵏ, which one pass
gives for all times.

Each term of the series is a martingale, so cutting it short leaves a hedge's mean at zero.
"""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from deepcva.market.hull_white import duration
from deepcva.neural.claims.rates.netted import distinct, summed
from deepcva.neural.claims.rates.resolution import Resolution
from deepcva.paths.currencies import NUMERAIRE, RATE, CurrencyPaths
from deepcva.paths.gaussian import Gaussian

TRUNCATION = 1e-9  # the standard deviation of the first term that is left out, for a payment of one


@dataclass(frozen=True)
class Bonds:
    account: np.ndarray
    time: np.ndarray
    until: np.ndarray  # it counts before this time
    value: Tensor  # today, in its own currency

    def merged(self) -> "Bonds":
        kept, row = distinct(self.account, self.time, self.until)
        return Bonds(self.account[kept], self.time[kept], self.until[kept], summed(self.value, row, len(kept)))


def _terms(deviation: float) -> int:
    count = 1
    while deviation**count / math.sqrt(math.factorial(count)) > TRUNCATION:
        count += 1
    return count


class Series:
    """One currency's payments, on no grid in particular."""

    def __init__(self, currency: int, payments: Bonds, book: Resolution, model: Gaussian) -> None:
        device, self.currency = model.device, currency
        self.accounts = np.flatnonzero(book.account_currency == currency)
        self.expiry = np.where(book.is_delivered, book.account_expiry, np.inf)[self.accounts]
        own = np.flatnonzero(book.account_currency[payments.account] == currency)
        self.account, self.until = np.searchsorted(self.accounts, payments.account[own]), payments.until[own]
        time, self.kappa = payments.time[own], model.reversion[currency]
        self.horizon = max(time.max(), self.until.max())
        models = [m for m in book.market.rate_models if m.currency == book.market.currencies[currency]]
        self.powers = device.money(np.arange(_terms(models[0].bond_deviation(self.horizon) if models else 0)))
        g = np.exp(self.kappa * (self.horizon / 2 - time)) * duration(self.kappa, self.horizon - time)  # at t = T*/2
        self.moments = payments.value[device.index(own), None] * device.money(g)[:, None] ** self.powers

    def sums(self, cutoffs: np.ndarray, exercised_by: np.ndarray) -> Tensor:
        """(cutoffs, accounts, powers): over the payments that count after each cutoff."""
        order, accounts = np.argsort(-cutoffs, kind="stable"), len(self.accounts)
        bucket = np.searchsorted(-cutoffs[order], -self.until, side="right")  # the cutoffs that are not before it
        by_bucket = summed(self.moments, bucket * accounts + self.account, (len(cutoffs) + 1) * accounts)
        later = by_bucket.unflatten(0, (-1, accounts)).cumsum(0)
        is_live = later.new_tensor(self.expiry <= exercised_by[:, None])
        return later.index_select(0, torch.from_numpy(np.argsort(order)).to(later.device)) * is_live[..., None]


class Polynomials:
    """A series at some nodes, with the `sums` that count at each."""

    def __init__(self, series: Series, sums: Tensor, nodes: np.ndarray, paths: CurrencyPaths) -> None:
        device, count = paths.device, len(series.powers)
        times = paths.times[nodes].clip(max=series.horizon)
        self.swaptions = device.index(series.accounts[1:])
        self.numeraire, self.rate = (
            device.index(paths.row(nodes, kind, np.array(series.currency))) for kind in (NUMERAIRE, RATE)
        )
        variance = paths.rate_variance[device.index(nodes), series.currency][:, None]
        self.duration = device.money(duration(series.kappa, series.horizon - times))[:, None]
        self.shift = self.duration * variance
        growth = device.money(np.exp(series.kappa * (times - series.horizon / 2)))[:, None] ** series.powers
        hermite = variance.new_zeros(len(nodes), count, count)  # from Hermite's polynomials over k! to powers of z
        for j in range((count + 1) // 2):
            diagonal = (
                (-variance / 2) ** j / float(math.factorial(j)) / (series.powers[: count - 2 * j] + 1).lgamma().exp()
            )
            hermite = hermite + (diagonal * growth[:, 2 * j :]).diag_embed(2 * j)
        coefficients = (hermite @ sums.transpose(1, 2)).transpose(0, 1)  # (powers, nodes, accounts)
        self.certain = coefficients[..., :1].contiguous()
        self.contingent = coefficients[..., 1:].to(device.dtype).contiguous()  # in the precision of all options

    def __call__(self, panel: Tensor, exercised: Tensor | None) -> Tensor:
        """(nodes, paths), deflated. `exercised` is each account's weight on each path."""
        coefficients = self.certain
        if exercised is not None and len(self.swaptions):
            coefficients = coefficients + self.contingent @ exercised.to(self.contingent.dtype)[self.swaptions]
        x = panel[self.rate]
        z = x + self.shift
        *lower, value = coefficients.unbind()
        for coefficient in reversed(lower):
            value = torch.addcmul(coefficient, value, z)
        return value * torch.addcmul(panel[self.numeraire], self.duration, x + self.shift / 2, value=-1).exp()


def by_currency(payments: Bonds, book: Resolution, model: Gaussian) -> list[Series]:
    return [Series(c, payments, book, model) for c in np.unique(book.account_currency[payments.account]).tolist()]
