"""Where a trial spends next: on more paths, more training or a finer grid."""

import math
from dataclasses import replace
from functools import partial

from deepcva.estimation.errors import MOST_BIAS, ErrorBudget
from deepcva.estimation.moments import FEWEST_REPLICATES, Moments
from deepcva.neural.evaluation import stakes
from deepcva.neural.evaluation.replicates import LEAST_REPLICATES, size_near
from deepcva.neural.training.trial import (
    FEWEST_ITERATIONS,
    FIRST_ITERATIONS,
    FIRST_REPLICATE,
    MOST_STEPS,
    TRAINING_SHARE,
    Trial,
    build_model,
)
from deepcva.problem import memory

REPLICATES_AIMED_AT = 96  # were Sobol points no better than random ones
STALLED = 0.75  # if training left this much of an error, the rest comes from hedging in discrete time
PATHS_PER_TRAINING_PATH = 4  # what a training path costs, in evaluation paths


class AdaptiveTrial(Trial):
    def run(self) -> str | None:
        """Returns None if the tolerance was met, and otherwise what ran out."""
        with self.context.working_on(self.index, self.snapshot):
            while True:
                if self.round.done < self.round.end:
                    self._train()
                spent = self._spent()
                if self.moments.count >= (FEWEST_REPLICATES if spent else LEAST_REPLICATES):
                    found = stakes.error_budget(self.moments, self.model, self.context.settings.tolerance)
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

    def _limit(self, found: ErrorBudget) -> str | None:
        """What keeps the tolerance out of reach, however much time there is, once more paths would change little."""
        if found.bias <= max(1, 0.8 * found.total):
            return None
        if found.time_step > found.network:
            return None if self._can_refine() else "grid"
        return "iterations" if self.round.done >= self.budget.max_iterations else None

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
