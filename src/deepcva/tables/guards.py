"""Columns that we do not read, but that would change the answer. Each is known by its header's words or its cells.

Cells are judged one by one, so an odd cell cannot hide the others.
"""

from collections.abc import Callable, Collection

from deepcva.tables.columns import Columns
from deepcva.tables.headers import CURRENCY_CODES, squeezed, words
from deepcva.tables.numbers import readings
from deepcva.tables.record import BLANKS
from deepcva.tables.trade_words import EXOTIC, PRODUCT_WORDS

NO = frozenset([*BLANKS, "n", "no", "false", "0"])
STYLE = {"style", "exercise", "american", "bermudan", "callable", "cancellable", "asian", "averaging", "quanto"}
EUROPEAN = {"european", "e", "eu", "eur", "euro", "vanilla"}
BARRIER = {"barrier", "knock", "knockout", "knockin", "ko", "ki", "touch", "trigger", "rebate"}
AMORTISING = {"amortising", "amortizing", "amortisation", "amortization", "amort", "accreting"}
SIZE = {"multiplier", "mult", "lot", "lots", "size", "factor", "leverage", "participation", "gearing", "ratio"}
SIZE |= {"payout", "contracts", "units", "shares", "scale", "scaling", "parity", "entitlement"}
NOT_SIZE = {"discount", "hedge", "tick", "risk", "delta", "outstanding"}
CURRENCY = {"currency", "ccy", "curr", "crncy", "cur"}
LIVE = {"live", "active", "open", "confirmed", "unconfirmed", "verified", "booked", "valid", "validated", "new"}
LIVE |= {"amended", "ok", "matched", "affirmed", "approved", "done", "executed", "outstanding", "y", "yes", "true", "1"}
DEAD = {"cancelled", "canceled", "cancel", "cxl", "terminated", "matured", "expired", "exercised", "novated", "dead"}
DEAD |= {"void", "voided", "deleted", "closed", "inactive", "unwound", "rejected", "lapsed", "compressed"}
ABOUT_PAPERWORK = {"confirmation", "confirm", "conf", "settlement", "reporting", "recon", "documentation"}


def ignore_hint(table: Columns, i: int) -> str:
    name = "_".join(word for word in words(table.header[i]) if word != "%")
    return f"If it changes nothing, add 'files.ignore=[{name}]'" if name else "If it changes nothing, delete the column"


def header_has(table: Columns, i: int, vocabulary: Collection[str]) -> bool:
    """Long words are also found inside others, as in BARRIERLEVEL."""
    header = table.header[i]
    inside = any(len(word) > 6 and word in squeezed(header) for word in vocabulary)
    return inside or any(word.rstrip("0123456789") in vocabulary for word in words(header))


def refuse_cells(table: Columns, i: int, is_wrong: Callable[[str], bool], why: str) -> None:
    wrong = {cell for cell in set(table.column(i)) if is_wrong(cell)}
    for row, cells in table.rows if wrong else ():
        if cells[i] in wrong:
            table.fault(row, f"{table.title(i)} is {cells[i]!r}. {why}. {ignore_hint(table, i)}")


def distinct(table: Columns, i: int) -> list[str]:
    """The column's different values, whatever their letter case."""
    return list({cell.casefold(): cell for cell in table.column(i) if cell.casefold() not in BLANKS}.values())


def refuse_variety(table: Columns, i: int, why: str) -> None:
    if len(found := distinct(table, i)) > 1:
        text = f"{table.title(i)} differs between rows: {', '.join(found[:10])}. {why}. {ignore_hint(table, i)}"
        table.fault(table.header_row, text)


def one_currency(table: Columns) -> str | None:
    """Refuses a file with several currencies. Returns its one currency, if it names it."""
    why = "Several currencies need market.curves"
    if len(table.symbols) > 1:
        table.fault(table.header_row, f"amounts are in {' and '.join(sorted(table.symbols))}. Use one currency. {why}")
    unread_currencies(table, why)
    if "currency" not in table.place:
        return None
    refuse_variety(table, table.place["currency"], why)
    return next(iter(distinct(table, table.place["currency"])), "").upper() or None


def unread_currencies(
    table: Columns, why: str = "If it holds each row's currency, map it to currency with files.columns"
) -> None:
    for i in table.unused:
        if names_currencies(table, i):
            refuse_variety(table, i, why)


def names_currencies(table: Columns, i: int) -> bool:
    codes = {cell.upper() for cell in distinct(table, i)} & CURRENCY_CODES
    return len(codes) > 1 or (header_has(table, i, CURRENCY) and not any(readings(c)[0] for c in distinct(table, i)))


def unread_terms(table: Columns) -> None:
    """Exercise style, barriers, size and status, in a trades file."""
    for i in table.unused:
        _features(table, i)
        _status(table, i)
        _size(table, i)


def is_nothing(cell: str) -> bool:
    return cell.casefold() in NO or set(readings(cell)[0].values()) == {0}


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
