"""Algorithms 1 to 3 of the paper: each value is the mean y0 of independent trials."""

from dataclasses import replace
from statistics import fmean, stdev
from typing import Any

import torch

from deepcva.estimation.estimate import Estimate, assemble, quantities
from deepcva.estimation.moments import student_quantile
from deepcva.neural.equation.pilot import run_pilot
from deepcva.neural.equation.simulator import Simulator
from deepcva.neural.evaluation import bounds
from deepcva.neural.evaluation.conclusion import doubts
from deepcva.neural.networks.model import Model
from deepcva.neural.networks.network_per_leg import NetworkPerLeg
from deepcva.neural.training.context import TrainingContext
from deepcva.neural.training.fit import fit
from deepcva.neural.training.rounds import Round
from deepcva.problem import grid
from deepcva.problem.closeout import INVESTOR, U
from deepcva.result import Result
from deepcva.valuation import Z95

FRESH_CHUNKS, FRESH_PATHS = 16, 256


def build_model(context: TrainingContext, trial: int) -> NetworkPerLeg:
    problem, settings = context.problem, context.settings
    context.monitor.phase(trial, "pilot")
    uniform = grid.uniform(problem.dates, settings.solver.time_steps)
    simulator = Simulator(context.simulation, uniform, context.cluster.device)
    pilot = run_pilot(simulator, settings.seed, trial)
    return NetworkPerLeg(simulator, pilot, settings.architecture, settings.seed, trial)


def stored_model(context: TrainingContext, trial: int) -> NetworkPerLeg:
    model = build_model(context, trial)
    model.load_state_dict(context.run.trials[trial]["model"])
    return model


def _train(context: TrainingContext, trial: int) -> tuple[NetworkPerLeg, list[float]]:
    """Algorithm 1 for each leg in turn. Returns the seconds that each took."""
    solver, count = context.settings.solver, context.settings.solver.iterations
    if trial < len(context.run.trials):
        model, stored = stored_model(context, trial), context.run.trials[trial]
        rounds = [Round(**entry) for entry in stored["rounds"]]
    else:
        model = build_model(context, trial)
        starts = [leg * count for leg in range(len(model.names))]
        rounds = [Round(start, start, start + count, solver.batch_size, solver.learning_rate) for start in starts]

    def snapshot() -> dict[str, Any]:
        return {"rounds": [vars(entry) for entry in rounds], "model": model.state_dict()}

    with context.working_on(trial, snapshot):
        for leg, entry in enumerate(rounds):
            if entry.done < entry.end:
                model.focus(leg)
                fit(model, entry, context, trial, (context.settings.seed, trial, model.names[leg]))
    return model, [entry.seconds for entry in rounds]


@torch.no_grad()
def _on_fresh_paths(model: NetworkPerLeg, *stream: object) -> tuple[dict[str, float], dict[str, float]]:
    """What y0 does not tell: each leg's DVA, and the size of its mean terminal mismatch."""
    debits, mismatches = [], []
    for chunk in range(FRESH_CHUNKS):
        paths = model.eval().simulator(model.simulator.draw(FRESH_PATHS, *stream, "fresh", chunk))
        values = {name: model.roll(paths, i)[1] for i, name in enumerate(model.names)}
        marks = {name: value.mark for name, value in values.items()}
        debits.append(bounds.benefit(model.equation.at(paths.data, marks), model.equation.legs, values, INVESTOR, None))
        mismatches.append(torch.stack([model.mismatch(paths, i) for i in range(len(values))]))
    mismatch = torch.cat(mismatches, 1)
    error = (mismatch.mean(1).square() + mismatch.var(1) / mismatch.shape[1]).sqrt()
    debit = {name: fmean(float(chunk[name].mean()) for chunk in debits) for name in debits[0]}
    return debit, dict(zip(model.names, error.tolist(), strict=True))


def _over_trials(values: list[float], lone_error: float) -> Estimate:
    """Student's interval. One trial has no spread, and takes its error from fresh paths."""
    if len(values) == 1:
        return Estimate(values[0], lone_error)
    stderr = stdev(values) / len(values) ** 0.5
    return Estimate(fmean(values), stderr, other=(student_quantile(len(values)) - Z95) * stderr)


def solve(context: TrainingContext) -> tuple[Result, Model]:
    problem, settings = context.problem, context.settings
    rows: list[dict[str, Any]] = []
    for trial in range(settings.trials):
        model, seconds = _train(context, trial)
        needs_paths = all(problem.costly) or settings.trials == 1
        debits, errors = _on_fresh_paths(model, settings.seed, trial) if needs_paths else ({}, {})
        debits = debits if problem.investor.can_default else {}
        y0 = dict(zip(model.names, model.y0.tolist(), strict=True))
        work = {"iterations": len(y0) * settings.solver.iterations, "time_steps": model.simulator.steps, "paths": 0}
        seconds_by_leg = dict(zip(model.names, seconds, strict=True))
        rows.append({**work, "seconds": seconds_by_leg, "estimates": quantities(problem, y0, debits, {})})

    def lone_error(key: str) -> float:
        leg, _, quantity = key.partition("/")
        legs = errors if leg not in errors else {leg} if quantity in ("", "value") else {leg, U.name}
        return sum(errors[name] ** 2 for name in legs) ** 0.5

    estimates = {
        key: _over_trials([row["estimates"][key] for row in rows], lone_error(key)) for key in rows[0]["estimates"]
    }
    y0 = {key.removesuffix("/value"): estimate.value for key, estimate in estimates.items()}
    result = assemble(
        problem.asked, estimates, y0, interval="trials", signed=not model.equation.gains.faults, converged=True
    )
    return replace(result, trials=rows, warnings=doubts(model)), model
