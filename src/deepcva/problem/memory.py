"""How much memory a batch needs, estimated before anything is allocated."""

from dataclasses import replace
from pathlib import Path

import psutil

from deepcva.errors import InputError
from deepcva.problem import grid
from deepcva.problem.claim import Portfolio
from deepcva.problem.problem import Problem
from deepcva.problem.settings import FiniteDifference, Network, Paper, Settings

CHUNK_ELEMENTS = {"cpu": 2**21, "cuda": 2**25}


def available() -> float:
    limit = Path("/sys/fs/cgroup/memory.max")
    text = limit.read_text().strip() if limit.exists() else ""
    return min(psutil.virtual_memory().available, int(text) if text.isdigit() else float("inf"))


def _network(settings: Settings) -> Network:
    return settings.architecture if isinstance(settings.architecture, Network) else Network(name="mlp")


def _trades(problem: Problem) -> int:
    return len(problem.claim.trades) if isinstance(problem.claim, Portfolio) else 1


def needed(problem: Problem, settings: Settings, steps: int, batch: int) -> float:
    """Bytes for one training step: weights with their gradients and Adam's moments, and what backward keeps."""
    d, legs, network = problem.market.d, len(problem.legs), _network(settings)
    width, layers = network.shape(d)
    lstm = network.name == "lstm"
    weights = (d * width + layers * width**2) * (8 if lstm else 1) + width * legs * d
    weights *= steps if network.name == "multi_fc" else 1
    per_step = (10 + 4 * legs) * d + layers * width * (16 if lstm else 4) + 200 * legs
    reals = (6 + settings.trials) * weights + max(batch, 64) * steps * per_step
    return reals * settings.hardware.precision / 8 + 48 * _trades(problem) * max(batch, 64)


def batch_size(first: int, steps: int, doublings: int = 0) -> int:
    """Long grids give more signal per path, and so get fewer paths."""
    return max(first * 2**doublings * 128 // max(steps, 128), min(first, 32))


def chunk_size(problem: Problem, settings: Settings, steps: int, device: str) -> int:
    """Paths evaluated at once: on a CPU, about what stays in cache. Memory does not grow with the number of chunks."""
    per_path = steps * max(problem.market.d, _network(settings).shape(problem.market.d)[0], 64) + 4 * _trades(problem)
    # One pair more than a round number, or each path's steps fall into one set of the cache, and sums over time crawl.
    return max(CHUNK_ELEMENTS[device] // per_path // 64, 1) * 64 + 2


def _culprit(problem: Problem, settings: Settings, free: float) -> str:
    """The key that is furthest above its default, if the problem would fit under the defaults."""
    solver, usual = settings.solver, type(settings.solver)()
    if (
        needed(problem, replace(settings, architecture=_network(settings).name), usual.time_steps, usual.batch_size)
        > free
    ):
        return "d"
    excess = {f"solver.{name}": getattr(solver, name) / getattr(usual, name) for name in ("time_steps", "batch_size")}
    worst = max(excess, key=excess.__getitem__)
    return worst if excess[worst] > 1 else "architecture.width"


def check(problem: Problem, settings: Settings, free: float) -> None:
    solver = settings.solver
    if isinstance(solver, FiniteDifference):
        return
    paper = isinstance(solver, Paper)
    steps = len((grid.uniform if paper else grid.graded)(problem.dates, solver.time_steps)) - 1
    need = needed(problem, settings, steps, solver.batch_size if paper else batch_size(solver.batch_size, steps))
    if need > free:
        raise InputError(
            _culprit(problem, settings, free),
            f"{problem.market.d:,} assets on {steps:,} time steps need about {need / 1e9:,.0f} GB of memory with "
            f"architecture={settings.architecture_name}, and {free / 1e9:,.0f} GB is free. Lower d, solver.time_steps, "
            "solver.batch_size or architecture.width; architecture=mlp needs the least.",
        )
    if settings.risk and not paper and 16 * steps * settings.risk.paths > free:
        raise InputError("risk.paths", f"{settings.risk.paths:,} paths do not fit in memory for the PFE. Give fewer.")
