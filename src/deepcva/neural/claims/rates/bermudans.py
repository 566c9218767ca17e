"""Bermudan swaptions, by backward induction on tables in the one factor of their currency.

Let H(T) = B(0, T) − B(0, T*), ζ(t) = e^(2κt)·V(t) and z = e^(κt)·x − H(t)·ζ(t). In units of the bond of T*, a payment
is worth today's value times exp(−H(T)·z − H(T)²·ζ/2), and z is a Brownian motion in the clock ζ. So the value of
waiting is the next date's table, smoothed by a normal density. Each table has a node on its exercise boundary.
"""

import math

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from deepcva.market.hull_white import duration
from deepcva.neural.claims.rates.netted import summed
from deepcva.neural.claims.rates.swaptions import Swaptions

NODES, REACH = 256, 8  # of a table, and the standard deviations of z that it reaches to either side
SEARCHED = 5.5  # standard deviations, within which a boundary is sought
LEAST_DEVIATION = 1e-6
BISECTIONS = 30
TABLE_ERROR = 2e-5  # of a value's standard deviation: what tables of so many nodes may be off by


def smoothed(bends: Tensor, values: Tensor, deviation: Tensor) -> Tensor:
    """Each row's broken line, averaged over a normal move of `deviation` nodes. A bend adds a call's time value."""
    nodes = torch.arange(NODES + 1, device=values.device)
    distance = (nodes / deviation[:, None]).clamp(max=REACH)
    density = (-distance.square() / 2).exp() / math.sqrt(2 * math.pi)
    time_value = deviation[:, None] * (density - distance * torch.special.ndtr(-distance))
    return values + torch.fft.irfft(bends * torch.fft.hfft(time_value)[:, : NODES + 1])[:, :NODES]


class Cubics:
    """Reads each row of a table by a cubic through four nodes. Beyond the ends it is a line."""

    def __init__(self, table: Tensor, dtype: torch.dtype = torch.float64) -> None:
        rise = table.diff(dim=1)
        bend = pad(rise.diff(dim=1), (1, 0)) / 6
        change = bend.diff(dim=1)
        self.terms = [term.to(dtype) for term in (table, rise, 3 * bend[:, :-1] + change, change)]

    def __call__(self, place: Tensor) -> tuple[Tensor, Tensor]:
        """The values at these places, and the slopes there."""
        node = place.detach().clamp(1, NODES - 3).floor()
        share, index = place - node, node.long()
        value, slope, bend, change = (term.gather(1, index) for term in self.terms)
        inside = share.clamp(0, 1)
        line = torch.addcmul(value, share, slope)
        return torch.addcmul(line, inside * (inside - 1), torch.addcmul(bend, inside, change)), slope


class Bermudans:
    """On no grid in particular. Each row is one date of one swaption, and values are its holder's."""

    def __init__(self, swaptions: Swaptions) -> None:
        self.swaptions, model = swaptions, swaptions.model
        self.rights = rights = np.flatnonzero(swaptions.is_bermudan)
        device, later = model.device, swaptions.later[rights]
        self.currency, self.expiry = swaptions.currency[rights], swaptions.expiry[rights]
        self.kappa, self.side = model.reversion[self.currency], device.money(swaptions.side[rights])
        self.horizon = duration(self.kappa, self.expiry[np.arange(len(rights)) + later])  # B(0, T*)
        growth = device.money(np.exp(self.kappa * self.expiry))
        self.clock = growth.square() * swaptions.variance[device.index(rights)]
        self.spacing = self.clock.detach().sqrt().clamp(min=LEAST_DEVIATION) * (2 * REACH / NODES)

        self.first_node, boundary = torch.zeros_like(self.spacing), torch.zeros_like(self.spacing)
        self.values = self.spacing.new_zeros(len(rights), NODES)
        self.bends = torch.fft.rfft(self.values, 2 * NODES)
        for left in range(later.max() + 1):
            rows = np.flatnonzero(later == left)
            boundary = boundary.index_copy(0, device.index(rows), self._tabulate(rows, is_last=left == 0))
        shift = device.money(duration(self.kappa, self.expiry) - self.horizon) * self.clock
        self.boundary = (boundary + shift) / growth  # in the short rate, as a European's

    def waiting(self, rows: Tensor, clock: Tensor) -> Tensor:
        """These rows' tables, as they are worth at an earlier `clock`."""
        variance = (self.clock[rows] - clock) / self.spacing[rows].square()
        return smoothed(self.bends[rows], self.values[rows], variance.clamp(min=LEAST_DEVIATION).sqrt())

    def place(self, rows: Tensor, z: Tensor) -> Tensor:
        return (z - self.first_node[rows, None]) / self.spacing[rows, None]

    def _tabulate(self, numbers: np.ndarray, *, is_last: bool) -> Tensor:
        """Fills in these rows from those after them, and returns their boundaries."""
        of, device = self.swaptions, self.swaptions.model.device
        rows, rights = device.index(numbers), self.rights[numbers]
        flows = np.flatnonzero(np.isin(of.owner, rights))
        owner = np.searchsorted(rights, of.owner[flows])
        h = device.money(duration(self.kappa[numbers][owner], of.time[flows]) - self.horizon[numbers][owner])[:, None]
        amounts = (of.value[device.index(flows)] * device.money(of.holder[of.owner[flows]]))[:, None]
        amounts = amounts * (-h.square() * self.clock[rows][device.index(owner), None] / 2).exp()
        table = None if is_last else Cubics(self.waiting(rows + 1, self.clock[rows]))
        side, spacing = self.side[rows, None], self.spacing[rows, None]

        def wait(z: Tensor) -> Tensor:
            return torch.zeros_like(z) if table is None else table(self.place(rows + 1, z))[0]

        def gain(z: Tensor) -> Tensor:
            return summed(amounts * (-h * z[device.index(owner)]).exp(), owner, len(numbers)) - wait(z)

        with torch.no_grad():
            farthest = spacing * NODES / 2 * SEARCHED / REACH
            low, high = -farthest, farthest
            for _ in range(BISECTIONS):
                middle = (low + high) / 2
                is_above = side * gain(middle) > 0
                low, high = torch.where(is_above, low, middle), torch.where(is_above, middle, high)
            is_inside = low.abs() < farthest - spacing / 2
            slope = torch.where(is_inside, (gain(low + spacing) - gain(low - spacing)) / (2 * spacing), torch.inf)
            low = torch.where(is_inside, low, low * NODES)  # then it is always exercised, or never
        beyond = torch.arange(NODES, device=low.device) - (low / spacing + NODES / 2).round()  # nodes past the boundary
        z = low + beyond * spacing
        values = wait(z) + gain(z) * (side * beyond > 0)
        # A broken line lies above a convex curve, by a twelfth of its bend on average. The boundary's kink is real.
        bends = pad(values.diff(n=2, dim=1), (1, 1))
        values = values - torch.where(beyond == 0, (bends.roll(1, 1) + bends.roll(-1, 1)) / 2, bends) / 12
        spectrum = torch.fft.rfft(pad(values.diff(n=2, dim=1), (1, 1)), 2 * NODES)
        self.values, self.bends = self.values.index_copy(0, rows, values), self.bends.index_copy(0, rows, spectrum)
        self.first_node = self.first_node.index_copy(0, rows, z[:, 0])
        return (low - gain(low * is_inside) / slope)[:, 0]
