"""Floating coupons whose periods are under way. Each depends on the market when it fixed."""

from functools import cached_property

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import embedding_bag

from deepcva.neural.claims.rates.bridge import Bridge, Drawn
from deepcva.neural.claims.rates.forms import Form
from deepcva.neural.claims.rates.indexed import Phase
from deepcva.neural.claims.rates.netted import distinct, summed
from deepcva.neural.claims.rates.resolution import Resolution
from deepcva.paths.device import Device

GROUP_WIDTH = 1 / 8  # years, or two steps of the grid if they are shorter
LEAST_GROUP = 3  # coupons on average, below which groups save no time


class Groups:
    """Coupons that fix and pay close together, so that the cost does not grow with their number.

    Their logarithms aᵢ·state + εᵢ differ little from the group's mean ā·state, and the sum of cᵢ·exp(aᵢ·state + εᵢ) is
    taken as exp(ā·state)·Σ cᵢ·(exp(εᵢ) + (aᵢ − ā)·state). For a lone coupon, and for today, that is exact.
    """

    def __init__(self, coupons: "CouponsUnderWay", group: np.ndarray, first: np.ndarray) -> None:
        device, each, count = coupons.bridge.paths.device, coupons.phase.mean, len(first)
        self.coupons, self.group, self.count = coupons, device.index(group), count
        rows = each.rows[device.index(first)]
        mean = summed(each.weights, group, count) / device.money(np.bincount(group))[:, None]
        zeros, cut = mean.new_zeros(count), -coupons.phase.pulls
        self.exponent, self.pull = (
            Form(rows[:, part], mean[:, part], zeros) for part in (slice(cut), slice(cut, None))
        )
        self.spread = None
        if count < len(group):
            spread = summed(coupons.amounts[:, None] * (each.weights - mean[self.group]), group, count)
            self.spread = Form(rows, spread, zeros)
        self.point, self.account = (device.index(column[first]) for column in (coupons.phase.point, coupons.account))

    def __call__(self, drawn: Drawn, by_spare_path: Tensor, exercised: Tensor | None) -> Tensor:
        amounts = by_spare_path.new_zeros(self.count, by_spare_path.shape[1]).index_add(0, self.group, by_spare_path)
        amounts = amounts[:, drawn.shared]
        if self.spread is not None:
            amounts = amounts + self.spread(drawn.rough)
        values = (self.exponent(drawn.panel) + self.pull(drawn.rough)).exp() * amounts
        values = values if exercised is None else values * exercised[self.account]
        return values.new_zeros(self.coupons.points, values.shape[1]).index_add(0, self.point, values)


class Contingent:
    """The coupons of swaps that may be exercised into. Equal ones are valued once, whichever rights they belong to.

    Each kind gets one coupon of one unit in a further account, whose weight on a path is the amount exercised there.
    """

    def __init__(self, book: Resolution, amounts: Tensor, device: Device) -> None:
        terms = book.coupons.terms
        is_contingent = terms.account >= len(book.market.currencies)
        rows = np.flatnonzero(is_contingent & book.is_delivered[terms.account])
        first, kind = distinct(*(column[rows] for column in terms[1:]))
        units, by_kind = rows[first], rows[np.argsort(kind, kind="stable")]
        self.rights, self.sizes = device.index(terms.account[by_kind]), amounts[device.index(by_kind)]
        self.starts = device.index(np.searchsorted(np.sort(kind), np.arange(len(units))))

        self.amounts = amounts.index_fill(0, device.index(units), 1)
        self.accounts, self.is_valued = terms.account.copy(), ~is_contingent
        self.accounts[units], self.is_valued[units] = len(book.accounts) + np.arange(len(units)), True

    def weights(self, exercised: Tensor | None) -> Tensor | None:
        """Of all accounts, from those of the currencies and the rights."""
        if exercised is None or not len(self.starts):
            return exercised
        amounts = embedding_bag(self.rights, exercised, self.starts, per_sample_weights=self.sizes, mode="sum")
        return torch.cat([exercised, amounts])


class CouponsUnderWay:
    """One phase of them. `values` are each coupon's today, and `accounts` say on which paths it counts."""

    def __init__(self, phase: Phase, values: Tensor, accounts: np.ndarray, points: int, bridge: Bridge) -> None:
        self.phase, self.points, self.bridge, paths = phase, points, bridge, bridge.paths
        self.amounts = values[paths.device.index(phase.payment)] * phase.mean.offset.exp()
        self.account, self.own = accounts[phase.payment], paths.device.index(phase.own)
        self.width = min(GROUP_WIDTH, 2 * paths.lengths.mean())
        group, first = self._grouped(self.width)
        self.is_exact = LEAST_GROUP * len(first) >= len(group)
        self.groups = Groups(self, *([np.arange(len(group))] * 2 if self.is_exact else (group, first)))

    def _grouped(self, width: float) -> tuple[np.ndarray, np.ndarray]:
        """Each row's group, and each group's first row."""
        phase, terms = self.phase, []
        for i, seen in enumerate(phase.observations):
            terms += [seen.currency, seen.count, seen.fx, seen.date // width, (seen.duration / width).round()]
            terms += [self.bridge.step(seen.date)] * (i < phase.passed)
        kind = distinct(*terms)[1][phase.own] * (self.account.max() + 1) + self.account
        _, first, group = np.unique(kind * self.points + phase.point, return_index=True, return_inverse=True)
        return group, first

    @cached_property
    def wider_groups(self) -> Groups:
        """Their error is about four times as large, as that of a coarser grid is."""
        return Groups(self, *self._grouped(2 * self.width))

    def by_spare_path(self, drawn: Drawn) -> Tensor:
        return self.amounts[:, None] * self.phase.residuals(drawn).exp()[self.own]
