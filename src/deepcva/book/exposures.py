"""Exposure profiles of netting sets and of groups of them, before and after collateral.

A group's exposures add up path by path, as one set never offsets another. Each group has dates of its own. Where a
peak comes out too uncertain, the dates that could hold it are measured again on more paths.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from deepcva.book import resolver, simulation
from deepcva.book.collateral import Collateral, Levels
from deepcva.book.cube import Cube, Shared, lagged_times
from deepcva.book.discounted import factors_of
from deepcva.book.profile_dates import Dates
from deepcva.book.resolver import Resolver
from deepcva.estimation.moments import power_of_two
from deepcva.paths.bumps import Bumps
from deepcva.paths.device import Device
from deepcva.paths.gaussian import Gaussian
from deepcva.problem.bank import Bank, NettingSet
from deepcva.problem.grid import BASEL_HORIZON, SAME_TIME
from deepcva.problem.settings import Risk
from deepcva.result import COLLATERALISED
from deepcva.risk.profile import MEANS, Profile, Series
from deepcva.risk.rounds import REPLICATES, Rounds
from deepcva.trades.schedules import DIGITS
from deepcva.valuation import longer_side

PFE_ACCURACY, EPE_ACCURACY = 0.03, 0.02  # of the peak PFE and the effective EPE, on the default number of paths
MORE_PATHS = 4
LARGEST_REPLICATE = 2**12
SHARED_WIDTH = 2**16  # rows for each path that cubes allow for, where they must draw the same numbers
SPARE_TAIL = 5  # standard deviations of a replicate's share of the tail, that are kept besides


@dataclass(frozen=True)
class Group:
    sets: Sequence[NettingSet]
    dates: Dates


def _levels(bank: Bank, own: NettingSet) -> Levels:
    return own.csa.levels if own.csa else tuple(party.threshold for party in bank.parties(own))


def _is_secured(bank: Bank, own: NettingSet) -> bool:
    return own.csa is not None or _levels(bank, own) != (None, None)


class Owed:
    """Some sets on their groups' dates: what is owed to us and by us, and then the same after collateral."""

    def __init__(
        self,
        resolve: Resolver,
        members: Sequence[tuple[NettingSet, int]],
        groups: Sequence[Group],
        device: Device,
        is_secured: bool,
        shared: Shared | None,
    ) -> None:
        sets, group = [own for own, _ in members], np.array([place for _, place in members])
        count = max(len(own.dates.times) for own in groups)

        def padded(name: str) -> np.ndarray:
            columns = (getattr(own.dates, name) for own in groups)
            return np.column_stack([np.pad(column, (0, count - len(column))) for column in columns])[:, group]

        times, is_before = padded("times"), padded("is_before")
        book = simulation.book_of([resolve(own) for own in sets], device, Bumps(device))
        self.cube = Cube(book, sets, times, device, is_before=is_before, shared=shared)
        levels = [_levels(resolve.bank, own) for own in sets]
        self.collateral = Collateral(sets, levels, times, device, is_before) if is_secured else None
        self.covered = device.real([[own.csa.covered(party) if own.csa else 0 for own in sets] for party in (0, 1)])[
            ..., None
        ]
        ends = np.array([own.end for own in sets]) + np.where(is_before, SAME_TIME, -SAME_TIME)
        self.is_open = device.real(times < ends)[..., None]
        self.group, self.groups = device.index(group), len(groups)
        self.first = device.index(np.unique(group, return_index=True)[1])
        self.width, self.errors = SHARED_WIDTH if shared else None, torch.zeros(())

    def _by_group(self, amounts: Tensor) -> Tensor:
        if len(self.group) == self.groups:
            return amounts
        return amounts.new_zeros(len(amounts), self.groups, amounts.shape[2]).index_add_(1, self.group, amounts)

    def replicate(self, size: int, stream: tuple[object, ...]) -> Iterator[tuple[list[Tensor], Tensor]]:
        """For each chunk, the amounts and the deflators."""
        for number, chunk in enumerate(self.cube.chunks(size, stream, self.width)):
            assert chunk.deflator is not None
            if not number:
                missed = self.cube.table_errors(chunk) / chunk.deflator.mean(-1)
                self.errors = torch.stack(
                    [self._by_group(own[..., None])[..., 0] for own in (missed[0], missed.sum(0))]
                )
            gross = chunk.value / chunk.deflator
            amounts = [gross.relu(), gross.neg_().relu_()]
            if self.collateral:
                net = self.collateral.unsecured(chunk) / chunk.deflator
                amounts += [
                    (own - covered).relu_().mul_(self.is_open)
                    for own, covered in zip((net, -net), self.covered, strict=True)
                ]
            yield [self._by_group(own) for own in amounts], chunk.deflator.index_select(1, self.first)


