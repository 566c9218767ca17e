"""A swap, leg, cap, floor or swaption from a row of the trades file."""

from collections.abc import Collection
from datetime import date
from typing import Any

from deepcva.parts.checks import MAX_AMOUNT, MAX_RATE
from deepcva.readers.cells import dates, guards
from deepcva.readers.cells.columns import Columns
from deepcva.readers.cells.headers import as_curve, squeezed, words
from deepcva.readers.cells.record import Plausible, Record
from deepcva.readers.trades.rate_words import FREQUENCIES, OVERNIGHT, RATE_WORDS, TERM, is_rate_type, rate_type
from deepcva.readers.trades.sides import Sides
from deepcva.trades.rate_terms import CONVENTIONS
from deepcva.trades.rate_trade import RateTrade

CAPS, LEGS = ("cap", "floor"), ("fixed_leg", "floating_leg")
RATE = Plausible(least=5e-4, usual=0.15, most=0.4)
SPREAD = Plausible(least=5e-6, usual=0.05, most=0.2, unit="bp")
SPOT_LAG = 10 / 365  # years that a swap may start after its swaption's expiry
TERMS = {"frequency", "freq", "period", "dcc", "daycount", "basis", "spread", "margin", "fixing", "effective", "start"}
TERMS |= {"cap", "floor", "arrears", "calendar", "stub", "coupon", "index", "lockout", "lookback"}
ADJUSTMENT = {"bdc", "convention", "adjustment", "roll"}


def type_text(record: Record) -> str | None:
    """What the row says it is, if that is a rate trade. A product code of the desk's own is passed over."""
    texts = [record.cells[name] for name in ("type", "product", "call_put") if record.has(name)]
    if not texts or not (
        is_rate_type(texts[0]) or (RATE_WORDS.keys() >= set(words(texts[0])) and any(map(is_rate_type, texts)))
    ):
        return None
    return " ".join(text for text in texts if text is texts[0] or RATE_WORDS.keys() & set(words(text)))


def refuse_unread_terms(table: Columns) -> None:
    """Columns that would change a rate trade's payments, and are not read."""
    rows = {record.row: text for record in table if (text := type_text(record))}
    for i in table.unused:
        for row, cells in table.rows:
            if row in rows and not guards.is_nothing(cells[i]) and (why := _objection(table, i, cells[i], rows[row])):
                table.fault(row, f"{table.title(i)} is {cells[i]!r}. {why}. {guards.ignore_hint(table, i)}")
                break


def _objection(table: Columns, i: int, cell: str, kind: str) -> str:
    if guards.header_has(table, i, {"settlement", "delivery"}) and "cash" in words(cell) and "swaption" in words(kind):
        return "Only swaptions that become their swap are modelled"
    if guards.header_has(table, i, ADJUSTMENT) and squeezed(cell) in (
        "following",
        "f",
        "preceding",
        "unadjusted",
        "eom",
        "imm",
    ):
        return "Dates are counted back from the maturity, and follow the modified following rule"
    if "daycount" in squeezed(table.header[i]) or (
        guards.header_has(table, i, TERMS) and not guards.header_has(table, i, {"next", "days", "lag"})
    ):
        return "That column is not read. Map it to one of ours with files.columns"
    return ""


def rate_trade(record: Record, identifier: str, text: str, sides: Sides, curves: Collection[str]) -> RateTrade | None:
    faults = len(record.table.faults)
    try:
        product, direction = rate_type(text)
    except ValueError as fault:
        record.fault(f"type {text!r} {fault}")
        return None
    notional = record.amount(record.first("notional", "quantity"), -MAX_AMOUNT, MAX_AMOUNT)
    if record.has("multiplier") and record.amount("multiplier", 0, MAX_AMOUNT) != 1:
        record.fault("a multiplier on a rate trade is not modelled. Give the whole notional, and leave it empty")
    terms: dict[str, Any] = _times(record, is_option=product == "swaption") | _rates(record, product) | _periods(record)
    terms |= {name: record.cells[name] for name in CONVENTIONS if record.has(name)}
    curve = _curve(record, curves)
    terms["floating"] = _floating(record, text, curve)
    if notional is None or len(record.table.faults) > faults:
        return None
    kind, notional = _signed(record, product, direction, notional, sides)
    if len(record.table.faults) > faults:
        return None
    trade = RateTrade(id=identifier, type=kind, underlying=curve, quantity=notional, **terms)
    _doubt_period(record, trade)
    return trade


