"""Where tensors live."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor


@dataclass(frozen=True)
class Place:
    """States and networks have `dtype`. Money is always float64: it has one number per path, so that costs little."""

    device: torch.device
    dtype: torch.dtype

    def real(self, values: Any) -> Tensor:
        return self.money(values).to(self.dtype)

    def money(self, values: Any) -> Tensor:
        return torch.from_numpy(np.array(values, dtype=np.float64)).to(self.device)

    def index(self, values: Any) -> Tensor:
        return torch.from_numpy(np.array(values, dtype=np.int64)).to(self.device)


def running_sum(steps: Tensor) -> Tensor:
    """From steps to nodes, starting at zero."""
    return torch.cat([torch.zeros_like(steps[:1]), steps]).cumsum_(0)
