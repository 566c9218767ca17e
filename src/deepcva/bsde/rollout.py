"""The BSDE along paths, for any leg and either scheme, with no loop over steps.

With each gain replaced by a tangent, the driver over a stage is source + slope·y, and the recursion

    early = e^decay·late + income,        late = (the next stage's early) + jump

is linear, so running sums solve it. Jumps are the cash paid, less the martingale. It can be anchored at either end: at
zero after the last payment, or at y0.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from deepcva.bsde.gains import CONCAVE, CONVEX, Gains, Tangent
from deepcva.paths.simulator import Flows
from deepcva.problem.closeout import Leg

FORWARD_PASSES = 4  # each pass corrects the signs that the last one got wrong; a fixed count needs no host sync


@dataclass(frozen=True)
class Values:
    """A leg's value at the two ends of each stage."""

    early: Tensor
    late: Tensor
    euler: bool

    @cached_property
    def mark(self) -> Tensor:
        """The value that a default within the stage is closed out at."""
        return self.early if self.euler else (self.early + self.late) / 2


def interleave(first: Tensor, second: Tensor) -> Tensor:
    """From the two halves of each step to stages."""
    return torch.stack([first, second], 1).flatten(0, 1)


def at_stages(flows: Flows, value: Tensor) -> Tensor:
    """From a value at the start of each step to the value that each stage holds. Cash counts until it is paid."""
    if flows.euler:
        return value
    return interleave(value, torch.cat([value[1:], torch.zeros_like(value[:1])]) + flows.cash)


def jumps(flows: Flows, martingale: Tensor) -> Tensor:
    """The martingale falls mid-step, so all that weighs it is known at the step's start and its mean stays zero."""
    return flows.cash - martingale if flows.euler else interleave(-martingale, flows.cash)


def scan(slope: Tensor, source: Tensor, jump: Tensor, euler: bool, start: Tensor | None = None) -> Values:
    if euler:
        decay, income = -torch.log1p(-slope), source / (1 - slope)
    else:  # the exact flow of the linear driver
        safe = torch.where(slope == 0, 1e-30, 0) + slope
        decay, income = slope, source * (safe.expm1() / safe)
    discount_late = decay.cumsum(0).exp()
    discount = discount_late * (-decay).exp()
    terms = torch.addcmul(discount * income, discount_late, jump)
    if start is None:
        early = terms.flip(0).cumsum(0).flip(0) / discount
        return Values(early, torch.cat([early[1:], torch.zeros_like(early[:1])]) + jump, euler)
    left = start - terms.cumsum(0)
    return Values((left + terms) / discount, left / discount_late + jump, euler)


def tangent(gains: Gains, party: int, flows: Flows, guess: Tensor, own: Tensor | None = None, side: int = 0) -> Tangent:
    """A party's gain, linearised at `guess`. Pieces whose curvature is `side` are linearised at `own` instead."""
    intercept: Tensor | float = 0.0
    slope: Tensor | float = 0.0
    for i, piece in enumerate(gains.pieces[party]):
        a, b = piece.tangent(flows, own if own is not None and piece.curvature == side else guess)
        intercept, slope = (intercept + a, slope + b) if i else (a, b)
    return intercept, slope


def rollout(
    flows: Flows,
    leg: Leg,
    tangents: Mapping[int, Tangent],
    jump: Tensor,
    mark: Tensor | None,
    start: Tensor | None = None,
) -> Values:
    """One leg, for F = c − r·y + Σ λ·(m + g(m) − y). `mark` is m, or None where the leg is its own mark."""
    slope, source = -flows.rate, flows.coupon
    for party in leg.parties:
        if party not in tangents:
            continue
        mass, (a, b) = flows.masses[party], tangents[party]
        if mark is None:
            slope = slope + mass * b
            source = source + mass * a if isinstance(a, Tensor) else source
        else:
            slope, source = slope - mass, source + mass * (a + (1 + b) * mark)
    return scan(slope, source, jump, flows.euler, start)


@dataclass(frozen=True)
class Equation:
    """The legs of a problem. `parties` lists those that can default."""

    legs: tuple[Leg, ...]
    gains: Gains
    parties: tuple[int, ...]

    def tangents(
        self, flows: Flows, leg: Leg, guess: Tensor, own: Tensor | None = None, side: int = 0
    ) -> dict[int, Tangent]:
        return {p: tangent(self.gains, p, flows, guess, own, side) for p in leg.parties if p in self.parties}

    def backward(self, flows: Flows, jump: Mapping[str, Tensor], guess: Mapping[str, Tensor]) -> dict[str, Values]:
        """Every leg from its payments, with the slopes frozen at the guessed value of its mark."""
        values: dict[str, Values] = {}
        for leg in self.legs:
            mark = None if leg.mark == leg.name else values[leg.mark].mark
            values[leg.name] = rollout(flows, leg, self.tangents(flows, leg, guess[leg.mark]), jump[leg.name], mark)
        return values

    def forward(self, flows: Flows, leg: Leg, jump: Tensor, start: Tensor, mark: Tensor | None) -> Values:
        """One leg from y0, as the paper does. A leg that is its own mark finds its slopes by repeated passes."""
        guess = start.detach().expand_as(jump) if mark is None else mark
        if mark is None and leg.parties and (self.gains.has(CONCAVE) or self.gains.has(CONVEX)):
            with torch.no_grad():
                for _ in range(FORWARD_PASSES):
                    guess = rollout(flows, leg, self.tangents(flows, leg, guess), jump, None, start).mark
        return rollout(flows, leg, self.tangents(flows, leg, guess), jump, mark, start)
