"""Each counterparty's risk weight and each credit hedge, from the user's files. What capital cannot take is refused."""

import warnings
from datetime import date

from deepcva.analyses.supervisory import BA_CVA, Hedge, Regulation, SetTerms
from deepcva.errors import InputError, ModelWarning
from deepcva.market.currencies import with_curves
from deepcva.parts import checks
from deepcva.parts.origin import Source
from deepcva.problem.bank import Bank, NettingSet
from deepcva.readers import csa
from deepcva.readers.cells import headers
from deepcva.readers.cells.columns import Columns
from deepcva.readers.cells.options import FileOptions
from deepcva.readers.cells.record import Record
from deepcva.readers.cells.sheets import File
from deepcva.text import named
from deepcva.trades import conventions

SECTORS = {name: own["names"] for name, own in BA_CVA["sectors"].items()}
GRADES = dict.fromkeys(BA_CVA["investment_grades"].split(), True) | dict.fromkeys(BA_CVA["other_grades"].split(), False)
GRADES |= {"INVESTMENTGRADE": True, "HIGHYIELD": False, "NOTRATED": False, "UNRATED": False}
MAX_HEDGES, FAULTS_SHOWN = 100_000, 20
Quality = tuple[str, bool]  # a sector, and whether it is of investment grade


def _sector(key: str, text: str) -> str:
    return conventions.known(f"{key}sector", text, SECTORS)


def _is_investment_grade(key: str, text: str) -> bool:
    grade = text.upper().replace("−", "-").replace("–", "-").replace(" ", "")
    if grade not in GRADES:
        raise InputError(f"{key}rating", f"{text!r} is unknown. Give IG, HY, NR, or a grade such as BBB- or Baa3.")
    return GRADES[grade]


def _risk_weight(sector: str, is_investment_grade: bool) -> float:
    return BA_CVA["sectors"][sector]["weights"][not is_investment_grade]


def _qualities(bank: Bank) -> dict[str, Quality]:
    """A counterparty's sets share them, so one may state them for all."""
    found, lacking = {}, {"sector": list[str](), "rating": list[str]()}
    for name, sets in bank.by_counterparty.items():
        key = f"counterparty {name}: "
        sectors = {_sector(key, own.sector) for own in sets if own.sector}
        grades = {_is_investment_grade(key, own.rating) for own in sets if own.rating}
        for column, stated in (("sector", sectors), ("rating", grades)):
            if len(stated) > 1:
                raise InputError(key + column, "it differs between its netting sets. Give it once.")
            lacking[column] += [] if stated or all(own.cva_exempt for own in sets) else [name]
        found[name] = next(iter(sectors), "other"), next(iter(grades), False)
    for column, default in (("sector", "other"), ("rating", "not rated")):
        if lacking[column]:
            text = f"Capital takes {named('name', lacking[column])} as {default}. Give the {column} in netting_sets."
            warnings.warn(text, ModelWarning, stacklevel=1)
    return found


def _hedge(record: Record, bank: Bank, qualities: dict[str, Quality]) -> Hedge:
    relation = checks.choice("relation", record.text("relation").casefold(), [*BA_CVA["relations"], "index"])
    written, names = record.cells.get("counterparty", ""), {name.casefold(): name for name in qualities}
    if bool(written) == (relation == "index"):
        raise InputError("counterparty", "an index has none, and any other hedge needs one. Correct the row.")
    if written and written.casefold() not in names:
        fix = checks.suggestion(written, qualities) or " Give one of netting_sets."
        raise InputError("counterparty", f"{written!r} is unknown.{fix}")
    name = names.get(written.casefold(), "")
    if relation != "direct" and not (record.has("sector") and record.has("rating")):
        raise InputError("", "its reference name is not the counterparty. Give its sector and its rating.")
    sector = _sector("", record.cells["sector"]) if record.has("sector") else qualities[name][0]
    is_sound = _is_investment_grade("", record.cells["rating"]) if record.has("rating") else qualities[name][1]
    notional, maturity = csa.in_reporting_currency(record, "notional", 0, bank.market), record.years("maturity")
    return Hedge(
        name, BA_CVA["relations"].get(relation, 0), _risk_weight(sector, is_sound), notional or 0, maturity or 0
    )


def refuse_trades(bank: Bank) -> None:
    known, faults = with_curves(bank.market).known, []
    for claim in (claim for own in bank.sets for claim in (own.claim, own.new_trades) if claim):
        for trade in claim.trades:
            try:
                trade.positions(known)
            except InputError as fault:
                place = claim.origin.places.get(trade.id)
                faults.append(f"{place[0]}, row {place[1]}: {fault}" if place else str(fault))
    if faults:
        raise InputError("", "\n".join(faults[:FAULTS_SHOWN]))


def _terms(own: NettingSet) -> SetTerms:
    key = f"netting set {own.name}: "
    days, disputes = (
        checks.whole(key + "remargin_days", own.remargin_days, 1),
        checks.whole(key + "disputes", own.disputes, 0),
    )
    return SetTerms(
        checks.flag(key + "cva_exempt", own.cva_exempt), days, checks.flag(key + "illiquid", own.illiquid), disputes
    )


def read(bank: Bank, file: File | None, options: FileOptions, today: date | None) -> tuple[Regulation, list[Source]]:
    refuse_trades(bank)
    qualities, hedges, sources = _qualities(bank), [], []
    if file is not None:
        required = ("relation", "notional", "maturity")
        table = Columns("cva_hedges", file, options, headers.CVA_HEDGES, required, limit=MAX_HEDGES, today=today)
        for record in table:
            with table.checking(record.row):
                hedges.append(_hedge(record, bank, qualities))
        table.finish()
        sources.append(table.source)
    weights = {name: _risk_weight(*own) for name, own in qualities.items()}
    indices = list(bank.market.indices)
    return Regulation({own.name: _terms(own) for own in bank.sets}, weights, indices, hedges), sources
