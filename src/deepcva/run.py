"""One run, from a problem and its settings to a result and, if asked, its files."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path

import torch

from deepcva.book import statement
from deepcva.errors import InputError, RunError
from deepcva.market.currencies import MultiCurrency
from deepcva.neural.risk.measure import with_risk
from deepcva.neural.sampling.conclusion import on_fresh_paths
from deepcva.neural.solvers import adaptive, paper, trial
from deepcva.neural.training.fit import quiet_lightning
from deepcva.output import checkpoint, files, plots, report
from deepcva.output.folder import CASHFLOWS, RESULT, locked, prepare
from deepcva.parts import checks
from deepcva.pde import finite_difference
from deepcva.problem import description, memory
from deepcva.problem.problem import Problem
from deepcva.problem.settings import Adaptive, FiniteDifference, Paper, Settings
from deepcva.progress import Progress
from deepcva.result import RISK_PENDING, Result
from deepcva.running.cluster import Cluster
from deepcva.running.context import RunContext, State
from deepcva.running.monitor import Monitor
from deepcva.running.record import record


def run(
    problem: Problem,
    settings: Settings,
    folder: Path | None = None,
    *,
    resume: Path | None = None,
    progress: Progress | None = None,
    worker: int = 0,
    cautions: Sequence[str] = (),
    on_start: Callable[[list[str]], None] = lambda cautions: None,
) -> Result:
    """`resume` is a folder with a checkpoint to go on from. `cautions` are warnings for the result to keep.

    `on_start` is called once `folder` is ready, with any warnings about the hardware.
    """
    described = description.of_run(problem, settings)
    identity = description.identity(*described.values())
    state = None if resume is None else _stored(resume, identity)
    hardware = settings.hardware
    if isinstance(settings.solver, FiniteDifference):
        hardware = replace(hardware, accelerator="cpu", devices=1, gpus=())
    if not hardware.is_leader:
        folder, progress = None, None

    def store(state: State) -> None:
        if folder is not None:
            checkpoint.save(folder, state | {"identity": identity})

    try:
        with ExitStack() as stack:
            if folder is not None:
                stack.enter_context(locked(folder))
            with quiet_lightning():
                cluster = Cluster(hardware, worker)
            memory.check(problem, settings, cluster.memory)
            if folder is not None:
                prepare(folder, resume, described | {"inputs": problem.origin.inputs})
                on_start(cluster.cautions)
            loggers = hardware.logger(folder) if hardware.logger and folder else ()
            monitor = stack.enter_context(Monitor(problem.reported, folder, progress, loggers))
            context = RunContext(problem, settings, cluster, monitor, state, store, folder)
            result = _solve(context, [*cautions, *cluster.cautions], identity)
            if folder is not None:
                monitor.progress.show("writing the report")
                if isinstance(problem.market, MultiCurrency):
                    files.write_columns(folder / CASHFLOWS, statement.columns(problem.market, problem.claims))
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


def _solve(context: RunContext, cautions: list[str], identity: dict[str, str]) -> Result:
    problem, settings, cluster = context.problem, context.settings, context.cluster

    def recorded(result: Result) -> Result:
        run = record(problem, settings, result, cluster.device.name, cluster.size) | {"identity": identity}
        warnings = list(dict.fromkeys([*cautions, *problem.cautions, *result.warnings]))
        return replace(result, seconds=context.elapsed, history=context.monitor.history, run=run, warnings=warnings)

    if isinstance(settings.solver, FiniteDifference):
        context.monitor.progress.show("finite differences")
        return recorded(finite_difference.solve(problem, settings))
    with context.running(), torch.enable_grad():
        context.save()
        context.monitor.progress.show("resolving the trades")
        result, model = (paper if isinstance(settings.solver, Paper) else adaptive).solve(context)
        if settings.risk and isinstance(settings.solver, Adaptive) and cluster.rank == 0:
            if context.folder is not None:
                early = recorded(replace(result, warnings=[*result.warnings, RISK_PENDING]))
                files.write_json(context.folder / RESULT, early.to_dict())
            with context.nothing_to_save(alone=True):
                result = with_risk(result, model, context, settings.risk)
    return replace(recorded(result), _evaluate=partial(evaluate, problem, settings, context.state))


def evaluate(problem: Problem, settings: Settings, state: State, paths: int, seed: int) -> Result:
    """Each trial's network on `paths` fresh paths, in one process."""
    paths, seed = checks.whole("paths", paths, 256), checks.whole("seed", seed, 0)
    if len(state["trials"]) < settings.trials:
        raise InputError("folder", "its checkpoint is from an unfinished run. Resume it first.")
    cluster = Cluster(replace(settings.hardware, devices=1, gpus=settings.hardware.gpus[:1]))
    context = RunContext(problem, settings, cluster, state=state)
    stored_model = paper.stored_model if isinstance(settings.solver, Paper) else trial.stored_model
    result = on_fresh_paths([stored_model(context, index) for index in range(settings.trials)], settings, paths, seed)
    run = record(problem, settings, result, cluster.device.name, 1)
    again = partial(evaluate, problem, settings, state)
    return replace(result, seconds=context.elapsed - state["seconds"], run=run, _evaluate=again)
