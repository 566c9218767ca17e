"""Options to exchange one lognormal price for another (Margrabe), where their ratio has more than one driver.

With deflated prices A and B, each pays units·A + cash·B if side·(A/B − strike) > 0.
"""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from deepcva.book import forms
from deepcva.book.digitals import FARTHEST, LEAST_DEVIATION, TIE, in_blocks
from deepcva.book.forms import Form, exp

LEAST_STRIKE = 1e-300


def margrabe(log_a: Tensor, log_b: Tensor, terms: Tensor | Sequence[Tensor]) -> Tensor:
    """`terms` are units, cash, log strike, side and the standard deviation that log(A/B) has left."""
    units, cash, log_strike, side, deviation = terms
    slope = -side / (math.sqrt(2) * deviation.clamp(min=LEAST_DEVIATION))  # N(x) is erfc(−x/√2)/2
    centre = (log_a - log_b - (log_strike + TIE * (deviation <= LEAST_DEVIATION))) * slope
    half = slope * deviation.square() / 2
    of_a, of_b = ((centre + shift).clamp_(max=FARTHEST).erfc() for shift in (half, -half))
    return of_a * exp(log_a) * (units / 2) + of_b * exp(log_b) * (cash / 2)


def deviations(variance: Tensor) -> Tensor:
    return variance.clamp(min=LEAST_DEVIATION**2 / 4).sqrt()


class Exchanges:
    """Options at rows. `a` and `b` give the logarithms of their prices, and `terms` are `margrabe`'s."""

    def __init__(self, a: Form, b: Form, terms: Tensor, row: Tensor, dtype: torch.dtype) -> None:
        self.a, self.b, self.terms, self.row = a.to(dtype), b.to(dtype), terms.to(dtype)[..., None], row

    @staticmethod
    def joined(parts: Sequence["Exchanges"]) -> "Exchanges":
        a, b = forms.stacked([part.a for part in parts]), forms.stacked([part.b for part in parts])
        terms = torch.cat([part.terms[..., 0] for part in parts], 1)
        return Exchanges(a, b, terms, torch.cat([part.row for part in parts]), terms.dtype)

    def add_to(self, values: Tensor, table: Tensor) -> Tensor:
        """`table` holds the states, and then the observations."""
        terms = self.a(table), self.b(table), *self.terms
        return in_blocks(lambda log_a, log_b, *own: margrabe(log_a, log_b, own), terms, self.row, values)
