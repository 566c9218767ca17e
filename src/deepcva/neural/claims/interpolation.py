"""All the payments on one asset are, at one time, a function of its price alone. So they are priced as a table."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from deepcva.neural.claims.black import Black
from deepcva.neural.claims.spot_payments import Underlyings
from deepcva.paths.device import Device

REACH = 5.5  # standard deviations on either side, beyond which the value is held flat
LEAST_DEVIATION = 0.01  # of the logarithm, so that today's table has a width too
GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class Lookup:
    """The cubic of the cell that each price falls into. All are (times, paths, assets)."""

    place: Tensor  # within the cell, from 0 to 1
    coefficients: list[Tensor]  # from the constant up
    spacing: Tensor

    @property
    def values(self) -> Tensor:
        u, (constant, linear, square, cube) = self.place, self.coefficients
        return torch.addcmul(constant, u, torch.addcmul(linear, u, torch.addcmul(square, u, cube)))

    def slopes(self) -> tuple[Tensor, Tensor]:
        """The first and second derivatives by log x, at every time but the last."""
        u, spacing, (_, linear, square, cube) = self.place[:-1], self.spacing[:-1], [c[:-1] for c in self.coefficients]
        half_bend = torch.addcmul(square, u, cube, value=3)
        return torch.addcmul(linear, u, square + half_bend) / spacing, half_bend * (2 / spacing**2)


class Cubics:
    """Piecewise cubics through the four nearest of evenly spaced values, (times, assets, points)."""

    def __init__(self, values: Tensor, low: Tensor, spacing: Tensor) -> None:
        before, left, right, after = values.unfold(-1, 4, 1).unbind(-1)
        square = (before + right) / 2 - left
        cube = (after - before) / 6 + (left - right) / 2
        self.coefficients = torch.stack([left, right - left - square - cube, square, cube]).flatten(1)
        self.cells, self.spacing = left.shape[-1], spacing[:, None]
        self.start = (low + spacing)[:, None]  # (times, 1, assets): where the first cell begins
        self.first_cell = self.cells * torch.arange(low.numel(), device=low.device, dtype=torch.int32).view_as(
            self.start
        )

    def __call__(self, log_x: Tensor) -> Lookup:
        position = torch.addcmul(-self.start / self.spacing, log_x, 1 / self.spacing).clamp(0, self.cells - 1e-3)
        index = (position.detach().int() + self.first_cell).flatten()
        coefficients = [row.index_select(0, index).view_as(log_x) for row in self.coefficients]
        return Lookup(position.frac(), coefficients, self.spacing)


class Interpolation:
    """`black`'s values at `points` prices of each asset, an odd number."""

    def __init__(self, black: Black, assets: Underlyings, times: np.ndarray, points: int, device: Device) -> None:
        t = times[:, None]
        deviation = (assets.vol * np.sqrt(t)).clip(min=LEAST_DEVIATION)
        width = (2 * REACH + deviation) * deviation  # it reaches further up, where a price's own mean comes from
        spacing = width / (points - 4)
        # Shifting each table by a part of its spacing keeps a strike from falling on the same place at every time.
        shift = (1e4 * t + GOLDEN * np.arange(len(assets.spot))) % 1
        median = np.log(assets.spot) + (assets.drift - assets.vol**2 / 2) * t
        low = median - REACH * deviation - (1 + shift) * spacing
        prices = np.exp(low[..., None] + spacing[..., None] * np.arange(points))
        self.values = black(device.real(prices).transpose(1, 2)).transpose(1, 2)
        self.low, self.spacing = device.real(low), device.real(spacing)
        self.cubics = Cubics(self.values, self.low, self.spacing)

    def __call__(self, x: Tensor) -> Tensor:
        return self.cubics(x.log()).values

    @cached_property
    def coarser(self) -> Cubics:
        """Through every other point."""
        return Cubics(self.values[..., ::2], self.low, 2 * self.spacing)
