"""What a row says of its dealing, whatever the product: when it was traded, its premium, and its system's value."""

from collections.abc import Iterator, Sequence
from datetime import date

from deepcva.parts.checks import MAX_AMOUNT
from deepcva.parts.origin import Mark
from deepcva.readers.cells import dates, guards, headers
from deepcva.readers.cells.columns import Columns
from deepcva.readers.cells.numbers import readings
from deepcva.readers.cells.record import Record
from deepcva.trades.base_trade import BaseTrade


def trade_date(record: Record) -> date | None:
    """Where it is before the valuation date."""
    today = record.dates.today
    day = record.day("trade_date") if today and record.has("trade_date") else None
    return day if day and today and day < today else None


def check(record: Record, *, is_rate_trade: bool) -> None:
    """A rate trade's tenor runs from its start, which follows from the trade date. No other tenor can."""
    tenors = ("expiry",) if is_rate_trade else ("maturity", "expiry", "tenor", "value_date", "far_date")
    ends = {name: record.cells[name] for name in tenors if record.has(name)} if "trade_date" in record.cells else {}
    if ends and all(map(dates.tenor_parts, ends.values())) and trade_date(record):
        tenor, fix = next(iter(ends.values())), "Give the date on which it ends"
        if ends.keys() == {"maturity"}:  # our own column, which holds the time that is left
            record.table.doubt("maturity", record.row, f"{tenor!r} was counted from today, not its Trade Date. {fix}")
        else:
            record.fault(f"{tenor!r} may run from its Trade Date or from today. {fix}")
    if "premium" not in record.cells or guards.is_nothing(record.cells["premium"]):
        return
    if not record.has("premium_date"):
        text = f"Premium {record.cells['premium']!r} has no date, and was taken as paid. Add a column premium_date"
        record.table.doubt("premium", record.row, f"{text}, or 'files.ignore=[premium]'")
    elif (record.years("premium_date", past=True) or 0) > 0:
        fix = "Book it as a row of type cash on that date, negative if we pay it, and empty this cell"
        record.fault(f"Premium {record.cells['premium']!r} is still to be paid. {fix}")


def _marks(table: Columns, trades: Sequence[BaseTrade]) -> Iterator[tuple[str, Mark]]:
    for record, trade in zip(table, trades, strict=True):
        if not record.has("mtm"):
            continue
        if not readings(headers.CODE.sub("", record.cells["mtm"]))[0]:
            table.doubt("mtm", record.row, f"mtm {record.cells['mtm']!r} is no amount, so it is not compared")
            continue
        stated = record.currency_marks("mtm") or [record.cells.get("mtm_currency", "").upper()]
        amount = record.money("mtm", -MAX_AMOUNT, MAX_AMOUNT)
        yield trade.id, Mark(amount or 0.0, tuple(headers.currencies_meant(stated[0])))


def marks(table: Columns, trades: Sequence[BaseTrade]) -> dict[str, Mark]:
    """`trades` are those of the table's rows."""
    found = dict(_marks(table, trades)) if "mtm" in table.place else {}
    table.say_doubts()
    return found
