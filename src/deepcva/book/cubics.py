"""Tables of evenly spaced values, read by the cubic through the four nearest."""

import torch
from torch import Tensor
from torch.nn.functional import pad


class Cubics:
    """Each row is a table, and is read at its own places, which count in nodes. Beyond the ends it is a line."""

    def __init__(self, table: Tensor) -> None:
        rise = table.diff(dim=1)
        bend = pad(rise.diff(dim=1), (1, 0)) / 6
        self.change = bend.diff(dim=1)
        self.terms = table, rise, 3 * bend[:, :-1] + self.change, self.change
        self.last = table.shape[1] - 3

    def _cell(self, place: Tensor) -> tuple[Tensor, Tensor]:
        node = place.detach().clamp(1, self.last).floor_()
        return node.long(), place - node

    def __call__(self, place: Tensor) -> Tensor:
        index, share = self._cell(place)
        value, rise, bend, change = (term.gather(1, index) for term in self.terms)
        inside = share.clamp(0, 1)
        line = torch.addcmul(value, share, rise)
        return torch.addcmul(line, inside * (inside - 1), torch.addcmul(bend, inside, change))

    def error(self, place: Tensor) -> Tensor:
        """The next term of Newton's series, which is about what the cubic misses."""
        index, share = self._cell(place)
        fourth = 6 * (self.change.gather(1, index) - self.change.gather(1, (index - 1).clamp(min=1)))
        inside = share.clamp(0, 1)
        return fourth * (inside + 1) * inside * (inside - 1) * (inside - 2) / 24