def _signed(record: Record, product: str, direction: str | None, notional: float, sides: Sides) -> tuple[str, float]:
    """The type and the signed notional. On a swap or swaption, pay and receive speak of the fixed rate."""
    if product in CAPS:
        return product, sides.signed(record, notional, is_payment=False)
    said = sides.direction(record, of_fixed_rate=product not in LEGS)
    if said and direction and said != direction:
        record.fault(f"the type says {direction}, and the side says {said}. Correct one of the two")
    if product in LEGS:
        if direction == "receive" and notional < 0:
            record.fault("the type says receive, but the notional is negative. Make the two agree")
        return product, -abs(notional) if direction == "pay" else sides.signed(record, notional, is_payment=True)
    if not (said or direction):
        record.fault(
            f"it does not say who pays the fixed rate. Write payer_{product}, or give Pay or Receive as its side"
        )
    kind = f"{'payer' if (said or direction) == 'pay' else 'receiver'}_{product}"
    if product == "swaption":
        return kind, sides.signed(record, notional, is_payment=False, has_direction=True)
    if not said and sides.written(record) == "sell":
        record.fault("a swap that is sold may be either way round. Give Pay or Receive as its side")
    if notional < 0 and said == "receive":
        record.fault("the side says receive, but the notional is negative. Make the two agree")
    return kind, abs(notional) if said else notional


def _time(record: Record, name: str, *, past: bool = False) -> Any:
    years = record.years(name, past=past)
    return None if years is None else record.date(name) or years


def _times(record: Record, *, is_option: bool) -> dict[str, Any]:
    """A tenor runs from the start. A swaption's expiry is its start."""
    begins = record.first("start", "expiry") if is_option else "start"
    ends = record.first("maturity", "tenor") if is_option else record.first("maturity", "expiry", "tenor")
    start = _time(record, begins, past=True) if record.has(begins) else 0.0
    if is_option and record.has("start") and record.has("expiry"):
        lag = (record.years("start", past=True) or 0) - (record.years("expiry") or 0)
        if not 0 <= lag <= SPOT_LAG:
            record.fault("the swap does not start at the expiry. Such swaptions are not modelled")
    maturity = _time(record, ends)
    if ends == "tenor" and isinstance(maturity, float) and start is not None:
        maturity = dates.later(start, maturity) if isinstance(start, date) else start + maturity
    return {"start": start, "maturity": maturity, "valuation_date": record.dates.today}


def _rates(record: Record, product: str) -> dict[str, float | None]:
    columns = [name for name in ("fixed_rate", "strike") if record.has(name)]
    if not columns and product != "floating_leg":
        columns = [record.first("fixed_rate", "strike")]
    strikes = {
        record.rate(name, -MAX_RATE, MAX_RATE, SPREAD if product == "floating_leg" else RATE) for name in columns
    }
    if len(strikes - {None}) > 1:
        record.fault("the strike and the fixed rate differ. Keep one of the two")
    others = {"spread": SPREAD, "fixing": RATE}
    found = {name: record.rate(name, -MAX_RATE, MAX_RATE, usual) for name, usual in others.items() if record.has(name)}
    return found | {"strike": next(iter(strikes), 0.0)}


def _periods(record: Record) -> dict[str, Any]:
    found = {}
    for name in filter(record.has, ("fixed_period", "float_period")):
        found[name] = years = FREQUENCIES.get(squeezed(record.cells[name])) or record.years(name)
        is_bare = (
            isinstance(years, float) and not dates.tenor_parts(record.cells[name]) and not record.headings[name].unit
        )
        if is_bare and years in (2, 3, 4, 6, 12):
            record.fault(f"{name} {record.cells[name]!r} may be years, months or payments a year. Write it as 6M or 2Y")
    return found


def _floating(record: Record, kind: str, curve: str) -> str:
    if not record.has("floating"):
        if OVERNIGHT.intersection(words(kind)):
            return "overnight"
        if OVERNIGHT.intersection(words(curve)):
            text = f"the rate on {curve} was read as a term rate. If it compounds, write overnight under floating"
            record.table.doubt("floating", record.row, text)
        return "term"
    written = {squeezed(record.cells["floating"]), *words(record.cells["floating"])}
    return "term" if written & TERM else "overnight" if written & OVERNIGHT else record.cells["floating"]


def _curve(record: Record, curves: Collection[str]) -> str:
    """An index such as EURIBOR 6M finds the curve EUR-EURIBOR-6M through the row's currency."""
    currency = record.cells["currency"].upper() if record.has("currency") else ""
    text = record.cells["underlying"] if record.has("underlying") else currency or record.text("underlying")
    known = {squeezed(name): name for name in curves}
    curve = known.get(squeezed(text)) or known.get(squeezed(currency + " " + text)) or as_curve(text)
    if curves and text and curve not in curves and curve[3:4] not in ("", "-"):
        record.fault(f"underlying {text!r} is no curve. Choose from {', '.join(curves)}, or add it to market.curves")
    elif currency and curve[:3] != currency:
        record.fault(f"the trade is in {currency}, and its curve is {curve}. Correct one of the two")
    return curve


def _doubt_period(record: Record, trade: RateTrade) -> None:
    months = [word for word in words(trade.underlying) if word in ("1m", "3m", "12m", "1y")]
    if months and trade.type != "fixed_leg" and not record.has("float_period"):
        text = f"the rate on {trade.underlying} was taken to be paid every 6M. If it is not, give a float_period"
        record.table.doubt("float_period", record.row, text)
