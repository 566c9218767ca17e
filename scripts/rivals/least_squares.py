"""Least-squares Monte Carlo, on antithetic paths built backward by a Brownian bridge.

The basis is every Brownian motion and a cubic in the basket. As in Longstaff and Schwartz's method, the regression only
decides the sign of the value, and the paths' own cash flows are averaged.
"""

import math

import torch

from rivals.case import Case

STEPS = 32


def cva(case: Case, paths: float, seed: int, device: str) -> float:
    generator = torch.Generator(device).manual_seed(seed)

    def normals() -> torch.Tensor:
        half = torch.randn(int(paths) // 2, case.d, generator=generator, device=device)
        return torch.cat([half, -half])

    dt, w = case.maturity / STEPS, normals() * case.maturity**0.5
    payoff = case.payoff(case.level(case.maturity, w)).double()
    half_loss = case.hazard * (1 - case.recovery) * dt / 2
    value = payoff * math.exp(-case.rate * case.maturity)  # in today's money throughout
    risk_free, positive = value.mean(), payoff > 0
    for n in reversed(range(STEPS)):
        value = torch.where(positive, value * math.exp(-half_loss), value)
        if n == 0:
            positive = value.mean() > 0
        elif payoff.min() < 0:  # otherwise the sign is known, and no regression is needed
            w = w * (n / (n + 1)) + normals() * (dt * n / (n + 1)) ** 0.5
            level = case.level(n * dt, w)
            basis = torch.cat([w, torch.linalg.vander((level - level.mean()) / level.std(), N=4)], 1)
            gram = (basis.T @ basis).double()
            weights = torch.linalg.solve(gram + 1e-6 * gram.diag().diag(), (basis.T @ value.float()).double())
            positive = basis @ weights.float() > 0
        value = torch.where(positive, value * math.exp(-half_loss), value)
    return float(risk_free - value.mean())
