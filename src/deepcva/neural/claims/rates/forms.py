"""Logarithms of deflated prices, as linear forms in a path's panel of states."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import embedding_bag

from deepcva.market.hull_white import duration
from deepcva.paths.currencies import NUMERAIRE, RATE, STOCK, CurrencyPaths
from deepcva.paths.gaussian import NO_STOCK, Loadings


@dataclass(frozen=True)
class Form:
    """Entry i is offset[i] + Σₖ weights[i, k]·panel[rows[i, k]], on the panel with nodes and columns flattened."""

    rows: Tensor
    weights: Tensor
    offset: Tensor

    def __call__(self, panel: Tensor) -> Tensor:
        sums = embedding_bag(self.rows, panel, per_sample_weights=self.weights.to(panel.dtype), mode="sum")
        return sums + self.offset.to(panel.dtype)[:, None]

    def __getitem__(self, entries: slice | Tensor) -> "Form":
        return Form(self.rows[entries], self.weights[entries], self.offset[entries])

    def __add__(self, other: "Form") -> "Form":
        rows, weights = torch.cat([self.rows, other.rows], 1), torch.cat([self.weights, other.weights], 1)
        return Form(rows, weights, self.offset + other.offset)

    def plus(self, constant: Tensor) -> "Form":
        return Form(self.rows, self.weights, self.offset + constant)


def delivery(
    paths: CurrencyPaths, nodes: np.ndarray, currency: np.ndarray, time: np.ndarray, stock: np.ndarray | int = NO_STOCK
) -> Form:
    """Of a unit of a currency or a stock delivered at `time`, less log P(0, time) or the dividends' discount."""
    device, is_bond = paths.device, np.broadcast_to(stock, nodes.shape) == NO_STOCK
    b = is_bond * duration(paths.model.reversion[currency], time - paths.times[nodes])
    level = np.where(is_bond, paths.row(nodes, NUMERAIRE, currency), paths.row(nodes, STOCK, np.asarray(stock)))
    variance = paths.rate_variance[device.index(nodes), device.index(currency)]
    convexity = -device.money(b**2 / 2) * variance
    rows, weights = np.stack([level, paths.row(nodes, RATE, currency)], 1), np.stack([np.ones_like(b), -b], 1)
    return Form(device.index(rows), device.money(weights), convexity)


def on_states(paths: CurrencyPaths, nodes: np.ndarray, loadings: Loadings) -> Form:
    """On Gaussian states, with their nodes and states flattened."""
    device, rows = paths.device, nodes[:, None] * (paths.motions + 1) + loadings.states
    return Form(device.index(rows), device.money(loadings.weights), device.money(np.zeros(len(nodes))))


def martingale(paths: CurrencyPaths, nodes: np.ndarray, loadings: Loadings) -> Form:
    """L − Var L/2, on Gaussian states."""
    return on_states(paths, nodes, loadings).plus(-paths.model.variance(paths.gram, nodes, loadings) / 2)
