"""Black-Scholes values of a book's remaining payments, at every node."""

import math

import numpy as np
import torch
from torch import Tensor

from deepcva.paths.place import Place
from deepcva.paths.terms import Payments, Underlyings

# Values priced at once: enough to hide overhead and, on a CPU, few enough to stay in cache.
CPU_BLOCK, GPU_BLOCK = 2**18, 2**25


class Black:
    """Σ e^(−rτ)·(units·F·N(side·d₁) + cash·N(side·d₂)) over the payments that fall strictly after each node."""

    def __init__(self, payments: Payments, on: Underlyings, rate: float, times: np.ndarray, place: Place) -> None:
        self.rate, self.times = rate, place.money(times)
        self.first_alive = np.searchsorted(payments.maturity, times, side="right").tolist()
        self.column = place.index(payments.column)
        log_strike = np.log(payments.strike.clip(min=1e-300))
        columns = (payments.maturity, log_strike, payments.side, payments.units, payments.cash)
        self.table = place.money([*columns, on.drift[payments.column], on.vol[payments.column]])

    def __call__(self, levels: Tensor) -> Tensor:
        """From the underlyings' levels (nodes, paths, columns) to the value of each one's payments, shaped alike."""
        levels = levels.transpose(1, 2).contiguous()  # (nodes, columns, paths): a payment now gathers a whole row
        logs, values = levels.log(), torch.zeros_like(levels)
        node, count = 0, self.table.shape[1]
        while node < len(levels) and (first := self.first_alive[node]) < count:
            stride = max((CPU_BLOCK if levels.is_cpu else GPU_BLOCK) // ((count - first) * levels.shape[2]), 1)
            nodes = slice(node, min(node + stride, len(levels)))
            column = self.column[first:]
            slope, d1, d2, units, cash = self._coefficients(nodes, first).to(levels.dtype)[..., None]
            scaled = logs[nodes].index_select(1, column).mul_(slope)
            value = (scaled + d1).erfc_().mul_(levels[nodes].index_select(1, column)).mul_(units)
            values[nodes].index_add_(1, column, value.addcmul_(scaled.add_(d2).erfc_(), cash))
            node += stride
        return values.transpose(1, 2)

    def _coefficients(self, nodes: slice, first: int) -> Tensor:
        """With N(x) = erfc(−x/√2)/2, each normal is erfc(slope·log S + offset). Shape (5, nodes, payments)."""
        maturity, log_strike, side, units, cash, drift, vol = self.table[:, first:]
        tau = (maturity - self.times[nodes, None]).clamp(min=0)
        spread = vol * tau.sqrt()
        slope = -side / (math.sqrt(2) * spread.clamp(min=1e-8))
        centre = drift * tau - log_strike - 1e-6 * (spread == 0)  # a certain tie is not above the strike
        half = (tau > 0) * (-self.rate * tau).exp() / 2
        d1, d2 = slope * (centre + spread**2 / 2), slope * (centre - spread**2 / 2)
        return torch.stack([slope, d1, d2, half * units * (drift * tau).exp(), half * cash])
