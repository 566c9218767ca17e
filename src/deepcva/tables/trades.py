"""The trades file."""

import re
from collections import Counter
from collections.abc import Mapping
from datetime import date

from deepcva.problem import checks
from deepcva.problem.claim import BASKETS, MAX_AMOUNT, MAX_TRADES, TRADE_TYPES, Portfolio, Trade
from deepcva.problem.market import Lognormal
from deepcva.tables import dates
from deepcva.tables.columns import Columns, Record, heading
from deepcva.tables.sheets import File
from deepcva.tables.table import Habits

REQUIRED = ("id", "type", "underlying", "quantity", "strike", "maturity")
BOUGHT, SOLD = {"buy", "bought", "long", "b", "l", ""}, {"sell", "sold", "short", "s"}
SUGGESTED = 50  # faults that get a spelling suggestion, which is slow among thousands of names


def read_trades(
    trades: File,
    *,
    market: Lognormal | None = None,
    valuation_date: date | str | None = None,
    coupon: float = 0.0,
    decimal: str | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
) -> Portfolio:
    """From columns id, type, underlying, quantity, strike and maturity. Names are checked against `market`."""
    habits, today = Habits(decimal, date_order, encoding), dates.valuation_date(valuation_date)
    table = Columns("claim.trades", trades, habits, REQUIRED, ["basket"], limit=MAX_TRADES, today=today)
    names = {name.casefold(): name for name in market.names} if isinstance(market, Lognormal) else {}
    found = []
    seen: dict[object, int] = {}
    for record in table:
        before = len(table.faults)
        if identifier := record.text("id"):
            record.first_use("id", identifier, seen)
        kind, basket = record.text("type").lower(), record.cells.get("basket", "").lower() or BASKETS[0]
        with table.checking(record.row):
            checks.choice("type", kind or "cash", TRADE_TYPES)
            checks.choice("basket", basket, BASKETS)
        cash = kind == "cash"
        terms = {
            "underlying": "" if cash else _underlying(record, names),
            "quantity": record.amount("quantity", -MAX_AMOUNT, MAX_AMOUNT),
            "strike": 0.0 if cash and not record.cells["strike"] else record.amount("strike", 0, MAX_AMOUNT),
            "maturity": record.years("maturity"),
        }
        if len(table.faults) == before:
            with table.checking(record.row):
                found.append(Trade(id=identifier, type=kind, basket=basket, **terms))  # type: ignore[arg-type]
    _check_unused(table)
    table.finish()
    return Portfolio(trades=found, coupon=coupon)


def _underlying(record: Record, names: Mapping[str, str]) -> str | dict[str, float]:
    """A name, `A+B` for an average, or `0.6*A+0.4*B`."""
    text = record.text("underlying")
    if not text or text.casefold() in names:
        return names.get(text.casefold(), "")
    members = [re.fullmatch(r"\s*(?:(.*?)\s*\*)?\s*(.*?)\s*", part, re.DOTALL) for part in text.split("+")]
    parts = [member.groups() for member in members if member]
    if len({weight is None for weight, _ in parts}) > 1:
        record.fault(f"underlying {text!r} weighs only some names. Give each a weight, or none")
    weights: dict[str, float] = {}
    for weight, written in parts:
        if names and written.casefold() not in names:
            hint = checks.suggestion(written, list(names.values())) if len(record.table.faults) < SUGGESTED else ""
            record.fault(f"underlying {written!r} is unknown.{hint or ' Add it to the assets'}")
        name = names.get(written.casefold(), written)
        try:
            share = 1 / len(parts) if weight is None else record.table.numbers(weight)[0]
            weights[name] = weights.get(name, 0) + share
        except ValueError as fault:
            record.fault(f"the weight {weight!r} {fault}")
    return next(iter(weights)) if list(weights.values()) == [1] else weights


def _check_unused(table: Columns) -> None:
    """Spare columns that would change the answer, had they been read."""
    for i in table.unused:
        title, values = table.header[i], Counter(cells[i].casefold() for _, cells in table.rows)
        if values.keys() <= BOUGHT | SOLD and values.keys() & SOLD:
            for row, cells in table.rows:
                if cells[i].casefold() in SOLD and re.fullmatch(r"[^-−–(]*[1-9][^-]*", cells[table.place["quantity"]]):
                    table.fault(
                        row, f"{title} is {cells[i]!r}, but that column is not read. Make the quantity negative"
                    )
        elif heading(title)[0] in ("currency", "ccy", "counterparty", "netting set") and len(values.keys() - {""}) > 1:
            fix = "A file is one netting set in one currency: split or convert it, or remove the column"
            table.fault(table.header_row, f"{title} differs between trades. {fix}")
