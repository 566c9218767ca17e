"""New trades against a finished run: only the sets that they name are valued, on the run's own streams of paths."""

from dataclasses import replace
from datetime import date
from typing import Any

from deepcva.analyses.regulation import refuse_trades
from deepcva.analyses.supervisory import Regulation
from deepcva.errors import InputError
from deepcva.parts import checks
from deepcva.problem.bank import Bank, NettingSet
from deepcva.problem.problem import Problem
from deepcva.readers.cells import unread
from deepcva.readers.cells.options import FileOptions
from deepcva.readers.trades.book import BySet, read_new_trades
from deepcva.result import Result
from deepcva.trades.claim import Portfolio

KEY = "claim.new_trades"


def _joined(own: NettingSet, trades: Portfolio) -> NettingSet:
    """They take the place of any new trades that the run itself had."""
    return replace(own, claim=trades) if own.is_new else replace(own, new_trades=trades)


@unread.named_at_end()
def with_trades(
    problem: Problem | Bank, trades: Any, today: date | None, options: FileOptions, schedules: Any
) -> Problem | Bank:
    if isinstance(problem, Problem):
        read = trades if isinstance(trades, Portfolio) else None
        return replace(
            problem,
            new_trades=read or read_new_trades(trades, problem.claim, problem.market, today, options, schedules),
        )
    if isinstance(trades, Portfolio):
        books = {str(trades.origin.netting_set).casefold(): trades}
    else:
        files = BySet(KEY, trades, problem.market, today, options)
        books = files.portfolios(files.names, schedules)
    sets = {own.name.casefold(): own for own in problem.sets}
    for name in (str(book.origin.netting_set) for key, book in books.items() if key not in sets):
        hint = checks.suggestion(name, [own.name for own in problem.sets])
        fix = "For a new client, add its row to netting_sets, and give its deal as claim.new_trades"
        raise InputError(KEY, f"the run has no netting set {name!r}.{hint} {fix}.")
    return Bank([_joined(sets[name], book) for name, book in books.items()], problem.common)


def with_capital(result: Result, dealt: Bank, of: Result, whole: Bank, regulation: Regulation) -> Result:
    """Capital is the whole bank's, which the run `of` valued. Any new trades of its own in other sets are left out."""
    from deepcva.analyses import capital  # these need torch
    from deepcva.book.resolver import Resolver

    refuse_trades(dealt)
    names = {own.name for own in dealt.sets}
    others = [own for own in whole.sets if own.name not in names and not own.is_new]
    stale = {own.name for own in others if own.new_trades}
    bank = whole.but([*dealt.sets, *(replace(own, new_trades=None) if own.new_trades else own for own in others)])
    values = {name: value for name, value in capital.values_in(of).items() if name not in stale}
    found = capital.of(Resolver(bank), regulation, values | capital.values_in(result))
    return capital.added_to(result, capital.with_deal(bank, regulation, found))
