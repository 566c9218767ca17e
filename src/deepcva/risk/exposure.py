"""Exposure profiles of the default-free value U, before and after collateral."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from deepcva.bsde import collateral
from deepcva.bsde.model import Prediction
from deepcva.bsde.rollout import jumps, rollout
from deepcva.estimation.moments import student_quantile
from deepcva.estimation.replicates import Chunk
from deepcva.paths.device import interleave
from deepcva.paths.increments import pair_means
from deepcva.problem.closeout import U
from deepcva.simulation.flows import Flows
from deepcva.simulation.simulator import Simulator
from deepcva.valuation import Z95, Number

JUST_AFTER = 1e-6  # years, from a payment to the point that shows the exposure without it
BASEL_HORIZON = 1.0  # years
MEANS = ("EPE", "ENE", "DiscountedEPE", "DiscountedENE")
ORDER = ("EPE", "ENE", "PFE", "DiscountedEPE", "DiscountedENE")
COLLATERALISED = "Collateralised"


@dataclass(frozen=True)
class Owed:
    """What the counterparty owes us, or we them, on each reported time and path. Deflated."""

    rolled: Tensor  # from each path's own future: without bias, but noisy where U is learned
    guess: Tensor  # from the network


class Profile:
    """E[X⁺] lies between E[rolled·1{guess > 0}] and E[rolled⁺]. The middle of the two is reported.

    `sign` is that of X, if it has one. `covered` is an amount that protects us alone.
    """

    def __init__(self, sign: int, covered: float = 0.0) -> None:
        self.sign, self.covered = sign, covered
        self.means: list[Tensor] = []  # for each replicate, (means, lower and upper, times)
        self.outcomes: list[Tensor] = []  # for each replicate, (guess and rolled, times, paths), not deflated

    def of_chunk(self, owed: Owed, deflator: Tensor, chunk: Chunk) -> tuple[Tensor, Tensor]:
        ours = owed.rolled / deflator - self.covered, owed.guess / deflator - self.covered
        theirs = -owed.rolled / deflator, -owed.guess / deflator
        brackets = []
        for side, (rolled, guess) in zip((1, -1), (ours, theirs), strict=True):
            certain = [rolled * (side == self.sign)] * 2
            brackets.append(torch.stack(certain if self.sign else [rolled * (guess > 0), rolled.clamp(min=0)]))
        bracket = torch.stack(brackets)
        means = chunk.means(pair_means(torch.cat([bracket, bracket * deflator])))[..., 0]
        outcomes = torch.stack(ours[::-1]).float().unflatten(-1, (2, -1))[..., : chunk.pairs].flatten(-2)
        return means.cpu(), outcomes.cpu()

    def add(self, of_chunks: list[tuple[Tensor, Tensor]]) -> None:
        means, outcomes = zip(*of_chunks, strict=True)
        self.means.append(torch.stack(means).sum(0))
        self.outcomes.append(torch.cat(outcomes, -1))

    def columns(self, quantile: float) -> dict[str, list[float]]:
        brackets, count = torch.stack(self.means), len(self.means)
        middles = brackets.mean(2)
        errors = student_quantile(count) * middles.std(0) / count**0.5 + brackets.diff(dim=2)[:, :, 0].mean(0).abs() / 2
        found = dict(zip(MEANS, zip(middles.mean(0), errors, strict=True), strict=True)) | {"PFE": self._pfe(quantile)}
        values = {name: found[name][0].clamp(min=0).tolist() for name in ORDER}
        return values | {f"{name}Error": found[name][1].tolist() for name in ORDER}

    def _pfe(self, quantile: float) -> tuple[Tensor, Tensor]:
        """The guess, regressed on the rollout, is too narrow by its error, and the rollout too wide by its noise."""
        count = len(self.outcomes)
        by_replicate = torch.stack([_quantile(outcomes[1], quantile) for outcomes in self.outcomes]).double()
        sampling = student_quantile(count) * by_replicate.std(0) / count**0.5
        guess, rolled = torch.cat(self.outcomes, -1)
        wide = narrow = _quantile(rolled, quantile).double()
        if not torch.equal(guess, rolled):
            centred, mean = guess - guess.mean(-1, keepdim=True), rolled.mean(-1, keepdim=True)
            slope = (centred * (rolled - mean)).double().sum(-1) / centred.double().square().sum(-1).clamp(min=1e-300)
            narrow = _quantile(mean + centred * slope[:, None], quantile)
            today = torch.stack([outcomes[1, 0].mean() for outcomes in self.outcomes]).double()  # it is no distribution
            wide[0] = narrow[0] = today.mean().clamp(min=0)
            sampling[0] = student_quantile(count) * today.std() / count**0.5
        rounding = 2 * torch.finfo(rolled.dtype).eps * wide
        return (narrow + wide) / 2 * (self.sign >= 0), ((wide - narrow).abs() / 2 + sampling + rounding) * (
            self.sign >= 0
        )


def _quantile(values: Tensor, level: float) -> Tensor:
    return values.kthvalue(max(round(level * values.shape[-1]), 1), -1).values.clamp(min=0)


class Exposure:
    """At each node it is that just before the node's payments. After a large payment there is one more point."""

    def __init__(self, simulator: Simulator) -> None:
        problem, grid = simulator.problem, simulator.grid
        nodes, knots = grid.weighted_nodes[1:], grid.node(grid.knots[:-1])
        nudge = np.minimum(JUST_AFTER, np.diff(grid.times)[knots] / 2)
        times = np.concatenate([[0], grid.times[nodes], grid.times[knots] + nudge])
        order = np.argsort(times)
        self.times = times[order]
        self.stages = simulator.device.index(np.concatenate([[0], 2 * nodes - 1, 2 * knots])[order])
        csa = problem.collateral
        self.levels = csa.levels if csa else tuple(party.threshold for party in problem.parties)
        self.profiles = {"": Profile(problem.payment_sign)}
        if csa or self.levels != (None, None):
            self.profiles[COLLATERALISED] = Profile(0, csa.independent_amount if csa else 0.0)
        self.pending: dict[str, list[tuple[Tensor, Tensor]]] = {}

    @torch.no_grad()
    def add_chunk(self, flows: Flows, prediction: Prediction | None, chunk: Chunk) -> None:
        """Without a prediction, U is known."""
        jump, guess = prediction.on(flows) if prediction else ({U.name: jumps(flows, torch.zeros_like(flows.cash))}, {})
        rest = rollout(flows, {}, jump[U.name], None)
        known = 0.0 if flows.known is None else flows.known
        rolled = known + interleave(rest.early[::2], rest.late[1::2])
        guessed = known + guess[U.name] if guess else rolled
        owed = {"": Owed(rolled[self.stages], guessed[self.stages])}
        if COLLATERALISED in self.profiles:
            unsecured = (u - collateral.held(self.levels, flows, u, guessed) for u in (rolled, guessed))
            owed[COLLATERALISED] = Owed(*(values[self.stages] for values in unsecured))
        for name, profile in self.profiles.items():
            self.pending.setdefault(name, []).append(profile.of_chunk(owed[name], flows.deflator[self.stages], chunk))

    def begin_replicate(self) -> None:
        self.pending = {}

    def end_replicate(self) -> None:
        for name, of_chunks in self.pending.items():
            self.profiles[name].add(of_chunks)

    def columns(self, quantile: float) -> dict[str, list[float]]:
        found = {"Time": self.times.tolist()}
        for prefix, profile in self.profiles.items():
            found |= {prefix + name: values for name, values in profile.columns(quantile).items()}
        return found


