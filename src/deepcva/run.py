"""One run, from a problem and its settings to a result and, if asked, its files."""

import platform
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import torch

from deepcva.errors import InputError, RunError
from deepcva.output import checkpoint, files, plots, report
from deepcva.output.folder import EVERYTHING, FINISHED, PROBLEM, set_aside
from deepcva.problem import checks, description, memory
from deepcva.problem.problem import Problem
from deepcva.problem.settings import Adaptive, FiniteDifference, Paper, Settings
from deepcva.result import Result
from deepcva.risk.measure import with_risk
from deepcva.solvers import adaptive, finite_difference, paper
from deepcva.solvers.tally import Tally, conclude
from deepcva.training.cluster import Cluster
from deepcva.training.fit import quiet_lightning
from deepcva.training.monitor import Monitor
from deepcva.training.session import Session, State


def run(
    problem: Problem,
    settings: Settings,
    folder: Path | None = None,
    *,
    resume: Path | None = None,
    progress: bool = False,
    job: int = 0,
    cautions: Sequence[str] = (),
    on_start: Callable[[], None] = lambda: None,
) -> Result:
    """`resume` is a folder with a checkpoint to go on from. `on_start` is called once `folder` is ready.

    `cautions` are warnings about the input, for the result to keep.
    """
    described = {"problem": description.describe(problem), "settings": description.describe(settings)}
    identity = description.identity(*described.values())
    state = None if resume is None else _stored(resume, identity)
    with quiet_lightning():
        cluster = Cluster(settings.hardware, job)
    memory.check(problem, settings, cluster.memory)
    if cluster.rank > 0:
        folder, progress = None, False

    def store(state: State) -> None:
        if folder is not None:
            checkpoint.save(folder, state | {"identity": identity})

    try:
        if folder is not None:
            set_aside(folder, FINISHED if resume and resume.resolve() == folder.resolve() else EVERYTHING)
            files.write_json(folder / PROBLEM, described | {"inputs": problem.origin.inputs}, indent=None)
            on_start()
        with Monitor(problem.reported, folder, progress=progress) as monitor:
            session = Session(problem, settings, cluster, monitor, state, store)
            result = _solve(session)
            record = _record(session, result) | {"identity": identity}
            result = replace(result, run=record, warnings=[*cautions, *result.warnings])
            if folder is not None:
                pictures = plots.draw(result)
                monitor.finish(result, pictures)
                report.write(folder, problem, result, pictures)
    except OSError as fault:
        raise files.cannot_write(folder or "the output", fault) from None
    except torch.OutOfMemoryError:
        raise RunError("The device ran out of memory. Lower solver.batch_size, or use architecture=mlp.") from None
    return result


def _stored(folder: Path, identity: dict[str, str]) -> State:
    state = checkpoint.load(folder)
    description.refuse_changes(state["identity"], identity, folder)
    return state


def _solve(session: Session) -> Result:
    problem, settings = session.problem, session.settings
    if isinstance(settings.solver, FiniteDifference):
        result = finite_difference.solve(problem, settings)
    else:
        with session.running(), torch.enable_grad():
            session.save()
            result, model = (paper if isinstance(settings.solver, Paper) else adaptive).solve(session)
            if settings.risk and isinstance(settings.solver, Adaptive) and session.cluster.rank == 0:
                result = with_risk(result, model, session, settings.risk)
        result = replace(result, _evaluate=partial(evaluate, problem, settings, session.state))
    return replace(result, seconds=session.elapsed, history=session.monitor.history)


def _record(session: Session, result: Result) -> dict[str, Any]:
    problem, settings, trials = session.problem, session.settings, result.trials
    hazard, origin = vars(problem.counterparty).get("hazard"), problem.origin
    return {
        "d": problem.market.d,
        "claim": vars(problem.claim).get("type", type(problem.claim).__name__.lower()),
        "netting_set": origin.netting_set,
        "currency": origin.currency,
        "hazard": hazard if isinstance(hazard, float) else "varies",
        "closeout": "+".join(problem.reported),
        "solver": settings.solver_name,
        "architecture": settings.architecture_name,
        "tolerance": settings.tolerance,
        "seed": settings.seed,
        "trials": settings.trials,
        "device": str(session.cluster.place.device),
        "processes": session.cluster.size,
        "threads": torch.get_num_threads(),
        "precision": settings.hardware.precision,
        "time_steps": max((trial["time_steps"] for trial in trials), default=settings.solver.time_steps),
        "iterations": sum(trial["iterations"] for trial in trials),
        "paths": sum(trial["paths"] for trial in trials),
        "quantile": settings.risk and settings.risk.quantile,
        "versions": {name: version(name) for name in ("deepcva", "torch", "lightning", "numpy")}
        | {"python": platform.python_version()},
    }


def evaluate(problem: Problem, settings: Settings, state: State, paths: int, seed: int) -> Result:
    """Each trial's network on `paths` fresh paths, in one process."""
    paths, seed = checks.whole("paths", paths, 256), checks.whole("seed", seed, 0)
    if len(state["trials"]) < settings.trials:
        raise InputError("folder", "its checkpoint is from an unfinished run. Resume it first.")
    session = Session(problem, settings, Cluster(replace(settings.hardware, devices=1)), state=state)
    estimates, y0, rows = [], [], []
    for trial in range(settings.trials):
        model, tally = (paper if isinstance(settings.solver, Paper) else adaptive).stored_model(session, trial), Tally()
        while tally.paths < paths:
            tally.add_chunk(model, session, seed, trial, "evaluate", most=paths - tally.paths)
        estimates.append(tally.estimates(model))
        y0.append(model.y0.tolist())
        work = {"iterations": 0, "time_steps": model.simulator.steps, "paths": tally.paths}
        rows.append({"converged": tally.shares(model, settings.tolerance).total <= 1, **work})
    result = replace(conclude(model, estimates, y0, converged=all(row["converged"] for row in rows)), trials=rows)
    again = partial(evaluate, problem, settings, state)
    return replace(result, seconds=session.elapsed - state["seconds"], run=_record(session, result), _evaluate=again)
