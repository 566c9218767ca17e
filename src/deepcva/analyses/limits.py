"""Limits on the peak PFE after collateral: of a counterparty or a netting set, over its life or in a band of tenors."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np

from deepcva.parts import checks
from deepcva.parts.origin import Source
from deepcva.problem.bank import ONLY_SET, Bank
from deepcva.readers import csa
from deepcva.readers.cells import headers
from deepcva.readers.cells.columns import Columns
from deepcva.readers.cells.options import FileOptions
from deepcva.readers.cells.sheets import File
from deepcva.result import COLLATERALISED, Result
from deepcva.text import when
from deepcva.valuation import Z95, ZERO, Number, longer_side

MAX_ROWS = 100_000
Band = tuple[float, float]
Group = tuple[str, ...]


@dataclass(frozen=True)
class Limit:
    name: str
    level: str  # counterparty or netting_set
    sets: Group
    amount: float
    band: Band = (0.0, math.inf)


def of_sets(bank: Bank) -> list[Limit]:
    return [Limit(own.name, "netting_set", (own.name,), own.limit) for own in bank.sets if own.limit is not None]


def _by_name(bank: Bank) -> dict[str, Limit]:
    """A counterparty comes before a set of the same name. A book alone goes by the names in its trades file."""
    found = [Limit(own.name, "netting_set", (own.name,), 0) for own in bank.sets]
    found += [
        Limit(name, "counterparty", tuple(own.name for own in sets), 0) for name, sets in bank.by_counterparty.items()
    ]
    if bank.sets[0].name == ONLY_SET:
        origin = bank.sets[0].claim.origin
        found += [
            Limit(name, "counterparty", (ONLY_SET,), 0) for name in (origin.netting_set, origin.counterparty) if name
        ]
    return {own.name.casefold(): own for own in found}


def read(file: File, bank: Bank, options: FileOptions, today: date | None) -> tuple[list[Limit], Source]:
    """A name's band runs from the end of its band before."""
    table = Columns("limits", file, options, headers.LIMITS, ("name", "limit"), limit=MAX_ROWS, today=today)
    known, found, seen = _by_name(bank), list[Limit](), dict[object, int]()
    for record in table:
        name, amount = record.text("name"), csa.in_reporting_currency(record, "limit", 0, bank.market)
        until = record.years("until") if record.has("until") else math.inf
        record.first_use("name", (name.casefold(), until), seen)
        if name.casefold() not in known:
            names = [own.name for own in known.values()]
            fix = checks.suggestion(name, names) or f" Give one such as {names[-1]}"
            record.fault(f"{name!r} is no counterparty and no netting set.{fix}")
        elif amount is not None and until:
            found.append(replace(known[name.casefold()], amount=amount, band=(0.0, until)))
    table.finish()
    ends = defaultdict(list)
    for own in found:
        ends[own.name].append(own.band[1])
    starts = [max((end for end in ends[own.name] if end < own.band[1]), default=0.0) for own in found]
    return [replace(own, band=(start, own.band[1])) for own, start in zip(found, starts, strict=True)], table.source


def bands(limits: Sequence[Limit]) -> dict[Group, list[Band]]:
    """Those that need a search of their own."""
    found = defaultdict(list)
    for own in (own for own in limits if own.band != Limit.band):
        found[own.sets].append(own.band)
    return dict(found)


def profile_of(result: Result, level: str, name: str) -> Any:
    return (result.counterparties if level == "counterparty" else result.netting_sets).get(name, result)


def _on_its_dates(columns: Mapping[str, list[float]], band: Band) -> tuple[Number, float]:
    """Of a profile that the network gave."""
    name = f"{COLLATERALISED}PFE" if f"{COLLATERALISED}PFE" in columns else "PFE"
    times, pfe, error = (np.array(columns[key]) for key in ("Time", name, f"{name}Error"))
    inside = np.flatnonzero((times >= band[0]) & (times <= band[1]))
    if not len(inside):
        return ZERO, band[0]
    top = inside[pfe[inside].argmax()]
    high = float((pfe + error)[inside].max())
    return Number(float(pfe[top]), float(error[top] / Z95), float(pfe[top] - error[top]), high), float(times[top])


def _status(peak: Number | None, limit: float, *, is_whole: bool) -> str:
    """Where a set has failed, the rest can only show a breach."""
    if peak is not None and peak.low > limit:
        return "breached"
    if peak is None or not is_whole:
        return "not_measured"
    return "within" if peak.high <= limit else "too_close"


def rows(
    limits: Sequence[Limit],
    result: Result,
    searched: Mapping[tuple[Group, Band], tuple[Number, float]],
    today: date | None,
) -> list[dict[str, Any]]:
    found = []
    for own in limits:
        measured = profile_of(result, own.level, own.name)
        peak, time = measured.peak_pfe, measured.peak_pfe_time
        if peak and own.band != Limit.band:
            peak, time = searched.get((own.sets, own.band)) or _on_its_dates(measured.exposure, own.band)
        row = {"name": own.name, "level": own.level, "from": own.band[0]}
        row |= {"until": None if math.isinf(own.band[1]) else own.band[1], "limit": own.amount}
        row |= {"peak_pfe": peak and peak.estimate, "peak_pfe_error": peak and longer_side(peak), "time": time}
        row["date"] = when(str(today), time) if today and peak else None
        row["usage"] = peak.estimate / own.amount if peak and own.amount else None
        is_whole = not getattr(measured, "error", None)
        found.append(row | {"status": _status(peak, own.amount, is_whole=is_whole)})
    return found