class Statistics:
    """Of what groups owe, replicate by replicate. Only the tail that holds the PFE is kept of the paths."""

    def __init__(self, quantile: float, size: int) -> None:
        self.quantile, self.size, tail = quantile, size, (1 - quantile) * size
        self.kept = min(math.ceil(tail + SPARE_TAIL * tail**0.5) + 2, size)
        self.means, self.tails = list[np.ndarray](), list[np.ndarray]()

    def add(self, chunks: Iterator[tuple[list[Tensor], Tensor]]) -> None:
        sums, ours = torch.zeros(()), []
        for amounts, deflator in chunks:
            totals = [
                [own.sum(-1) for own in (to_us, by_us, to_us * deflator, by_us * deflator)]
                for to_us, by_us in zip(amounts[::2], amounts[1::2], strict=True)
            ]
            sums = sums + torch.stack([torch.stack(own) for own in totals]).double().cpu()
            ours.append(torch.stack(amounts[::2]).cpu().numpy())
        self.means.append(sums.numpy() / self.size)
        self.tails.append(np.sort(np.concatenate(ours, -1))[..., -self.kept :].copy())

    def _quantile(self, ordered: np.ndarray, paths: int) -> np.ndarray:
        place = min(max((1 - self.quantile) * paths - 0.5, 0), ordered.shape[-1] - 2)  # from the top
        higher, lower = (ordered[..., -1 - int(place) - step].astype(float) for step in (0, 1))
        return higher + (lower - higher) * (place % 1)

    def profiles(self, groups: Sequence[Group], errors: np.ndarray) -> Iterator[Profile]:
        means, tails = np.stack(self.means), np.stack(self.tails)
        for place, group in enumerate(groups):
            dates, series = group.dates, {}
            own = slice(len(dates.times)), place
            for stage, prefix in enumerate(("", COLLATERALISED)[: means.shape[1]]):
                bias, own_tails = errors[stage, *own], tails[:, stage, *own]
                for row, name in enumerate(MEANS):
                    samples = means[:, stage, row, *own]
                    series[prefix + name] = Series(samples.mean(0), samples, bias)
                pfe = self._quantile(np.sort(np.hstack(list(own_tails))), self.size * len(tails))
                series[f"{prefix}PFE"] = Series(pfe, self._quantile(own_tails, self.size), bias)
            yield Profile(dates.shown, series, dates.is_main, dates.is_rough)


def _contenders(profile: Profile, paths: int) -> np.ndarray:
    """The dates that could hold a peak which is too uncertain."""
    found, slack = np.zeros(len(profile.times), bool), (Risk.paths / paths) ** 0.5
    pfe, epe = profile.after_collateral("PFE"), profile.after_collateral("EPE")
    if longer_side(peak := profile.peak_pfe) > slack * PFE_ACCURACY * peak.estimate:
        found |= pfe.estimate + pfe.error >= (pfe.estimate - pfe.error).max()
    if longer_side(effective := profile.effective_epe) > slack * EPE_ACCURACY * effective.estimate:
        is_early = profile.times <= BASEL_HORIZON + SAME_TIME
        found |= is_early & (epe.estimate + epe.error >= np.maximum.accumulate(epe.estimate - epe.error))
    return found


def _replaced(profile: Profile, dates: np.ndarray, better: Profile) -> Profile:
    series = {}
    for name, own in profile.series.items():
        series[name] = Series(*(part.copy() for part in vars(own).values()))
        for old, new in zip(vars(series[name]).values(), vars(better.series[name]).values(), strict=True):
            old[..., dates] = new
    return replace(profile, series=series)


