"""What a party's default adds to the mark, g(y) = f(y) − y, as a sum of pieces that are each concave or convex."""

from dataclasses import dataclass

import torch
from torch import Tensor

from deepcva.paths.functions import call, value_and_gradient
from deepcva.paths.simulator import Flows
from deepcva.problem.checks import Function
from deepcva.problem.closeout import COUNTERPARTY, PARTIES
from deepcva.problem.problem import Problem

CONCAVE, LINEAR, CONVEX = -1, 0, 1
Tangent = tuple[Tensor | float, Tensor | float]  # intercept and slope


@dataclass(frozen=True)
class Hinge:
    """weight·(side·y − level)⁺, or without the ⁺ where the value's sign shows that it never binds."""

    weight: float
    side: int
    level: float
    curvature: int

    def tangent(self, flows: Flows, y: Tensor) -> Tangent:
        if self.curvature == LINEAR:
            return 0.0, self.weight * self.side
        on = (y > self.level if self.side > 0 else y < -self.level).double()
        return on * (-self.weight * self.level) if self.level else 0.0, on * (self.weight * self.side)


@dataclass(frozen=True)
class UserGain:
    key: str
    function: Function
    curvature: int

    def tangent(self, flows: Flows, y: Tensor) -> Tangent:
        x = flows.x[flows.node].flatten(0, 1)
        t = flows.t[:, None].expand_as(y).flatten().to(x.dtype)
        point = y.detach().flatten().to(x.dtype)
        value, slope = value_and_gradient(lambda at: call(self.key, self.function, t, x, at), point)
        slope = slope.double()
        return (value - slope * point).view_as(y), (slope - 1).view_as(y)


Piece = Hinge | UserGain


@dataclass(frozen=True)
class Gains:
    pieces: tuple[tuple[Piece, ...], ...]  # for each party
    faults: tuple[str, ...] = ()  # conditions of the paper that a user's function breaks
    bracketed: bool = True  # whether every piece really is concave or convex

    def has(self, curvature: int) -> bool:
        return any(piece.curvature == curvature for pieces in self.pieces for piece in pieces)


def gains_of(problem: Problem, flows: Flows, marks: Tensor, *, use_sign: bool) -> Gains:
    """A user's function is probed at the states of `flows`, for each of the increasing `marks`."""
    pieces: list[tuple[Piece, ...]] = []
    faults: list[str] = []
    bracketed = True
    for p, party in enumerate(problem.parties):
        side = 1 if p == COUNTERPARTY else -1
        if party.closeout is None:
            pieces.append(_hinges(side, 1 - party.recovery, party.threshold, problem.sign if use_sign else 0))
            continue
        key = f"{PARTIES[p]}.closeout"
        curvature, broken = _probe(UserGain(key, party.closeout, LINEAR), side, flows, marks)
        pieces.append((UserGain(key, party.closeout, CONCAVE if curvature is None else curvature),))
        faults += [f"{key} breaks the paper's condition that {condition}." for condition in broken]
        bracketed &= curvature is not None
    return Gains(tuple(pieces), tuple(faults), bracketed and not faults)


def _hinges(side: int, loss: float, threshold: float | None, sign: int) -> tuple[Piece, ...]:
    if loss == 0 or threshold == 0 or sign == -side:
        return ()
    exposure = Hinge(-side * loss, side, 0.0, LINEAR if sign == side else -side)
    return (exposure,) if threshold is None else (exposure, Hinge(side * loss, side, threshold, side))


def _probe(gain: UserGain, side: int, flows: Flows, marks: Tensor) -> tuple[int | None, list[str]]:
    """The curvature (None if mixed) and the broken conditions. It uses values, so jumps and kinks are both seen."""
    values = []
    for mark in marks:
        intercept, slope = gain.tangent(flows, mark.expand(len(flows.node), flows.x.shape[1]))
        values.append(intercept + slope * mark)
    g, y = torch.stack(values), marks[:, None, None]
    noise = 8 * torch.finfo(flows.x.dtype).eps * (g.abs() + y.abs())
    slopes, slack = g.diff(dim=0) / y.diff(dim=0), (noise[1:] + noise[:-1]) / y.diff(dim=0)
    conditions = {
        f"f(y) {'≤' if side > 0 else '≥'} y": side * g <= noise,
        "f is increasing in y": slopes >= -1 - slack,
        "y − f(y) is increasing in y": slopes <= slack,
    }
    bend, slack = slopes.diff(dim=0), slack[1:] + slack[:-1]
    up, down = bool((bend > slack).any()), bool((bend < -slack).any())
    curvature = None if up and down else CONVEX if up else CONCAVE
    return curvature, [condition for condition, holds in conditions.items() if not holds.all()]
