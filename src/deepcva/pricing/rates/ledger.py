"""Plain payments and options as columns of arrays, with like ones merged."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from deepcva.paths.device import Device


def distinct(*columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One row of each kind, in the order of the columns, and the kind of each row."""
    order = np.lexsort(columns[::-1])
    is_new = np.arange(len(order)) == 0
    for column in columns:
        ordered = column[order]
        is_new[1:] |= ordered[1:] != ordered[:-1]
    kind = np.empty_like(order)
    kind[order] = is_new.cumsum() - 1
    return order[is_new], kind


def summed(values: Tensor, places: np.ndarray, count: int) -> Tensor:
    """Σ of the values with each place, along the first dimension."""
    return values.new_zeros(count, *values.shape[1:]).index_add(0, torch.from_numpy(places).to(values.device), values)


def spans(first: np.ndarray, end: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every (i, k) with first[i] ≤ k < end[i], as two arrays."""
    counts = (end - first).clip(min=0)
    owner = np.arange(len(counts)).repeat(counts)
    return owner, np.arange(len(owner)) - (counts.cumsum() - counts - first)[owner]


class Ledger:
    """Trades `add` rows, and then it is closed. Rows with the same terms become one, in the order of those terms.

    Each term is an attribute from then on. `whole` names those that are whole numbers.
    """

    def __init__(self, terms: str, whole: str) -> None:
        self.names, self.whole = terms.split(), whole.split()
        self.entries: list[dict[str, Any]] = []
        self.terms: dict[str, np.ndarray] = {}

    def add(self, trade: int, amount: np.ndarray, **terms: Any) -> None:
        """Each term is an array like `amount`, or always one number for all of these rows."""
        self.entries.append({"trade": trade, "amount": amount, **terms})

    def close(self) -> None:
        counts = [len(entry["amount"]) for entry in self.entries]
        columns = {
            name: _joined([entry[name] for entry in self.entries], counts) for name in ("trade", "amount", *self.names)
        }
        self.entry_trade, self.entry_amount = columns["trade"].astype(int), columns["amount"]
        kept, self.entry_row = distinct(*(columns[name] for name in self.names))
        self.terms = {name: columns[name][kept].astype(int if name in self.whole else float) for name in self.names}
        self.amount = np.bincount(self.entry_row, self.entry_amount, len(kept)).astype(float)
        self.entries = []

    def __getattr__(self, name: str) -> np.ndarray:
        try:
            return self.__dict__["terms"][name]
        except KeyError:
            raise AttributeError(name) from None

    def amounts(self, device: Device, bumps: Tensor) -> Tensor:
        """Differentiable by a relative change of each trade's quantity."""
        if not bumps.requires_grad:
            return device.money(self.amount)
        by_entry = device.money(self.entry_amount) * (1 + bumps[device.index(self.entry_trade)])
        return summed(by_entry, self.entry_row, len(self.amount))


def _joined(values: Sequence[Any], counts: Sequence[int]) -> np.ndarray:
    if values and np.ndim(values[0]):
        return np.concatenate(values)
    return np.array(values, dtype=float).repeat(counts)
