"""Bermudan swaptions along paths, for as long as they are held."""

import numpy as np
import torch
from torch import Tensor

from deepcva.market.hull_white import duration
from deepcva.neural.claims.rates.bermudans import Bermudans, Cubics
from deepcva.neural.claims.rates.indexed import Points
from deepcva.paths.currencies import NUMERAIRE, RATE, CurrencyPaths
from deepcva.paths.market import States

CPU_BLOCK, GPU_BLOCK = 2**8, 2**14  # tables that are read at once


class Block:
    """Some `rows` of the Bermudans, each at one `point` before its date."""

    def __init__(
        self, of: Bermudans, rows: np.ndarray, point: np.ndarray, points: Points, paths: CurrencyPaths, is_today: bool
    ) -> None:
        device, nodes, currency, kappa = paths.device, points.nodes[point], of.currency[rows], of.kappa[rows]
        self.dtype = torch.float64 if is_today else device.dtype  # today's value is part of U
        self.point, own = device.index(point), device.index(rows)
        self.rate, self.numeraire = (device.index(paths.row(nodes, kind, currency)) for kind in (RATE, NUMERAIRE))
        state, steps = paths.model.x_state[currency], len(paths.lengths)
        self.move = device.index(nodes.clip(max=steps - 1) * paths.motions + state.clip(max=paths.motions - 1))

        growth = device.money(np.exp(kappa * paths.times[nodes])[:, None])
        h = device.money((duration(kappa, paths.times[nodes]) - of.horizon[rows])[:, None])
        clock = growth.square() * paths.rate_variance[device.index(nodes), device.index(currency), None]
        holder = device.money(of.swaptions.holder[of.rights[rows], None])
        self.table = Cubics(holder * of.waiting(own, clock[:, 0]), self.dtype)
        # With z = growth·x − h·clock, the place in a table and the logarithm of its unit are lines in the short rate x.
        self.place = of.place(own, -h * clock).to(self.dtype), (growth / of.spacing[own, None]).to(self.dtype)
        self.log_unit = (-h.square() * clock / 2).to(self.dtype), (h * growth).to(self.dtype)
        self.per_move = self.place[1].detach() * device.real(((point < steps) & (state < paths.motions))[:, None])

    def __call__(self, panel: Tensor, moves: Tensor, held: Tensor) -> tuple[Tensor, Tensor]:
        x, numeraire = panel.index_select(0, self.rate), panel.index_select(0, self.numeraire)
        unit = (torch.addcmul(*self.log_unit, x) + numeraire).exp() * held
        value, slope = self.table(torch.addcmul(*self.place, x))
        with torch.no_grad():
            hedge = slope * unit * self.per_move * moves.index_select(0, self.move)
        return value * unit, hedge


class Unexercised:
    """The swaptions at the points of a grid, on the paths where they are still held."""

    def __init__(self, bermudans: Bermudans, points: Points, paths: CurrencyPaths) -> None:
        previous = np.where(bermudans.swaptions.earlier[bermudans.rights] > 0, np.roll(bermudans.expiry, 1), -1)
        rows, point = points.within(previous, bermudans.expiry)
        order, size = np.argsort(point, kind="stable"), CPU_BLOCK if paths.device.name.type == "cpu" else GPU_BLOCK
        parts = np.split(order, np.arange((point == 0).sum(), len(order), size))
        self.blocks = [Block(bermudans, rows[part], point[part], points, paths, i == 0) for i, part in enumerate(parts)]
        self.count, self.rights = len(points.nodes), paths.device.index(bermudans.rights[rows[order]])

    def __call__(self, states: States, held: Tensor) -> tuple[Tensor, Tensor]:
        """(points, paths) each: the deflated value, and a hedge of its next step, whose mean is zero."""
        dtype, panel = states.x.dtype, states.own.panel.flatten(0, 1)
        panels, moves = {panel.dtype: panel, dtype: panel.to(dtype)}, states.own.moves.detach().flatten(0, 1).to(dtype)
        held_by_block = held.to(dtype).index_select(0, self.rights).split([len(block.point) for block in self.blocks])
        totals = {kind: [part.new_zeros(self.count, part.shape[1]) for _ in range(2)] for kind, part in panels.items()}
        for block, own in zip(self.blocks, held_by_block, strict=True):
            for total, part in zip(totals[block.dtype], block(panels[block.dtype], moves, own), strict=True):
                total.index_add_(0, block.point, part)
        values, hedges = (sum(parts, panel.new_zeros(())) for parts in zip(*totals.values(), strict=True))
        return values, hedges
