"""The default model: one trunk, with a head and a y0 for each leg."""

import torch
from torch import Tensor, nn

from deepcva.bsde import networks
from deepcva.bsde.model import Model, Steering
from deepcva.bsde.pilot import Pilot
from deepcva.paths.simulator import Paths, Simulator
from deepcva.problem.settings import Architecture


class JointModel(Model):
    """The first head learns U. The others learn their leg less U, so the adjustment is fitted on its own scale.

    Each head gives z and a guess of the value. The guess only decides where the driver's slopes are frozen.
    """

    spread: Tensor
    loss_unit: Tensor
    baseline: Tensor
    growth: Tensor

    def __init__(self, simulator: Simulator, pilot: Pilot, architecture: Architecture, *stream: object) -> None:
        super().__init__(simulator, pilot)
        self.head = (self.scaling.instrument_count, 1, self.scaling.level_count)
        self.network = self._network(architecture, len(self.names) * sum(self.head), *stream)

        heads = _less_first(pilot.values)
        spread = heads[:, 0].std(-1)
        self.register_buffer("spread", spread)
        self.register_buffer("loss_unit", spread + 1e-3 * spread.max() + 1e-9 * pilot.sizes.gross + 1e-100)
        self.register_buffer("baseline", heads.mean(-1, keepdim=True))
        self.register_buffer("growth", pilot.growth[:, None])
        self.start = nn.Parameter(torch.zeros_like(spread))
        known = pilot.paths.guide.known_value
        self.known_today = 0.0 if known is None else float(known[0, 0])

    @property
    def y0(self) -> Tensor:
        return _plus_first(self.baseline[:, 0, 0] + self.spread * self.start) + self.known_today

    def forward(self, paths: Paths) -> Steering:
        inputs, levels, instruments = self.scaling(paths)
        z, constant, linear = self.network(inputs).unflatten(-1, (len(self.names), -1)).split(self.head, -1)
        unit = self.spread[:, None, None] * self.growth
        martingale = _plus_first(unit * (z * instruments[:, :, None]).sum(-1).permute(2, 0, 1))
        guess = (constant[..., 0] + (linear * levels[:, :, None]).sum(-1)).permute(2, 0, 1)
        guess = torch.cat([self.start[:, None, None].expand_as(guess[:, :1]), guess[:, 1:]], 1)
        value = _plus_first(self.baseline + unit * guess)
        if paths.guide.known_value is not None and paths.guide.known_martingale is not None:
            martingale, value = martingale + paths.guide.known_martingale, value + paths.guide.known_value
        return Steering(self.names, martingale, value)

    def loss(self, dw: Tensor) -> Tensor:
        """The mean square of the rollout less the guess. Its first term is the paper's loss, discounted to today."""
        paths = self.simulator(dw)
        steering = self(paths)
        values = self.equation.backward(paths.flows, *steering.on(paths.flows))
        rolled = torch.stack([value.early[::2] for value in values.values()])
        squares = (_less_first(rolled - steering.value) / (self.loss_unit[:, None, None] * self.growth)).square()
        return squares[:, 0].mean() + squares.mean()

    def inherit(self, coarser: "JointModel") -> None:
        """Go on from what was learned on a grid with half the steps."""
        self.scaling.load_state_dict(coarser.scaling.state_dict())
        self.network.load_state_dict(networks.halved_steps(coarser.network))
        with torch.no_grad():
            for name in ("spread", "loss_unit", "start"):
                getattr(self, name).copy_(getattr(coarser, name))
            shift = coarser.baseline - self.baseline[:, ::2]
            self.baseline += shift.repeat_interleave(2, 1)


def _less_first(legs: Tensor) -> Tensor:
    return torch.cat([legs[:1], legs[1:] - legs[:1]])


def _plus_first(heads: Tensor) -> Tensor:
    return torch.cat([heads[:1], heads[1:] + heads[:1]])