def _after_collateral(columns: dict[str, list[float]], name: str) -> tuple[np.ndarray, np.ndarray]:
    name = COLLATERALISED + name if COLLATERALISED + name in columns else name
    return np.array(columns[name]), np.array(columns[f"{name}Error"])


def _number(estimate: float, low: float, high: float) -> Number:
    return Number(float(estimate), float(high - low) / (2 * Z95), float(max(low, 0)), float(high))


def peak_pfe(columns: dict[str, list[float]]) -> Number:
    pfe, error = _after_collateral(columns, "PFE")
    return _number(pfe.max(), (pfe - error).max(), (pfe + error).max())


def effective_epe(columns: dict[str, list[float]]) -> Number:
    """Basel's: the running maximum of the EPE, averaged over the first year, or until the end if that is sooner."""
    times, (epe, error) = np.array(columns["Time"]), _after_collateral(columns, "EPE")
    horizon = min(BASEL_HORIZON, times[-1])
    within = np.append(times[times < horizon], horizon)

    def averaged(profile: np.ndarray) -> float:
        effective = np.maximum.accumulate(np.interp(within, times, profile))
        return (effective[1:] + effective[:-1]) / 2 @ np.diff(within) / horizon

    return _number(averaged(epe), averaged(epe - error), averaged(epe + error))
