"""Many netting sets in one market."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from deepcva.errors import InputError
from deepcva.market.credit import Party
from deepcva.parts import checks
from deepcva.parts.origin import Origin, merged, origin_field
from deepcva.parts.part import Section, Stored, tabulated
from deepcva.problem.agreements import CSA
from deepcva.problem.problem import Problem
from deepcva.text import counted
from deepcva.trades.claim import Portfolio

KEY = "netting_sets"


@dataclass(frozen=True, kw_only=True)
class NettingSet(Stored):
    """Trades that are settled together. `counterparty` is a name, by default the set's own. `credit` is its risk."""

    name: str
    claim: Portfolio
    credit: Party
    counterparty: str = ""
    collateral: CSA | None = None
    new_trades: Portfolio | None = None
    origin: Origin = origin_field()

    def __post_init__(self) -> None:
        if not (isinstance(self.name, str) and self.name and isinstance(self.claim, Portfolio)):
            raise InputError(KEY, "a NettingSet needs a name, and a Portfolio as its claim.")
        checks.settle(self, counterparty=self.counterparty or self.name)


class Bank:
    """`common` are the arguments of a Problem that all the sets share."""

    def __init__(self, sets: Sequence[NettingSet], common: Mapping[str, Any]) -> None:
        if not (isinstance(sets, list | tuple) and sets and all(isinstance(own, NettingSet) for own in sets)):
            raise InputError(KEY, "give a list of NettingSet objects, as read_netting_sets does.")
        name, count = Counter(own.name for own in sets).most_common(1)[0]
        if count > 1:
            raise InputError(KEY, f"{count} sets have the name {name!r}. Give each its own.")
        self.sets, self.common, self.market = tuple(sets), dict(common), common["market"]
        self.problems = {own.name: self._problem(own) for own in sets}
        self.first = self.problems[sets[0].name]
        self.by_counterparty: dict[str, list[NettingSet]] = {}
        for own in sets:
            self.by_counterparty.setdefault(own.counterparty, []).append(own)

    def _problem(self, own: NettingSet) -> Problem:
        terms: dict[str, Any] = {"collateral": own.collateral, "new_trades": own.new_trades, **self.common}
        try:
            return Problem(claim=own.claim, counterparty=own.credit, **terms)
        except InputError as fault:
            raise InputError(fault.key, f"in netting set {own.name}: {fault.message}") from None

    @property
    def origin(self) -> Origin:
        found = merged([*(own.origin for own in self.sets), *(problem.origin for problem in self.problems.values())])
        return Origin(found.files, counted(len(self.sets), "netting set"), found.currency, found.valuation_date)

    @cached_property
    def cautions(self) -> list[str]:
        return list(dict.fromkeys(caution for problem in self.problems.values() for caution in problem.cautions))

    def sections(self) -> list[Section]:
        """The problem as understood. Each counterparty's credit is a line, and the trades are in problem.json."""
        rows = []
        for own in self.sets:
            csa, count = own.collateral, sum(len(book.trades) for book in self.problems[own.name].claims)
            terms = own.credit.section("").summary, csa.section().summary if csa else "no CSA"
            rows.append((own.name, own.counterparty, count, "; ".join(terms)))
        summary = f"{counted(len(self.sets), 'set')} with {counted(sum(row[2] for row in rows), 'trade')}"
        sets = Section("Netting sets", summary, tabulated("netting_set counterparty trades terms", rows))
        common = [part for part in self.first.sections() if part.title in ("Investor", "Funding", "Closeout")]
        return [*self.market.sections(), sets, *common]
