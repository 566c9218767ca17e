"""Exposures on dates that all netting sets share. They add up path by path, as one set never offsets another."""

from collections.abc import Sequence

import numpy as np
import torch

from deepcva.bank.shared import PROFILE_REPLICATES, SharedPaths
from deepcva.estimation.moments import student_quantile
from deepcva.neural.bsde import collateral
from deepcva.neural.risk.exposure import COLLATERALISED, ORDER
from deepcva.neural.simulation.simulator import ResolvedProblem

PREFIXES = ("", COLLATERALISED)
Columns = dict[str, list[float]]


def _by_replicate(values: torch.Tensor, shared: SharedPaths) -> np.ndarray:
    """From (..., paths) to (..., replicates, their paths)."""
    assert shared.profile is not None
    pairs = shared.profile.chunk.pairs
    halves = values.unflatten(-1, (2, -1))[..., : PROFILE_REPLICATES * pairs].unflatten(-1, (-1, pairs))
    return halves.transpose(-3, -2).flatten(-2).float().cpu().numpy()


@torch.no_grad()
def owed(simulation: ResolvedProblem, shared: SharedPaths) -> np.ndarray:
    """(before and after collateral, to us and by us, dates, replicates, paths). U must be known."""
    assert shared.profile is not None
    problem, device, csa = simulation.problem, shared.device, simulation.problem.collateral
    data = shared.profile.of(simulation, device, problem.margin_period)[2].data
    assert data.known is not None
    levels = csa.levels if csa else tuple(party.threshold for party in problem.parties)
    stages = device.index((2 * shared.profile.grid.node(shared.dates) - 1).clip(min=0))
    unsecured = data.known - collateral.held(levels, data, data.known, data.known)
    gross, net = ((value / data.deflator)[stages] for value in (data.known, unsecured))
    theirs, ours = (csa.covered(party) if csa else 0.0 for party in (0, 1))
    is_open = device.money(shared.dates[:, None] <= simulation.events.dates[-1] + problem.margin_period)
    amounts = torch.stack([gross, -gross, net - theirs, -net - ours]).clamp(min=0) * is_open
    return _by_replicate(amounts.unflatten(0, (2, 2)), shared)


def columns(amounts: np.ndarray, others: Sequence[Columns], shared: SharedPaths, quantile: float) -> Columns:
    """`others` are the profiles of sets whose U is learned. They are added as they stand, which overstates the PFE."""
    assert shared.profile is not None
    discount = shared.profile.states.discount[shared.device.index(shared.profile.grid.node(shared.dates))]
    discounts = _by_replicate(discount.expand(-1, shared.profile.chunk.dw.shape[1]), shared)
    found, student = {"Time": shared.dates}, student_quantile(PROFILE_REPLICATES)
    for prefix, (ours, theirs) in zip(PREFIXES, amounts, strict=True):
        means = [part.mean(-1, dtype=float) for part in (ours, theirs, ours * discounts, theirs * discounts)]
        by_replicate = [*means[:2], np.quantile(ours, quantile, axis=-1).astype(float), *means[2:]]
        for name, values in zip(ORDER, by_replicate, strict=True):
            found[prefix + name] = values.mean(-1)
            found[f"{prefix}{name}Error"] = student * values.std(-1, ddof=1) / PROFILE_REPLICATES**0.5
        found[f"{prefix}PFE"] = np.quantile(ours.reshape(len(ours), -1), quantile, axis=-1).astype(float)
    for other in others:
        for name in found.keys() - {"Time"}:
            values = other.get(name) or other[name.removeprefix(COLLATERALISED)]
            found[name] = found[name] + np.interp(shared.dates, other["Time"], values, right=0)
    return {name: values.tolist() for name, values in found.items()}
