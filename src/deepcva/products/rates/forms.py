"""Logarithms of deflated prices, as linear forms in a path's table of states."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import embedding_bag

from deepcva.paths.currencies import INTEGRAL, NUMERAIRE, RATE, STOCK, CurrencyPaths
from deepcva.paths.gaussian import NO_STOCK
from deepcva.problem.grid import SAME_TIME
from deepcva.problem.hull_white import duration


@dataclass(frozen=True)
class Form:
    """Entry i is offset[i] + Σₖ weights[i, k]·table[rows[i, k]], on the table with nodes and columns flattened."""

    rows: Tensor
    weights: Tensor
    offset: Tensor

    def __call__(self, table: Tensor) -> Tensor:
        sums = embedding_bag(self.rows, table, per_sample_weights=self.weights.to(table.dtype), mode="sum")
        return sums + self.offset.to(table.dtype)[:, None]

    def __getitem__(self, entries: slice | Tensor) -> "Form":
        return Form(self.rows[entries], self.weights[entries], self.offset[entries])

    def __add__(self, other: "Form") -> "Form":
        rows, weights = torch.cat([self.rows, other.rows], 1), torch.cat([self.weights, other.weights], 1)
        return Form(rows, weights, self.offset + other.offset)

    def plus(self, constant: Tensor) -> "Form":
        return Form(self.rows, self.weights, self.offset + constant)


def _form(paths: CurrencyPaths, rows: list[np.ndarray], weights: list[np.ndarray], offset: Tensor | None) -> Form:
    device = paths.device
    offset = device.money(np.zeros(len(rows[0]))) if offset is None else offset
    return Form(device.index(np.stack(rows, 1)), device.money(np.stack(weights, 1)), offset)


def delivery(
    paths: CurrencyPaths, nodes: np.ndarray, currency: np.ndarray, time: np.ndarray, stock: np.ndarray | int = NO_STOCK
) -> Form:
    """Of a unit of a currency or a stock delivered at `time`, less log P(0, time) or the dividends' discount."""
    device, is_bond = paths.device, np.broadcast_to(stock, nodes.shape) == NO_STOCK
    b = is_bond * duration(paths.model.reversion[currency], (time - paths.times[nodes]).clip(min=0))
    level = np.where(is_bond, paths.row(nodes, NUMERAIRE, currency), paths.row(nodes, STOCK, np.asarray(stock)))
    variance = paths.rate_variance[device.index(nodes), device.index(currency)]
    convexity = -device.money(b**2 / 2) * variance
    return _form(paths, [level, paths.row(nodes, RATE, currency)], [np.ones_like(b), -b], convexity)


class Bridge:
    """A short rate and its integral at times between nodes: their means, given the two nodes around each time.

    For a Brownian motion, that mean of the integral is the cubic with its values and slopes at both nodes.
    """

    def __init__(self, paths: CurrencyPaths, currency: np.ndarray, times: np.ndarray) -> None:
        self.paths, index, money = paths, paths.device.index, paths.device.money
        self.step = step = (np.searchsorted(paths.times, times - SAME_TIME) - 1).clip(0, len(paths.lengths) - 1)
        length = paths.lengths[step]
        u = ((times - paths.times[step]) / length).clip(0, 1)
        u = np.where(paths.times[step + 1] - times <= SAME_TIME, 1.0, u)
        v = 1 - u
        self.rows = [paths.row(step + side, kind, currency) for kind in (RATE, INTEGRAL) for side in (0, 1)]
        self.rate = np.stack([v * (1 - 3 * u), u * (3 * u - 2), -6 * u * v / length, 6 * u * v / length])
        self.integral = np.stack([length * u * v**2, -length * u**2 * v, v**2 * (1 + 2 * u), u**2 * (1 + 2 * v)])
        start, column = index(step), index(currency)
        self.variance = torch.lerp(paths.rate_variance[start, column], paths.rate_variance[start + 1, column], money(u))
        self.residual = paths.step_variance[start, column] * money(
            u * v * (1 - 3 * u * v)
        )  # the rate's variance, given both

    def form(self, weights: np.ndarray, offset: Tensor | None = None) -> Form:
        return _form(self.paths, self.rows, list(weights), offset)


def growth(
    paths: CurrencyPaths,
    nodes: np.ndarray,
    currency: np.ndarray,
    start: np.ndarray,
    end: np.ndarray,
    overnight: np.ndarray,
) -> tuple[Form, Bridge]:
    """Of what one unit grows to over a period that is under way, less log P(0, start).

    A term rate makes that 1/P(start, end), paid at the end. Overnight it is the bank account since the start.
    """
    bridge, money = Bridge(paths, currency, start), paths.device.money
    b = (1 - overnight) * duration(paths.model.reversion[currency], end - start)
    convexity = money(b**2 / 2) * (bridge.variance + bridge.residual)
    fixing = bridge.form(b * bridge.rate - overnight * bridge.integral, convexity)
    so_far = _form(paths, [paths.row(nodes, INTEGRAL, currency)], [overnight], None)
    return delivery(paths, nodes, currency, np.where(overnight, paths.times[nodes], end)) + so_far + fixing, bridge
