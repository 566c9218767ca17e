"""The problem as understood, in words and tables: for dry runs and the report."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from deepcva.problem.claim import AnyClaim, Option, Portfolio, Trade
from deepcva.problem.closeout import PARTIES, Iterate
from deepcva.problem.credit import CIR, Curve, Party
from deepcva.problem.market import Lognormal, Market
from deepcva.problem.problem import Problem
from deepcva.text import aligned, counted, label

MATRIX_SHOWN = 12
LONG_TABLE = 60  # rows; on the console a longer table shows only its first few
FIRST_ROWS = 10


@dataclass(frozen=True)
class Section:
    title: str
    summary: str
    table: list[list[str]]  # the header first, or empty


def _text(value: Any) -> str:
    if callable(value):
        return f"function {getattr(getattr(value, 'func', value), '__name__', type(value).__name__)}"
    return value if isinstance(value, str) else f"{value:.10g}"


def _table(header: str, *columns: Any) -> list[list[str]]:
    return [header.split(), *([_text(cell) for cell in row] for row in zip(*columns, strict=True))]


def _market(market: Market) -> list[Section]:
    rate = f"rate {_text(market.rate)}"
    if not isinstance(market, Lognormal):
        parts = f"drift {_text(market.drift)}, diffusion {_text(market.diffusion)}"
        return [Section("Market", f"SDE from {list(market.start)}, {parts}, {rate}", [])]
    columns = market.spot, market.drift, market.vol
    summary, table = f"{market.d} lognormal asset{'s' * (market.d > 1)}, {rate}", []
    if market.names[0] == "X1" and all(len(set(column)) == 1 for column in columns):
        summary += ", spot {}, drift {}, vol {}".format(*(_text(column[0]) for column in columns))
    else:
        table = _table("name spot drift vol", market.names, *columns)
        if isinstance(market.rate, float):
            dividends = np.round(market.rate - np.array(market.drift), 12) + 0.0
            table = _table("name spot vol dividend", market.names, market.spot, market.vol, dividends)
    sections, matrix = [Section("Market", summary, table)], market.correlation
    if market.d > 1 and isinstance(matrix, np.ndarray):
        pairs = matrix[np.triu_indices(market.d, 1)]
        rows = [
            [name, *(f"{rho:.6g}" for rho in row)]
            for name, row in zip(market.names, matrix[:MATRIX_SHOWN], strict=False)
        ]
        table = [["", *market.names], *rows] if market.d <= MATRIX_SHOWN else []
        sections.append(
            Section("Correlation", f"from {pairs.min():.6g} to {pairs.max():.6g}, mean {pairs.mean():.6g}", table)
        )
    elif market.d > 1:
        sections.append(Section("Correlation", f"{_text(matrix)} for all pairs", []))
    return sections


def _underlying(trade: Trade) -> str:
    if isinstance(trade.underlying, str) or trade.type == "cash":
        return "".join(trade.weights)
    members = " + ".join(f"{weight:.4g}*{name}" for name, weight in trade.weights.items())
    return members + " (geometric)" * (trade.basket == "geometric")


def _claim(claim: AnyClaim) -> Section:
    coupon = f", coupon {_text(claim.coupon)} a year" if claim.coupon else ""
    if isinstance(claim, Portfolio):
        rows = [(t.id, t.type, _underlying(t), t.quantity, t.strike, t.maturity) for t in claim.trades]
        table = _table("id type underlying quantity strike maturity", *zip(*rows, strict=True))
        return Section(
            "Claim", f"{counted(len(rows), 'trade')} on {counted(len(claim.dates), 'date')}, netted{coupon}", table
        )
    if isinstance(claim, Option):
        what = f"{_text(claim.quantity)} × {claim.type} on the {claim.basket} average, strike {_text(claim.strike)}"
    else:
        what = f"payoff {_text(claim.payoff)}"
    return Section("Claim", f"{what}, maturity {_text(claim.maturity)}{coupon}", [])


def _party(title: str, party: Party) -> Section:
    if not party.can_default:
        return Section(title, "never defaults", [])
    terms = f"closeout {_text(party.closeout)}" if party.closeout else f"recovery {_text(party.recovery)}"
    terms += "" if party.threshold is None else f", collateral above {_text(party.threshold)}"
    if isinstance(party, Curve):
        table = _table("tenor hazard", party.tenors, party.intensities)
        if party.spreads:
            table = _table("tenor spread_bp hazard", party.tenors, np.array(party.spreads) * 1e4, party.intensities)
        return Section(
            title, f"{f'CDS quotes ({party.day_count})' if party.spreads else 'hazard curve'}, {terms}", table
        )
    keys = ("hazard", "mean", "reversion", "vol", "correlation") if isinstance(party, CIR) else ("hazard",)
    model = ", ".join(f"{key} {_text(getattr(party, key))}" for key in keys)
    return Section(title, f"{'CIR ' * isinstance(party, CIR)}{model}, {terms}", [])


def sections(problem: Problem) -> list[Section]:
    parties = [_party(key.title(), party) for key, party in zip(PARTIES, problem.parties, strict=True)]
    closeouts = ", ".join(f"iterate {c.k}" if isinstance(c, Iterate) else label(c) for c in problem.closeout)
    return [*_market(problem.market), _claim(problem.claim), *parties, Section("Closeout", closeouts, [])]


def as_text(problem: Problem) -> str:
    parts = [f"{s.title}: {s.summary}" + (f"\n{aligned(s.table)}\n" if s.table else "") for s in sections(problem)]
    return "\n".join(parts)
