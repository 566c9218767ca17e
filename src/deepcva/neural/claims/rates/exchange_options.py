"""Options to exchange one lognormal price for another (Margrabe). Every option of a multi-currency book is one.

With deflated prices A and B, it pays units·A + cash·B if side·(A/B − strike) > 0.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.utils.checkpoint import checkpoint

from deepcva.neural.claims.black import CPU_BLOCK, GPU_BLOCK, LEAST_DEVIATION, MOST_KEPT, TIE
from deepcva.neural.claims.payments import KERNEL
from deepcva.neural.claims.rates import forms
from deepcva.neural.claims.rates.forms import Form
from deepcva.neural.claims.rates.netted import spans
from deepcva.paths.currencies import CurrencyPaths
from deepcva.paths.gaussian import Gaussian
from deepcva.problem.grid import SAME_TIME

SURVIVES, EXPIRES_IN_STEP, EXPIRES_NOW = OPTION_STATUSES = range(3)  # of an option at a node


def margrabe(log_a: Tensor, log_b: Tensor, terms: Tensor) -> Tensor:
    """`terms` are units, cash, log strike, side and the standard deviation that log(A/B) has left."""
    units, cash, log_strike, side, deviation = terms
    slope = -side / (math.sqrt(2) * deviation.clamp(min=LEAST_DEVIATION))  # N(x) is erfc(−x/√2)/2
    centre = (log_a - log_b - (log_strike + TIE * (deviation <= LEAST_DEVIATION))) * slope
    half = slope * deviation.square() / 2
    return (centre + half).erfc() * log_a.exp() * (units / 2) + (centre - half).erfc() * log_b.exp() * (cash / 2)


def deviations(variance: Tensor) -> Tensor:
    return variance.clamp(min=LEAST_DEVIATION**2 / 4).sqrt()


class Rows:
    """Options at nodes, each summed into its `target`."""

    def __init__(self, a: Form, b: Form, terms: Tensor, target: Tensor, targets: int) -> None:
        self.a, self.b, self.terms, self.target, self.targets = a, b, terms[..., None], target, targets

    def __call__(self, panel: Tensor, residuals: Callable[[slice], Tensor] | None = None) -> Tensor:
        """`residuals` are added to log A."""

        def block(panel: Tensor, rows: slice) -> Tensor:
            log_a = self.a[rows](panel) if residuals is None else self.a[rows](panel) + residuals(rows)
            return margrabe(log_a, self.b[rows](panel), self.terms[:, rows].to(panel.dtype))

        count, paths = len(self.target), panel.shape[1]
        stride = max((CPU_BLOCK if panel.is_cpu else GPU_BLOCK) // paths, 1)
        recomputed = torch.is_grad_enabled() and self.terms.requires_grad and count * paths > MOST_KEPT
        sums = panel.new_zeros(self.targets, paths)
        for rows in (slice(first, first + stride) for first in range(0, count, stride)):
            values = checkpoint(block, panel, rows, use_reentrant=False) if recomputed else block(panel, rows)
            sums.index_add_(0, self.target[rows], values)
        return sums.double()


@dataclass(frozen=True)
class ExchangeOptions:
    """On no grid in particular. A is a bond or a stock, and B a bond. Each is delivered at its own time."""

    expiry: np.ndarray
    a_currency: np.ndarray
    a_time: np.ndarray
    a_stock: np.ndarray
    b_currency: np.ndarray
    b_time: np.ndarray
    side: np.ndarray
    units: Tensor
    cash: Tensor
    log_strike: Tensor
    later_variance: Tensor  # what log(A/B) still gains after the expiry, as under an overnight rate

    def __add__(self, other: "ExchangeOptions") -> "ExchangeOptions":
        pairs: list[Any] = [(getattr(self, field.name), getattr(other, field.name)) for field in fields(self)]
        joined: list[Any] = [torch.cat(pair) if isinstance(pair[0], Tensor) else np.concatenate(pair) for pair in pairs]
        return ExchangeOptions(*joined)

    def variance_so_far(
        self, model: Gaussian, gram: Tensor, which: np.ndarray, times: np.ndarray, rows: np.ndarray
    ) -> Tensor:
        """Of log(A/B) for these rows, each at the time `which` of the gram's `times`."""
        a = model.loadings(self.a_currency[rows], self.a_time[rows] - times[which], self.a_stock[rows])
        b = model.loadings(self.b_currency[rows], self.b_time[rows] - times[which])
        return model.variance(gram, which, a - b)


class Options:
    """What does not depend on the grid: each option's variance until its expiry, and today's discounts."""

    def __init__(self, exchanges: ExchangeOptions, model: Gaussian) -> None:
        self.exchanges, money = exchanges, model.device.money
        expiries, which = np.unique(exchanges.expiry, return_inverse=True)
        gram = model.gram(np.zeros_like(expiries), expiries)
        self.variance = exchanges.variance_so_far(model, gram, which, expiries, np.arange(len(which)))
        self.variance = self.variance + exchanges.later_variance
        is_bond = exchanges.a_stock < 0
        dividends = np.append(model.dividend, 0)[exchanges.a_stock] * exchanges.a_time
        self.log_a = model.log_bond(exchanges.a_currency, exchanges.a_time) * money(is_bond) - money(dividends)
        self.log_b = model.log_bond(exchanges.b_currency, exchanges.b_time)

    def rows(self, paths: CurrencyPaths, first_node: int, end_node: int) -> Rows:
        """Each option at each of these nodes until its expiry. Targets count by node, and then by status."""
        of, device, times = self.exchanges, paths.device, paths.times
        ends = np.searchsorted(times, of.expiry + SAME_TIME).clip(max=end_node)
        option, node = spans(np.full(len(ends), first_node), ends)
        chosen, expiry = device.index(option), of.expiry[option]
        a = forms.delivery(paths, node, of.a_currency[option], of.a_time[option], of.a_stock[option])
        b = forms.delivery(paths, node, of.b_currency[option], of.b_time[option])
        left = self.variance[chosen] - of.variance_so_far(paths.model, paths.gram, node, times, option)
        if left.requires_grad:  # so that a digital's jump has a derivative
            left = torch.maximum(left, KERNEL**2 * self.variance.detach()[chosen])
        terms = [
            of.units[chosen],
            of.cash[chosen],
            of.log_strike[chosen],
            device.money(of.side[option]),
            deviations(left),
        ]
        next_time = np.append(times[1:], np.inf)[node]
        status = np.select(
            [expiry <= times[node] + SAME_TIME, expiry < next_time - SAME_TIME],
            [EXPIRES_NOW, EXPIRES_IN_STEP],
            SURVIVES,
        )
        target, targets = (
            device.index((node - first_node) * len(OPTION_STATUSES) + status),
            (end_node - first_node) * len(OPTION_STATUSES),
        )
        return Rows(a.plus(self.log_a[chosen]), b.plus(self.log_b[chosen]), torch.stack(terms), target, targets)
