"""The default model: one trunk, with a head and a y0 for each leg."""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from deepcva.bsde import networks
from deepcva.bsde.pilot import Pilot
from deepcva.bsde.rollout import Values, at_stages, jumps
from deepcva.bsde.scaling import Scaling
from deepcva.paths.simulator import Flows, Paths, Simulator
from deepcva.problem.settings import Network


@dataclass(frozen=True)
class Steering:
    """What the network says about each leg, as (legs, steps, paths) in float64."""

    names: tuple[str, ...]
    martingale: Tensor
    value: Tensor  # at the start of each step; y0 at the first

    def on(self, flows: Flows) -> tuple[dict[str, Tensor], dict[str, Tensor]]:
        """Each leg's jumps and guessed values, on the stages of `flows`."""
        jump = {name: jumps(flows, m) for name, m in zip(self.names, self.martingale, strict=True)}
        guess = {name: at_stages(flows, v) for name, v in zip(self.names, self.value.detach(), strict=True)}
        return jump, guess

    def coarse(self) -> "Steering":
        return Steering(self.names, self.martingale[:, ::2] + self.martingale[:, 1::2], self.value[:, ::2])


class JointModel(nn.Module):
    """The first head learns U. The others learn their leg less U, so the adjustment is fitted on its own scale.

    Each head gives z and a guess of the value. The guess only decides where the driver's slopes are frozen.
    """

    spread: Tensor
    loss_unit: Tensor
    baseline: Tensor
    growth: Tensor

    def __init__(self, simulator: Simulator, pilot: Pilot, architecture: Network | Callable[..., nn.Module]) -> None:
        super().__init__()
        self.simulator, self.equation = simulator, pilot.equation
        self.size, self.gross, self.loss_share = pilot.size, pilot.gross, pilot.loss
        self.names = tuple(leg.name for leg in self.equation.legs)
        self.scaling = Scaling(pilot.paths)
        self.head = (self.scaling.instrument_count, 1, self.scaling.level_count)
        outputs, d = len(self.names) * sum(self.head), simulator.problem.market.d
        network = networks.build(architecture, d, self.scaling.input_count, outputs, simulator.steps)
        self.network = network.to(simulator.place.device, simulator.place.dtype)

        heads = _less_first(pilot.values)
        spread = heads[:, 0].std(-1)
        self.register_buffer("spread", spread)
        self.register_buffer("loss_unit", spread + 1e-3 * spread.max() + 1e-9 * pilot.gross + 1e-100)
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
        if paths.guide.known_value is not None:
            martingale, value = martingale + paths.guide.known_martingale, value + paths.guide.known_value
        return Steering(self.names, martingale, value)

    def roll(self, paths: Paths) -> tuple[Steering, dict[str, Values]]:
        steering = self(paths)
        return steering, self.equation.backward(paths.flows, *steering.on(paths.flows))

    def loss(self, dw: Tensor) -> Tensor:
        """The mean square of the rollout less the guess. Its first term is the paper's loss, discounted to today."""
        steering, values = self.roll(self.simulator(dw))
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
