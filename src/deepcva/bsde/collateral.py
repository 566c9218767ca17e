"""The collateral that we hold: C(t) = (U(t−δ) − H)⁺ − (−U(t−δ) − H̄)⁺."""

import torch
from torch import Tensor

from deepcva.simulation.path_data import PathData


def held(levels: tuple[float | None, ...], data: PathData, u: Tensor, guess: Tensor) -> Tensor:
    """Deflated C on each stage, from the deflated default-free value `u`. `levels` are H and H̄.

    `guess` says on which side of a threshold U is. Where U is known the two are equal, and C is exact.
    """
    u, guess = u / data.deflator, guess / data.deflator
    if data.lagged is not None:
        u, guess = u[data.lagged], guess[data.lagged]
    if levels == (0, 0):
        return u * data.deflator
    collateral = torch.zeros_like(u)
    for side, level in zip((1, -1), levels, strict=True):
        if level is not None:
            collateral = collateral + (side * guess > level) * (u - side * level)
    return collateral * data.deflator
