"""One netting set on the shared paths, with no training, until it meets its tolerance."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from deepcva.bank.shared import Scenario, SharedPaths
from deepcva.book.netted import summed
from deepcva.errors import RunError
from deepcva.estimation.moments import CORRECTION, Moments
from deepcva.neural.bsde import collateral
from deepcva.neural.bsde.unhedged import Unhedged
from deepcva.neural.sampling import samples, stakes
from deepcva.neural.sampling.conclusion import conclude
from deepcva.neural.sampling.replicates import LEAST_REPLICATES
from deepcva.neural.simulation.path_data import PathData
from deepcva.paths.increments import pair_means
from deepcva.problem.grid import Grid
from deepcva.result import Result
from deepcva.running.context import RunContext

MOST_REPLICATES = 256  # past these, a grid of the set's own and a trained hedge are cheaper
MOST_BIAS = 0.75  # of the wanted half-width
Deviations = dict[str, list[float]]  # for each quantity and replicate, scaled so that their squares sum to a variance


def _brackets(model: Unhedged, books: Sequence[PathData], grid: Grid) -> samples.Brackets:
    """With no cash and no hedge, a cell of the grid needs only one stage, which holds the value less the collateral."""
    device, equation, problem = model.simulator.device, model.equation, model.simulator.problem
    times, end = grid.times[grid.stage_nodes], model.simulator.grid.times[-1]
    weighted = np.flatnonzero((np.diff(grid.edges) > 0) & (times <= end))
    _, first, cell = np.unique(grid.stage_nodes[weighted], return_index=True, return_inverse=True)
    stages, nothing = device.index(weighted[first]), device.money(np.zeros((len(first), 1)))
    jump, merged = dict.fromkeys(model.names, nothing), []
    for data, guess in zip(books, model.guess(times[weighted[first]]), strict=True):
        assert data.known is not None
        held = collateral.held(equation.thresholds, data, data.known, data.known) if equation.thresholds else 0.0
        masses = tuple(summed(mass[device.index(weighted)], cell, len(first)) for mass in data.masses)
        unsecured, deflator = (data.known - held)[stages], data.deflator[stages]
        by_cell = replace(data, rate=nothing, coupon=nothing, masses=masses, deflator=deflator, known=unsecured)
        merged.append((by_cell, jump, dict(zip(model.names, guess, strict=True))))
    return samples.brackets(problem, replace(equation, thresholds=None), merged)


@torch.no_grad()
def _replicate(model: Unhedged, scenario: Scenario) -> tuple[list[str], Tensor]:
    """The quantities and, as (quantities, 3, 1), their bounds and time-step error."""
    own = model.simulator
    simulator, dw, paths = scenario.of(own.simulation, own.device, own.problem.margin_period)
    pairs = zip(simulator.coarser(dw, paths), scenario.grid.coarser, strict=True)
    coarser = [_brackets(model, books, grid) for (_, books), grid in pairs]
    found = samples.with_step_error(_brackets(model, paths.books, scenario.grid), coarser)
    rows = scenario.chunk.means(pair_means(torch.stack([part.expand(-1, dw.shape[1]) for part in found.values()])))
    if not rows.isfinite().all():
        raise RunError("Some paths gave NaN or infinity. Check the sizes of its trades, or try trainer.precision=64.")
    rows[:, :2] += CORRECTION[simulator.order] * rows[:, 2:]
    return list(found), rows.cpu()


def solve(model: Unhedged, shared: SharedPaths, context: RunContext) -> tuple[Result, Deviations] | None:
    """None if the set needs training, or a grid of its own."""
    lag, end = context.problem.margin_period, context.simulation.events.dates[-1]
    moments, rows, budget = Moments(shared.size(lag)), [], context.settings.solver
    while moments.paths + moments.size <= budget.max_paths and context.elapsed < budget.max_seconds / 2:
        moments.keys, row = _replicate(model, shared.replicate(end, lag, moments.count))
        moments.add(row)
        rows.append(row)
        if moments.count < LEAST_REPLICATES:
            continue
        found = stakes.error_budget(moments, model, context.settings.tolerance)
        if found.total <= 1:
            result = conclude(model, [stakes.estimates(moments, model)], [model.y0.tolist()], converged=True)
            work = {"converged": True, "iterations": 0, "time_steps": model.simulator.steps, "paths": moments.paths}
            middles = torch.cat(rows, -1)[:, :2].mean(1)
            deviations = (middles - middles.mean(1, keepdim=True)) / (moments.count * (moments.count - 1)) ** 0.5
            return replace(result, trials=[work]), dict(zip(moments.keys, deviations.tolist(), strict=True))
        share = moments.count / MOST_REPLICATES
        if found.bias > MOST_BIAS or found.bias + found.sampling * share**0.5 + found.unseen * share > 1:
            return None
    return None
