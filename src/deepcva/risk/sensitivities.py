"""How each closeout's adjustment moves with each risk factor."""

from typing import Any

import numpy as np

from deepcva.neural.risk.derivatives import Derivatives
from deepcva.paths.bumps import CREDIT, MARKET


def rows(derivatives: Derivatives) -> list[dict[str, Any]]:
    factors = [
        {"kind": group.kind, "factor": name, "shift": shift}
        for group in derivatives.bumps.of(MARKET, CREDIT)
        for name, shift in zip(group.names, group.shifts.tolist(), strict=True)
    ]
    found = []
    for closeout in derivatives.problem.reported:
        samples = derivatives.by_factor(f"{closeout}/adjustment")
        means, stderrs = samples.mean(0) + 0.0, samples.std(0, ddof=1) / len(samples) ** 0.5
        for factor, mean, stderr in zip(factors, means.tolist(), stderrs.tolist(), strict=True):
            found.append(
                {"closeout": closeout, **factor, "derivative": mean, "stderr": stderr, "impact": mean * factor["shift"]}
            )
    return found


def totals(derivatives: Derivatives) -> list[dict[str, Any]]:
    """The impact of shifting every factor of one kind at once, such as all zero rates."""
    groups, found = derivatives.bumps.of(MARKET, CREDIT), []
    ends = np.cumsum([len(group.names) for group in groups])
    for closeout in derivatives.problem.reported:
        by_group = np.split(derivatives.by_factor(f"{closeout}/adjustment"), ends[:-1], axis=1)
        for group, samples in zip(groups, by_group, strict=True):
            impacts = samples @ group.shifts
            impact, stderr = float(impacts.mean()) + 0.0, float(impacts.std(ddof=1) / len(impacts) ** 0.5)
            found.append({"closeout": closeout, "kind": group.kind, "impact": impact, "stderr": stderr})
    return found
