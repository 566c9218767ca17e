"""Where a trial spends next: on more paths, more training or a finer grid.

Each error is a share of the half-width that is wanted. More paths lower only the sampling error. Training lowers the
network error and, through a better hedge, the sampling error too. A finer grid lowers the time-step error, and whatever
part of the other two comes from hedging in discrete time.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from deepcva.estimation.errors import MOST_BIAS, ErrorBudget
from deepcva.estimation.moments import Moments
from deepcva.neural.evaluation.replicates import size_near

FIRST_ITERATIONS = (
    100  # of training. They are enough for the paper's example, and each later round has twice the last's
)
FEWEST_ITERATIONS = 50  # a shorter round is not worth the samples that it discards
REPLICATES_AIMED_AT = 96  # were Sobol points no better than random ones
STALLED = 0.75  # if training left this much of an error, the rest comes from hedging in discrete time
PATHS_PER_TRAINING_PATH = 4  # what a training path costs, in evaluation paths
ALL_BIAS = 0.8  # of the whole error: past it, more paths change little


@dataclass(frozen=True)
class Remedy:
    """A round of training to try. `doublings` counts how often the trial's rounds have been made twice as long."""

    iterations: int
    doublings: int
    refines: bool = False
    aim: dict[str, float] = field(default_factory=dict)  # the error that training is to lower, and its size now
    fewest_iterations: int = FEWEST_ITERATIONS


def remedies(
    error: ErrorBudget,
    *,
    paths: int,
    paths_in_time: float,
    processes: int,
    batch: int,
    doublings: int,
    last_aim: Mapping[str, float],
    knows_value: bool,
) -> list[Remedy]:
    """Return the rounds that would beat more paths, the best first. `paths` are those drawn so far."""
    longer = FIRST_ITERATIONS * 2 ** (doublings + 1)
    if error.bias > MOST_BIAS:
        # A round discards the samples. Where time is short, that pays only if the bias is what would be left.
        sampling_at_end = error.sampling / math.sqrt(1 + paths_in_time / paths)
        if error.bias < sampling_at_end:
            return []
        if error.time_step > error.network:
            return [Remedy(FIRST_ITERATIONS, doublings, refines=True)]
        training = Remedy(longer, doublings + 1, aim={"network": error.network})
    else:
        for_sampling, for_unseen = _wanted_paths(error, paths)
        paths_saved = (for_sampling - max(paths, for_unseen)) / processes
        if paths_saved < 2 * PATHS_PER_TRAINING_PATH * longer * batch:
            return []
        noise_per_path = error.sampling * paths**0.5
        training = Remedy(longer, doublings + 1, aim={"sampling": noise_per_path}, fewest_iterations=longer)

    ((cause, size),) = training.aim.items()
    has_stalled = size > STALLED * last_aim.get(cause, math.inf)
    if not has_stalled:
        return [training]
    if cause == "sampling" and knows_value:
        return []  # only the adjustment is hedged, and a finer grid costs more than it takes from its variance
    return [replace(training, refines=True), training]


def is_all_bias(error: ErrorBudget) -> bool:
    """Return whether the bias alone misses the tolerance, and is nearly all of the error."""
    return error.bias > max(1, ALL_BIAS * error.total)


def replicate_size(error: ErrorBudget, moments: Moments, affordable: float, *, has_random_dates: bool) -> int:
    """Return the paths that a replicate should have. A change discards the samples, so many more must be needed."""
    wanted = min(max(_wanted_paths(error, moments.paths)), affordable)
    replicates = REPLICATES_AIMED_AT // 2 if has_random_dates else REPLICATES_AIMED_AT  # random dates gain too
    is_worth_restarting = wanted > replicates / 8 * moments.paths
    return max(size_near(wanted / replicates), moments.size) if is_worth_restarting else moments.size


def _wanted_paths(error: ErrorBudget, paths: int) -> tuple[float, float]:
    """Return the paths that the sampling error alone would take, and those that the unseen payments alone would."""
    room = max(1 - error.bias, 1 - MOST_BIAS)
    return paths * (error.sampling / room) ** 2, paths * error.unseen / room
