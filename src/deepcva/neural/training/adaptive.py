"""The default solver: train, measure the three errors on fresh paths, and spend on the largest.

Every choice depends on the trial's stored state and on counts of work. The clock only matters when the budget is about
to run out. So a seed gives one result, and a resumed run makes the choices that an uninterrupted one would.
"""

from dataclasses import replace

from deepcva.estimation import errors
from deepcva.neural.evaluation import stakes
from deepcva.neural.evaluation.conclusion import conclude
from deepcva.neural.networks.model import Model
from deepcva.neural.training.context import TrainingContext
from deepcva.neural.training.effort import AdaptiveTrial
from deepcva.result import Result


def solve(context: TrainingContext) -> tuple[Result, Model]:
    estimates, y0, rows, advice = [], [], [], []
    for index in range(context.settings.trials):
        with context.run.nothing_to_save():
            trial = AdaptiveTrial(context, index)
        if spent := trial.run():
            advice.append(errors.advice(context.settings.tolerance, spent))
        estimates.append(stakes.estimates(trial.moments, trial.model))
        y0.append(trial.model.y0.tolist())
        work = {"iterations": trial.round.done, "time_steps": trial.steps, "paths": trial.moments.paths}
        rows.append({"converged": not spent, **work, "estimates": {key: e.value for key, e in estimates[-1].items()}})
    result = conclude(trial.model, estimates, y0, converged=not advice)
    return replace(result, trials=rows, warnings=[*result.warnings, *dict.fromkeys(advice)]), trial.model
