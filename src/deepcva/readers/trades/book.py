"""The trades file."""

import re
import warnings
from collections.abc import Collection, Mapping, Sequence
from datetime import date
from pathlib import PurePath
from typing import Any

from deepcva.errors import InputError, ModelWarning
from deepcva.market.currencies import MultiCurrency
from deepcva.market.market import Market
from deepcva.parts import checks
from deepcva.parts.checks import MAX_AMOUNT
from deepcva.parts.origin import Origin
from deepcva.readers.cells import dates, guards, headers, unread
from deepcva.readers.cells.columns import Columns
from deepcva.readers.cells.options import FileOptions
from deepcva.readers.cells.record import Record
from deepcva.readers.cells.sheets import File
from deepcva.readers.cells.table import SeveralSheets
from deepcva.readers.trades import netting, rate_rows, unread_terms
from deepcva.readers.trades.rate_rows import SPOT_LAG
from deepcva.readers.trades.sides import Sides
from deepcva.readers.trades.words import trade_type
from deepcva.trades.claim import MAX_TRADES, Contract, Portfolio
from deepcva.trades.deal import Deal
from deepcva.trades.equity import BASKETS, EXTREMES
from deepcva.trades.trade import Trade

REQUIRED = ("type|product|call_put", "underlying", "quantity|notional", "strike|fixed_rate", "maturity|expiry|tenor")
REQUIRED_WITH_CURVES = (REQUIRED[0], "underlying|currency", *REQUIRED[2:])
Files = File | Sequence[File]

SUGGESTED = 50  # faults that get a spelling suggestion, which is slow among thousands of names


def read_trades(
    trades: Files,
    *,
    market: Market | None = None,
    valuation_date: date | str | None = None,
    coupon: float = 0.0,
    netting_set: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
    columns: Mapping[str, str] | None = None,
    ignore: Sequence[str] | None = None,
) -> Portfolio:
    """One netting set, from a file or a list of files. Names are checked in `market`."""
    options, today = FileOptions(decimal, date_order, encoding, columns, ignore), dates.valuation_date(valuation_date)
    tables = _tables("claim.trades", trades, market, options, today)
    return _portfolio(tables, market, netting.choose(tables, netting_set), coupon)


def read_new_trades(
    trades: Files, claim: Contract, market: Market | None, today: date | None, options: FileOptions
) -> Portfolio:
    """If both files name netting sets, the new trades are those of the claim's."""
    tables = _tables("claim.new_trades", trades, market, options, today)
    chosen = netting.choose(tables, getattr(claim, "origin", Origin()).netting_set, if_named=True)
    return _portfolio(tables, market, chosen, 0.0)


@unread.named_at_end()
def _tables(key: str, files: Files, market: Market | None, options: FileOptions, today: date | None) -> list[Columns]:
    """Of a workbook that names no sheet, every sheet that holds trades."""
    found: list[Columns] = []
    for file in files if isinstance(files, list | tuple) and files else [files]:
        try:
            found.append(_table(key, file, market, options, today))
        except SeveralSheets as several:
            found += [_table(key, name, market, options, today) for name in several.names]
            warnings.warn(f"{' and '.join(several.names)} were read as one book.", ModelWarning, stacklevel=2)
    places = [(table.source[0], table.name.rpartition(":")[2] * (not table.delimiter)) for table in found]
    for table, place in zip(found, places, strict=True):
        if places.count(place) > 1:
            raise InputError(key, f"{table.name} is listed twice. Give it once.")
    return found


def _table(key: str, file: Any, market: Market | None, options: FileOptions, today: date | None) -> Columns:
    has_curves = isinstance(market, MultiCurrency)
    names = headers.RATE_TRADES if has_curves or market is None else headers.TRADES
    table = Columns(
        key, file, options, names, REQUIRED_WITH_CURVES if has_curves else REQUIRED, limit=MAX_TRADES, today=today
    )
    _find_call_put_flag(table)
    return table


