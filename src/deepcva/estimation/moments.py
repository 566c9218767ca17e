"""Running moments of fresh samples, and the errors that they measure."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from statistics import fmean

import torch
from torch import Tensor

from deepcva.bsde.model import Model
from deepcva.bsde.samples import sample
from deepcva.errors import RunError
from deepcva.problem import memory
from deepcva.problem.closeout import U
from deepcva.result import Result
from deepcva.solvers.estimate import Z95, Estimate, Estimates, assemble, pooled, wanted_half_width
from deepcva.training.session import Session

# By weak order: the share of (fine − coarse) that Richardson's rule adds, and the share allowed for as error.
# Second order then still covers a scheme that is only first order, and first order covers an order of 0.6.
CORRECTION, ALLOWANCE = {1: 1.0, 2: 1 / 3}, {1: 1.0, 2: 2 / 3}
FLOOR = 1e-3  # an adjustment counts as near zero below this share of a typical payment's expected loss
HEAVY_TAIL = 2.5  # vol·√T beyond which a lognormal mean rests on paths too rare to sample


@dataclass(frozen=True)
class Shares:
    """An adjustment's errors, as shares of the wanted half-width. `time_step` is only what stands out from noise."""

    total: float
    sampling: float
    network: float
    time_step: float


@dataclass
class Tally:
    pairs: int = 0
    chunks: int = 0
    keys: list[str] = field(default_factory=list)
    mean: Tensor = field(default_factory=lambda: torch.zeros(()))  # (keys, 3): lower, upper, fine − coarse
    squares: Tensor = field(default_factory=lambda: torch.zeros(()))  # about the mean

    def add_chunk(self, model: Model, session: Session, *stream: object, most: int) -> None:
        """Sample on every rank, and merge by Chan's update."""
        simulator, cluster = model.simulator, session.cluster
        size = memory.chunk_size(session.problem, session.settings, simulator.steps, simulator.place.device.type)
        size = min(size, max(-(-most // cluster.size), 4))
        found = sample(model.eval(), simulator.draw(size, *stream, cluster.rank, self.chunks))
        rows = cluster.gather(torch.stack(list(found.values()))).cpu()
        if not rows.isfinite().all():
            raise RunError(
                "Some paths gave NaN or infinity. Check your functions for them, or try trainer.precision=64."
            )
        rows[:, :2] += CORRECTION[simulator.order] * rows[:, 2:]
        count, mean = rows.shape[-1], rows.mean(-1)
        shift, total = mean - self.mean, self.pairs + count
        self.squares = (
            self.squares + (rows - mean[..., None]).square().sum(-1) + shift**2 * (self.pairs * count / total)
        )
        self.mean = self.mean + shift * (count / total)
        self.keys, self.pairs, self.chunks = list(found), total, self.chunks + 1

    @property
    def paths(self) -> int:
        return 2 * self.pairs

    def _stderr(self) -> Tensor:
        return (self.squares / (self.pairs * (self.pairs - 1))).sqrt()

    def estimates(self, model: Model) -> dict[str, Estimate]:
        sizes, found = model.sizes, {}
        # The rule of three: with 95% confidence, what n paths never showed has a probability below 3/n.
        other = 3 * sizes.payment / self.paths + _rounding(model)
        for key, (low, high, step), errors in zip(self.keys, self.mean.tolist(), self._stderr().tolist(), strict=True):
            network = abs(high - low) / 2 * (1 if model.equation.gains.bracketed else 2)
            share = 1 if key == U.name or key.endswith("/value") else sizes.loss
            time_step = ALLOWANCE[model.simulator.order] * abs(step)
            found[key] = Estimate((low + high) / 2, max(errors[:2]), network, time_step, other * share)
        for key in [key for key in found if key.endswith("/dva")]:  # it is measured along values that are in error too
            adjustment = found[key.replace("/dva", "/adjustment")]
            found[key] = replace(found[key], network=found[key].network + adjustment.network)
        return found

    def shares(self, model: Model, tolerance: float) -> Shares:
        """Those of the closeout that is furthest from its tolerance."""
        problem, estimates, found = model.simulator.problem, self.estimates(model), [Shares(0, 0, 0, 0)]
        for name in problem.reported if any(problem.costly) else ():
            key, loss = f"{name}/adjustment", model.sizes.loss
            wanted = wanted_half_width(estimates, name, tolerance, FLOOR * model.sizes.payment * loss)
            wanted, estimate = max(wanted, 2 * _rounding(model) * loss, 1e-300), estimates[key]
            noise = 2 * ALLOWANCE[model.simulator.order] * float(self._stderr()[self.keys.index(key), 2])
            errors = estimate.half_width, Z95 * estimate.stderr, estimate.network, max(estimate.time_step - noise, 0)
            found.append(Shares(*(error / wanted for error in errors)))
        return max(found, key=lambda shares: shares.total)


def _rounding(model: Model) -> float:
    return 2 * torch.finfo(model.simulator.place.dtype).eps * model.sizes.gross


def doubts(model: Model) -> list[str]:
    """Reasons why the interval is no more than an estimate, or the model not the paper's."""
    problem = model.simulator.problem
    found = list(model.equation.gains.faults)
    found += problem.market.doubts(problem.dates[-1])
    if model.simulator.terms is None and model.sizes.gross == 0:
        found.append("claim.payoff paid nothing on the pilot paths, so the interval cannot allow for rare payments.")
    return found


def conclude(model: Model, trials: Sequence[Estimates], y0: Sequence[Sequence[float]], *, converged: bool) -> Result:
    gains, warnings = model.equation.gains, doubts(model)
    result = assemble(
        model.simulator.problem,
        pooled(trials),
        dict(zip(model.names, map(fmean, zip(*y0, strict=True)), strict=True)),
        interval="bounds" if gains.bracketed and not warnings else "estimate",
        signed=not gains.faults,
        converged=converged,
    )
    return replace(result, warnings=warnings)
