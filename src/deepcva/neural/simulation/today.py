"""Present values of each trade and of each of its cash flows, from the closed forms that the simulation itself uses."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

from deepcva.market.market import Market
from deepcva.neural.claims.rates.book import RatesBook
from deepcva.neural.simulation.simulator import ResolvedProblem, Simulator
from deepcva.parts.part import Section, tabulated
from deepcva.paths.bumps import LINES, Bumps
from deepcva.paths.device import Device
from deepcva.problem import grid
from deepcva.problem.bank import Bank
from deepcva.problem.problem import NEVER_DEFAULTS, Problem
from deepcva.trades.base_trade import BaseTrade
from deepcva.trades.claim import Portfolio

TRIAL_STRIKE = 0.5
INSTANT = 1e-6  # years


def simulation_of(market: Market, trades: Sequence[BaseTrade]) -> ResolvedProblem:
    return ResolvedProblem(Problem(market=market, claim=Portfolio(trades=trades), counterparty=NEVER_DEFAULTS))


@torch.enable_grad()
def line_values(simulation: ResolvedProblem) -> list[np.ndarray]:
    """For each book. A value is linear in its lines' amounts, so one derivative gives them all. A basket's is 0."""
    device = Device(torch.device("cpu"), torch.float64)
    bumps = Bumps(device, {LINES})
    simulator = Simulator(simulation, grid.instant(INSTANT), device, bumps)
    states = simulator.market(torch.zeros(1, 1, simulator.market.motions, dtype=torch.float64))
    today = sum(torch.as_tensor(pricer.prices(states).today) for pricer in simulator.pricers)
    gradients = torch.autograd.grad(
        torch.as_tensor(today), [of.zeros for of in bumps.of(LINES)], materialize_grads=True
    )
    return [gradient.numpy() + 0.0 for gradient in gradients]


def _by_trade(simulation: ResolvedProblem) -> np.ndarray:
    books = [book.resolution for book in simulation.products if isinstance(book, RatesBook)]
    values = zip(books, line_values(simulation), strict=True)
    return np.concatenate([np.bincount(book.line_trade, own, len(book.ids)) for book, own in values])


def present_values(market: Market, trades: Sequence[BaseTrade]) -> np.ndarray:
    return _by_trade(simulation_of(market, trades)) if trades else np.zeros(0)


def par_rates(market: Market, trades: Sequence[Any]) -> np.ndarray:
    """For swaps and what is written on them, the par fixed rate. For trades on a stock or a pair, its forward."""
    at_zero, at_trial = (present_values(market, [trade.struck_at(k) for trade in trades]) for k in (0, TRIAL_STRIKE))
    return TRIAL_STRIKE * at_zero / (at_zero - at_trial)


def section(problem: Problem) -> Section:
    rows, total = [], 0.0
    for trades in (contract.trades for contract in problem.contracts):
        values = present_values(problem.market, trades)
        struck = [trade for trade in trades if not trade.is_basket and trade.struck_at(0)]
        pars = {
            t.id: format(rate, t.par_format) for t, rate in zip(struck, par_rates(problem.market, struck), strict=True)
        }
        texts = ("by simulation" if t.is_basket else f"{value:,.2f}" for t, value in zip(trades, values, strict=True))
        rows += [(trade.id, trade.type, text, pars.get(trade.id)) for trade, text in zip(trades, texts, strict=True)]
        total += values.sum()
    summary = f"{total:,.2f} in all" + ", without the baskets" * any(row[2] == "by simulation" for row in rows)
    return Section("Values today", summary, tabulated("id type present_value par_rate", rows))


def by_netting_set(bank: Bank) -> Section:
    rows, values = [], []
    for own in bank.sets:
        trades = [trade for contract in bank.problems[own.name].contracts for trade in contract.trades]
        values.append(_by_trade(ResolvedProblem(bank.problems[own.name])).sum())
        baskets = ", without its baskets" * any(trade.is_basket for trade in trades)
        rows.append((own.name, own.counterparty, len(trades), f"{values[-1]:,.2f}{baskets}"))
    table = tabulated("netting_set counterparty trades present_value", rows)
    return Section("Values today", f"{sum(values):,.2f} in all", table)
