"""Pathwise bounds on every leg, for any martingale and any guess that does not see the future.

Upper bound: replace each concave piece by its tangent at the guess, which lies above it, and solve each path backward
with the convex pieces left as they are. The driver is then convex and too large, so by Jensen's inequality the mean is
too large. The lower bound swaps the roles. Both are exact when the guess and the martingale are.
"""

from collections.abc import Mapping

import torch
from torch import Tensor

from deepcva.bsde.gains import CONCAVE, CONVEX
from deepcva.bsde.rollout import Equation, Values, rollout, scan, tangent
from deepcva.paths.simulator import Flows
from deepcva.problem.closeout import INVESTOR, Leg

LOWER, UPPER = CONCAVE, CONVEX
MAX_PASSES = 30
SETTLED = 1e-4  # passes stop when one moves the bound by this share of what they all did; convergence is quadratic
PerLeg = Mapping[str, Tensor]


def bound(
    equation: Equation, flows: Flows, jump: PerLeg, guess: PerLeg, frozen: dict[str, Values], side: int
) -> dict[str, Values]:
    """`frozen` is the rollout with every piece at its tangent."""
    if not equation.gains.has(side):
        return frozen
    values: dict[str, Values] = {}
    for leg in equation.legs:
        if leg.mark != leg.name:
            mark = values[leg.mark].mark
            tangents = equation.tangents(flows, leg, guess[leg.mark], mark, side)
            values[leg.name] = rollout(flows, leg, tangents, jump[leg.name], mark)
        elif leg.parties:
            values[leg.name] = _pathwise(equation, flows, leg, jump[leg.name], guess[leg.name], frozen[leg.name], side)
        else:
            values[leg.name] = frozen[leg.name]
    return values


def _pathwise(
    equation: Equation, flows: Flows, leg: Leg, jump: Tensor, guess: Tensor, first: Values, side: int
) -> Values:
    """Newton's method on whole paths: take the tangents at the last solution, and solve again."""
    values = first
    for _ in range(MAX_PASSES):
        last, values = values, rollout(flows, leg, equation.tangents(flows, leg, guess, values.mark, side), jump, None)
        moved, total = ((values.early[0] - other.early[0]).abs().sum() for other in (last, first))
        if moved <= SETTLED * total:
            break
    return values


def debit(equation: Equation, flows: Flows, guess: PerLeg, values: dict[str, Values], side: int) -> dict[str, Tensor]:
    """Each leg's DVA on each path: the D with driver λ̄·ḡ(m) − r·D + (λ + λ̄)·(the mark's D − D)."""
    debits: dict[str, Values] = {}
    for leg in equation.legs:
        if INVESTOR not in leg.parties:
            continue
        mark = values[leg.mark].mark
        a, b = tangent(equation.gains, INVESTOR, flows, guess[leg.mark], mark, side)
        slope, source = -flows.rate, flows.masses[INVESTOR] * (a + b * mark)
        if leg.mark != leg.name:
            mass = flows.masses[0] + flows.masses[1]
            slope = slope - mass
            source = source + mass * debits[leg.mark].mark if leg.mark in debits else source
        debits[leg.name] = scan(slope, source, torch.zeros_like(source), flows.euler)
    return {name: value.early[0] for name, value in debits.items()}
