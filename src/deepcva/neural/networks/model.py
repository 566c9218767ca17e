"""What the two neural solvers' models have in common."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor, nn

from deepcva.neural.equation.path_data import PathData
from deepcva.neural.equation.pilot import Pilot
from deepcva.neural.equation.rollout import at_stages, jumps
from deepcva.neural.equation.simulator import Paths, Simulator
from deepcva.neural.hedges.features import Features
from deepcva.neural.networks import architectures
from deepcva.neural.networks.pools import Pools
from deepcva.neural.networks.scaling import Scaling
from deepcva.paths.increments import seeded
from deepcva.problem.grid import Layout
from deepcva.problem.settings import Architecture

ROUNDING = 1e-9  # of the gross amounts: the least unit that a loss is measured in
TINY = 1e-100


@dataclass(frozen=True)
class Prediction:
    """What the network says about each leg, as (books, legs, steps, paths) in float64."""

    names: tuple[str, ...]
    martingale: Tensor  # z·ΔW
    value: Tensor  # the guess at the start of each step; y0 at the first

    def on(self, data: PathData, book: int = 0) -> tuple[dict[str, Tensor], dict[str, Tensor]]:
        """Each leg's jumps and guessed values, on the stages of `data`."""
        jump = {name: jumps(data, m) for name, m in zip(self.names, self.martingale[book], strict=True)}
        guess = {name: at_stages(data, v) for name, v in zip(self.names, self.value[book].detach(), strict=True)}
        return jump, guess

    def at_nodes(self, kept: Tensor) -> "Prediction":
        """On a coarser grid, which keeps these nodes."""
        so_far = nn.functional.pad(self.martingale.cumsum(2), (0, 0, 1, 0))
        return Prediction(self.names, so_far[:, :, kept].diff(dim=2), self.value[:, :, kept[:-1]])


class Model(nn.Module):
    """Subclasses map paths to a Prediction, and give `y0` for each leg and the `loss` on a batch of increments."""

    layout: Layout | None = None  # where the grid is one of many

    def __init__(self, simulator: Simulator, pilot: Pilot, pools: Pools | None = None) -> None:
        super().__init__()
        self.simulator, self.equation, self.scales = simulator, pilot.equation, pilot.scales
        self.names = tuple(leg.name for leg in self.equation.legs)
        self.pools = pools
        with torch.no_grad():
            self.scaling = Scaling(pilot.paths.states, self.features(pilot.paths), pilot.least_hedges)

    def features(self, paths: Paths) -> Features:
        """Under importance sampling the network works in weighted money, which is of one size on all paths."""
        features = paths.features
        if self.pools is not None:
            first, last = self.pools(paths.states, paths.times, self.simulator.market)
            features = first + features + last
        if paths.weights is None:
            return features
        weights = paths.weights[:-1, :, None].to(paths.states.shocks.dtype)
        own_move = (1 - paths.weights[:-1] / paths.weights[1:])[..., None].to(weights.dtype)
        weighted = Features([weights.log()], [level * weights for level in features.levels], [own_move])
        return replace(features, hedges=[hedge * weights for hedge in features.hedges]) + weighted

    def _network(self, architecture: Architecture, inputs: int, outputs: int, *stream: object) -> nn.Module:
        simulator = self.simulator
        with seeded(*stream):
            network = architectures.build(architecture, simulator.problem.market.d, inputs, outputs, simulator.steps)
        return network.to(simulator.device.name, simulator.device.dtype)

    @property
    def begun(self) -> tuple[str, ...]:
        """The legs whose training has begun."""
        return self.names

    @property
    def y0(self) -> Tensor:
        raise NotImplementedError

    def loss(self, dw: Tensor) -> Tensor:
        raise NotImplementedError
