"""What training one problem needs beside its run."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import cached_property
from typing import Any, TypeVar

import torch

from deepcva.neural.equation.simulator import ResolvedProblem
from deepcva.problem import memory
from deepcva.problem.problem import Problem
from deepcva.running.context import RunContext, State

Outcome = TypeVar("Outcome")


def _copied(value: Any) -> Any:
    """A snapshot on the CPU, in the plain types that `weights_only` loading accepts."""
    if isinstance(value, dict):
        return {key: _copied(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(map(_copied, value))
    return value.detach().to("cpu", copy=True) if isinstance(value, torch.Tensor) else value


class TrainingContext:
    def __init__(self, problem: Problem, run: RunContext) -> None:
        self.problem, self.run, self.halvings = problem, run, 0
        self.settings, self.cluster, self.monitor = run.settings, run.cluster, run.monitor
        callbacks = self.settings.hardware.callbacks
        self.callbacks = callbacks() if callbacks and run.store else []

    @cached_property
    def simulation(self) -> ResolvedProblem:
        return ResolvedProblem(self.problem)

    def in_chunks(self, steps: int, work: Callable[[int], Outcome]) -> Outcome:
        """Do `work`, which takes a chunk size. Where the device runs out of memory, halve that and try again."""
        free = self.cluster.memory if self.cluster.gpus else None
        while True:
            size = max(memory.chunk_size(self.problem, self.settings, steps, free) >> self.halvings, 2)
            try:
                return work(size)
            except torch.OutOfMemoryError:
                if size == 2 or self.cluster.size > 1:
                    raise
            self.halvings += 1
            torch.cuda.empty_cache()

    def working_on(self, trial: int, snapshot: Callable[[], State]) -> AbstractContextManager[None]:
        def keep() -> None:
            self.run.trials[trial : trial + 1] = [_copied(snapshot())]

        return self.run.working_on(keep)
