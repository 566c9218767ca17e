"""A collateral agreement (CSA) from a row of the file of netting sets."""

from typing import Any

from deepcva.market.currencies import MultiCurrency
from deepcva.market.market import Market
from deepcva.parts.checks import MAX_AMOUNT
from deepcva.parts.origin import Origin
from deepcva.problem.agreements import CSA, LEAST
from deepcva.readers.cells import dates, headers
from deepcva.readers.cells.record import NO, YES, Record

THRESHOLDS = ("threshold", "own_threshold")
NEVER_POSTS = {"unlimited", "infinite", "infinity", "inf", "∞", "never"}
TWO_WAY, ONE_WAY = {"twoway", "2way", "bilateral", "mutual"}, {"oneway", "1way", "unilateral"}
NO_CSA = {*NO, "nocsa", "uncollateralised", "uncollateralized", "unmargined"}
LONGEST_BARE_PERIOD = 0.5  # years. A larger number with no unit is meant as days, weeks or months


def _exchange_rate(record: Record, name: str, market: Market) -> float:
    """Today's price of the amount's currency. Its cell and header come before the row's column."""
    column = "csa_currency" if name in LEAST else "currency"
    of_row = [record.cells[column].upper()] if record.has(column) else []
    marks = record.currency_marks(name) or of_row
    if not marks:
        return 1.0
    meant = set.intersection(*(set(headers.currencies_meant(mark)) for mark in marks))
    if not isinstance(market, MultiCurrency):
        own = getattr(market, "origin", Origin()).currency
        if own and own not in meant:
            record.fault(f"{name} is in {marks[0]}, and the assets are in {own}. Give it in {own}")
        return 1.0
    known = sorted(meant & {market.currency, *market.fx_rates})
    if len(known) == 1:
        return market.spot(known[0])
    fix = f"Write {' or '.join(known)}" if known else "Name one currency, whose FX rate is in market.assets"
    record.fault(f"{name} is in {' and '.join(marks)}, which is no one currency of the market. {fix}")
    return 1.0


def in_reporting_currency(record: Record, name: str, least: float, market: Market) -> float | None:
    amount = record.money(name, least, MAX_AMOUNT)
    return amount and amount * _exchange_rate(record, name, market)


def _amounts(record: Record, market: Market) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name in filter(record.has, LEAST):
        if name in THRESHOLDS and record.cells[name].casefold() in NEVER_POSTS:
            found[name] = None
        elif (amount := in_reporting_currency(record, name, LEAST[name], market)) is not None:
            found[name] = amount
    return found


def _margin_period(record: Record) -> float | None:
    text, unit = record.cells["margin_period"], record.headings["margin_period"].unit
    title, years = "the margin period (MPOR)", record.years("margin_period", past=True)
    is_bare = not dates.tenor_parts(text)
    if years and is_bare and not unit and years > LONGEST_BARE_PERIOD:
        record.fault(f"{title} {text!r} is too long as years. Write {text}BD for business days, or {text}D")
    elif years and (unit == "days" if is_bare else text.lower().endswith("days") and "business" not in text.lower()):
        record.fault(f"{title} {text!r} may be business days or calendar days. Write it as 10BD or 14D")
    return years


def _kind(record: Record) -> str | None:
    """none, one-way or two-way, where the row says so."""
    said = set()
    for name in filter(record.has, ("csa", "csa_type")):
        text = headers.squeezed(record.cells[name])
        kinds = {"none": NO_CSA, "one-way": ONE_WAY, "two-way": TWO_WAY, "any": YES}
        if (kind := next((kind for kind, spellings in kinds.items() if text in spellings), None)) is None:
            record.fault(f"{name} is {record.cells[name]!r}. Write yes, no, two-way or one-way")
        said.add(kind)
    said |= {"one-way"} if record.flag("one_way") else set()
    return next((kind for kind in ("none", "one-way", "two-way", "any") if kind in said), None)


def read(record: Record, market: Market) -> CSA | None:
    faults, kind, terms = len(record.table.faults), _kind(record), _amounts(record, market)
    if record.has("margin_period"):
        terms["margin_period"] = _margin_period(record)
    if kind == "none":
        if any(amount for name, amount in terms.items() if name != "margin_period"):
            record.fault("csa is no, and it has terms of one. Empty them, or write yes")
        return None
    if kind is None and not any(terms.values()) and not terms.keys() & set(THRESHOLDS):
        if terms:
            text = "it has only zeros and no threshold, and was read as having no CSA. Add a column CSA with yes or no"
            record.table.doubt("csa", record.row, text)
        return None
    for name in (name for name in THRESHOLDS if record.cells.get(name) and not record.has(name)):
        record.fault(f"{name} is {record.cells[name]!r}. Write 0 if that party posts in full, or unlimited if never")
    if kind == "one-way" and sum(terms.get(name, 0) is None for name in THRESHOLDS) != 1:
        fix = "Write unlimited under own_threshold if only they do, or under threshold if only we do"
        record.fault(f"its CSA is one-way, and it does not say who posts. {fix}")
    if len(record.table.faults) == faults:
        with record.table.checking(record.row):
            return CSA(**terms)
    return None
