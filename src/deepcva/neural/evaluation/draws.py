"""A model's replicates on fresh paths."""

from collections.abc import Callable

import torch
from torch import Tensor

from deepcva.errors import RunError
from deepcva.estimation.moments import Moments, corrected, power_of_two
from deepcva.neural.evaluation import replicates
from deepcva.neural.evaluation.samples import sample
from deepcva.neural.networks.model import Model


def draw(
    moments: Moments,
    model: Model,
    chunk_size: int,
    *stream: object,
    most: int,
    gather: Callable[[Tensor], Tensor] = lambda rows: rows,
    between: Callable[[], None] = lambda: None,
) -> None:
    """Add one replicate or, if they are small, up to `most` paths of them. `gather` joins other processes' own."""
    stream = (*stream, moments.size, moments.draws)
    paths_per_grid = max(product.paths_per_grid for product in model.simulator.simulation.products)
    grids = replicates.grids_of(model, power_of_two(moments.size / paths_per_grid, least=1), *stream)
    count = 1 if grids[0].random else max(min(chunk_size // moments.size, most // moments.size), 1)
    total: Tensor | None = None
    for i, grid in enumerate(grids):
        simulator = model.simulator.on(grid)
        for chunk in replicates.chunks(simulator, moments.size, count, chunk_size, *stream, part=(i, len(grids))):
            if total is not None:
                between()
            found = sample(model.eval(), chunk.dw, simulator, chunk.stream)
            moments.keys = moments.keys or list(found)  # stored moments keep their own order
            means = chunk.means(torch.stack([found[key] for key in moments.keys]))
            total = means if total is None else total + means
    rows = gather(torch.as_tensor(total)).cpu()
    if not rows.isfinite().all():
        raise RunError("Some paths gave NaN or infinity. Check your functions for them, or try trainer.precision=64.")
    moments.add(corrected(rows, simulator.order))
    moments.draws += 1
