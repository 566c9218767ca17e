"""Floating coupons whose periods are under way. Each depends on the market when it fixed.

Equal coupons are valued once at a node, whichever sets hold them. The holdings are then a sparse matrix.
"""

import numpy as np
from torch import Tensor

from deepcva.book import forms
from deepcva.book.forms import LOG2_E, Sparse
from deepcva.book.indexed import Phase
from deepcva.book.slots import Slots
from deepcva.paths.device import Device


class CouponsUnderWay:
    """`values` are each holding's today."""

    def __init__(self, phases: list[Phase], account: np.ndarray, values: Tensor, slots: Slots, device: Device) -> None:
        self.exponents = forms.stacked([phase.log_growth for phase in phases]).to(device.dtype, LOG2_E)
        firsts = np.cumsum([0, *(len(phase.log_growth.rows) for phase in phases)])
        columns = np.concatenate([phase.entry + first for phase, first in zip(phases, firsts, strict=False)])
        holding = np.concatenate([phase.holding for phase in phases])
        rows = slots.place(account[holding], np.concatenate([phase.row for phase in phases]))
        self.holdings = Sparse(rows, columns, values, holding, slots.count, device)

    def __call__(self, table: Tensor) -> Tensor:
        """(slots in the order of their nodes, paths), from the states and then the observations."""
        return self.holdings @ self.exponents(table).exp2_()
