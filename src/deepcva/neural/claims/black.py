"""Black-Scholes values of payments, at many times."""

import math

import numpy as np
import torch
from torch import Tensor
from torch.utils.checkpoint import checkpoint

from deepcva.neural.claims.payments import KERNEL
from deepcva.neural.claims.spot_payments import Payoffs
from deepcva.paths.device import Device

# Values priced at once: enough to hide overhead and, on a CPU, few enough to stay in cache.
CPU_BLOCK, GPU_BLOCK = 2**18, 2**25
MOST_KEPT = 2**22  # values; where there are more, a derivative computes them again instead of keeping them
LEAST_DEVIATION = 1e-8
TIE = 1e-6  # in the logarithm: a price that is certain to end on the strike is not above it


class Black:
    """Σ e^(−rT)·(units·F·N(side·d₁) + cash·N(side·d₂)), the deflated value of the payments after each `cutoff`.

    `amounts` holds units and cash, as (2, payments). `drift` and `vol` are those of each underlying.
    """

    def __init__(
        self,
        payments: Payoffs,
        amounts: Tensor,
        *,
        drift: Tensor,
        vol: Tensor,
        rate: float,
        times: np.ndarray,
        cutoffs: np.ndarray,
        device: Device,
    ) -> None:
        self.times = device.money(times)
        self.first_alive = np.searchsorted(payments.maturity, cutoffs, side="right").tolist()
        self.first_rows = device.index(self.first_alive)
        self.column = device.index(payments.column)
        maturity, side = device.money(payments.maturity), device.money(payments.side)
        log_strike = device.money(np.log(payments.strike.clip(min=1e-300)))
        units, cash = amounts * (-rate * maturity).exp()
        vol = vol[self.column]
        least = KERNEL * vol.detach() * maturity.sqrt() * vol.requires_grad  # so that a jump has a derivative
        self.terms = torch.stack([maturity, log_strike, side, units, cash, drift[self.column], vol, least])

    def __call__(self, levels: Tensor) -> Tensor:
        """From the underlyings' levels (times, paths, columns) to the value of each one's payments, shaped alike."""
        levels = levels.transpose(1, 2).contiguous()  # (times, columns, paths): a payment now gathers a whole row
        count, paths = self.terms.shape[1], levels.shape[2]
        recomputed = self.terms.requires_grad and torch.is_grad_enabled() and count * len(levels) * paths > MOST_KEPT
        blocks, time = [], 0
        while time < len(levels) and (first := self.first_alive[time]) < count:
            stride = max((CPU_BLOCK if levels.is_cpu else GPU_BLOCK) // ((count - first) * paths), 1)
            arguments = levels[time : time + stride], slice(time, min(time + stride, len(levels))), first
            block = checkpoint(self._block, *arguments, use_reentrant=False) if recomputed else self._block(*arguments)
            blocks.append(block)
            time += stride
        return torch.cat([*blocks, torch.zeros_like(levels[time:])]).transpose(1, 2)

    def _block(self, levels: Tensor, times: slice, first: int) -> Tensor:
        column = self.column[first:]
        slope, d1, d2, units, cash = self._coefficients(times, first).to(levels.dtype)[..., None]
        scaled = levels.log().index_select(1, column) * slope
        in_units = (scaled + d1).erfc_() * levels.index_select(1, column) * units
        value = torch.addcmul(in_units, (scaled + d2).erfc_(), cash)
        return torch.zeros_like(levels).index_add(1, column, value)

    def _coefficients(self, times: slice, first: int) -> Tensor:
        """With N(x) = erfc(−x/√2)/2, each normal is erfc(slope·log S + offset). Shape (5, times, payments)."""
        maturity, log_strike, side, units, cash, drift, vol, least = self.terms[:, first:]
        tau = (maturity.detach() - self.times[times, None]).clamp(min=0)
        deviation = torch.maximum(vol * tau.sqrt(), least)
        slope = -side / (math.sqrt(2) * deviation.clamp(min=LEAST_DEVIATION))
        centre = drift * tau - log_strike - TIE * (deviation == 0)
        d1, d2 = slope * (centre + deviation**2 / 2), slope * (centre - deviation**2 / 2)
        rows = torch.arange(first, self.terms.shape[1], device=tau.device)
        half = (rows >= self.first_rows[times, None]) / 2
        return torch.stack([slope, d1, d2, half * units * (drift * tau).exp(), half * cash])
