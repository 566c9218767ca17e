"""Stress: what each adjustment becomes when rates, prices, volatilities or credit move at once."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from deepcva.analyses import exposed, shifts
from deepcva.analyses.shifts import Shift
from deepcva.errors import InputError
from deepcva.estimation.totals import together
from deepcva.market.credit import Party
from deepcva.market.currencies import with_curves
from deepcva.parts import checks
from deepcva.parts.origin import Source
from deepcva.problem.bank import Bank, NettingSet
from deepcva.readers.cells import headers
from deepcva.readers.cells.columns import Columns
from deepcva.readers.cells.options import FileOptions
from deepcva.readers.cells.sheets import File
from deepcva.result import Result, Subtotal
from deepcva.valuation import ZERO, Figures

MAX_ROWS = 20_000
OURSELVES = "investor"  # as a name under credit


@dataclass(frozen=True)
class Scenario:
    name: str
    shifts: tuple[Shift, ...]
    bank: Bank  # after them

    def reached(self, before: Bank) -> list[str]:
        """The sets whose adjustments it may change."""
        if self.bank.first.investor != before.first.investor:
            return [own.name for own in before.sets]
        by_market = exposed.reached(with_curves(before.market), self.bank.market, before.sets)
        by_credit = [old.name for old, new in zip(before.sets, self.bank.sets, strict=True) if old is not new]
        return list(dict.fromkeys(by_market + by_credit))


def _credit_names(own: NettingSet) -> list[str]:
    return [own.counterparty, own.proxy_curve or own.claim.origin.counterparty or own.counterparty]


def _shifted(bank: Bank, shift: Shift) -> Bank:
    """With no name, credit is that of all counterparties. Ours moves only by name."""
    if shift.kind != "credit":
        return bank.but(bank.sets, market=shifts.of_market(bank.market, shift))
    wanted, moved = shift.name.casefold(), dict[int, Party]()
    names = {own.name for own in bank.sets if wanted in ("", *map(str.casefold, _credit_names(own)))}
    if not names and wanted == OURSELVES:
        return bank.but(bank.sets, investor=shifts.of_credit(bank.first.investor, shift))
    if not names:
        known = [*dict.fromkeys(name for own in bank.sets for name in _credit_names(own)), OURSELVES]
        fix = checks.suggestion(shift.name, known) or f" Give one such as {known[0]}, or leave it empty for all."
        raise InputError("name", f"{shift.name!r} is no counterparty and no credit curve.{fix}")
    for own in (own for own in bank.sets if own.name in names and id(own.credit) not in moved):
        try:
            moved[id(own.credit)] = shifts.of_credit(own.credit, shift)
        except InputError as fault:
            raise InputError(own.counterparty, str(fault)) from None
    return bank.but([replace(own, credit=moved[id(own.credit)]) if own.name in names else own for own in bank.sets])


def read(file: File, bank: Bank, options: FileOptions) -> tuple[list[Scenario], Source]:
    """Rows of one scenario apply together, each to what those before it have left."""
    table = Columns("scenarios", file, options, headers.SCENARIOS, ("scenario", "kind", "shift"), limit=MAX_ROWS)
    found, plain = dict[str, Scenario](), bank.but(bank.sets, market=with_curves(bank.market))
    seen = dict[object, int]()
    for record in table:
        name = record.text("scenario")
        so_far = found.setdefault(name, Scenario(name, (), plain))
        with table.checking(record.row):
            shift = shifts.read(record)
            record.first_use("kind", (name, shift.kind, shift.name.casefold(), shift.tenor), seen)
            found[name] = Scenario(name, (*so_far.shifts, shift), _shifted(so_far.bank, shift))
    table.finish()
    return list(found.values()), table.source


def _stressed(today: Result | Subtotal, change: Figures | None) -> dict[str, Any]:
    closeouts = {}
    for name, valuation in today.closeouts.items():
        moves = change[name] if change else {}
        levels = {
            key: together([getattr(valuation, key), moves.get(key, ZERO)])
            for key in ("adjustment", "cva", "dva", "fva")
        }
        closeouts[name] = levels | {"change": moves.get("adjustment", ZERO)}
        closeouts[name] |= {f"{part}_change": moves.get(part, ZERO) for part in ("cva", "dva", "fva")}
    return {"closeouts": closeouts}


def answer(today: Result, total: Figures, by_set: Mapping[str, Figures]) -> dict[str, Any]:
    """A scenario's entry in a result: today's figures, plus their changes."""
    sets = {name: _stressed(own, by_set.get(name)) for name, own in today.netting_sets.items()}
    return _stressed(today, total) | {"netting_sets": sets}
