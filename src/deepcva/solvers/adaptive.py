"""The default solver: train, measure the three errors on fresh paths, and spend on the largest.

Every choice depends on the trial's stored state and on counts of work. The clock only matters when the budget is about
to run out. So a seed gives one result, and a resumed run makes the choices that an uninterrupted one would.
"""

import math
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from deepcva.bsde.model import Model
from deepcva.bsde.shared_network import SharedNetwork
from deepcva.estimation import errors
from deepcva.estimation.conclusion import conclude
from deepcva.estimation.errors import ErrorBudget
from deepcva.estimation.moments import Moments
from deepcva.estimation.replicates import LEAST_REPLICATES, size_near
from deepcva.problem import memory
from deepcva.result import Result
from deepcva.training import rounds
from deepcva.training.context import RunContext
from deepcva.training.fit import fit
from deepcva.training.rounds import Round

FIRST_ITERATIONS, FEWEST_ITERATIONS = 100, 50
FIRST_REPLICATE = 256  # paths
FEWEST_REPLICATES = 4  # where the budget allows no more
REPLICATES_AIMED_AT = 96  # were Sobol points no better than random ones
MOST_BIAS = 0.6  # of the wanted half-width: past it, sampling away the rest takes over six times the paths
STALLED = 0.75  # if training left this much of an error, the rest comes from hedging in discrete time
PATHS_PER_TRAINING_PATH = 4  # what a training path costs, in evaluation paths
MOST_STEPS = 4096
MOST_BATCH_DOUBLINGS = 3
TRAINING_SHARE = 0.7  # of the time that is left: the rest is for estimating
SOLVING_SHARE = 0.92  # of the budget, if exposures and sensitivities follow
ADVICE = {
    "seconds": "within solver.max_seconds, so the intervals are wider. Raise that budget, or the tolerance",
    "paths": "within solver.max_paths, so the intervals are wider. Raise that budget, or the tolerance",
    "iterations": "within solver.max_iterations, so the intervals are wider. Raise that budget, or the tolerance",
    "grid": "on the finest time grid that the solver and the memory allow, so the intervals are wider. Raise it",
}


@dataclass
class Plan:
    """How far a trial has come."""

    level: int = 0  # the grid has been halved this often
    effort: int = 0  # training has been doubled this often
    rounds: int = 0
    seconds: float = 0.0
    pace: float = 0.0  # seconds per path and step of training
    sampling_pace: float = 0.0  # and of estimating
    last: dict[str, float] = field(default_factory=dict)  # the error that the last round of training was aimed at
    every_date: bool = False  # a run of format 1 keeps each payment date as a node


def build_model(context: RunContext, trial: int, plan: Plan) -> SharedNetwork:
    settings = context.settings
    context.monitor.phase(trial, "pilot")
    layout = context.simulation.layout(settings.solver.time_steps, plan.level, every_date=plan.every_date)
    return SharedNetwork.build(
        context.simulation, layout, context.cluster.device, settings.architecture, settings.seed, trial
    )


def stored_model(context: RunContext, trial: int) -> SharedNetwork:
    stored = context.trials[trial]
    model = build_model(context, trial, Plan(**stored["plan"]))
    model.load_state_dict(stored["model"])
    return model


