"""A guess of each adjustment and a hedge for it, by least squares on a set's own value. They only narrow the bounds."""

from collections.abc import Mapping

import numpy as np
import torch
from torch import Tensor

from deepcva.book.cube import Cube
from deepcva.book.forms import Form
from deepcva.book.recursion import Hint
from deepcva.paths.steps import cumulated

BENDS = (-1.0, 0.0, 1.0)  # of the broken line that is fitted, in standard deviations from the mean value
FARTHEST = 4  # standard deviations, beyond which the line is flat
ENDED = 1e-3  # of the standard deviation: a set whose value is smaller has been called or exercised away
RIDGE = 1e-3


def _steps(cube: Cube) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each cell's node and the next one, and what scales the motions' moves between them to unit variance."""
    start, end = cube.node[:-1], cube.node[1:]
    years = cube.steps.times[end] - cube.steps.times[start]
    return start, end, np.divide(1, np.sqrt(years), out=np.zeros_like(years), where=years > 0)


class Hints:
    """Fitted cell by cell on pilot paths. Tensors are (cells, columns, paths), and `brownian` is the cube's."""

    def __init__(self, value: Tensor, adjustments: Mapping[str, Tensor], cube: Cube, brownian: Tensor) -> None:
        device, paths = cube.device, value.shape[-1]
        self.mean, self.deviation = value.mean(-1, keepdim=True), value.std(-1, keepdim=True).clamp(min=1e-15)
        basis = self._basis(value)
        gram = (basis @ basis.mT).double() / paths + RIDGE * device.money(np.eye(basis.shape[2]))
        projection = torch.linalg.inv_ex(gram).inverse.to(basis.dtype) / paths
        start, end, scale = _steps(cube)
        self.guesses, self.hedges = {}, {}
        for name, adjustment in adjustments.items():
            self.guesses[name] = projection @ (basis @ adjustment[..., None])
            change = (self.guesses[name].mT @ basis)[:, :, 0].diff(dim=0) * device.real(scale[..., None])
            moves = (motion[device.index(end)] - motion[device.index(start)] for motion in brownian.unbind(1))
            covariances = torch.cat([basis[:-1] @ (change * move)[..., None] for move in moves], -1)
            self.hedges[name] = projection[:-1] @ covariances  # (cells − 1, columns, basis, motions)

    def _basis(self, value: Tensor) -> Tensor:
        """(cells, columns, functions, paths)."""
        standard = ((value - self.mean) / self.deviation).clamp(-FARTHEST, FARTHEST)
        square = (value / (ENDED * self.deviation)).square().clamp(max=1 / ENDED)
        is_alive = square / (1 + square)
        lines = [standard, *((standard - bend).relu() for bend in BENDS)]
        return torch.stack([is_alive, *(is_alive * line for line in lines)], 2)

    def __call__(self, value: Tensor, cube: Cube, brownian: Tensor | None) -> dict[str, Hint]:
        """Without the `brownian` motions, there are no hedges."""
        basis = self._basis(value)
        guesses = {name: (own.mT @ basis)[:, None, :, 0] for name, own in self.guesses.items()}
        if brownian is None:
            return {name: Hint(guess, None) for name, guess in guesses.items()}
        device, motions = cube.device, brownian.shape[1]
        start, end, scale = _steps(cube)
        rows = (np.stack([end, start], -1)[..., None] * motions + np.arange(motions)).reshape(*start.shape, 1, -1)
        rows = device.index(rows).expand(-1, -1, basis.shape[2], -1).flatten(0, 2)
        found = {}
        for name, hedge in self.hedges.items():
            weights = torch.cat([hedge, -hedge], -1) * device.real(scale[..., None, None])
            moves = Form(rows, weights.flatten(0, 2))(brownian.flatten(0, 1)).view_as(basis[:-1])
            found[name] = Hint(guesses[name], cumulated((moves * basis[:-1]).sum(2))[:, None])
        return found
