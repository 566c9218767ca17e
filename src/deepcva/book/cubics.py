"""Tables of evenly spaced values, read by the cubic through the four nearest."""

import torch
from torch import Tensor


def lagrange(place: Tensor, nodes: Tensor) -> tuple[Tensor, Tensor]:
    """The four nodes around each place in a table of so many `nodes`, and their weights in the cubic."""
    around = torch.minimum(place.long() - 1, nodes - 4).clamp(min=0)[:, None] + torch.arange(4, device=place.device)
    a, b, c, d = (place[:, None] - around).unbind(1)
    return around, torch.stack([-b * c * d / 6, a * c * d / 2, -a * b * d / 2, a * b * c / 6], 1)


class Cubics:
    """Each row is a table, and is read at its own places, which count in nodes. Beyond the ends it is a line."""

    def __init__(self, table: Tensor) -> None:
        self.table, self.last = table, table.shape[1] - 3

    def _cell(self, place: Tensor) -> tuple[Tensor, Tensor]:
        """The first of the four nodes, and how far the place is beyond the second."""
        node = place.detach().clamp(1, self.last).floor_()
        return node.long().sub_(1), place - node

    def __call__(self, place: Tensor) -> Tensor:
        """By Neville's rule: a mixture of the lines through the inner and through the outer two nodes."""
        first, share = self._cell(place)
        before, value, following, after = (self.table[:, shift:].gather(1, first) for shift in range(4))
        inner, outer = torch.lerp(value, following, share), torch.lerp(before, after, (share + 1).mul_(1 / 3))
        return torch.lerp(inner, outer, (share * share).sub_(share).mul_(1 / 2).clamp(max=0))

    def error(self, place: Tensor) -> Tensor:
        """The next term of Newton's series, which is about what the cubic misses."""
        first, share = self._cell(place)
        first = (first - 1).clamp(min=0)
        fourth = torch.stack([self.table[:, shift:].gather(1, first) for shift in range(5)]).diff(n=4, dim=0)[0]
        inside = share.clamp(0, 1)
        return fourth * (inside + 1) * inside * (inside - 1) * (inside - 2) / 24
