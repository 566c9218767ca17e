"""The file of netting sets, joined with their trades and their credit curves."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import Any

from deepcva.errors import InputError
from deepcva.market.credit import Party
from deepcva.market.market import Market
from deepcva.parts.origin import Origin
from deepcva.problem.bank import KEY, NettingSet
from deepcva.readers import csa
from deepcva.readers.cells import dates, guards, headers, unread
from deepcva.readers.cells.columns import Columns
from deepcva.readers.cells.options import FileOptions
from deepcva.readers.cells.record import Record
from deepcva.readers.cells.sheets import File
from deepcva.readers.market import credit as credit_file
from deepcva.readers.trades import netting
from deepcva.readers.trades.book import BySet, Files
from deepcva.trades.claim import Portfolio

MAX_SETS, MAX_DAYS = 20_000, 365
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
    files = [BySet("claim.trades", trades, market, today, options)]
    files += [] if new_trades is None else [BySet("claim.new_trades", new_trades, market, today, options)]
    table = SetsFile(netting_sets, options, today, {key: name for own in files for key, name in own.names.items()})
    records = table.picked(only)
    wanted = {record.cells["netting_set"].casefold() for record in records}
    books, *added = (own.portfolios(wanted, schedules) for own in files)
    terms = {"rate": market.discounting if rate is None else rate, "day_count": day_count, "imm": imm}
    credits = Credits(credit if isinstance(credit, Party) else credit_file.quotes_in(credit, options, today), terms)

    found, spelling = list[NettingSet](), dict[str, str]()
    for record in records:
        name = record.cells["netting_set"]
        party = spelling.setdefault(_party(record).casefold(), _party(record))
        new = added[0].get(name.casefold()) if added else None
        risk, book = credits.of(record, party, recovery), books.get(name.casefold())
        _check_book(record, party, book or new)
        own: dict[str, Any] = {"collateral": csa.read(record, market), "origin": Origin((table.source,))}
        own |= {"claim": book, "new_trades": new, "limit": _limit(record, market)} | _for_capital(record)
        if risk and (book or new):
            found += _netted(record, NettingSet(name=name, counterparty=party, credit=risk, **own))
    table.finish()
    return found


def _party(record: Record) -> str:
    return record.cells["counterparty" if record.has("counterparty") else "netting_set"]


class SetsFile(Columns):
    """`traded` are the names of the sets that have trades, by their lower case."""

    def __init__(self, file: File, options: FileOptions, today: date | None, traded: Mapping[str, str]) -> None:
        self.traded = traded
        super().__init__(KEY, file, options, headers.NETTING_SETS, ("netting_set",), limit=MAX_SETS, today=today)
        for i in (i for i in self.unused if guards.header_has(self, i, CSA_WORDS) and guards.distinct(self, i)):
            fix = f"Map it with files.columns. {self.ignore_hint(i)}"
            self.fault(self.header_row, f"{self.title(i)} may be a term of the CSA, and is not read. {fix}")
        self.seen = dict[object, int]()
        for record in self:
            record.first_use("netting_set", record.text("netting_set").casefold(), self.seen)

    def _is_record(self, cells: list[str]) -> bool:
        return any(cell.casefold() in self.traded for cell in cells) or super()._is_record(cells)

    def picked(self, only: str | Sequence[str] | None) -> list[Record]:
        """The rows of some sets or counterparties."""
        records, names = list(self), self.column("netting_set")
        if only is None:
            if lost := [name for key, name in self.traded.items() if key not in self.seen]:
                self.fault(self.header_row, f"there are trades in {netting.listed(lost)}, and no row. Add one for each")
            return records
        wanted = {str(name).casefold(): name for name in (only if isinstance(only, list | tuple) else [only])}
        parties = wanted.keys() - self.seen.keys()
        unknown = parties - {_party(record).casefold() for record in records}
        if unknown == {netting.ALL}:
            raise netting.SeveralNettingSets(names)
        for name in unknown:
            fix = f"Choose from {netting.listed(names)}"
            raise InputError(netting.KEY, f"there is no netting set {wanted[name]!r}. {fix}.")
        return [
            own for own in records if own.cells["netting_set"].casefold() in wanted or _party(own).casefold() in parties
        ]


def _netted(record: Record, own: NettingSet) -> list[NettingSet]:
    """Where netting is not enforceable, each trade is a set of its own."""
    if not record.has("enforceable") or record.flag("enforceable"):
        return [own]
    if own.collateral or own.new_trades or own.limit is not None:
        fix = "Give each trade a set of its own"
        record.fault(
            f"its netting is not enforceable, so a CSA, a limit or new trades cannot be shared among them. {fix}"
        )
    alone = (replace(own.claim, trades=[trade]) for trade in own.claim.trades)
    return [replace(own, name=f"{own.name}/{claim.trades[0].id}", claim=claim) for claim in alone]


class Credits:
    """Each counterparty's credit. A curve that several sets share is built once."""

    def __init__(self, source: credit_file.Quotes | Party, terms: Mapping[str, Any]) -> None:
        self.source, self.terms, self.built = source, terms, dict[tuple[str, float | None], Party]()

    def of(self, record: Record, party: str, recovery: float | None) -> Party | None:
        name = record.cells["credit_curve"] if record.has("credit_curve") else party
        stated = credit_file.recovery_in(record)
        recovery = recovery if stated is None else stated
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


def _for_capital(record: Record) -> dict[str, Any]:
    """Its words are judged only where capital is asked for."""
    found: dict[str, Any] = {name: record.cells[name] for name in ("sector", "rating") if record.has(name)}
    found |= {name: record.flag(name) for name in ("cva_exempt", "illiquid")}
    return found | {
        name: record.amount(name, 0, MAX_DAYS) for name in ("remargin_days", "disputes") if record.has(name)
    }


def _limit(record: Record, market: Market) -> float | None:
    return csa.in_reporting_currency(record, "limit", 0, market) if record.has("limit") else None


def _check_book(record: Record, party: str, book: Portfolio | None) -> None:
    if book is None:
        record.fault(f"netting set {record.cells['netting_set']!r} has no trades. Remove the row, or correct its name")
    elif record.has("counterparty") and (other := book.origin.counterparty or party).casefold() != party.casefold():
        record.table.doubt(
            "counterparty", record.row, f"it says {party!r}, which is used, and its trades say {other!r}"
        )
