"""Replicates for exposures and derivatives, for as long as the budget lasts."""

from collections.abc import Iterator

from deepcva.running.context import RunContext

REPLICATES = 16  # that the paths are divided into, at least
FEWEST_REPLICATES = 3
BUDGET_SHARE = 1.07  # of solver.max_seconds, by which everything is to be done


class Rounds:
    """One `phase`, which gets this `share` of the time that is left. The budget holds for each of `sets`."""

    def __init__(self, context: RunContext, phase: str, warnings: list[str], share: float = 1.0, sets: int = 1) -> None:
        settings, self.began = context.settings, context.elapsed
        self.context, self.phase, self.is_enough, self.warnings = context, phase, True, warnings
        budget = settings.solver.max_seconds * (sets * settings.trials - 1 + BUDGET_SHARE)
        self.last_deadline = budget + context.unbudgeted_seconds
        self.deadline = self.began + share * (self.last_deadline - self.began)

    def has_time_for(self, factor: float) -> bool:
        """For so many times the work that has been done."""
        return self.context.elapsed + factor * (self.context.elapsed - self.began) < self.deadline

    def repeat(self, count: int, size: int) -> Iterator[int]:
        """The numbers of the replicates, of `size` paths each."""
        context, began = self.context, self.context.elapsed
        for done in range(count):
            context.monitor.progress.show(self.phase, done / count)
            needed = (context.elapsed - began) / max(done, 1) * max(FEWEST_REPLICATES - done, 1)
            if context.elapsed + needed > (self.deadline if done >= FEWEST_REPLICATES else self.last_deadline):
                self.is_enough = done >= FEWEST_REPLICATES
                kept = f"rest on {done * size:,} paths" if self.is_enough else "are left out"
                self.warnings.append(f"The {self.phase} {kept}, because solver.max_seconds ran out. Raise it for more.")
                return
            yield done
