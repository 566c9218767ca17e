"""Peak PFE and effective EPE. Both are maxima over time, so what lies between the reported times is an error too."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from deepcva.neural.risk.exposure import COLLATERALISED, JUST_AFTER
from deepcva.problem.grid import BASEL_HORIZON
from deepcva.result import Result
from deepcva.valuation import Z95, Number

# Where payments fall between the times, a profile is as rough as a Brownian path: halving the times then adds only
# √2 − 1 of what its maximum misses.
ROUGH = 1 / (2**0.5 - 1)

Measure = Callable[[np.ndarray, np.ndarray], float]  # of a profile, from its times and values


def highest(times: np.ndarray, profile: np.ndarray) -> float:
    return float(profile.max())


def effective(times: np.ndarray, profile: np.ndarray) -> float:
    """Basel's: the running maximum, averaged over the first year, or until the end if that is sooner."""
    horizon = min(BASEL_HORIZON, times[-1])
    within = np.append(times[times < horizon], horizon)
    so_far = np.maximum.accumulate(np.interp(within, times, profile))
    return float((so_far[1:] + so_far[:-1]) / 2 @ np.diff(within) / horizon)


def _halves(times: np.ndarray, knots: np.ndarray) -> list[np.ndarray]:
    """Two ways to keep every other time, and both sides of each knot."""
    is_kept = np.isclose(times[:, None], np.append(0, knots), rtol=0, atol=2 * JUST_AFTER).any(1)
    return [is_kept | ((~is_kept).cumsum() % 2 == parity) for parity in (0, 1)]


def after_collateral(
    measure: Measure, columns: dict[str, list[float]], name: str, knots: np.ndarray, *, is_rough: bool
) -> Number:
    """`knots` are the dates that a coarser profile keeps."""
    name = COLLATERALISED + name if COLLATERALISED + name in columns else name
    times, profile, error = (np.array(columns[key]) for key in ("Time", name, f"{name}Error"))
    estimate, low, high = (measure(times, profile + side * error) for side in (0, -1, 1))
    coarse = np.mean([measure(times[kept], profile[kept]) for kept in _halves(times, knots)])
    missed = float(abs(estimate - coarse)) * (ROUGH if is_rough else 1)
    return Number(estimate, (high - low) / (2 * Z95), max(low - missed, 0.0), high + missed, time_step_error=missed)


def with_exposure(result: Result, columns: dict[str, list[float]], knots: np.ndarray, *, is_rough: bool) -> Result:
    """The result with these profiles and their two peaks."""
    peak_pfe = after_collateral(highest, columns, "PFE", knots, is_rough=is_rough)
    effective_epe = after_collateral(effective, columns, "EPE", knots, is_rough=is_rough)
    return replace(result, exposure=columns, peak_pfe=peak_pfe, effective_epe=effective_epe)
