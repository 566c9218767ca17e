"""How many paths are simulated at once: as many as fit the cache of a CPU, or the free memory of a GPU."""

from collections.abc import Callable

import torch

from deepcva.problem import memory
from deepcva.problem.problem import Problem
from deepcva.running.context import RunContext


class Chunking:
    """It remembers how often the device has run out of memory, so that later work starts with chunks that fit."""

    def __init__(self, problem: Problem, run: RunContext) -> None:
        self.problem = problem
        self.run = run
        self.halvings = 0

    def attempt(self, steps: int, work: Callable[[int], None]) -> None:
        """Do `work`, which takes a chunk size. Where the device runs out of memory, halve that and try again."""
        cluster = self.run.cluster
        free = cluster.memory if cluster.gpus else None
        while True:
            size = max(memory.chunk_size(self.problem, self.run.settings, steps, free) >> self.halvings, 2)
            try:
                return work(size)
            except torch.OutOfMemoryError:
                if size == 2 or cluster.size > 1:
                    raise
            self.halvings += 1
            torch.cuda.empty_cache()
