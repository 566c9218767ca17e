"""A small unhedged simulation that gives a problem's scales, so that one set of defaults serves every problem."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from deepcva.bsde.gains import gains_of
from deepcva.bsde.rollout import Equation, at_stages, jumps
from deepcva.errors import InputError, RunError
from deepcva.paths.simulator import Flows, Paths, Simulator
from deepcva.problem.claim import Claim
from deepcva.problem.closeout import PARTIES, U

PATHS, ELEMENTS = 2048, 2**22
MAX_DECAY = 500  # beyond e^500 a discount factor leaves the range of float64


@dataclass(frozen=True)
class Sizes:
    payment: float  # a typical payment that a sample may have missed
    gross: float  # the amount that rounding errors are relative to
    loss: float  # the share of a value that defaults could take
    decay_per_step: float  # the largest mean of (|r| + λ + λ̄)·Δt


@dataclass(frozen=True)
class Pilot:
    paths: Paths
    equation: Equation
    values: Tensor  # (legs, steps, paths): each leg at the start of each step, less the known part of U
    growth: Tensor  # (steps,): one over the mean discount factor
    sizes: Sizes


@torch.no_grad()
def run_pilot(simulator: Simulator, *stream: object) -> Pilot:
    problem = simulator.problem
    count = min(max(ELEMENTS // (simulator.steps * max(simulator.motions, problem.market.d)), 64), PATHS)
    paths = simulator(simulator.draw(count, *stream, "pilot"))
    flows, guide = paths.flows, paths.guide
    _check(simulator, flows)

    amounts = flows.cash.abs().sum(0) + flows.coupon.abs().sum(0)
    reach = torch.linspace(-1, 1, 41, dtype=torch.float64, device=amounts.device).mul(4).sinh()
    marks = reach / reach[-1] * 2 * (float(amounts.max()) or 1.0)
    gains = gains_of(problem, replace(flows, x=flows.x[:, :64]), marks, use_sign=not simulator.euler)
    equation = Equation(problem.legs, gains, tuple(p for p, party in enumerate(problem.parties) if party.can_default))

    zero = torch.zeros_like(flows.cash)
    known = zero if guide.known_value is None else guide.known_value
    jump = dict.fromkeys(
        (leg.name for leg in problem.legs),
        jumps(flows, zero if guide.known_martingale is None else guide.known_martingale),
    )
    guess = dict.fromkeys(jump, at_stages(flows, known))
    for _ in range(3):  # each path marks to its own outcome: biased, but of the right size
        solved = equation.backward(flows, jump, guess)
        guess = {name: value.mark for name, value in solved.items()}
    stride = len(flows.node) // simulator.steps
    values = torch.stack([value.early[::stride] - known for value in solved.values()])
    if not values.isfinite().all():
        raise RunError("The values are not finite. Check that the closeout functions return numbers for every mark.")

    growth = 1 / (flows.rate - flows.rate.cumsum(0)).exp().mean(1)[::stride]
    lost = [
        (1 if party.closeout else 1 - party.recovery) * mass.sum(0)
        for party, mass in zip(problem.parties, flows.masses, strict=True)
    ]
    loss = sum(float(-(-mass).expm1().mean()) for mass, costly in zip(lost, problem.costly, strict=True) if costly)
    size, gross = float(solved[U.name].early[0].std()), float(amounts.square().mean().sqrt())
    if simulator.terms is not None:
        size, gross = simulator.terms.size / float(growth[-1]), max(gross, simulator.terms.gross)
    decay = stride * float((flows.rate.abs() + flows.masses[0] + flows.masses[1]).mean(1).max())
    return Pilot(paths, equation, values, growth, Sizes(size, gross / min(float(growth[-1]), 1), loss, decay))


def _check(simulator: Simulator, flows: Flows) -> None:
    hazards = {f"{party}.hazard": mass for party, mass in zip(PARTIES, flows.masses, strict=True)}
    named = {"market": flows.x, "market.rate": flows.rate, "claim.coupon": flows.coupon, "claim.payoff": flows.cash}
    for key, values in (named | hazards).items():
        if not values.isfinite().all():
            raise InputError(key, "it is NaN or infinite on some paths. Clamp the arguments of roots and logarithms.")
    for key, mass in hazards.items():
        if (mass < 0).any():
            raise InputError(key, "the hazard is negative on some paths. Clamp it at zero.")
    if (flows.rate.abs() + sum(flows.masses)).sum(0).max() > MAX_DECAY:
        raise InputError("counterparty.hazard", f"rate plus hazard integrates to over {MAX_DECAY}. Check their units.")
    check_sign(simulator, flows)


def check_sign(simulator: Simulator, flows: Flows) -> None:
    claim = simulator.problem.claim
    if isinstance(claim, Claim) and min((claim.sign * flows.cash).min(), (claim.sign * flows.coupon).min()) < 0:
        raise InputError("claim.sign", "a cash flow has the opposite sign on some paths. Set the sign to 0.")
