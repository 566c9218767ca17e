"""The market on dates between nodes, such as fixings and expiries. It is drawn from its exact law, given the nodes.

A state on such a date is its mean, which is linear in the states around it, plus a *residual* that is independent of
every node. Residuals come from spare paths that run through all the dates, each less its own such mean. A book with
thousands of dates gets only a few spare paths, which its paths share. Each of those still has the right law.
"""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from deepcva.market import correlation
from deepcva.neural.claims.rates import forms
from deepcva.neural.claims.rates.forms import Form
from deepcva.paths import increments
from deepcva.paths.currencies import CurrencyPaths
from deepcva.paths.device import Device, running_sum
from deepcva.paths.gaussian import Observation
from deepcva.paths.market import States
from deepcva.problem.grid import SAME_TIME

POINTS = np.array([1 - 3**-0.5, 1 + 3**-0.5]) / 2  # Gauss-Legendre's in each interval, which carry the white noise
LEAST_CUTS, CUTS_PER_DECAY = 4, 16  # intervals in a step, so that the rule's covariances are right to six digits
RIDGE = 1e-8  # on the diagonal of a step's correlation, which may be singular
SPARE_STATES = 2**18  # intervals × states × pairs of spare paths
HOST = Device(torch.device("cpu"), torch.float32)


@dataclass(frozen=True)
class Drawn:
    """What forms are evaluated on, for one set of paths."""

    panel: Tensor  # the Gaussian states, and then each step's moves times the inverse of their covariance
    rough: Tensor  # the panel in the states' own precision, which is far quicker and will do for small terms
    spare: Tensor  # the same for the spare paths, with states on every date and counted from their step's start
    shared: Tensor  # (paths,): which spare path each path takes


@dataclass(frozen=True)
class Past:
    """Observations whose dates have come."""

    carried: Form  # the mean, given the node before
    pull: Form  # what the step's moves add to that
    residual: Form  # on the spare paths

    def __add__(self, other: "Past") -> "Past":
        return Past(self.carried + other.carried, self.pull + other.pull, self.residual + other.residual)

    def __call__(self, drawn: Drawn) -> Tensor:
        return (self.carried + self.pull)(drawn.panel) + self.residual(drawn.spare)[:, drawn.shared]


