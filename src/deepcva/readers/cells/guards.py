"""Columns that we do not read, but that would change the answer. Each is known by its header's words or its cells.

Cells are judged one by one, so an odd cell cannot hide the others.
"""

from collections.abc import Callable, Collection

from deepcva.readers.cells.columns import Columns
from deepcva.readers.cells.headers import CURRENCY_CODES, squeezed, words
from deepcva.readers.cells.numbers import readings
from deepcva.readers.cells.record import BLANKS, NO

CURRENCY = {"currency", "ccy", "curr", "crncy", "cur"}


def header_has(table: Columns, i: int, vocabulary: Collection[str]) -> bool:
    """Long words are also found inside others, as in BARRIERLEVEL."""
    header = table.header[i]
    inside = any(len(word) > 6 and word in squeezed(header) for word in vocabulary)
    return inside or any(word.rstrip("0123456789") in vocabulary for word in words(header))


def refuse_cells(table: Columns, i: int, is_wrong: Callable[[str], bool], why: str) -> None:
    wrong = {cell for cell in set(table.column(i)) if is_wrong(cell)}
    for row, cells in table.rows if wrong else ():
        if cells[i] in wrong:
            table.fault(row, f"{table.title(i)} is {cells[i]!r}. {why}. {table.ignore_hint(i)}")


def distinct(table: Columns, i: int) -> list[str]:
    """The column's different values, whatever their letter case."""
    return list({cell.casefold(): cell for cell in table.column(i) if cell.casefold() not in BLANKS}.values())


def refuse_variety(table: Columns, i: int, why: str) -> None:
    if len(found := distinct(table, i)) > 1:
        text = f"{table.title(i)} differs between rows: {', '.join(found[:10])}. {why}. {table.ignore_hint(i)}"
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


def is_nothing(cell: str) -> bool:
    return cell.casefold() in BLANKS | NO or set(readings(cell)[0].values()) == {0}
