"""Exposures, sensitivities and contributions of the sets that the engine values, and of their groups."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from deepcva.book.exposures import Exposures, Group
from deepcva.book.profile_dates import Payments
from deepcva.book.resolver import Resolver
from deepcva.problem.bank import NettingSet
from deepcva.problem.settings import Risk
from deepcva.risk import profile as peaks
from deepcva.risk.profile import Profile
from deepcva.risk.rounds import Rounds
from deepcva.running.context import RunContext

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

    def rounds(self, phase: str, share: float) -> Rounds:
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
        rounds, settings = self.rounds("exposures", 0.5), self.context.settings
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
