"""The optimiser of a round of training."""

from collections.abc import Sequence
from typing import Any

from torch.nn import Parameter
from torch.optim import Adam, Optimizer

BETAS = (0.9, 0.99)
SOAP_RATE = 0.4  # of Adam's
LARGEST_PRECONDITIONED = 512  # rows or columns of a weight matrix: the cost grows with the cube


def adam(weights: Sequence[Parameter], rate: float, stored: dict[str, Any] | None, *, is_clipped: bool) -> Optimizer:
    optimizer = Adam(weights, rate, BETAS, fused=not is_clipped or None)
    if stored is not None:
        optimizer.load_state_dict(optimizer.state_dict() | {"state": stored["state"]})
    return optimizer


def soap(weights: Sequence[Parameter], rate: float, stored: dict[str, Any] | None) -> Optimizer:
    """Adam in the eigenbasis of each layer's gradients (Vyas and others, 2024).

    Early exercise needs a precise hedge from many similar instruments, which Adam tells apart only slowly.
    """
    from pytorch_optimizer import SOAP  # it takes most of a second to import

    optimizer = SOAP(weights, SOAP_RATE * rate, BETAS, weight_decay=0, max_precondition_dim=LARGEST_PRECONDITIONED)
    if stored is not None:
        groups = [own | {"step": stored["param_groups"][0]["step"]} for own in optimizer.state_dict()["param_groups"]]
        optimizer.load_state_dict({"state": stored["state"], "param_groups": groups})
    return optimizer