def _portfolio(tables: list[Columns], market: Market | None, netting_set: str | None, coupon: float) -> Portfolio:
    found: dict[str, tuple[Deal, Columns]] = {}
    currencies = set()
    for table in (table for table in tables if table.rows):
        trades, currency = _trades(table, market, f"{PurePath(table.name).name} row" if len(tables) > 1 else "row")
        currencies |= {currency} - {None}
        for trade in trades:
            if (first := found.setdefault(trade.id, (trade, table))[1]) is not table:
                raise InputError("", f"{table.name}: id {trade.id!r} is in {first.name} too. Give each trade its own.")
    if len(currencies) > 1:
        raise InputError("claim.trades", "the files are in several currencies, which needs market.curves.")
    sources = tuple(dict.fromkeys(table.source for table in tables))
    origin = Origin(sources, netting_set, next(iter(currencies), None), tables[0].dates.today)
    return Portfolio(trades=[trade for trade, _ in found.values()], coupon=coupon, origin=origin)


def _trades(table: Columns, market: Market | None, unnamed: str) -> tuple[list[Deal], str | None]:
    """With their one currency, if there are no curves. A trade with no id is called `unnamed` and its row."""
    rate_types = {record.row: text for record in table if (text := rate_rows.type_text(record))}
    sides = Sides(table, rate_types)
    unread_terms.refuse(table)
    curves = market if isinstance(market, MultiCurrency) else None
    has_currencies = bool(curves or (market is None and rate_types))
    if has_currencies:
        guards.unread_currencies(table)
        rate_rows.refuse_unread_terms(table)
    currency = None if has_currencies else _one_currency(table, market)
    names = {name.casefold(): name for name in (curves.stocks if curves else getattr(market, "names", ()))}
    found: list[Deal] = []
    seen: dict[object, int] = {}
    for record in table:
        identifier = record.cells.get("id") or f"{unnamed} {record.row}"
        record.first_use("id", identifier, seen)
        with table.checking(record.row):
            trade: Deal | None = None
            if record.row not in rate_types:
                trade = _trade(
                    record, identifier, sides, names, getattr(curves, "currencies", ()) if has_currencies else None
                )
            elif has_currencies:
                trade = rate_rows.rate_trade(
                    record, identifier, rate_types[record.row], sides, getattr(curves, "curve_places", ())
                )
            else:
                record.fault(f"type {rate_types[record.row]!r} needs yield curves. Give market.curves")
            if trade and curves:
                curves.check_trade(trade)
            found += [trade] if trade else []
    table.finish()
    sides.warn_if_all_bought(found)
    return found, currency


def _one_currency(table: Columns, market: Market | None) -> str | None:
    currency, of_assets = guards.one_currency(table), getattr(market, "origin", Origin()).currency
    if currency and of_assets and currency != of_assets:
        text = f"the trades are in {currency} and the assets in {of_assets}. Several currencies need market.curves"
        table.fault(table.header_row, text)
    return currency or of_assets


def _find_call_put_flag(table: Columns) -> None:
    for i in table.unused if "call_put" not in table.place else ():
        cells = {cell.casefold() for cell in guards.distinct(table, i)}
        named = headers.squeezed(table.header[i]) in ("cp", "pc") or guards.header_has(table, i, {"put", "call"})
        if cells & {"call", "put"} or {"c", "p"} <= cells or (named and cells & {"c", "p"}):
            table.adopt("call_put", i)
            return


def _type(record: Record) -> str | None:
    column = record.first("type", "product", "call_put")
    if not (text := record.text(column)):
        return None
    product, flag = (record.cells[name] if record.has(name) else "" for name in ("product", "call_put"))
    try:
        return trade_type(text, product, flag)
    except ValueError as fault:
        written = f"{text} {product}" if column == "type" and product else text
        record.fault(f"type {written!r} {fault}")
        return None


