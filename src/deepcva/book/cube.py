"""Values by date, netting set and path, before and after collateral."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from deepcva.book import forms
from deepcva.book.aim import Aim
from deepcva.book.blocks import gpu_elements
from deepcva.book.bridge import Bridge
from deepcva.book.discounted import Book
from deepcva.book.points import Points
from deepcva.book.values import TABLE_NODES, Values
from deepcva.estimation.moments import power_of_two
from deepcva.paths import increments, sobol
from deepcva.paths.device import Device
from deepcva.paths.steps import Steps, cumulated
from deepcva.problem.bank import NettingSet
from deepcva.problem.grid import SAME_TIME
from deepcva.trades.schedules import DIGITS

CPU_ELEMENTS = 2**21  # of the largest array in a chunk of paths
FEWEST_PAIRS = 32
FOR_TABLES = 2  # times that, where Bermudans are most of the work: each table is fetched once for a chunk
ERROR_PATHS = 8  # on which the tables' errors are looked at


@dataclass(frozen=True)
class Chunk:
    """Some antithetic paths. Money is deflated, and is (dates, columns, paths)."""

    value: Tensor
    deflator: Tensor | None
    lagged: tuple[Tensor, ...] | None  # the value and the deflator a margin period earlier
    normals: Tensor  # (steps, motions, pairs)
    states: Tensor
    seen: Tensor
    half: Tensor  # for each path: 1 in the first half of the replicate's Sobol points, and −1 in the second


@dataclass(frozen=True)
class Shared:
    """What makes the paths of several cubes the same, although they hold different sets."""

    times: np.ndarray
    observed: np.ndarray
    factors: np.ndarray


def _mirrored(values: Tensor) -> Tensor:
    return torch.cat([values, -values], -1)


def lagged_times(times: np.ndarray, lags: np.ndarray | float) -> np.ndarray:
    """Before today, a value is today's."""
    return (times - lags).round(DIGITS).clip(min=0)