class Exposures:
    def __init__(self, resolve: Resolver, device: Device, risk: Risk, rounds: Rounds, seed: int) -> None:
        self.resolve, self.device, self.risk, self.rounds, self.seed = resolve, device, risk, rounds, seed

    @torch.no_grad()
    def __call__(self, groups: Sequence[Group]) -> list[Profile | None]:
        """None where the budget ran out."""
        found = self._measured(groups, self.risk.paths, "exposure")
        again = {i: kept for i, own in enumerate(found) if own and (kept := _contenders(own, self.risk.paths)).any()}
        if again and self.rounds.has_time_for(MORE_PATHS):
            fewer = [Group(groups[i].sets, groups[i].dates[kept]) for i, kept in again.items()]
            for (i, kept), better in zip(
                again.items(), self._measured(fewer, self.risk.paths, "peaks", MORE_PATHS), strict=True
            ):
                first = found[i]
                if first and better and len(better.series["PFE"].by_replicate) == len(first.series["PFE"].by_replicate):
                    found[i] = _replaced(first, kept, better)
        return found

    def _measured(self, groups: Sequence[Group], paths: int, name: str, factor: int = 1) -> list[Profile | None]:
        """Groups that are alike are simulated together."""
        size = power_of_two(min(paths / REPLICATES, LARGEST_REPLICATE), least=16)
        found, bank = dict[int, Profile](), self.resolve.bank
        secured = [any(_is_secured(bank, own) for own in group.sets) for group in groups]
        for is_secured in (False, True):
            places = sorted(
                (i for i in range(len(groups)) if secured[i] == is_secured), key=lambda i: len(groups[i].dates.times)
            )
            for run in resolver.runs(places, lambda i: sum(map(resolver.work, groups[i].sets)), resolver.BATCH_WORK):
                together = [groups[i] for i in run]
                profiles = self._together(together, is_secured, factor * size, -(-paths // size), (self.seed, name))
                found |= dict(zip(run, profiles, strict=False))
        return [found.get(i) for i in range(len(groups))]

    def _together(
        self, groups: Sequence[Group], is_secured: bool, size: int, count: int, stream: tuple[object, ...]
    ) -> Iterator[Profile]:
        """A group that is too large for one batch takes several, on the same paths."""
        members = [(own, place) for place, group in enumerate(groups) for own in group.sets]
        batches = list(resolver.runs(members, lambda member: resolver.work(member[0]), resolver.BATCH_WORK))
        shared, statistics = self._shared(groups[0]) if len(batches) > 1 else None, Statistics(self.risk.quantile, size)
        so_far, errors, rounds = dict[int, list[list[Tensor]]](), torch.zeros(()), self.rounds
        for batch in batches:
            owed = Owed(self.resolve, batch, groups, self.device, is_secured, shared)
            for number in rounds.repeat(count, size):
                chunks = owed.replicate(size, (*stream, number))
                if number in so_far:
                    chunks = _added(chunks, so_far.pop(number))
                if batch is batches[-1]:
                    statistics.add(chunks)
                else:
                    so_far[number] = [amounts for amounts, _ in chunks]
            errors = errors + owed.errors.cpu()
        return statistics.profiles(groups, errors.double().numpy()) if rounds.is_enough else iter(())

    def _shared(self, group: Group) -> Shared:
        model = Gaussian(self.resolve.market, self.device, Bumps(self.device))
        observed, factors, times = np.zeros(0), np.zeros(0, int), group.dates.times.round(DIGITS)
        for ledger in (ledger for own in group.sets for ledger in self.resolve(own).ledgers):
            observed, factors = np.union1d(observed, ledger.observed), np.union1d(factors, factors_of(ledger, model))
        lags = np.unique([own.margin_period for own in group.sets])
        return Shared(lagged_times(times, lags[:, None]).ravel(), observed, factors)


def _added(
    chunks: Iterator[tuple[list[Tensor], Tensor]], earlier: list[list[Tensor]]
) -> Iterator[tuple[list[Tensor], Tensor]]:
    for (amounts, deflator), others in zip(chunks, earlier, strict=True):
        yield [own + other for own, other in zip(amounts, others, strict=True)], deflator
