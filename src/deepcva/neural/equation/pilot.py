"""A small unhedged simulation that gives a problem's scales, so that one set of defaults serves every problem."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from deepcva.errors import InputError, RunError
from deepcva.neural.equation.driver import Equation
from deepcva.neural.equation.gains import gains_of
from deepcva.neural.equation.path_data import PathData
from deepcva.neural.equation.rollout import jumps
from deepcva.neural.equation.simulator import Paths, Simulator
from deepcva.neural.payoffs.product import Prices
from deepcva.problem.closeout import FUNDING, PARTIES
from deepcva.problem.problem import Problem

FEWEST_PATHS, MOST_PATHS, ELEMENTS = 64, 2048, 2**22
MAX_DECAY = 500  # beyond e^500 a discount factor leaves the range of float64
PASSES = 3
PROBED_PATHS, PROBED_MARKS = 64, 41  # at which a user's closeout function is examined
LEAST_HEDGE = 0.2  # of the payments' deviation: a hedge that the pilot hardly needed must not be blown up
LEAST_GROSS_HEDGE = 1e-3  # of the gross amounts: nor must one that is only their rounding error, whose mean is not zero


@dataclass(frozen=True)
class Scales:
    payments: tuple[float, ...]  # for each product, a typical payment that a sample may have missed, weighted
    gross: float  # the amounts whose difference is paid
    rounding: float  # the error of arithmetic, and of series, on those amounts
    loss: float  # the share of a value that defaults and funding could take
    uncovered: float  # the share of a typical payment that collateral leaves exposed
    decay_per_step: float  # the largest mean of (|r| + λ + λ̄)·Δt
    added: float  # the mean size of what new trades add to an adjustment on one path, whichever its sign


@dataclass(frozen=True)
class Pilot:
    paths: Paths
    equation: Equation
    values: Tensor  # (books, legs, steps, paths): each leg at the start of each step, less the known part of U
    scales: Scales
    least_hedges: Tensor


@torch.no_grad()
def run_pilot(simulator: Simulator, *stream: object) -> Pilot:
    problem = simulator.problem
    width = max(simulator.motions, problem.market.d, problem.market.priced_per_step(problem.claim) // 4)
    count = min(max(ELEMENTS // (simulator.steps * width), FEWEST_PATHS), MOST_PATHS)
    paths = simulator(simulator.draw(count, *stream, "pilot"))
    _check(problem, paths)
    equation = _equation(problem, paths.data)
    values = torch.stack([_unhedged(equation, data) for data in paths.books])
    if not values.isfinite().all():
        raise RunError("The values are not finite. Check that the closeout functions return numbers for every mark.")
    scales = _scales(simulator, paths, values)
    least = [
        _least_hedge(prices, max(product.gross, _gross(prices.cash)))
        for product, (prices, features) in zip(simulator.simulation.products, paths.by_product, strict=True)
        for hedge in features.hedges
        for _ in range(hedge.shape[-1])
    ]
    return Pilot(paths, equation, values, scales, _usual_weight(simulator) * simulator.device.money(least))


def _usual_weight(simulator: Simulator) -> float:
    return 1.0 if simulator.tilt is None else simulator.tilt.usual_weight


def _equation(problem: Problem, data: PathData) -> Equation:
    amounts = data.cash.abs().sum(0) + data.coupon.abs().sum(0)
    largest = amounts.max() if data.known is None else amounts.max() + data.known.abs().max()
    reach = torch.linspace(-4, 4, PROBED_MARKS, dtype=torch.float64, device=amounts.device).sinh()  # dense near zero
    marks = reach / reach[-1] * 2 * (float(largest / data.deflator.min()) or 1.0)
    gains = gains_of(problem, replace(data, x=data.x[:, :PROBED_PATHS]), marks, use_sign=not data.euler)
    terms = [p for p, party in enumerate(problem.parties) if party.can_default] + [FUNDING] * bool(problem.funding)
    csa = problem.collateral
    return Equation(problem.legs, gains, tuple(terms), csa.levels if csa and csa.is_called else None)


def _unhedged(equation: Equation, data: PathData) -> Tensor:
    """Each path marks to its own outcome: biased, but of the right size."""
    unhedged = jumps(data, torch.zeros_like(data.cash))
    jump = {leg.name: unhedged for leg in equation.legs}
    guess = dict.fromkeys(jump, torch.zeros_like(unhedged))
    for _ in range(PASSES):
        solved, _ = equation.backward(data, jump, guess)
        guess = {name: value.mark for name, value in solved.items()}
    return torch.stack([value.early if data.euler else value.early[::2] for value in solved.values()])


def _gross(amounts: Tensor) -> float:
    return float(amounts.abs().sum(0).square().mean().sqrt())


def _least_hedge(prices: Prices, gross: float) -> float:
    deviation = float(prices.cash.sum(0).std())
    if prices.known is not None:
        deviation = max(deviation, float(prices.known.std(1).max()))
    return max(LEAST_HEDGE * deviation, LEAST_GROSS_HEDGE * gross)


def _scales(simulator: Simulator, paths: Paths, values: Tensor) -> Scales:
    problem, products, data = simulator.problem, simulator.simulation.products, paths.data
    discount, horizon = paths.states.discount, simulator.grid.times[-1]
    last_discount = float(discount[-2].mean())
    of_pilot = float(values[-1, 0, 0].std())
    payments = tuple(of_pilot if product.size is None else product.size * last_discount for product in products)
    paid, growth = _gross(data.cash) + _gross(data.coupon), max(last_discount, 1)
    gross = max(paid, *(product.gross * growth for product in products))
    epsilon = 2 * torch.finfo(simulator.device.dtype).eps
    rounding = max(epsilon * paid, *(product.rounding(epsilon) * growth for product in products))

    loss = problem.funding.borrow * horizon if problem.funding else 0.0
    for party, mass, costly in zip(problem.parties, data.masses, problem.costly, strict=False):
        lost = (1 if party.closeout else 1 - party.recovery) * mass.sum(0)
        loss += costly * float(-(-lost).expm1().mean())

    stages_per_step = len(data.node) // simulator.steps
    decay = stages_per_step * (data.masses[0] + data.masses[1]).mean(1).max()
    decay += discount.log().diff(dim=0).abs().mean(1).max()
    uncovered, weight = (
        problem.uncovered(problem.parties, problem.funding, max(payments), horizon),
        _usual_weight(simulator),
    )
    payments = tuple(weight * payment for payment in payments)
    return Scales(payments, weight * gross, weight * rounding, loss, uncovered, float(decay), _added(paths, values))


def _added(paths: Paths, values: Tensor) -> float:
    adjustments = values[:, :1, 0] - values[:, :, 0]  # (books, legs, paths)
    weights = 1.0 if paths.weights is None else paths.weights[-1]
    return float((weights * (adjustments[0] - adjustments[-1]).abs()).mean(-1).max())


def _check(problem: Problem, paths: Paths) -> None:
    data, log_discount = paths.data, paths.states.discount.log()
    hazards = {f"{party}.hazard": mass for party, mass in zip(PARTIES, data.masses, strict=False)}
    named = {"market": data.x, "market.rate": log_discount, "claim.coupon": data.coupon, "claim.payoff": data.cash}
    for key, values in (named | hazards).items():
        if not values.isfinite().all():
            raise InputError(key, "it is NaN or infinite on some paths. Clamp the arguments of roots and logarithms.")
    for key, mass in hazards.items():
        if (mass < 0).any():
            raise InputError(key, "the hazard is negative on some paths. Clamp it at zero.")
    if (log_discount.abs().amax(0) + sum(mass.sum(0) for mass in hazards.values())).max() > MAX_DECAY:
        raise InputError("counterparty.hazard", f"rate plus hazard integrates to over {MAX_DECAY}. Check their units.")
    check_sign(problem, paths)


def check_sign(problem: Problem, paths: Paths) -> None:
    """The sign of a user's own payoff is a promise, which the paths may break."""
    sign, data = problem.claim.sign, paths.books[-1]
    if (
        sign
        and problem.has_functions
        and data.known is None
        and min((sign * data.cash).min(), (sign * data.coupon).min()) < 0
    ):
        raise InputError("claim.sign", "a cash flow has the opposite sign on some paths. Set the sign to 0.")
