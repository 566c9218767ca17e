"""Sums over netting sets. Sets on the shared paths err together, so a sum's error comes from its own replicates."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from deepcva.bank.untrained import Deviations
from deepcva.estimation.estimate import SIGNS
from deepcva.problem.bank import Bank
from deepcva.problem.closeout import U
from deepcva.result import Result
from deepcva.valuation import Z95, ZERO, Incremental, Number, Valuation, longer_side

Sets = Sequence[tuple[Result, Deviations]]


def _deviations(own: Deviations, key: str) -> np.ndarray | None:
    """A part that was not sampled apart is the whole adjustment."""
    closeout, _, part = key.partition("/")
    found = own.get(key) or own.get(f"{closeout}/adjustment")
    return None if found is None else np.array(found) * (1 if key in own else SIGNS.get(part, 1))


def _sum(sets: Sets, key: str, number_of: Callable[[Result], Number | None]) -> Number:
    """Biases add. The errors of sets with paths of their own are independent."""
    numbers = [(number, own) for result, own in sets if (number := number_of(result) or ZERO) != ZERO]
    if len(numbers) < 2:
        return replace(numbers[0][0], y0=None) if numbers else ZERO
    by_replicate, variance = np.zeros(max(len(row) for _, own in numbers for row in (*own.values(), []))), 0.0
    for number, own in numbers:
        if (deviations := _deviations(own, key)) is None:
            variance += number.stderr**2
        else:
            by_replicate[: len(deviations)] += deviations
    stderr, estimate = float(variance + by_replicate @ by_replicate) ** 0.5, sum(n.estimate for n, _ in numbers)
    width = Z95 * stderr + sum(longer_side(n) - Z95 * n.stderr for n, _ in numbers)
    biases = (sum(getattr(n, name) for n, _ in numbers) for name in ("network_error", "time_step_error"))
    return Number(estimate, stderr, estimate - width, estimate + width, *biases)


def _valuation(sets: Sets, name: str) -> Valuation:
    def part(key: str) -> Number:
        return _sum(sets, f"{name}/{key}", lambda result: getattr(result.closeouts[name], key))

    has_bounds = all(result.closeouts[name].interval == "bounds" for result, _ in sets)
    parts = {key: part(key) for key in ("value", "adjustment", *SIGNS)}
    return Valuation(interval="bounds" if has_bounds else "estimate", **parts)


def _incremental(sets: Sets, name: str, after: Number) -> Incremental:
    def before(result: Result) -> Number:
        return result.incremental[name].before if result.incremental else result.closeouts[name].adjustment

    added = _sum(sets, f"{name}/difference", lambda r: r.incremental[name].difference if r.incremental else None)
    return Incremental(_sum(sets, f"{name}/before", before), after, added)


def total(sets: Sets) -> Result:
    first = sets[0][0]
    closeouts = {name: _valuation(sets, name) for name in first.closeouts}
    added = closeouts if any(result.incremental for result, _ in sets) else {}
    return Result(
        converged=all(result.converged for result, _ in sets),
        seconds=0,
        risk_free_value=_sum(sets, U.name, lambda result: result.risk_free_value),
        closeouts=closeouts,
        understatement=first.understatement and _sum(sets, "understatement", lambda result: result.understatement),
        incremental={name: _incremental(sets, name, valuation.adjustment) for name, valuation in added.items()},
    )


def _added(rows: Sequence[dict[str, Any]], keys: tuple[str, ...]) -> list[dict[str, Any]]:
    """Each set's derivatives come from paths of its own, so their errors are independent."""
    found: dict[tuple[object, ...], dict[str, Any]] = {}
    for row in rows:
        if (so_far := found.setdefault(tuple(row[key] for key in keys), row)) is not row:
            so_far |= {key: so_far[key] + row[key] for key in row.keys() & {"derivative", "impact"}}
            so_far["stderr"] = float(np.hypot(so_far["stderr"], row["stderr"]))
    return list(found.values())


def with_derivatives(whole: Result, bank: Bank, results: Mapping[str, Result]) -> Result:
    """Each counterparty's credit is a factor of its own."""
    rows, by_kind, contributions = [], list[dict[str, Any]](), []
    for own in (own for own in bank.sets if own.name in results):
        result, names = results[own.name], {"netting_set": own.name, "counterparty": own.counterparty}
        for row in result.sensitivities:
            is_theirs = row["kind"].startswith("counterparty")
            rows.append(row | {"factor": f"{own.counterparty} " * is_theirs + row["factor"]})
        by_kind += map(dict, result.total_sensitivities)
        contributions += [names | row for row in result.contributions]
    columns = list(dict.fromkeys(key for row in contributions for key in row))
    return replace(
        whole,
        sensitivities=_added(rows, ("closeout", "kind", "factor")),
        total_sensitivities=_added(by_kind, ("closeout", "kind")),
        contributions=[dict.fromkeys(columns, 0.0) | row for row in contributions],
    )