def _quantity(record: Record, *, notional_counts: bool) -> float | None:
    column = record.first("quantity", "notional")
    if column == "notional" and not notional_counts:
        fix = "Give the number of units as quantity. If the column holds units, map it to quantity with files.columns"
        record.fault(f"a notional does not say how many shares are traded. {fix}")
    quantity = record.amount(column, -MAX_AMOUNT, MAX_AMOUNT)
    if "multiplier" not in record.cells or (notional_counts and not record.has("multiplier")):
        return quantity
    multiplier = record.amount("multiplier", 0, MAX_AMOUNT)
    return None if quantity is None or multiplier is None else quantity * multiplier


def _trade(
    record: Record, identifier: str, sides: Sides, names: Mapping[str, str], currencies: Collection[str] | None
) -> Trade | None:
    """`currencies` is None where the book has only one."""
    faults = len(record.table.faults)
    kind = _type(record)
    cash = kind == "cash"
    basket = checks.choice("basket", record.cells.get("basket", "").lower() or BASKETS[0], BASKETS)
    pair = None if currencies is None or cash else headers.pair_name(record.cells.get("underlying", ""), currencies)
    underlying = "" if cash else pair or _underlying(record, names, averaged=basket not in EXTREMES)
    currency = None if currencies is None else _currency(record, kind, pair, currencies)
    quantity = _quantity(record, notional_counts=cash or pair is not None)
    column = record.first("strike", "fixed_rate") if pair else "strike"
    strike = 0.0 if cash and not record.has(column) else record.amount(column, 0, MAX_AMOUNT)
    maturity = record.years(record.first("maturity", "expiry", "tenor"))
    if (
        currencies is not None
        and not cash
        and record.has("start")
        and (record.years("start", past=True) or 0) > SPOT_LAG
    ):
        record.fault("it starts in the future. Only rate trades may: remove the row, or leave its start empty")
    if kind is None or quantity is None or strike is None or maturity is None or len(record.table.faults) > faults:
        return None
    quantity = sides.signed(record, quantity, is_payment=cash)
    return Trade(
        id=identifier,
        type=kind,
        underlying=underlying,
        quantity=quantity,
        strike=strike,
        maturity=maturity,
        basket=basket,
        currency=currency,
    )


def _currency(record: Record, kind: str | None, pair: str | None, currencies: Collection[str]) -> str | None:
    """Cash may name its currency as its underlying. A pair's quantity is an amount of its first currency."""
    currency = record.cells["currency"].upper() if record.has("currency") else None
    underlying = record.cells.get("underlying", "").upper()
    if kind == "cash" and (underlying in currencies or underlying in headers.CURRENCY_CODES):
        if currency not in (None, underlying):
            record.fault(f"the cash is in {currency}, and its underlying is {underlying}. Keep one of the two")
        return underlying
    for half in (pair[:3], pair[3:]) if pair and currencies else ():
        if half not in currencies:
            record.fault(f"{half} has no discount curve. Add one named {half} to market.curves")
    if pair and currency == pair[3:] and kind not in ("digital", "digital_put") and not record.has("quantity"):
        fix = f"Give the amount of {pair[:3]} with that currency, or write the trade on {pair[3:]}{pair[:3]}"
        record.fault(f"the notional is in {currency}, the pair's second currency. {fix}")
    return currency


def _underlying(record: Record, names: Mapping[str, str], *, averaged: bool) -> str | dict[str, float]:
    """A name, `A+B` for equal weights, or `0.6*A+0.4*B`. Equal weights sum to 1 if `averaged`, and are 1 if not."""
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
            share = (1 / len(parts) if averaged else 1.0) if weight is None else record.numbers(weight)[0]
            weights[name] = weights.get(name, 0) + share
        except ValueError as fault:
            record.fault(f"the weight {weight!r} {fault}")
    return next(iter(weights)) if list(weights.values()) == [1] else weights
