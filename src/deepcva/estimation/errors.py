"""The errors that fresh paths measure, and how they compare with the tolerance."""

from dataclasses import dataclass, replace

from deepcva.estimation.estimate import NEARLY_CANCELLED, Estimate, Estimates, wanted_half_width
from deepcva.estimation.moments import Moments, student_quantile
from deepcva.neural.bsde.model import Model
from deepcva.problem.closeout import U
from deepcva.valuation import Z95

# By weak order, the share of (fine − coarse) that is allowed for as error after Richardson's rule.
# Second order then still covers a scheme that is only first order, and first order covers an order of 0.6.
ALLOWANCE = {1: 1.0, 2: 2 / 3}
FLOOR = 1e-3  # an adjustment counts as near zero below this share of a typical payment's expected loss
RULE_OF_THREE = 3  # with 95% confidence, what n paths never showed has a probability below 3/n
NO_PROOF = 2  # widens a gap whose two ends are not sure to be bounds


@dataclass(frozen=True)
class ErrorBudget:
    """An adjustment's errors, as shares of the wanted half-width. `time_step` is only what stands out from noise."""

    total: float
    network: float
    time_step: float
    sampling: float  # it falls as 1/√paths, or faster
    unseen: float  # it falls as 1/paths

    @property
    def bias(self) -> float:
        return self.network + self.time_step


def has_bounds(model: Model) -> bool:
    """Collateral that is called on a learned U is no convex or concave function of anything known."""
    learned_collateral = model.equation.thresholds is not None and not model.simulator.simulation.knows_value
    return model.equation.gains.bracketed and not learned_collateral


def _at_stake(model: Model, key: str) -> tuple[float, float]:
    """What a payment that no path showed could add to a quantity, and the share of a value that the quantity is."""
    scales, known = model.scales, model.simulator.simulation.knows_value
    payment = scales.payments[-1] if key.endswith("/difference") else max(scales.payments)
    if key == U.name:
        return (0.0, 0.0) if known else (payment, 1.0)
    if key.endswith("/value") and not known:
        return payment, 1.0
    share = scales.loss * (payment / max(scales.payments) if payment else 1.0)
    return payment * scales.uncovered * scales.loss, share


def estimates(moments: Moments, model: Model) -> dict[str, Estimate]:
    found, student = {}, student_quantile(moments.count)
    for key, (low, high, step), errors in zip(
        moments.keys, moments.mean.tolist(), moments.stderr.tolist(), strict=True
    ):
        is_proof = has_bounds(model) and not key.endswith("/difference")
        network = abs(high - low) / 2 * (1 if is_proof else NO_PROOF)
        stderr, (payment, share) = max(errors[:2]), _at_stake(model, key)
        other = RULE_OF_THREE * payment / moments.paths + model.scales.rounding * share + (student - Z95) * stderr
        if key == U.name or key.endswith("/value"):
            other += sum(product.value_error for product in model.simulator.simulation.products)
        time_step = ALLOWANCE[model.simulator.order] * abs(step)
        found[key] = Estimate((low + high) / 2, stderr, network, time_step, other + 1e-14 * abs(low))
    for key in [key for key in found if key.endswith(("/dva", "/fva"))]:  # measured along values that are in error too
        adjustment = found[f"{key.partition('/')[0]}/adjustment"]
        found[key] = replace(found[key], network=found[key].network + adjustment.network)
    return found


def error_budget(moments: Moments, model: Model, tolerance: float) -> ErrorBudget:
    """That of the quantity which is furthest from its tolerance."""
    problem, found = model.simulator.problem, estimates(moments, model)
    quantities = ("adjustment", "difference") if problem.new_trades else ("adjustment",)
    keys = [f"{name}/{quantity}" for name in problem.reported for quantity in quantities if problem.adjustments]
    budgets = [_error_budget(moments, model, found, key, tolerance) for key in keys]
    return max(budgets, key=lambda budget: budget.total, default=ErrorBudget(0, 0, 0, 0, 0))


def _error_budget(moments: Moments, model: Model, found: Estimates, key: str, tolerance: float) -> ErrorBudget:
    estimate, (payment, share) = found[key], _at_stake(model, key)
    floor = FLOOR * payment
    if key.endswith("/difference"):  # a new trade may add on some paths what it offsets on others
        floor = max(floor, NEARLY_CANCELLED * model.scales.added)
    wanted = max(wanted_half_width(found, key, tolerance, floor), 2 * model.scales.rounding * share, 1e-300)
    student = student_quantile(moments.count)
    step_noise = student * ALLOWANCE[model.simulator.order] * float(moments.stderr[moments.keys.index(key), 2])
    time_step = max(estimate.time_step - step_noise, 0)
    sampling = student * estimate.stderr + estimate.time_step - time_step
    errors = estimate.half_width, estimate.network, time_step, sampling, RULE_OF_THREE * payment / moments.paths
    return ErrorBudget(*(error / wanted for error in errors))
