"""The forms that only FX trades take: two amounts, a dealt currency, near and far legs, and a settlement currency."""

from collections.abc import Collection
from typing import Any

from deepcva.parts.checks import MAX_AMOUNT
from deepcva.readers.cells import headers
from deepcva.readers.cells.record import Record
from deepcva.readers.trades.sides import Sides
from deepcva.readers.trades.words import SIDE_WORDS

LINEAR = ("forward", "ndf", "fx_swap")
TWO_AMOUNTS = (
    ("buy_currency", "buy_amount", "sell_currency", "sell_amount"),
    ("receive_currency", "receive_notional", "pay_currency", "pay_notional"),
)
NON_DELIVERABLE = {"ARS", "BRL", "CLP", "CNY", "COP", "IDR", "INR", "KRW", "MYR", "PEN", "PHP", "RUB", "TWD"}
ROUNDED_RATE = 1e-3  # by which a stated rate may differ from the ratio of two amounts


def amount_columns(record: Record) -> tuple[str, str, str, str] | None:
    return next((names for names in TWO_AMOUNTS if any(map(record.has, names))), None)


def from_amounts(
    record: Record, kind: str, columns: tuple[str, str, str, str], quoted: Collection[str]
) -> dict[str, Any]:
    """The pair runs the way that the row, or else the market, has it."""
    if kind not in ("forward", "ndf"):
        record.fault("only spots, forwards and NDFs may be two amounts. Give a pair, an amount and a strike")
    bought, sold = (record.text(name).upper() for name in columns[::2])
    amounts = [abs(record.amount(name, -MAX_AMOUNT, MAX_AMOUNT) or 0) for name in columns[1::2]]
    stated = headers.pair_name(record.cells.get("underlying", ""), (bought, sold))
    if not all(amounts) or bought == sold or stated not in (None, bought + sold, sold + bought):
        record.fault("it needs two amounts above 0, in the two currencies of its pair. Correct them")
        return {}
    is_turned = stated == sold + bought or (stated is None and sold + bought in quoted)
    first, second = amounts[::-1] if is_turned else amounts
    column = record.first("strike", "fixed_rate")
    rate = record.amount(column, 0, MAX_AMOUNT) if record.has(column) else None
    if rate and min(abs(rate * first / second - 1), abs(rate * second / first - 1)) > ROUNDED_RATE:
        record.fault(f"the rate is {rate:g}, and the amounts give {second / first:g}. Correct one of them")
    pair = sold + bought if is_turned else bought + sold
    return {"underlying": pair, "quantity": -first if is_turned else first, "strike": second / first}


def _far_side(record: Record, quantity: float, sides: Sides) -> float:
    """Sell/Buy sells on the near date and buys on the far one. A signed amount is the far leg's."""
    if not record.has("side"):
        return sides.signed(record, quantity, is_payment=False)
    said = [SIDE_WORDS.get(word) for word in headers.words(record.cells["side"]) if word != "and"]
    if said not in (["buy", "sell"], ["sell", "buy"]):
        record.fault(
            f"side {record.cells['side']!r} may be the near leg's or the far one's. Write Buy/Sell or Sell/Buy"
        )
    return abs(quantity) if said[-1:] == ["buy"] else -abs(quantity)


def signed(record: Record, kind: str, pair: str, quantity: float, strike: float, sides: Sides) -> float:
    """The amount of the pair's first currency that we buy. The side is that of the currency which is dealt."""
    quantity = (
        _far_side(record, quantity, sides) if kind == "fx_swap" else sides.signed(record, quantity, is_payment=False)
    )
    column = record.first("quantity", "notional")
    dealt = record.cells["dealt_currency"].upper() if record.has("dealt_currency") else None
    marks = [*record.currency_marks(column), record.cells.get("notional_currency", "").upper()]
    if (
        column == "notional"
        and not record.has("notional_currency")
        and record.cells.get("currency", "").upper() == pair[3:]
    ):
        marks.append(pair[3:])
    if dealt is None and "digital" not in kind:
        for currency in (mark for mark in marks if mark and pair[:3] not in headers.currencies_meant(mark)):
            fix = f"Give the amount of {pair[:3]}, or if the side is that of {currency}, give it as dealt_currency"
            record.fault(f"the notional is in {currency}, which is not the pair's first currency. {fix}")
    elif dealt not in (None, pair[:3]):
        if dealt != pair[3:] or kind not in ("forward", "ndf") or not strike:
            record.fault(f"an amount dealt in {dealt} is read only for a forward on its pair. Give that of {pair[:3]}")
        return -quantity / (strike or 1)
    return quantity


def own_terms(record: Record, kind: str, pair: str) -> dict[str, Any]:
    found: dict[str, Any] = {}
    if kind == "fx_swap":
        found = {
            "near_date": record.years("near_date", past=True),
            "near_strike": record.amount("near_rate", 0, MAX_AMOUNT),
        }
        sizes = [name for name in ("far_amount", record.first("quantity", "notional")) if record.has(name)]
        if len({abs(record.amount(name, -MAX_AMOUNT, MAX_AMOUNT) or 0) for name in sizes}) > 1:
            record.fault("its near and far amounts differ. Write it as two forwards")
    elif record.has("near_date"):
        record.fault(f"a {kind} has no near leg. Write FX Swap as its type")
    if kind == "ndf":
        usual = [code for code in (pair[:3], pair[3:]) if code not in NON_DELIVERABLE]
        stated = record.cells["settlement_currency"].upper() if record.has("settlement_currency") else None
        found["currency"] = stated or (usual[0] if len(usual) == 1 else None)
        found["fixing_date"] = record.years("fixing_date", past=True) if record.has("fixing_date") else None
        found["fixing"] = record.amount("fixing", 0, MAX_AMOUNT) if record.has("fixing") else None
    elif record.has("settlement_currency") and record.cells["settlement_currency"].upper() not in (pair[:3], pair[3:]):
        record.fault("it is settled in a third currency, which is not modelled. Remove the row")
    return found
