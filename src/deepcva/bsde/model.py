"""What the two neural solvers' models have in common."""

from dataclasses import dataclass

from torch import Tensor, nn

from deepcva.bsde import networks
from deepcva.bsde.pilot import Pilot
from deepcva.bsde.rollout import at_stages, jumps
from deepcva.bsde.scaling import Scaling
from deepcva.paths.increments import seeded
from deepcva.paths.simulator import Flows, Simulator
from deepcva.problem.settings import Architecture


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


class Model(nn.Module):
    """Subclasses map paths to a Steering, and give `y0` for each leg and the `loss` on a batch of increments."""

    def __init__(self, simulator: Simulator, pilot: Pilot) -> None:
        super().__init__()
        self.simulator, self.equation, self.sizes = simulator, pilot.equation, pilot.sizes
        self.names = tuple(leg.name for leg in self.equation.legs)
        self.scaling = Scaling(pilot.paths, pilot.sizes.gross)

    def _network(self, architecture: Architecture, outputs: int, *stream: object) -> nn.Module:
        simulator = self.simulator
        with seeded(*stream):
            network = networks.build(
                architecture, simulator.problem.market.d, self.scaling.input_count, outputs, simulator.steps
            )
        return network.to(simulator.place.device, simulator.place.dtype)

    @property
    def y0(self) -> Tensor:
        raise NotImplementedError

    def loss(self, dw: Tensor) -> Tensor:
        raise NotImplementedError
