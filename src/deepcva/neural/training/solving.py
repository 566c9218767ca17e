"""One problem by the network: training, then its exposures and derivatives, or a stored network on fresh paths."""

from collections.abc import Callable

import torch
from lightning.pytorch.utilities import rank_zero_only

from deepcva.neural.evaluation.conclusion import on_fresh_paths
from deepcva.neural.evaluation.risk import with_risk
from deepcva.neural.training import adaptive, paper, trial
from deepcva.neural.training.context import TrainingContext
from deepcva.problem import memory
from deepcva.problem.problem import Problem
from deepcva.problem.settings import Paper
from deepcva.result import Result
from deepcva.risk.sensitivities import Slopes
from deepcva.running.context import RunContext


@torch.enable_grad()
def solve(
    problem: Problem, run: RunContext, counterparty: str, on_adjustments: Callable[[Result], None] = lambda result: None
) -> tuple[Result, list[Slopes]]:
    settings = run.settings
    memory.check(problem, settings, run.cluster.memory)
    # Lightning guessed the rank from SLURM_PROCID or LOCAL_RANK, which may be anyone's.
    rank_zero_only.rank = run.cluster.rank  # type: ignore[attr-defined]
    context = TrainingContext(problem, run)
    if isinstance(settings.solver, Paper):
        return paper.solve(context)[0], []
    result, model = adaptive.solve(context)
    if not settings.risk or run.cluster.rank:
        return result, []
    on_adjustments(result)
    with run.nothing_to_save(alone=True):
        return with_risk(result, model, context, settings.risk, counterparty)


def evaluate(problem: Problem, run: RunContext, paths: int, seed: int) -> Result:
    """Each trial's network on `paths` fresh paths, in one process."""
    settings, context = run.settings, TrainingContext(problem, run)
    stored_model = paper.stored_model if isinstance(settings.solver, Paper) else trial.stored_model
    return on_fresh_paths([stored_model(context, index) for index in range(settings.trials)], settings, paths, seed)
