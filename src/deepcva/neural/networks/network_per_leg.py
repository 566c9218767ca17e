"""The paper's model: a network and a y0 for each value, trained one after another."""

import torch
from torch import Tensor, nn

from deepcva.neural.equation.pilot import Pilot
from deepcva.neural.equation.rollout import Values, jumps
from deepcva.neural.equation.simulator import Paths, Simulator
from deepcva.neural.networks.model import ROUNDING, TINY, Model, Prediction
from deepcva.paths.increments import seeded
from deepcva.problem.settings import Architecture


class NetworkPerLeg(Model):
    """Each y0 starts at random, within half a standard deviation of the pilot's mean: Adam cannot go much further."""

    centre: Tensor
    spread: Tensor

    def __init__(self, simulator: Simulator, pilot: Pilot, architecture: Architecture, *stream: object) -> None:
        super().__init__(simulator, pilot)
        shape = self.scaling.input_count, self.scaling.martingale_count
        self.networks = nn.ModuleList(self._network(architecture, *shape, *stream, name) for name in self.names)
        self.register_buffer("centre", pilot.values[0, :, 0].mean(-1))
        self.register_buffer("spread", pilot.values[0, :, 0].std(-1))
        self.starts = nn.ParameterList()
        for name in self.names:
            with seeded(*stream, name, "y0"):
                self.starts.append((torch.rand(()) - 0.5).to(self.centre))
        self.focus(0)

    def focus(self, leg: int) -> None:
        """Train this leg alone."""
        self.active = leg
        self.requires_grad_(False)
        self.networks[leg].requires_grad_()
        self.starts[leg].requires_grad_()

    @property
    def begun(self) -> tuple[str, ...]:
        return self.names[: self.active + 1]

    @property
    def y0(self) -> Tensor:
        return self.centre + self.spread * torch.stack(list(self.starts))

    def roll(self, paths: Paths, index: int) -> tuple[Tensor, Values]:
        """A leg's martingale and its values, forward from y0. Its mark is rolled out too, by its own network."""
        leg = self.equation.legs[index]
        mark = None if leg.mark == leg.name else self.roll(paths, self.names.index(leg.mark))[1].mark.detach()
        inputs, _, martingales = self.scaling(paths.states, paths.features)
        martingale = self.spread[index] * (self.networks[index](inputs) * martingales).sum(-1).double()
        return martingale, self.equation.forward(paths.data, leg, jumps(paths.data, martingale), self.y0[index], mark)

    def forward(self, paths: Paths) -> Prediction:
        martingales, values = zip(*(self.roll(paths, i) for i in range(len(self.names))), strict=True)
        return Prediction(self.names, torch.stack(martingales)[None], torch.stack([v.early for v in values])[None])

    def mismatch(self, paths: Paths, index: int) -> Tensor:
        """Y_T − φ(X_T) on each path."""
        martingale, values = self.roll(paths, index)
        return values.late[-1] + martingale[-1] - paths.data.cash[-1]

    def loss(self, dw: Tensor) -> Tensor:
        unit = self.spread[self.active] + ROUNDING * self.scales.gross + TINY
        return (self.mismatch(self.simulator(dw), self.active) / unit).square().mean()
