"""Running moments of the replicates' means."""

from collections.abc import Callable
from dataclasses import dataclass, field

import torch
from scipy.special import stdtrit
from torch import Tensor

from deepcva.errors import RunError
from deepcva.neural.bsde.model import Model
from deepcva.neural.sampling import replicates
from deepcva.neural.sampling.samples import sample

# By weak order, the share of (fine − coarse) that Richardson's rule adds.
CORRECTION = {1: 1.0, 2: 1 / 3}


def student_quantile(count: int) -> float:
    """Of a two-sided 95% interval for the mean of `count` samples."""
    return float(stdtrit(count - 1, 0.975))


@dataclass
class Moments:
    size: int = 256  # paths in a replicate
    count: int = 0  # replicates
    draws: int = 0  # names the next stream
    keys: list[str] = field(default_factory=list)
    mean: Tensor = field(default_factory=lambda: torch.zeros(()))  # (keys, 3): lower, upper, fine − coarse
    squares: Tensor = field(default_factory=lambda: torch.zeros(()))  # about the mean

    @property
    def paths(self) -> int:
        return self.size * self.count

    @property
    def stderr(self) -> Tensor:
        return (self.squares / (self.count * (self.count - 1))).sqrt()

    def add(self, rows: Tensor) -> None:
        """Merge replicates, which are the last dimension, by Chan's update."""
        count, mean = rows.shape[-1], rows.mean(-1)
        shift, total = mean - self.mean, self.count + count
        own_squares = (rows - mean[..., None]).square().sum(-1)
        self.squares = self.squares + own_squares + shift**2 * (self.count * count / total)
        self.mean = self.mean + shift * (count / total)
        self.count = total

    def draw(
        self,
        model: Model,
        chunk_size: int,
        *stream: object,
        most: int,
        gather: Callable[[Tensor], Tensor] = lambda rows: rows,
        between: Callable[[], None] = lambda: None,
    ) -> None:
        """Add one replicate or, if they are small, up to `most` paths of them. `gather` joins other processes' own."""
        stream = (*stream, self.size, self.draws)
        paths_per_grid = max(product.paths_per_grid for product in model.simulator.simulation.products)
        grids = replicates.grids_of(model, replicates.power_of_two(self.size / paths_per_grid, least=1), *stream)
        count = 1 if grids[0].random else max(min(chunk_size // self.size, most // self.size), 1)
        total: Tensor | None = None
        for i, grid in enumerate(grids):
            simulator = model.simulator.on(grid)
            for chunk in replicates.chunks(simulator, self.size, count, chunk_size, *stream, part=(i, len(grids))):
                if total is not None:
                    between()
                found = sample(model.eval(), chunk.dw, simulator, chunk.stream)
                self.keys = self.keys or list(found)  # stored moments keep their own order
                means = chunk.means(torch.stack([found[key] for key in self.keys]))
                total = means if total is None else total + means
        rows = gather(torch.as_tensor(total)).cpu()
        if not rows.isfinite().all():
            raise RunError(
                "Some paths gave NaN or infinity. Check your functions for them, or try trainer.precision=64."
            )
        rows[:, :2] += CORRECTION[simulator.order] * rows[:, 2:]
        self.add(rows)
        self.draws += 1
