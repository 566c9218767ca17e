"""What a run is asked besides its adjustments. All is read and checked before any work starts, and without torch."""

from dataclasses import astuple, dataclass, field
from pathlib import Path
from typing import Any

from deepcva.analyses import explain, limits, regulation, scenarios
from deepcva.analyses.explain import Previous
from deepcva.analyses.limits import Limit
from deepcva.analyses.scenarios import Scenario
from deepcva.analyses.supervisory import Regulation
from deepcva.errors import InputError
from deepcva.parts import checks
from deepcva.parts.origin import Source
from deepcva.problem import description
from deepcva.problem.bank import Bank
from deepcva.problem.problem import Problem
from deepcva.problem.settings import Settings
from deepcva.problem.support import is_for_engine
from deepcva.readers.cells.options import FileOptions
from deepcva.text import named
from deepcva.trades.claim import Portfolio

KEYS = ("scenarios", "previous", "limits", "capital", "cva_hedges")
UNCHECKED = "The sets' limits were not checked, as that needs exposures. Set risk.enabled=true."


@dataclass
class Questions:
    scenarios: list[Scenario] = field(default_factory=list)
    previous: Previous | None = None
    limits: list[Limit] = field(default_factory=list)
    regulation: Regulation | None = None  # where capital is asked for
    sources: list[Source] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    with_derivatives: bool = True

    @property
    def identity(self) -> dict[str, str]:
        """A finished run that is asked other questions has work to do."""
        asked: list[Any] = [[(own.name, list(map(astuple, own.shifts))) for own in self.scenarios]]
        asked += [list(map(astuple, self.limits)), self.previous and self.previous.digest]
        asked += [self.regulation and vars(self.regulation)]
        return {"questions": description.digest(asked)} if any(asked) else {}


def _check(key: str, problem: Problem | Bank, settings: Settings) -> None:
    if not (isinstance(problem, Bank) or isinstance(problem.claim, Portfolio)):
        raise InputError(key, "it is asked of a book or a bank. Add claim=portfolio claim.trades=FILE.")
    bank = Bank.of(problem)
    learned = [own.name for own in bank.sets if not bank.has_closed_form(own)]
    if learned and (key != "limits" or not isinstance(problem, Bank)):
        fix = "Leave them out, as claim.netting_set can"
        raise InputError(
            key, f"it needs closed forms, which baskets and coupons lack ({named('set', learned)}). {fix}."
        )
    if not is_for_engine(problem, settings):
        raise InputError(key, "it is answered by the engine for books. Use solver=default.")
    if key == "limits" and settings.risk is None:
        raise InputError(key, "they need exposures. Set risk.enabled=true, or in Python give risk=Risk().")


def read(problem: Problem | Bank, settings: Settings, options: FileOptions, given: dict[str, Any]) -> Questions:
    """`given` has a value or None for each of the KEYS."""
    found, today = Questions(), problem.origin.valuation_date
    for key in (key for key in ("scenarios", "previous", "limits") if given.get(key) is not None):
        _check(key, problem, settings)
    if given.get("scenarios") is not None:
        found.scenarios, source = scenarios.read(given["scenarios"], Bank.of(problem), options)
        found.sources.append(source)
    if given.get("previous") is not None:
        found.previous = explain.read(Path(given["previous"]).expanduser().resolve(), Bank.of(problem), today)
    if given.get("limits") is not None:
        found.limits, source = limits.read(given["limits"], Bank.of(problem), options, today)
        found.sources.append(source)
    if isinstance(problem, Bank) and (of_sets := limits.of_sets(problem)):
        found.limits += of_sets if settings.risk else []
        found.cautions += [] if settings.risk else [UNCHECKED]
    if checks.flag("capital", given.get("capital") or False):
        if not isinstance(problem, Bank):
            raise InputError("capital", "it needs each set's counterparty and agreement. Add netting_sets=FILE.")
        found.regulation, sources = regulation.read(problem, given.get("cva_hedges"), options, today)
        found.sources += sources
    elif given.get("cva_hedges") is not None:
        raise InputError("cva_hedges", "they count only in regulatory capital. Add capital=true.")
    return found
