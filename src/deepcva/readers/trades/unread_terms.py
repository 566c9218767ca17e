"""Columns of a trades file that are not read, and that state a term which is not modelled."""

from deepcva.readers.cells.columns import Columns
from deepcva.readers.cells.guards import header_has, ignore_hint, is_nothing, refuse_cells
from deepcva.readers.cells.headers import squeezed, words
from deepcva.readers.cells.numbers import readings
from deepcva.readers.cells.record import BLANKS
from deepcva.readers.trades.words import EXOTIC, PRODUCT_WORDS

STYLE = {"style", "exercise", "american", "bermudan", "callable", "cancellable", "asian", "averaging", "quanto"}
EUROPEAN = {"european", "e", "eu", "eur", "euro", "vanilla"}
BARRIER = {"barrier", "knock", "knockout", "knockin", "ko", "ki", "touch", "trigger", "rebate"}
AMORTISING = {"amortising", "amortizing", "amortisation", "amortization", "amort", "accreting"}
SIZE = {"multiplier", "mult", "lot", "lots", "size", "factor", "leverage", "participation", "gearing", "ratio"}
SIZE |= {"payout", "contracts", "units", "shares", "scale", "scaling", "parity", "entitlement"}
NOT_SIZE = {"discount", "hedge", "tick", "risk", "delta", "outstanding"}
LIVE = {"live", "active", "open", "confirmed", "unconfirmed", "verified", "booked", "valid", "validated", "new"}
LIVE |= {"amended", "ok", "matched", "affirmed", "approved", "done", "executed", "outstanding", "y", "yes", "true", "1"}
DEAD = {"cancelled", "canceled", "cancel", "cxl", "terminated", "matured", "expired", "exercised", "novated", "dead"}
DEAD |= {"void", "voided", "deleted", "closed", "inactive", "unwound", "rejected", "lapsed", "compressed"}
ABOUT_PAPERWORK = {"confirmation", "confirm", "conf", "settlement", "reporting", "recon", "documentation"}


def refuse(table: Columns) -> None:
    """Exercise style, barriers, size and status, in a trades file."""
    for i in table.unused:
        _features(table, i)
        _status(table, i)
        _size(table, i)


def _features(table: Columns, i: int) -> None:
    def names_an_exotic(cell: str) -> bool:
        """Wholly in product words, so that American Express is no exercise style."""
        return bool(EXOTIC.intersection(words(cell))) and PRODUCT_WORDS.issuperset(words(cell))

    if header_has(table, i, BARRIER):
        refuse_cells(table, i, lambda cell: not is_nothing(cell), "Barriers are not modelled")
    elif header_has(table, i, AMORTISING):
        why = "Write an amortising swap as legs, each with a constant notional"
        refuse_cells(table, i, lambda cell: not is_nothing(cell) and cell.casefold() != "bullet", why)
    elif header_has(table, i, STYLE) and not header_has(table, i, {"date", "price", "settlement", "premium"}):
        why = "Only plain European exercise is modelled"
        refuse_cells(table, i, lambda cell: not is_nothing(cell) and not EUROPEAN.intersection(words(cell)), why)
    else:
        refuse_cells(table, i, names_an_exotic, "Such trades are not modelled")


def _status(table: Columns, i: int) -> None:
    why = "Only live trades can be valued: remove the row"
    dated = header_has(table, i, {"date"})
    if header_has(table, i, DEAD):
        refuse_cells(table, i, lambda cell: not is_nothing(cell), why)
    elif header_has(table, i, {"status", "lifecycle", "live", "active"}) and not dated:
        strict = not header_has(table, i, ABOUT_PAPERWORK)

        def is_not_live(cell: str) -> bool:
            unknown = cell.casefold() not in BLANKS and not LIVE.issuperset(words(cell))
            return bool(DEAD.intersection(words(cell))) or (strict and unknown)

        refuse_cells(table, i, is_not_live, why)
    else:
        refuse_cells(table, i, lambda cell: squeezed(cell) in DEAD, why)


def _size(table: Columns, i: int) -> None:
    """A column of ones scales nothing, and nor does a copy of the quantity."""
    if not header_has(table, i, SIZE) or header_has(table, i, NOT_SIZE):
        return
    quantity = table.place.get("quantity", table.place.get("notional", i))
    for row, cells in table.rows:
        sizes, own = ({abs(value) for value in readings(cells[k])[0].values()} for k in (i, quantity))
        if sizes and 1 not in sizes and not sizes & own:
            fix = "If it multiplies the quantity, map it to multiplier with files.columns"
            table.fault(row, f"{table.title(i)} is {cells[i]!r}, and is not read. {fix}. {ignore_hint(table, i)}")
            return
