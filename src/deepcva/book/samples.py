"""What one replicate says about each netting set's figures."""

from typing import Any

import torch
from torch import Tensor

from deepcva.book.recursion import Along, Hint
from deepcva.book.simulation import Block, Replicate, Simulation
from deepcva.estimation.moments import corrected
from deepcva.problem.closeout import U

COARSE_STRIDE = 4  # the time-step error is small and steady, so one path in so many will do for it


def by_figure(simulation: Simulation, state: Any) -> dict[str, Any]:
    """The adjustment and its three parts, from the figures that the recursion follows."""
    found = dict(zip(simulation.recursion.figures, state, strict=True))
    nothing = 0 * found["adjustment"]
    dva, fva = found.get("dva", nothing), found.get("fva", nothing)
    return {"adjustment": found["adjustment"], "cva": found["adjustment"] + dva - fva, "dva": dva, "fva": fva}


def _coarser(replicate: Replicate, block: Block, along: Along, stride: int) -> Along:
    """The two grids of every other node."""

    def halved(values: Tensor) -> Tensor:
        return values[:, 0, :, ::stride].unflatten(0, (-1, 2)).contiguous()

    hints = {name: Hint(halved(own.guess), halved(own.martingale)) for name, own in along.hints.items()}
    deflator = None if along.deflator is None else halved(along.deflator)
    return Along(halved(along.unsecured), deflator, replicate.masses(block.brownian, 2), hints)


@torch.no_grad()
def sample(
    simulation: Simulation,
    closeouts: tuple[str, ...],
    today: Tensor,
    size: int,
    stream: tuple[object, ...],
    number: int,
) -> tuple[list[str], Tensor, Tensor]:
    """The quantities, and for each set their rows and two scales.

    Rows are (sets, quantities, 3): a lower and an upper bound, and their middle less that on the coarser grids. The
    scales are the most that tables may have moved an adjustment, and the mean size of what new trades add on a path.
    """
    replicate, sets = Replicate(simulation, stream, number), len(simulation.sets)
    stride = 1 if simulation.random else COARSE_STRIDE
    sums = dict.fromkeys(closeouts, today.new_zeros(()))  # (figures, 3, columns)
    added = torch.zeros_like(today)
    for block in replicate.blocks(size):
        along = replicate.along(block)
        fine, coarse = simulation.recursion(along), simulation.recursion(_coarser(replicate, block, along, stride))
        for name in closeouts:
            bounds = fine[name][:, :, 0].double().expand(-1, 2, -1, -1)
            step = bounds[..., ::stride].mean(1) - coarse[name].double().mean((1, 2))
            sums[name] = sums[name] + torch.cat([bounds.sum(-1), stride * step.sum(-1)[:, None]], 1)
        if simulation.with_before:
            added = added + (bounds[0, :, :sets] - bounds[0, :, sets:]).abs().mean(0).sum(-1)

    def negated(rows: Tensor) -> Tensor:
        return -torch.cat([rows[:2].flip(0), rows[2:]])

    u = torch.stack([today, today, 0 * today])
    found = {U.name: u}
    for name in closeouts:
        figures = by_figure(simulation, sums[name] / size)
        found |= {f"{name}/{figure}": rows[:, :sets] for figure, rows in figures.items()}
        found[f"{name}/value"] = u + negated(found[f"{name}/adjustment"])
        if simulation.with_before:  # like bounds are subtracted. What is left of their errors shows in the gap
            found[f"{name}/before"] = figures["adjustment"][:, sets:]
            found[f"{name}/difference"] = found[f"{name}/adjustment"] - found[f"{name}/before"]
    if {"replacement", "risk_free"} <= set(closeouts):
        found["understatement"] = found["replacement/adjustment"] + negated(found["risk_free/adjustment"])
    rows = corrected(torch.stack(list(found.values())), simulation.order).permute(2, 0, 1)

    assert replicate.table_errors is not None
    missed = (replicate.table_errors * simulation.device.money(simulation.length) * replicate.is_open[..., 0]).sum(0)
    return list(found), rows, torch.stack([missed[:sets] * simulation.loss_rates, added / size], 1)
