"""The file of netting sets, joined with their trades and their credit curves."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import Any

from deepcva.errors import InputError
from deepcva.market.credit import Party
from deepcva.market.market import Market
from deepcva.parts.checks import MAX_AMOUNT
from deepcva.parts.origin import Origin
from deepcva.problem.agreements import CSA, LEAST
from deepcva.problem.bank import KEY, NettingSet
from deepcva.readers.cells import dates, guards, headers, unread
from deepcva.readers.cells.columns import Columns
from deepcva.readers.cells.options import FileOptions
from deepcva.readers.cells.record import Record
from deepcva.readers.cells.sheets import File
from deepcva.readers.market import credit as credit_file
from deepcva.readers.trades import netting
from deepcva.readers.trades.book import Files, read_by_netting_set
from deepcva.trades.claim import Portfolio

MAX_SETS = 20_000
NEVER_POSTS = {"unlimited", "infinite", "infinity", "inf", "∞", "never"}
CSA_WORDS = {"threshold", "thresh", "mta", "transfer", "ia", "independent", "margin", "collateral", "csa", "haircut"}


@unread.named_at_end()
def read_netting_sets(
    netting_sets: File,
    *,
    trades: Files,
    credit: File | Party,
    market: Market,
    new_trades: Files | None = None,
    schedules: File | None = None,
    only: str | Sequence[str] | None = None,
    recovery: float | None = None,
    rate: float | None = None,
    day_count: str = "act/360",
    imm: bool = False,
    valuation_date: date | str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
    columns: Mapping[str, str] | None = None,
    ignore: Sequence[str] | None = None,
) -> list[NettingSet]:
    """`credit` is a file of curves by name, or one model for all. `only` picks some sets or counterparties.

    The other arguments are those of `read_trades` and `read_curve`.
    """
    options = FileOptions(decimal, date_order, encoding, columns, ignore)
    today = dates.valuation_date(valuation_date, market)
    table = Columns(KEY, netting_sets, options, headers.NETTING_SETS, ("netting_set",), limit=MAX_SETS, today=today)
    for i in (i for i in table.unused if guards.header_has(table, i, CSA_WORDS) and guards.distinct(table, i)):
        fix = f"Map it with files.columns. {table.ignore_hint(i)}"
        table.fault(table.header_row, f"{table.title(i)} may be a term of the CSA, and is not read. {fix}")
    known = market, today, options, schedules
    books = read_by_netting_set("claim.trades", trades, *known)
    added = {} if new_trades is None else read_by_netting_set("claim.new_trades", new_trades, *known)
    terms = {"rate": market.discounting if rate is None else rate, "day_count": day_count, "imm": imm}
    credits = Credits(credit if isinstance(credit, Party) else credit_file.quotes_in(credit, options, today), terms)

    found, seen, spelling = [], dict[object, int](), dict[str, str]()
    for record in table:
        name = record.text("netting_set")
        record.first_use("netting_set", name.casefold(), seen)
        party = record.cells["counterparty"] if record.has("counterparty") else name
        party = spelling.setdefault(party.casefold(), party)
        risk, csa, book = credits.of(record, party, recovery), _csa(record), _book(record, name, party, books)
        if risk and book:
            own: dict[str, Any] = {"new_trades": added.get(name.casefold()), "origin": Origin((table.source,))}
            found.append(NettingSet(name=name, counterparty=party, claim=book, credit=risk, collateral=csa, **own))
    if lost := [str(book.origin.netting_set) for name, book in (books | added).items() if name not in seen]:
        table.fault(table.header_row, f"there are trades in {netting.listed(lost)}, and no row. Add one for each")
    table.finish()
    return _picked(found, only)


class Credits:
    """Each counterparty's credit. A curve that several sets share is built once."""

    def __init__(self, source: credit_file.Quotes | Party, terms: Mapping[str, Any]) -> None:
        self.source, self.terms, self.built = source, terms, dict[tuple[str, float | None], Party]()

    def of(self, record: Record, party: str, recovery: float | None) -> Party | None:
        name = record.cells["credit_curve"] if record.has("credit_curve") else party
        recovery = record.rate("recovery", 0, 1, credit_file.RECOVERY) if record.has("recovery") else recovery
        if isinstance(self.source, Party):
            if record.has("credit_curve"):
                record.fault("it names a credit curve, and there is no file of them. Give counterparty=curve")
            model: Any = self.source
            return model if recovery is None else replace(model, recovery=recovery)
        if name.casefold() not in self.source.by_name:
            fix = "Add it under a column 'name', or give another as credit_curve"
            record.fault(f"{self.source.name} has no curve for {name!r}. {fix}")
            return None
        if (name, recovery) not in self.built:
            self.built[name, recovery] = credit_file.curve_of(self.source.of(name), recovery, **self.terms)
        return self.built[name, recovery]


def _book(record: Record, name: str, party: str, books: Mapping[str, Portfolio]) -> Portfolio | None:
    book = books.get(name.casefold())
    if book is None:
        record.fault(f"netting set {name!r} has no trades. Remove the row, or correct its name")
    elif record.has("counterparty") and (other := book.origin.counterparty or party).casefold() != party.casefold():
        record.table.doubt(
            "counterparty", record.row, f"it says {party!r}, which is used, and its trades say {other!r}"
        )
    return book


def _csa(record: Record) -> CSA | None:
    terms: dict[str, Any] = {}
    for name in filter(record.has, LEAST):
        never = name.endswith("threshold") and record.cells[name].casefold() in NEVER_POSTS
        terms[name] = None if never else record.amount(name, LEAST[name], MAX_AMOUNT)
    if record.has("margin_period"):
        terms["margin_period"] = record.years("margin_period", past=True)
    if record.has("csa") and not record.flag("csa"):
        if any(terms.values()):
            record.fault("csa is no, and it has terms of one. Empty them, or write yes")
        return None
    if (terms or record.has("csa")) and not any(row == record.row for row, _ in record.table.faults):
        with record.table.checking(record.row):
            return CSA(**terms)
    return None


def _picked(sets: list[NettingSet], only: str | Sequence[str] | None) -> list[NettingSet]:
    if only is None:
        return sets
    wanted = {str(name).casefold(): name for name in (only if isinstance(only, list | tuple) else [only])}
    known = {name.casefold() for own in sets for name in (own.name, own.counterparty)}
    if wanted.keys() - known == {netting.ALL}:
        raise netting.SeveralNettingSets([own.name for own in sets])
    for name in wanted.keys() - known:
        choices = netting.listed([own.name for own in sets])
        raise InputError(netting.KEY, f"there is no netting set {wanted[name]!r}. Choose from {choices}.")
    names = {own.name.casefold() for own in sets}
    return [
        own for own in sets if own.name.casefold() in wanted or own.counterparty.casefold() in wanted.keys() - names
    ]
