"""A model with no network, for books whose default-free value is known. The bounds hold for it as for any other."""

import numpy as np
import torch
from torch import Tensor

from deepcva.neural.bsde.model import Model, Prediction
from deepcva.neural.bsde.pilot import run_pilot
from deepcva.neural.simulation.simulator import Paths, ResolvedProblem, Simulator
from deepcva.paths.device import Device
from deepcva.problem.grid import Grid, Layout


class Unhedged(Model):
    """Its martingale is zero, and its guess of each leg is that leg's mean in the pilot."""

    has_network = False

    def __init__(self, simulation: ResolvedProblem, layout: Layout, device: Device, *stream: object) -> None:
        simulator = Simulator(simulation, layout.grid, device)
        pilot = run_pilot(simulator, *stream, for_network=False)
        super().__init__(simulator, pilot)
        self.layout, self.known_today = layout, float(pilot.paths.data.today)
        self.means = np.pad(pilot.values.mean(-1).cpu().numpy(), ((0, 0), (0, 0), (0, 1)))

    def guess(self, times: np.ndarray) -> Tensor:
        """(books, legs, times, 1)."""
        found = [[np.interp(times, self.simulator.grid.times, leg) for leg in book] for book in self.means]
        return self.simulator.device.money(np.array(found)[..., None])

    @property
    def y0(self) -> Tensor:
        return self.guess(np.zeros(1))[0, :, 0, 0] + self.known_today

    def forward(self, paths: Paths, finer: Grid | None = None) -> Prediction:
        guess = self.guess(paths.times[:-1].cpu().numpy()).expand(-1, -1, -1, paths.data.cash.shape[1])
        return Prediction(self.names, torch.zeros_like(guess), guess)
