"""Exposures, sensitivities and contributions of the sets that the engine values, and of their groups."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch

from deepcva.book import resolver, simulation
from deepcva.book.cells import ROUND
from deepcva.book.derivatives import Derivatives
from deepcva.book.exposures import LARGEST_REPLICATE, Exposures, Group
from deepcva.book.profile_dates import Payments
from deepcva.book.resolver import Resolver
from deepcva.book.simulation import USUAL_STEPS, Effort
from deepcva.estimation.moments import power_of_two
from deepcva.problem.bank import NettingSet
from deepcva.problem.settings import Risk
from deepcva.risk import profile as peaks
from deepcva.risk.contributions import Shares
from deepcva.risk.profile import Profile
from deepcva.risk.rounds import Rounds
from deepcva.risk.sensitivities import Slopes
from deepcva.running.context import RunContext

# In a bank, derivatives rest on this share of risk.paths, in so many replicates.
BANK_SHARE, BANK_REPLICATES = 0.25, 8
DERIVATIVE_WORK = 0.5  # of a usual batch, as all its arrays are kept for the backward pass
LARGEST_PEAKS = 8  # of a group's sets, whose dates are the group's too


def _thinned(profile: Profile, is_graded: np.ndarray) -> Profile:
    """Without the payment dates that decide nothing, and whose rows would fill a bank's files."""
    is_kept = is_graded.copy()
    for name, series in profile.series.items():
        if name.endswith("PFE"):
            is_kept |= peaks.highest(profile.times, series.estimate) > 0
    is_kept |= peaks.effective(profile.times, profile.after_collateral("EPE").estimate) > 0
    return profile[peaks.is_near(profile.times, profile.times[is_kept])]


class BookRisk:
    def __init__(self, resolve: Resolver, context: RunContext, risk: Risk) -> None:
        self.resolve, self.context, self.risk, self.bank = resolve, context, risk, resolve.bank
        self.is_alone, self.warnings = len(self.bank.sets) == 1, list[str]()
        self.payments, self.peaks = dict[str, Payments](), dict[str, tuple[float, float]]()

    def _rounds(self, phase: str, share: float) -> Rounds:
        return Rounds(self.context, phase, self.warnings, share, len(self.bank.sets))

    def exposures(self, groups: Sequence[Sequence[NettingSet]], *, both: bool) -> list[dict[str, Any]]:
        """Each group's fields of a result. Sets come before the groups that hold them."""
        dated = []
        for sets in groups:
            for own in (own for own in sets if own.name not in self.payments):
                self.payments[own.name] = Payments.of(self.resolve(own))
            largest = sorted((self.peaks[own.name] for own in sets if own.name in self.peaks), reverse=True)
            payments = Payments.joined([self.payments[own.name] for own in sets])
            dates = payments.dates(is_alone=self.is_alone, peaks=[time for _, time in largest[:LARGEST_PEAKS]])
            dated.append(Group(sets, dates))
        rounds, settings = self._rounds("exposures", 0.5), self.context.settings
        profiles = Exposures(self.resolve, self.context.cluster.device, self.risk, rounds, settings.seed)(dated)
        found: list[dict[str, Any]] = []
        for group, profile in zip(dated, profiles, strict=True):
            if profile is None:
                found.append({})
                continue
            if len(group.sets) == 1:
                place = profile.after_collateral("PFE").estimate.argmax()
                self.peaks[group.sets[0].name] = profile.peak_pfe.estimate, float(group.dates.times[place])
            shown = profile if self.is_alone else _thinned(profile, group.dates.is_graded)
            found.append(profile.peaks() | {"exposure": shown.columns(both=both)})
        return found

    @torch.enable_grad()
    def derivatives(
        self, sets: Sequence[NettingSet], efforts: Mapping[str, Effort]
    ) -> Iterator[tuple[dict[str, Shares], list[Slopes]]]:
        """For each batch. Sets keep their cuts, on the usual cells."""
        paths, count = (self.risk.paths, ROUND) if self.is_alone else (self.risk.paths * BANK_SHARE, BANK_REPLICATES)
        size = power_of_two(min(paths / count, LARGEST_REPLICATE), least=16)
        rounds, stream = self._rounds("sensitivities", 1.0), (self.context.settings.seed, "risk")

        steps = USUAL_STEPS * max(paths / Risk.paths, 1) ** 0.5  # the dates' noise must fall with that of the paths
        for batch in resolver.batches(sets, partial(simulation.kind, self.bank), DERIVATIVE_WORK):
            usual = [replace(efforts[own.name], steps=steps) for own in batch]
            found = Derivatives(
                self.bank, [self.resolve(own) for own in batch], usual, self.context.cluster.device, stream, 4 * size
            )
            for number in rounds.repeat(max(count, int(paths // size) // count * count), size):
                found.add(size, number)
            if rounds.is_enough:
                yield dict(zip((own.name for own in batch), found.shares(), strict=True)), list(found.slopes())
