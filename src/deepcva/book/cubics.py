"""Tables of evenly spaced values, read by the cubic through the four nearest."""

import torch
from torch import Tensor


class Cubics:
    """Each row is a table, and is read at its own places, which count in nodes. Beyond the ends it is a line."""

    def __init__(self, table: Tensor) -> None:
        self.table, self.last = table, table.shape[1] - 3

    def _cell(self, place: Tensor) -> tuple[Tensor, Tensor]:
        """The first of the four nodes, and how far the place is beyond the second."""
        node = place.detach().clamp(1, self.last).floor_()
        return (node - 1).long(), place - node

    def __call__(self, place: Tensor) -> Tensor:
        first, share = self._cell(place)
        before, value, following, after = (self.table[:, shift:].gather(1, first) for shift in range(4))
        rise = following - value
        bend = rise - value + before
        change = after - following - rise - bend
        inside = share.clamp(0, 1)
        curve = torch.addcmul(torch.add(change, bend, alpha=3), inside, change)
        return torch.addcmul(torch.addcmul(value, share, rise), inside * (inside - 1), curve, value=1 / 6)

    def error(self, place: Tensor) -> Tensor:
        """The next term of Newton's series, which is about what the cubic misses."""
        first, share = self._cell(place)
        first = (first - 1).clamp(min=0)
        fourth = torch.stack([self.table[:, shift:].gather(1, first) for shift in range(5)]).diff(n=4, dim=0)[0]
        inside = share.clamp(0, 1)
        return fourth * (inside + 1) * inside * (inside - 1) * (inside - 2) / 24
