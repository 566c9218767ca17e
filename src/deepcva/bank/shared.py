"""The market's paths, simulated once for all the netting sets that are valued on them.

Sets whose margin periods are equal, and whose last dates are within a factor of two, have the same grids and paths.
A path depends on the seed alone, and never on which other sets are in the run.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from deepcva.neural.sampling import replicates
from deepcva.neural.sampling.replicates import Chunk
from deepcva.neural.simulation.simulator import Paths, ResolvedProblem, Simulator
from deepcva.paths import increments
from deepcva.paths.device import Device
from deepcva.paths.market import MarketPaths, States
from deepcva.problem import grid
from deepcva.problem.bank import Bank
from deepcva.problem.grid import Cells, Grid
from deepcva.problem.settings import Settings

BASE_TOLERANCE = 0.02
MOST_GROWTH = 8  # of a replicate's paths, at tighter tolerances. Its cells grow with the root of that
# A replicate's paths, and its cells as a multiple of the usual. Most noise comes from the nodes' times, above all after
# collateral, where the exposure is made of short spikes.
WITHOUT_LAG, WITH_LAG = (256, 2), (128, 6)
KEPT_ELEMENTS = 2**22  # nodes × paths × factors, of the replicates that stay in memory
PROFILE_STEPS, PROFILE_REPLICATES = 48, 16


@dataclass(frozen=True)
class Scenario:
    grid: Grid
    market: MarketPaths
    chunk: Chunk
    states: States

    def of(self, simulation: ResolvedProblem, device: Device, lag: float) -> tuple[Simulator, Tensor, Paths]:
        """One netting set on these paths, with its increments. A random hazard has motions of its own."""
        simulator = Simulator(simulation, replace(self.grid, lag=lag), device, paths=self.market)
        dw, stream = self.chunk.dw, self.chunk.stream
        if own := simulator.motions - dw.shape[-1]:
            normals = increments.normals((len(dw), dw.shape[1] // 2, own), device, (*stream, "hazards"))
            dw = torch.cat([dw, increments.mirrored(normals * simulator.root_steps)], -1)
        return simulator, dw, simulator(dw, stream=stream, with_features=False, states=self.states)


class SharedPaths:
    def __init__(self, bank: Bank, settings: Settings, device: Device) -> None:
        self.seed, self.steps, self.device = settings.seed, settings.solver.time_steps, device
        self.market_alone = ResolvedProblem(bank.first)
        self.growth = float(np.clip(BASE_TOLERANCE / settings.tolerance, 1, MOST_GROWTH))
        self.kept, self.room = dict[tuple[float, float, int], Scenario](), KEPT_ELEMENTS
        self.profile: Scenario | None = None
        if settings.risk:
            lags = sorted({problem.margin_period for problem in bank.problems.values()})
            horizon = max(problem.dates[-1] for problem in bank.problems.values())
            common, self.dates = grid.common(horizon, PROFILE_STEPS, lags)
            size = replicates.size_near(settings.risk.paths / 4 / PROFILE_REPLICATES)
            self.profile = self._scenario(common, size, PROFILE_REPLICATES, "profile")

    def size(self, lag: float) -> int:
        return replicates.size_near((WITH_LAG if lag else WITHOUT_LAG)[0] * self.growth)

    def replicate(self, end: float, lag: float, number: int) -> Scenario:
        """Those that every set needs are kept first."""
        horizon = 2.0 ** math.ceil(math.log2(end))
        if found := self.kept.get((horizon, lag, number)):
            return found
        steps = round(self.steps * (WITH_LAG if lag else WITHOUT_LAG)[1] * self.growth**0.5)
        generator = np.random.default_rng(increments.stream_seed(self.seed, "shared dates", number))
        found = self._scenario(
            Cells.until(horizon, steps, lag).mirrored(generator), self.size(lag), 1, "shared", number
        )
        if self.room > (0 if number < replicates.LEAST_REPLICATES else KEPT_ELEMENTS / 2):
            self.kept[horizon, lag, number], self.room = found, self.room - found.states.x.numel()
        return found

    @torch.no_grad()
    def _scenario(self, on: Grid, size: int, count: int, *stream: object) -> Scenario:
        simulator = Simulator(self.market_alone, on, self.device)
        (chunk,) = replicates.chunks(simulator, size, count, size * count, self.seed, *stream)
        return Scenario(on, simulator.market, chunk, simulator.market(chunk.dw))
