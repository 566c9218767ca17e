"""How each closeout's adjustment moves with each risk factor."""

from typing import Any

from deepcva.paths.bumps import CREDIT, MARKET
from deepcva.risk.derivatives import Derivatives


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
