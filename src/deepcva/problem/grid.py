"""Time grids. Every payment date is a node."""

from collections.abc import Sequence

import numpy as np


def _subdivide(knots: np.ndarray, steps: int, factor: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes in [0, 1] that cut each gap between knots evenly, and where the knots are among them."""
    counts = np.maximum(np.round(np.diff(knots) * steps), 1).astype(int) * factor
    places = np.append(0, counts.cumsum())
    return np.interp(np.arange(places[-1] + 1), places, knots), places


def uniform(dates: Sequence[float], steps: int) -> np.ndarray:
    """The paper's grid, if there is one date. Every other node is again a grid through all the dates."""
    knots = np.array([0, *dates])
    nodes, places = _subdivide(knots / dates[-1], steps // 2, 2)
    times = nodes * dates[-1]
    times[places] = knots
    return times


def graded(dates: Sequence[float], steps: int, level: int = 0) -> np.ndarray:
    """About steps·2^level steps, at t = T·sin²(πu/2) for even u. Every other node is again such a grid.

    Exposure grows like √t from today and payoffs have kinks at maturity. Short steps at both ends keep second order.
    """
    knots = np.array([0, *dates])
    nodes, places = _subdivide(np.arcsin(np.sqrt(knots / dates[-1])) * 2 / np.pi, steps // 2, 2 ** (level + 1))
    times = dates[-1] * np.sin(nodes * np.pi / 2) ** 2
    times[places] = knots
    return times