class Bridge:
    """Within a step, states are followed by their expectation at its end, which is a martingale."""

    def __init__(self, paths: CurrencyPaths, dates: np.ndarray) -> None:
        self.paths, times = paths, paths.times
        between = dates[(dates - times[self.step(dates)] > SAME_TIME) & (dates < times[-1])]
        self.is_needed, self.edges = len(between) > 0, times
        self._last: tuple[object, Tensor, Tensor] | None = None
        if self.is_needed:
            self._set_noise(between)

    def step(self, dates: np.ndarray) -> np.ndarray:
        """The last node that is not after each date."""
        return np.searchsorted(self.paths.times, dates + SAME_TIME, side="right") - 1

    def _set_noise(self, between: np.ndarray) -> None:
        paths, model, device, times = self.paths, self.paths.model, self.paths.device, self.paths.times
        cuts = LEAST_CUTS + int(CUTS_PER_DECAY * np.abs(model.model_reversion).max(initial=0) * paths.lengths.max())
        even = times[:-1, None] + np.diff(times)[:, None] * np.arange(cuts) / cuts
        self.edges = np.unique(np.concatenate([times, between, even.ravel(), model.pieces[model.pieces < times[-1]]]))
        starts, lengths = self.edges[:-1], np.diff(self.edges)
        step = np.searchsorted(times, self.edges, side="right") - 1

        tau = (times[step[:-1] + 1] - starts)[:, None] - lengths[:, None] * POINTS
        kernels = device.money(model.kernels(tau[..., None]) * np.sqrt(lengths / len(POINTS))[:, None, None])
        vols = model.kernel_vols[device.index(np.searchsorted(model.pieces, starts, side="right") - 1)]
        kernels = kernels * vols[:, None]  # (intervals, points, kernels)
        self.nodes = device.index(np.searchsorted(self.edges, times))
        self.step_start = self.nodes[device.index(step)]
        self.gram = self._within_steps(running_sum(kernels.transpose(1, 2) @ kernels))  # until each edge
        self.noise = (kernels[..., device.index(model.kernel)] * model.scale)[..., None]
        self.root = device.money(correlation.root(model.market.correlation_matrix)[model.factor])
        inverse = torch.linalg.inv_ex(paths.correlation + RIDGE * device.money(np.eye(paths.motions))).inverse
        self.precision = inverse / (paths.deviation[:, :, None] * paths.deviation[:, None])

    def _within_steps(self, sums: Tensor) -> Tensor:
        return sums - sums[self.step_start]

    def nothing(self, count: int) -> Past:
        device, zeros = self.paths.device, np.zeros((count, 1))
        return Past(*[Form(device.index(zeros), device.money(zeros), device.money(zeros[:, 0]))] * 3)

    def past(self, seen: Observation) -> Past:
        paths, model, device = self.paths, self.paths.model, self.paths.device
        node, states = self.step(seen.date), paths.motions
        carried = forms.on_states(paths, node, seen.loadings(model, paths.times[node]))
        if not self.is_needed:
            return replace(self.nothing(len(node)), carried=carried)

        step = node.clip(max=len(paths.lengths) - 1)
        date = np.where(seen.date - paths.times[node] > SAME_TIME, seen.date, paths.times[node])
        edge = np.searchsorted(self.edges, date).clip(max=len(self.edges) - 1)
        own = seen.loadings(model, paths.times[step + 1])
        by_kernel = self.gram[device.index(edge)[:, None], device.index(model.kernel[own.states])]
        by_state = by_kernel[..., device.index(model.kernel[:-1])] * model.scales[device.index(own.states), :-1]
        covariance = (device.money(own.weights)[..., None] * by_state).sum(1)  # with each of the step's moves
        moves = device.index(step[:, None] * states + np.arange(states))
        pull = Form(moves + len(paths.times) * (states + 1), covariance, carried.offset)
        spare_pull = Form(moves + len(self.edges) * (states + 1), -covariance, carried.offset)
        return Past(carried, pull, forms.on_states(paths, edge, own) + spare_pull)

    def __call__(self, states: States) -> Drawn:
        panel, count = states.own.gaussian.flatten(0, 1), states.x.shape[1]
        if self.is_needed:
            panel = torch.cat([panel, (self.precision @ states.own.moves).flatten(0, 1)])
        if self._last is None or self._last[0] != (states.stream, count):  # training names no stream, and keeps its own
            self._last = (states.stream, count), *self._spare_paths(states.stream, count)
        return Drawn(panel, panel.to(states.x.dtype), *self._last[1:])

    def _spare_paths(self, stream: tuple[object, ...], count: int) -> tuple[Tensor, Tensor]:
        """They are antithetic, as the paths are. Neighbours share one, so replicates have their own."""
        device, half = self.paths.device, (count + 1) // 2
        if not self.is_needed:
            return device.real([[0]]), device.index(np.zeros(count))
        pairs = min(max(SPARE_STATES // (len(self.edges) * self.paths.motions), 1), half)
        shape = (len(self.noise), len(POINTS), self.root.shape[1], pairs)
        white = increments.normals(shape, HOST, (*stream, "bridge")).to(device.name, torch.float64)
        sums = running_sum((self.noise * (self.root @ white)).sum(1))  # (edges, states, pairs)
        moves = sums[self.nodes, :-1].diff(dim=0)
        spare = torch.cat([self._within_steps(sums).flatten(0, 1), (self.precision @ moves).flatten(0, 1)])
        path = np.arange(count)
        return increments.mirrored(spare).to(device.dtype), device.index(
            path % half * pairs // half + pairs * (path >= half)
        )