class Trial:
    def __init__(self, context: RunContext, index: int) -> None:
        self.context, self.index, self.budget = context, index, context.settings.solver
        started = context.clock
        if index < len(context.trials):
            stored = context.trials[index]
            self.plan, self.round = Plan(**stored["plan"]), Round(**stored["round"])
            self.model, self.moments = stored_model(context, index), Moments(**stored["moments"])
        else:
            self.plan, self.moments = Plan(), self._no_samples()
            self.model = build_model(context, index, self.plan)
            # Comparing two grids says little while one step takes most of the value.
            while self.model.scales.decay_per_step > 1 and 2 * self.steps <= MOST_STEPS:
                self.plan.level += 1
                self.model = build_model(context, index, self.plan)
            self.round = self._next_round(0, FIRST_ITERATIONS, self.steps, 0)
        self.began = started - self.plan.seconds

    @property
    def steps(self) -> int:
        return self.model.simulator.steps

    @property
    def seconds_left(self) -> float:
        share = SOLVING_SHARE if self.context.settings.risk else 1
        return share * self.budget.max_seconds - (self.context.clock - self.began)

    @property
    def paths_in_time(self) -> float:
        """How many more could be drawn in the time that is left."""
        seconds_per_path = self.plan.sampling_pace * self.steps
        return max(self.seconds_left, 0) / seconds_per_path if seconds_per_path else math.inf

    def snapshot(self) -> dict[str, Any]:
        self.plan.seconds = self.context.clock - self.began
        parts = {"plan": self.plan, "round": self.round, "moments": self.moments}
        return {name: vars(part) for name, part in parts.items()} | {"model": self.model.state_dict()}

    def run(self) -> str | None:
        """Returns None if the tolerance was met, and otherwise what ran out."""
        with self.context.working_on(self.index, self.snapshot):
            while True:
                if self.round.done < self.round.end:
                    self._train()
                spent = self._spent()
                if self.moments.count >= (FEWEST_REPLICATES if spent else LEAST_REPLICATES):
                    found = errors.error_budget(self.moments, self.model, self.context.settings.tolerance)
                    self._show(found)
                    if found.total <= 1:
                        return None
                    if spent:
                        return spent
                    if self._improve(found):
                        continue
                    if limit := self._limit(found):
                        return limit
                    self._enlarge_replicates(found)
                self._draw()

    def _spent(self) -> str | None:
        if self.seconds_left <= 0:
            return "seconds"
        more = self.moments.size * self.context.cluster.size
        return "paths" if self.moments.paths + more > self.budget.max_paths else None

    def _limit(self, found: ErrorBudget) -> str | None:
        """What keeps the tolerance out of reach, however much time there is, once more paths would change little."""
        if found.bias <= max(1, 0.8 * found.total):
            return None
        if found.time_step > found.network:
            return None if self._can_refine() else "grid"
        return "iterations" if self.round.done >= self.budget.max_iterations else None

    def _show(self, found: ErrorBudget) -> None:
        adjustment = errors.estimates(self.moments, self.model)[f"{self.context.problem.reported[0]}/adjustment"]
        figure = f"CVA {adjustment.value:.6g} ± {adjustment.half_width:.2g}"
        self.context.monitor.phase(self.index, "estimating", max(found.total, 1) ** -2, figure)

    def _no_samples(self) -> Moments:
        return Moments(size_near(min(FIRST_REPLICATE, self.budget.max_paths / LEAST_REPLICATES)))

    def _draw(self) -> None:
        context, moments, cluster = self.context, self.moments, self.context.cluster
        if moments.count < LEAST_REPLICATES:
            context.monitor.phase(self.index, "estimating")
        began, before = context.clock, moments.paths
        stream = (context.settings.seed, self.index, "estimate", self.plan.rounds, cluster.rank)
        most = (self.budget.max_paths - before) // cluster.size

        def draw(chunk_size: int) -> None:
            moments.draw(self.model, chunk_size, *stream, most=most, gather=cluster.gather, between=context.tick)

        context.in_chunks(self.steps, draw)
        context.tick()
        self.plan.sampling_pace = (context.clock - began) / ((moments.paths - before) * self.steps)

    def _wanted_paths(self, found: ErrorBudget) -> tuple[float, float]:
        """What the sampling error alone would take, and what the unseen payments alone would."""
        room = max(1 - found.bias, 1 - MOST_BIAS)
        return self.moments.paths * (found.sampling / room) ** 2, self.moments.paths * found.unseen / room

    def _enlarge_replicates(self, found: ErrorBudget) -> None:
        """Sobol points gain with their number, so start again with larger replicates if many more paths are needed."""
        affordable = min(self.paths_in_time, self.budget.max_paths) / self.context.cluster.size
        wanted = min(max(self._wanted_paths(found)), affordable)
        aimed_at = REPLICATES_AIMED_AT // (2 if self.model.simulator.grid.random else 1)  # random dates gain too
        size = size_near(wanted / aimed_at)
        if size > self.moments.size and wanted > aimed_at / 8 * self.moments.paths:
            self.moments = Moments(size)

    def _train(self) -> None:
        context, began, first = self.context, self.context.clock, self.round.done
        context.monitor.phase(self.index, "training")
        stream = (context.settings.seed, self.index, self.plan.rounds)
        deadline = began + (1 + TRAINING_SHARE) / 2 * self.seconds_left
        fit(self.model, self.round, context, self.index, stream, deadline)
        self.plan.pace = (context.clock - began) / (max(self.round.done - first, 1) * self.round.batch * self.steps)
        self.round.end, self.round.optimizer = self.round.done, None

    def _next_round(self, done: int, iterations: int, steps: int, effort: int) -> Round:
        rate = rounds.peak_rate(self.context.settings.architecture, self.context.problem.market.d)
        batch = memory.batch_size(self.budget.batch_size, steps, min(effort // 2, MOST_BATCH_DOUBLINGS))
        end = max(min(done + iterations, self.budget.max_iterations), done)
        return Round(done, done, end, batch, rate / 2 if done else rate)

    def _can_refine(self) -> bool:
        context, steps = self.context, 2 * self.steps
        batch = memory.batch_size(self.budget.batch_size, steps)
        return (
            steps <= MOST_STEPS
            and memory.needed(context.problem, context.settings, steps, batch) < context.cluster.memory
        )

    def _improve(self, found: ErrorBudget) -> bool:
        """Start a new round, if more training or a finer grid beats more paths and the budget allows it."""
        plan, longer = self.plan, FIRST_ITERATIONS * 2 ** (self.plan.effort + 1)
        if found.bias > MOST_BIAS:
            # A round discards the samples. Where time is short, that pays only if the bias is what would be left.
            sampling_at_end = found.sampling / math.sqrt(1 + self.paths_in_time / self.moments.paths)
            if found.bias < sampling_at_end:
                return False
            if found.time_step > found.network:
                return self._can_refine() and self._begin(FIRST_ITERATIONS, plan.effort, refine=True, aim={})
            cause, error, fewest = "network", found.network, FEWEST_ITERATIONS
        else:
            for_sampling, for_unseen = self._wanted_paths(found)
            saved = (for_sampling - max(self.moments.paths, for_unseen)) / self.context.cluster.size
            if saved < 2 * PATHS_PER_TRAINING_PATH * longer * self.round.batch:
                return False
            cause, error, fewest = "sampling", found.sampling * self.moments.paths**0.5, longer
        stalled = error > STALLED * plan.last.get(cause, math.inf)
        if stalled and cause == "sampling" and self.context.simulation.knows_value:
            return False  # only the adjustment is hedged, and a finer grid costs more than it takes from its variance
        begin = partial(self._begin, longer, plan.effort + 1, aim={cause: error}, fewest=fewest)
        return (stalled and self._can_refine() and begin(refine=True)) or begin(refine=False)

    def _begin(
        self, iterations: int, effort: int, *, refine: bool, aim: dict[str, float], fewest: int = FEWEST_ITERATIONS
    ) -> bool:
        """A round that does not fit into the time that is left is shortened, down to the `fewest` iterations."""
        context, plan = self.context, self.plan
        steps = self.steps * (2 if refine else 1)
        upcoming = self._next_round(self.round.done, iterations, steps, effort)
        if memory.needed(context.problem, context.settings, steps, upcoming.batch) > context.cluster.memory:
            upcoming = self._next_round(self.round.done, iterations, steps, 0)
        first_samples = plan.sampling_pace * steps * LEAST_REPLICATES * FIRST_REPLICATE
        seconds = min(TRAINING_SHARE * self.seconds_left, self.seconds_left - 2 * first_samples)
        affordable = seconds / max(plan.pace * steps * upcoming.batch, 1e-9)
        if affordable < min(fewest, upcoming.end - upcoming.done) or (aim and upcoming.end == upcoming.done):
            return False
        upcoming.end = min(upcoming.end, upcoming.done + int(affordable))
        if refine:
            finer = build_model(context, self.index, replace(plan, level=plan.level + 1))
            finer.inherit(self.model)
            self.model, plan.level = finer, plan.level + 1
        plan.effort, plan.rounds, plan.last = effort, plan.rounds + 1, aim
        self.round, self.moments = upcoming, self._no_samples()
        return True


def solve(context: RunContext) -> tuple[Result, Model]:
    estimates, y0, rows, advice = [], [], [], []
    for index in range(context.settings.trials):
        with context.nothing_to_save():
            trial = Trial(context, index)
        if spent := trial.run():
            advice.append(f"tolerance={context.settings.tolerance:g} was not met {ADVICE[spent]}.")
        estimates.append(errors.estimates(trial.moments, trial.model))
        y0.append(trial.model.y0.tolist())
        work = {"iterations": trial.round.done, "time_steps": trial.steps, "paths": trial.moments.paths}
        rows.append({"converged": not spent, **work, "estimates": {key: e.value for key, e in estimates[-1].items()}})
    result = conclude(trial.model, estimates, y0, converged=not advice)
    return replace(result, trials=rows, warnings=[*result.warnings, *dict.fromkeys(advice)]), trial.model
