"""Floating coupons whose periods are under way. Each depends on the short rate when it fixed."""

from dataclasses import dataclass

import numpy as np
from torch import Tensor

from deepcva.paths.currencies import CurrencyPaths
from deepcva.products.rates import forms
from deepcva.products.rates.forms import Form
from deepcva.products.rates.ledger import distinct, spans, summed
from deepcva.products.rates.resolution import Resolution

GROUP_WIDTH = 1 / 8  # years. The error is about (width × the short rate's deviation)²/24 of a notional: under 1e-6


@dataclass(frozen=True)
class Points:
    """The nodes at which a book is valued. Each counts what is paid after its cutoff."""

    nodes: np.ndarray
    cutoffs: np.ndarray

    def within(self, starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Every period and point with start ≤ cutoff < end, as two arrays."""
        order = np.argsort(self.cutoffs)
        period, place = spans(*np.searchsorted(self.cutoffs[order], [starts, ends]))
        return period, order[place]


class CouponsUnderWay:
    """Coupons that fix and pay close together are one group, so the cost does not grow with their number.

    Their logarithms aᵢ·state differ little from the group's mean ā·state, and the sum of cᵢ·exp(aᵢ·state) is taken as
    exp(ā·state)·Σ cᵢ·(1 + (aᵢ − ā)·state). For a lone coupon, and for today, that is exact.
    """

    def __init__(self, book: Resolution, values: Tensor, points: Points, paths: CurrencyPaths) -> None:
        """`values` are amount·β·P(0, start)."""
        coupons, device = book.coupons, paths.device
        coupon, point = points.within(coupons.start, coupons.end)
        account, start, end, overnight = (
            c[coupon] for c in (coupons.account, coupons.start, coupons.end, coupons.overnight)
        )
        each, bridge = forms.growth(paths, points.nodes[point], book.account_currency[account], start, end, overnight)
        buckets = (coupons.start // GROUP_WIDTH, coupons.end // GROUP_WIDTH)
        swaptions = len(book.accounts) - len(book.market.currencies)
        fixes_at_expiry = (coupons.start > 0) & (coupons.start == book.account_expiry[coupons.account])
        weight = coupons.account + swaptions * fixes_at_expiry  # its place among the weights of exercise
        alike = distinct(weight, coupons.overnight, *buckets)[1][coupon]
        key = (alike * len(points.nodes) + point) * len(paths.times) + bridge.step
        _, first, group, sizes = np.unique(key, return_index=True, return_inverse=True, return_counts=True)
        rows, amounts = each.rows[device.index(first)], values[device.index(coupon)] * each.offset.exp()
        mean = summed(each.weights, group, len(first)) / device.money(sizes)[:, None]
        spread = amounts[:, None] * (each.weights - mean[device.index(group)])
        self.exponent = Form(rows, mean, mean.new_zeros(len(first)))
        self.factor = Form(rows, summed(spread, group, len(first)), summed(amounts, group, len(first)))
        self.point, self.points = point[first], len(points.nodes)
        self.weight = device.index(weight[coupon[first]]) if swaptions else None

    def __call__(self, table: Tensor, exercised: Tensor) -> Tensor:
        values = self.exponent(table).exp() * self.factor(table)
        return summed(values if self.weight is None else values * exercised[self.weight], self.point, self.points)
