"""Rounds of training, and their learning rates."""

from dataclasses import dataclass
from typing import Any

from deepcva.problem.settings import Architecture, Network

WARM_UP = 10  # iterations
DECAY = 0.7  # the last share of a round, over which the rate falls to zero
HIGHEST_RATE, RATE_BY_WIDTH = 0.03, 0.2
UNKNOWN_WIDTH = 400  # a cautious guess for a user's own network


@dataclass
class Round:
    """A stretch of training with its own optimiser. Iterations are counted over the whole trial."""

    start: int
    done: int
    end: int
    batch: int
    peak_rate: float
    seconds: float = 0.0
    optimizer: dict[str, Any] | None = None


def share_of_peak(iteration: int, length: float) -> float:
    """A short warm-up, a plateau, then a straight line to zero, which averages out the noise."""
    left = max(1 - iteration / length, 0)
    return min((iteration + 1) / WARM_UP, 1, left / DECAY)


def peak_rate(architecture: Architecture, d: int) -> float:
    """Adam moves a layer's output in step with its width."""
    width = architecture.shape(d)[0] if isinstance(architecture, Network) else UNKNOWN_WIDTH
    return min(HIGHEST_RATE, RATE_BY_WIDTH / width**0.5)
