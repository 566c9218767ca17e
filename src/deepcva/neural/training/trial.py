"""One trial of the default solver: its model, its samples and its clock, and the two kinds of work on them."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import torch
from torch import Tensor

from deepcva.estimation.errors import ErrorBudget
from deepcva.estimation.moments import Moments
from deepcva.neural.evaluation import draws, stakes
from deepcva.neural.evaluation.replicates import LEAST_REPLICATES, size_near
from deepcva.neural.networks.shared_network import SharedNetwork
from deepcva.neural.training import rounds
from deepcva.neural.training.context import TrainingContext
from deepcva.neural.training.fit import fit
from deepcva.neural.training.rounds import Round
from deepcva.problem import memory
from deepcva.problem.grid import Events

FIRST_ITERATIONS, FEWEST_ITERATIONS = 100, 50
FIRST_REPLICATE = 256  # paths
MOST_STEPS = 4096
MOST_BATCH_DOUBLINGS = 3
TRAINING_SHARE = 0.7  # of the time that is left: the rest is for estimating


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
    events: dict[str, Tensor] | None = None  # that the time grid is made from, so that a stored network keeps its own


def build_model(context: TrainingContext, trial: int, plan: Plan) -> SharedNetwork:
    settings = context.settings
    context.monitor.phase(trial, "pilot")
    layout = context.simulation.layout(settings.solver.time_steps, plan.level, every_date=plan.every_date)
    if plan.events is None:
        plan.events = {name: torch.from_numpy(values) for name, values in vars(layout.events).items()}
    layout = replace(layout, events=Events(**{name: values.numpy() for name, values in plan.events.items()}))
    return SharedNetwork.build(
        context.simulation, layout, context.cluster.device, settings.architecture, settings.seed, trial
    )


def stored_model(context: TrainingContext, trial: int) -> SharedNetwork:
    stored = context.run.trials[trial]
    model = build_model(context, trial, Plan(**stored["plan"]))
    model.load_state_dict(stored["model"])
    return model


class Trial:
    def __init__(self, context: TrainingContext, index: int) -> None:
        self.context, self.index, self.budget = context, index, context.settings.solver
        started = context.run.clock
        if index < len(context.run.trials):
            stored = context.run.trials[index]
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
        return self.context.run.solving_seconds - (self.context.run.clock - self.began)

    @property
    def paths_in_time(self) -> float:
        """How many more could be drawn in the time that is left."""
        seconds_per_path = self.plan.sampling_pace * self.steps
        return max(self.seconds_left, 0) / seconds_per_path if seconds_per_path else math.inf

    def snapshot(self) -> dict[str, Any]:
        self.plan.seconds = self.context.run.clock - self.began
        parts = {"plan": self.plan, "round": self.round, "moments": self.moments}
        return {name: vars(part) for name, part in parts.items()} | {"model": self.model.state_dict()}

    def _spent(self) -> str | None:
        if self.seconds_left <= 0:
            return "seconds"
        more = self.moments.size * self.context.cluster.size
        return "paths" if self.moments.paths + more > self.budget.max_paths else None

    def _show(self, found: ErrorBudget) -> None:
        adjustment = stakes.estimates(self.moments, self.model)[f"{self.context.problem.reported[0]}/adjustment"]
        figure = f"CVA {adjustment.value:.6g} ± {adjustment.half_width:.2g}"
        self.context.monitor.phase(self.index, "estimating", max(found.total, 1) ** -2, figure)

    def _no_samples(self) -> Moments:
        return Moments(size_near(min(FIRST_REPLICATE, self.budget.max_paths / LEAST_REPLICATES)))

    def _draw(self) -> None:
        context, moments, cluster = self.context, self.moments, self.context.cluster
        if moments.count < LEAST_REPLICATES:
            context.monitor.phase(self.index, "estimating")
        began, before = context.run.clock, moments.paths
        stream = (context.settings.seed, self.index, "estimate", self.plan.rounds, cluster.rank)
        most = (self.budget.max_paths - before) // cluster.size

        def draw(chunk_size: int) -> None:
            draws.draw(
                moments, self.model, chunk_size, *stream, most=most, gather=cluster.gather, between=context.run.tick
            )

        context.in_chunks(self.steps, draw)
        context.run.tick()
        self.plan.sampling_pace = (context.run.clock - began) / ((moments.paths - before) * self.steps)

    def _train(self) -> None:
        context, began, first = self.context, self.context.run.clock, self.round.done
        context.monitor.phase(self.index, "training")
        stream = (context.settings.seed, self.index, self.plan.rounds)
        deadline = began + (1 + TRAINING_SHARE) / 2 * self.seconds_left
        fit(self.model, self.round, context, self.index, stream, deadline)
        self.plan.pace = (context.run.clock - began) / (max(self.round.done - first, 1) * self.round.batch * self.steps)
        self.round.end, self.round.optimizer = self.round.done, None

    def _next_round(self, done: int, iterations: int, steps: int, effort: int) -> Round:
        rate = rounds.peak_rate(self.context.settings.architecture, self.context.problem.market.d)
        # For a fine hedge the loss has little noise, so more iterations gain more than a larger batch does.
        doublings = 0 if self.context.problem.claim.needs_fine_hedge else min(effort // 2, MOST_BATCH_DOUBLINGS)
        batch = memory.batch_size(self.budget.batch_size, steps, doublings)
        end = max(min(done + iterations, self.budget.max_iterations), done)
        return Round(done, done, end, batch, rate / 2 if done else rate)
