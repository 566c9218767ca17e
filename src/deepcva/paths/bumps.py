"""Risk factors. Each part adds a zero to the parameters that it has, and a derivative by that zero is a sensitivity."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from deepcva.paths.device import Device

MARKET, CREDIT, TRADES, LINES = "market", "credit", "trades", "lines of trades"
ONE_PERCENT, ONE_BASIS_POINT = 0.01, 1e-4


@dataclass(frozen=True)
class Factors:
    group: str
    kind: str
    names: Sequence[str]
    shifts: np.ndarray  # the size of move that is reported for each
    zeros: Tensor


class Bumps:
    """Only the factors of the given groups can be differentiated by. The others' zeros are constants."""

    def __init__(self, device: Device, groups: Collection[str] = ()) -> None:
        self.device, self.groups = device, groups
        self.factors: dict[tuple[str, str], Factors] = {}

    def __call__(self, group: str, kind: str, names: Sequence[str], shifts: float | np.ndarray = 1.0) -> Tensor:
        """A float64 zero for each name. The same kind gives the same tensor, on whichever grid it is asked for."""
        if (group, kind) in self.factors:
            return self.factors[group, kind].zeros
        zeros = torch.zeros(len(names), dtype=torch.float64, device=self.device.name)
        if group in self.groups and len(names):
            self.factors[group, kind] = Factors(group, kind, names, np.full(len(names), shifts), zeros.requires_grad_())
        return zeros

    def of(self, *groups: str) -> list[Factors]:
        return [factors for group in groups for factors in self.factors.values() if factors.group == group]
