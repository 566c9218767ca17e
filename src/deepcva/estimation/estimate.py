"""Estimates with their errors kept apart, and the numbers that a result reports for them."""

from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass, replace
from statistics import fmean

from deepcva.problem.closeout import U
from deepcva.problem.problem import Problem
from deepcva.result import Result
from deepcva.valuation import Z95, ZERO, Number, Valuation


@dataclass(frozen=True)
class Estimate:
    value: float
    stderr: float = 0.0
    network: float = 0.0
    time_step: float = 0.0
    other: float = 0.0  # rounding, and outcomes too rare to have been sampled

    @property
    def half_width(self) -> float:
        return Z95 * self.stderr + self.network + self.time_step + self.other

    def number(self, y0: float | None = None) -> Number:
        low, high = self.value - self.half_width, self.value + self.half_width
        return Number(self.value, self.stderr, low, high, self.network, self.time_step, y0)


Estimates = Mapping[str, Estimate]  # by "risk_free_value", "understatement" and "<closeout>/<quantity>"


def pooled(trials: Sequence[Estimates]) -> dict[str, Estimate]:
    """The mean of independent trials. Sampling error averages out; the other errors need not."""

    def mean(estimates: list[Estimate]) -> Estimate:
        averaged = Estimate(*map(fmean, zip(*map(astuple, estimates), strict=True)))
        return replace(averaged, stderr=sum(e.stderr**2 for e in estimates) ** 0.5 / len(estimates))

    return {key: mean([trial[key] for trial in trials]) for key in trials[0]}


def _negated(number: Number) -> Number:
    return replace(number, estimate=0 - number.estimate, low=0 - number.high, high=0 - number.low)


def _not_negative(number: Number) -> Number:
    """Noise alone can take it below zero. Where the whole interval is, it keeps its width to show the doubt."""
    high = number.high if number.high >= 0 else number.high - number.low
    return replace(number, estimate=max(number.estimate, 0.0), low=max(number.low, 0.0), high=high)


def _moved(number: Number, estimate: float) -> Number:
    return replace(number, estimate=estimate, low=min(number.low, estimate), high=max(number.high, estimate))


def assemble(
    problem: Problem, estimates: Estimates, y0: Mapping[str, float], *, interval: str, signed: bool, converged: bool
) -> Result:
    """With `signed`, the closeout functions keep the paper's conditions, so CVA and DVA cannot be negative."""
    clip = _not_negative if signed else lambda number: number
    u = estimates[U.name].number(y0.get(U.name))
    closeouts = {}
    for name in problem.reported:
        value, adjustment = estimates[f"{name}/value"].number(y0.get(name)), estimates[f"{name}/adjustment"].number()
        if all(problem.costly):
            cva, dva = (clip(estimates[f"{name}/{part}"].number()) for part in ("cva", "dva"))
            adjustment = _moved(adjustment, cva.estimate - dva.estimate)
        elif problem.costly[0]:
            adjustment = cva = clip(adjustment)
            dva = ZERO
        elif problem.costly[1]:
            cva, dva = ZERO, clip(_negated(adjustment))
            adjustment = _negated(dva)
        else:
            value, adjustment, cva, dva = replace(u, y0=value.y0), ZERO, ZERO, ZERO
        closeouts[name] = Valuation(_moved(value, u.estimate - adjustment.estimate), adjustment, cva, dva, interval)
    understatement = None
    if "understatement" in estimates:
        difference = closeouts["replacement"].adjustment.estimate - closeouts["risk_free"].adjustment.estimate
        understatement = _moved(estimates["understatement"].number(), difference) if any(problem.costly) else ZERO
    return Result(converged=converged, seconds=0, risk_free_value=u, closeouts=closeouts, understatement=understatement)


def quantities(problem: Problem, values: Mapping[str, float], debits: Mapping[str, float]) -> dict[str, float]:
    """Every reported quantity, for a solver that gives one number per leg."""
    found = {U.name: values[U.name]}
    for name in problem.reported:
        adjustment, dva = values[U.name] - values[name], debits.get(name, 0.0)
        parts = {"value": values[name], "adjustment": adjustment, "cva": adjustment + dva, "dva": dva}
        found |= {f"{name}/{part}": value for part, value in parts.items()}
    if {"replacement", "risk_free"} <= values.keys():
        found["understatement"] = values["risk_free"] - values["replacement"]
    return found


def wanted_half_width(estimates: Estimates, name: str, tolerance: float, floor: float) -> float:
    """Relative to the adjustment, or to a tenth of CVA + DVA where the two nearly cancel, or to `floor`."""
    gross = sum(abs(estimates[key].value) for key in (f"{name}/cva", f"{name}/dva") if key in estimates)
    return tolerance * max(abs(estimates[f"{name}/adjustment"].value), 0.1 * gross, floor)
