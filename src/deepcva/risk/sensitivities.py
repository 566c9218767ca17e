"""Derivatives of the adjustment, by automatic differentiation of the rollout with the network held fixed.

The value is an optimum over the driver's slopes, so to first order they need not move (the envelope theorem). Paths are
independent, so the gradient of their sum holds each path's own derivative, and with it a standard error.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from deepcva.bsde.model import Model, Steering
from deepcva.paths.increments import pair_means
from deepcva.paths.simulator import Paths
from deepcva.problem.cds import time_in_buckets
from deepcva.problem.closeout import COUNTERPARTY, PARTIES, U
from deepcva.problem.credit import Curve
from deepcva.problem.market import Lognormal


class Sensitivities:
    def __init__(self, model: Model) -> None:
        self.simulator = simulator = model.simulator
        problem, place = simulator.problem, simulator.place
        parties = tuple(sorted({COUNTERPARTY, *model.equation.parties}))  # a zero hazard has a sensitivity too
        self.equation = replace(model.equation, parties=parties)
        self.factors: list[dict[str, Any]] = []
        # A user's function may jump, and a jump's pathwise derivative is zero: plausible, and wrong.
        self.market = problem.market if isinstance(problem.market, Lognormal) and not problem.has_functions else None
        if self.market is not None:
            assets = list(zip(self.market.names, self.market.spot, strict=True))
            self.factors += [{"kind": "delta", "factor": name, "shift": 0.01 * spot} for name, spot in assets]
            self.factors += [{"kind": "vega", "factor": name, "shift": 0.01} for name, _ in assets]
            self.spot, self.vol = place.real(self.market.spot), place.real(self.market.vol)
        self.buckets = {party: place.money(self._bucket(party)) for party in parties}
        self.sums, self.pairs = torch.zeros(()), 0

    def _bucket(self, party: int) -> np.ndarray:
        """How each stage's λ·Δ moves with each of the party's quotes. Shape (stages, quotes)."""
        credit, edges = self.simulator.problem.parties[party], self.simulator.edges
        if not isinstance(credit, Curve):
            self.factors.append({"kind": f"{PARTIES[party]} hazard", "factor": "parallel", "shift": 1e-4})
            return np.diff(edges)[:, None]
        kind = f"{PARTIES[party]} {'spread' if credit.spreads else 'hazard'}"
        self.factors += [{"kind": kind, "factor": f"{tenor:.4g}Y", "shift": 1e-4} for tenor in credit.tenors]
        overlap = np.diff(time_in_buckets(credit.tenors, edges), axis=0)
        return overlap @ credit.swaps.hazard_per_spread(credit.intensities) if credit.spreads else overlap

    @torch.enable_grad()
    def add(self, paths: Paths, steering: Steering) -> None:
        flows, x = paths.flows, paths.flows.x.detach().requires_grad_(self.market is not None)
        masses = tuple(mass.expand(-1, x.shape[1]).clone().requires_grad_() for mass in flows.masses)
        flows = replace(flows, masses=masses, cash=self.simulator.payments(x))
        values = self.equation.backward(flows, *steering.on(flows))
        rows = []
        for name in self.simulator.problem.reported:
            inputs = [*masses, x] if self.market is not None else list(masses)
            adjustment = (values[U.name].early[0] - values[name].early[0]).sum()
            gradients = torch.autograd.grad(adjustment, inputs, retain_graph=True, materialize_grads=True)
            parts = self._market(paths, gradients[2]) if self.market is not None else []
            rows.append(torch.cat([*parts, *(gradients[p].T @ bucket for p, bucket in self.buckets.items())], -1).T)
        samples = pair_means(torch.stack(rows)).cpu()  # (closeouts, factors, pairs)
        self.sums = self.sums + torch.stack([samples, samples.square()]).sum(-1)
        self.pairs += samples.shape[-1]

    def _market(self, paths: Paths, gradient: Tensor) -> list[Tensor]:
        """∂X/∂spot = X/spot and ∂X/∂vol = X·(W − vol·t)."""
        by_log = gradient * paths.states.x
        by_vol = paths.states.coordinates - self.vol * self.simulator.t[:, None, None].to(gradient.dtype)
        return [(by_log.sum(0) / self.spot).double(), (by_log * by_vol).sum(0).double()]

    def rows(self) -> list[dict[str, Any]]:
        mean, square = self.sums / self.pairs
        stderr = ((square - mean.square()).clamp(min=0) / (self.pairs - 1)).sqrt()
        return [
            {
                "closeout": name,
                **factor,
                "derivative": value + 0.0,
                "stderr": error,
                "impact": value * factor["shift"] + 0.0,
            }
            for name, values, errors in zip(
                self.simulator.problem.reported, mean.tolist(), stderr.tolist(), strict=True
            )
            for factor, value, error in zip(self.factors, values, errors, strict=True)
        ]
