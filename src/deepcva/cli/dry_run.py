"""What a dry run prints and writes: the problem as it was understood, and each trade's value today."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from deepcva.market.currencies import MultiCurrency
from deepcva.output import files, inputs
from deepcva.output.folder import CASHFLOWS, TRADES, locked, set_aside
from deepcva.problem.bank import Bank
from deepcva.problem.problem import Problem

TRADE_COLUMNS = "netting_set id type quantity strike underlying maturity terms present_value mtm".split()


def _sets(problem: Problem | Bank) -> Sequence[Any]:
    return problem.sets if isinstance(problem, Bank) else [problem]


def cautions(problem: Problem | Bank) -> list[str]:
    if not any(getattr(claim, "origin", None) and claim.origin.marks for own in _sets(problem) for claim in own.claims):
        return []
    from deepcva.book import marks  # it needs torch

    return marks.cautions(list(marks.compared(problem)))


def as_understood(problem: Problem | Bank) -> str:
    text = inputs.as_text(problem.sections(), whole=isinstance(problem, Bank))
    if not problem.market.has_curves:
        return text
    from deepcva.book import today

    values = today.by_netting_set(problem) if isinstance(problem, Bank) else today.section(problem)
    return f"{text}\n\n{inputs.as_text([values], whole=True)}"


def _trade_rows(problem: Problem | Bank) -> Iterator[list[Any]]:
    from deepcva.book import marks, today

    theirs = {own.id: own.theirs for own in marks.compared(problem)}
    for own in _sets(problem):
        trades = [trade for claim in own.claims for trade in claim.trades]
        for trade, value in zip(trades, today.present_values(problem.market, trades).tolist(), strict=True):
            terms = [trade.id, trade.type, trade.quantity, trade.strike, *trade.texts]
            yield [getattr(own, "name", ""), *terms, None if trade.is_basket else value, theirs.get(trade.id)]


def write(problem: Problem | Bank, folder: Path) -> None:
    """A finished run's own files are set aside, and not lost."""
    from deepcva.book import statement

    assert isinstance(problem.market, MultiCurrency)
    columns = statement.columns(problem.market, [claim for own in _sets(problem) for claim in own.claims])
    with locked(folder):
        set_aside(folder, (CASHFLOWS, TRADES))
        files.write_columns(folder / CASHFLOWS, columns)
        files.write_csv(folder / TRADES, TRADE_COLUMNS, _trade_rows(problem))