class Cube:
    """Each set has a column, with dates of its own. `is_before` says whether a date's own payments still count.

    The book's owners are the sets' claims, and then their new trades. `with_before` adds a second column for each set,
    without those. Paths have so many `own_motions` besides the market's.
    """

    def __init__(
        self,
        book: Book,
        sets: Sequence[NettingSet],
        times: np.ndarray,
        device: Device,
        *,
        is_before: bool = False,
        with_before: bool = False,
        with_deflator: bool = True,
        with_sure_sums: bool = False,
        own_motions: int = 0,
        table_nodes: int = TABLE_NODES,
        is_hedged: bool = False,
        shared: Shared | None = None,
        aim: Aim | None = None,
    ) -> None:
        self.device, self.with_before, model = device, with_before, book.model
        lags = np.array([own.margin_period for own in sets])
        times = times.round(DIGITS)
        both = np.stack([times, lagged_times(times, lags)] if lags.any() else [times])  # (1 or 2, dates, sets)
        nodes = np.unique(np.concatenate([[0, SAME_TIME], both.ravel(), shared.times if shared else []]))
        nodes = np.union1d(
            nodes[nodes != SAME_TIME] if len(nodes) > 2 else nodes, model.pieces[model.pieces < nodes[-1]]
        )
        node, cutoff = np.searchsorted(nodes, both), both + np.where(is_before & (both > 0), -SAME_TIME, SAME_TIME)

        with_new = np.flatnonzero([own.new_trades is not None for own in sets])
        column = np.append(np.arange(len(sets)), with_new)  # of each owner
        owner = np.broadcast_to(np.arange(len(column)), node[..., column].shape)
        points = Points(owner.ravel(), node[..., column].ravel(), cutoff[..., column].ravel(), len(column))
        self.rows, self.shape, self.with_new = device.index(points.asked), owner.shape, device.index(with_new)
        self.steps = Steps(model, nodes, shared.factors if shared else book.factors)
        self.values = Values(book, points, self.steps, device.dtype, table_nodes)
        self.bridge = Bridge(self.steps, self.values.seen, shared.observed if shared else None, is_hedged=is_hedged)

        self._sure_sums = device.money(np.zeros(points.count)) if with_sure_sums else None
        self.node = np.tile(node[0], 2 if with_before else 1)
        self.deflator = None
        if with_deflator:
            each, reporting = np.arange(len(nodes)), np.zeros(len(nodes), int)
            self.deflator = forms.martingale(self.steps, each, model.loadings(reporting, 0 * nodes))
            log_bonds = model.log_bond(0 * node.ravel(), both.ravel(), owner[..., : len(sets)].ravel())
            self.discount, self.every_node = log_bonds.exp().to(device.dtype)[:, None], device.index(node.ravel())

        factors, self.motions = len(self.steps.factors), self.steps.motions + own_motions
        self.leading = np.append(np.arange(factors), np.arange(self.steps.motions, self.motions))
        aim = aim or Aim(np.eye(len(self.leading)), np.ones(len(self.leading)), None)
        directions = np.eye(self.motions)[:, self.leading] @ aim.directions  # the others only move the integrals
        variances = aim.variances[: sobol.COMPONENTS]
        self.components = sobol.Components(nodes, directions[:, : len(variances)], variances, device, aim.horizon)
        self.width = max(self.values.width, owner.size, len(nodes) * self.motions)
        self.kept = self.width + self.values.entries  # for each path, by a derivative

    def chunks(self, size: int, stream: tuple[object, ...], width: int | None = None) -> Iterator[Chunk]:
        """One replicate of `size` paths. Cubes that are given one `width` draw the same numbers."""
        elements = CPU_ELEMENTS if self.device.name.type == "cpu" else gpu_elements(self.device.name)
        if width is None and self.values.bermudans and 2 * len(self.values.bermudans.row) > self.width:
            elements *= FOR_TABLES
        pairs = min(power_of_two(elements / (2 * (width or self.width)), FEWEST_PAIRS), size // 2)
        steps, residuals = self.steps, self.bridge.residuals(pairs, size // (2 * pairs), stream)
        for first in range(0, size // 2, pairs):
            normals = increments.normals((len(steps.lengths), pairs, self.motions), self.device, (*stream, first))
            normals = self.components.impose(normals, sobol.Points(stream, 1, first, pairs, size // 2)).mT
            moves = steps.moves(normals[:, : steps.motions])
            states = steps(moves)
            states, seen = _mirrored(states), _mirrored(self.bridge(states, moves, residuals))
            value, *lagged = self._by_column(self.values(states, seen, self._sure_sums, is_mirrored=True))
            deflator, *lagged_deflator = self._deflators(states)
            earlier = (*lagged, *lagged_deflator) if lagged else None
            half = self.device.money(np.where(first + np.arange(pairs) < size // 4, 1, -1)).repeat(2)
            yield Chunk(value, deflator, earlier, normals, states, seen, half)

    def _by_column(self, by_row: Tensor) -> Tensor:
        """(1 or 2, dates, columns, paths): now, and a margin period earlier."""
        by_owner = by_row.index_select(0, self.rows).unflatten(0, self.shape)
        if not len(self.with_new):
            return by_owner
        claims, new_trades = by_owner.tensor_split([-len(self.with_new)], 2)
        after = claims.index_add(2, self.with_new, new_trades)
        return torch.cat([after, claims], 2) if self.with_before else after

    def _deflators(self, states: Tensor) -> Sequence[Any]:
        if self.deflator is None:
            return [None]
        found = forms.exp(self.deflator(states.flatten(0, 1))).index_select(0, self.every_node) * self.discount
        found = found.unflatten(0, (*self.shape[:2], -1))
        return (found.repeat(1, 1, 2, 1) if self.with_before else found).unbind()

    def sure_sums(self) -> Tensor:
        """(dates, columns): the values outside any option, summed over the paths so far."""
        assert self._sure_sums is not None
        return self._by_column(self._sure_sums[:, None])[0, ..., 0]

    def table_errors(self, chunk: Chunk) -> Tensor:
        """(1 or 2, dates, columns): the mean size of what the tables miss."""
        if not self.values.has_tables:
            return chunk.value.new_zeros(self.shape[0], *chunk.value.shape[:2])
        few = chunk.states[..., :ERROR_PATHS].contiguous(), chunk.seen[:, :ERROR_PATHS]
        return self._by_column(self.values.errors(*few)).abs().mean(-1)

    def brownian(self, chunk: Chunk) -> Tensor:
        """(nodes, motions, paths): the factors' independent motions, and then our own."""
        root_steps = self.device.real(np.sqrt(self.steps.lengths))[:, None, None]
        return _mirrored(cumulated(chunk.normals[:, self.device.index(self.leading)] * root_steps))
