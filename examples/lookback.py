"""A lookback put as a path claim: it pays the highest price that was observed, less the last."""

import torch
from torch import Tensor


def update(t: Tensor, x: Tensor, highest: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    nothing = torch.zeros_like(t)
    return highest.maximum(x[:, :1]), nothing, nothing.bool()


def payoff(x: Tensor, highest: Tensor) -> Tensor:
    return highest[:, 0] - x[:, 0]
