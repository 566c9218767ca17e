"""The collateral that we hold: C(t) = (U(t−δ) − H)⁺ − (−U(t−δ) − H̄)⁺, which is U(t−δ) less its part within them."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from deepcva.book.cube import Chunk
from deepcva.paths.device import Device
from deepcva.problem.bank import NettingSet
from deepcva.problem.grid import SAME_TIME

Levels = Sequence[float | None]  # H and H̄. None stands for a party that never posts


class Collateral:
    """Of a cube's columns, at its `times`."""

    def __init__(
        self,
        sets: Sequence[NettingSet],
        levels: Sequence[Levels],
        times: np.ndarray,
        device: Device,
        is_before: np.ndarray | bool = False,
    ) -> None:
        theirs, ours = np.array([[np.inf if level is None else level for level in own] for own in levels]).T[..., None]
        self.highest, self.lowest = device.real(theirs), device.real(-ours)
        balance = np.array([own.csa.balance if own.csa else None for own in sets], float)
        lags = np.array([own.margin_period for own in sets]) + np.where(is_before, SAME_TIME, -SAME_TIME)
        is_held = ~np.isnan(balance) & (times < lags) & (lags > 2 * SAME_TIME)  # until the first call
        self.balance = None
        if is_held.any():
            self.balance = device.index(is_held[..., None]).bool(), device.real(np.nan_to_num(balance)[:, None])

    def unsecured(self, chunk: Chunk, *, scaled: bool = False) -> Tensor:
        """U − C. With `scaled`, its derivatives are as if each threshold grew in proportion to U on that path."""
        assert chunk.deflator is not None
        value, deflator = chunk.lagged or (chunk.value, chunk.deflator)
        called = value / deflator
        within = called.clamp(self.lowest, self.highest)
        if scaled:
            within = called * (within / called).detach().nan_to_num(0)
        if self.balance is not None:
            is_held, balance = self.balance
            within = torch.where(is_held, called - balance, within)
        if chunk.lagged is None:
            return within * chunk.deflator
        return torch.addcmul(chunk.value, within - called, chunk.deflator)
