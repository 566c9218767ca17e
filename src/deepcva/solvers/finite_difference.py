"""The PDE in one dimension by Crank-Nicolson, as a cross-check. It shares no stepping code with the BSDE."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.linalg import solve_banded

from deepcva.errors import InputError, RunError
from deepcva.problem.closeout import INVESTOR
from deepcva.problem.problem import Problem
from deepcva.problem.settings import Settings
from deepcva.result import Result
from deepcva.solvers.estimate import Estimate, assemble, quantities, wanted_half_width
from deepcva.solvers.line import Line

DAMPED_STEPS = 2  # after each payment, as implicit half steps (Rannacher), or its kink would ring


def solve(problem: Problem, settings: Settings) -> Result:
    solver = settings.solver
    coarse, fine = (_values(Line(problem, solver.space_steps // 4 * k), solver.time_steps // 2, k) for k in (1, 2))
    rounding = 1e-12 * max(map(abs, fine.values()))
    estimates = {
        key: Estimate(value + (value - coarse[key]) / 3, time_step=abs(value - coarse[key]), other=rounding)
        for key, value in fine.items()
    }
    converged = not any(problem.costly) or all(
        estimates[f"{name}/adjustment"].half_width
        <= wanted_half_width(estimates, name, settings.tolerance, 1e6 * rounding)
        for name in problem.reported
    )
    signed = not any(party.closeout for party in problem.parties)
    result = assemble(problem, estimates, {}, interval="estimate", signed=signed, converged=converged)
    advice = f"tolerance={settings.tolerance:g} was not met. Raise solver.time_steps and solver.space_steps."
    return replace(result, warnings=[] if converged else [advice])


def _steps(start: float, end: float, count: int) -> Iterator[tuple[float, float, float]]:
    """Early time, late time and the weight of the implicit side, from `end` back to `start`."""
    for index, (late, early) in enumerate(pairwise(np.linspace(end, start, count + 1))):
        middle = (early + late) / 2
        yield from [(middle, late, 1.0), (early, middle, 1.0)] if index < DAMPED_STEPS else [(early, late, 0.5)]


def _values(line: Line, steps: int, factor: int) -> dict[str, float]:
    """The unknowns are each leg's value and then each leg's DVA, one to a row."""
    problem = line.problem
    names, dates = [leg.name for leg in problem.legs], problem.dates
    y = np.zeros((2 * len(names), len(line.u)))
    for start, end in reversed(list(pairwise((0.0, *dates)))):
        y[: len(names)] += line.payment(end)
        for early, late, theta in _steps(start, end, factor * max(round(steps * (end - start) / dates[-1]), 4)):
            y = _step(line, y, early, late, theta)
    if not np.isfinite(y).all():
        raise RunError("The PDE's values are not finite. Check that your functions give numbers for every state.")
    today = y[:, len(line.u) // 2].tolist()
    return quantities(
        problem, dict(zip(names, today, strict=False)), dict(zip(names, today[len(names) :], strict=True))
    )


def _step(line: Line, y: np.ndarray, early: float, late: float, theta: float) -> np.ndarray:
    dt = late - early
    below, centre, above = line.generator((early + late) / 2)
    moved = centre * y + below * np.roll(y, 1, 1) + above * np.roll(y, -1, 1)
    known = y + (1 - theta) * dt * (moved + _driver(line, y, late, (early, late)))
    bands = -theta * dt * np.array([np.roll(above, 1), centre, np.roll(below, -1)]) + [[0], [1], [0]]
    for _ in range(100):  # Picard's iteration, which contracts by Δt·(r + λ + λ̄)
        source = known + theta * dt * _driver(line, y, early, (early, late))
        last, y = y, solve_banded((1, 1), bands, source.T, check_finite=False).T
        if not (np.abs(y - last) > 1e-11 * (np.abs(y).max(0) + 1e-3 * np.abs(y).mean())).any():
            return y
    raise InputError("solver.time_steps", "the steps are too long for so high a hazard. Give more.")


def _driver(line: Line, y: np.ndarray, t: float, step: tuple[float, float]) -> np.ndarray:
    legs = line.problem.legs
    row = {leg.name: i for i, leg in enumerate(legs)}
    rate, coupon, hazards = line.rates(t, step)
    driver = -rate * y
    for i, leg in enumerate(legs):
        mark, debit = row[leg.mark], len(legs) + i
        driver[i] += coupon
        for party in leg.parties:
            paid = line.closeout(party, t, y[mark])
            driver[i] += hazards[party] * (paid - y[i])
            driver[debit] += hazards[party] * (y[len(legs) + mark] - y[debit] + (party == INVESTOR) * (paid - y[mark]))
    return driver
