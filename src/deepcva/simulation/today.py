"""Each trade's present value and par rate, from the closed forms that the simulation itself uses."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from deepcva.market.market import Market
from deepcva.parts.part import Section, tabulated
from deepcva.paths.bumps import TRADES, Bumps
from deepcva.paths.device import Device
from deepcva.problem.problem import NEVER_DEFAULTS, Problem
from deepcva.simulation.simulator import Simulation, Simulator
from deepcva.trades.claim import Deal, Portfolio

# A trade's par rate is the strike at which this trade, on the same dates, is worth nothing.
LINEAR = dict.fromkeys(["call", "put", "digital", "digital_put", "forward"], "forward") | dict.fromkeys(
    ["payer_swap", "receiver_swap", "payer_swaption", "receiver_swaption", "cap", "floor"], "payer_swap"
)
TRIAL_STRIKE = 0.5


def _has_closed_form(trade: Deal) -> bool:
    return not getattr(trade, "is_basket", False)


def present_values(market: Market, trades: Sequence[Deal]) -> np.ndarray:
    """A book's value is linear in its quantities, so one derivative gives every trade's. None may be on a basket."""
    if not trades:
        return np.zeros(0)
    simulation = Simulation(Problem(market=market, claim=Portfolio(trades=trades), counterparty=NEVER_DEFAULTS))
    device = Device(torch.device("cpu"), torch.float64)
    bumps = Bumps(device, {TRADES})
    simulator = Simulator(simulation, simulation.layout(steps=2).grid, device, bumps)
    today = torch.as_tensor(simulator(simulator.draw(2), with_features=False).data.today)
    return torch.autograd.grad(today, bumps.of(TRADES)[0].zeros)[0].numpy() + 0.0


def par_rates(market: Market, trades: Sequence[Any]) -> np.ndarray:
    """For swaps and what is written on them, the par fixed rate. For trades on a stock or a pair, its forward."""
    at_zero, at_trial = (
        present_values(market, [replace(trade, type=LINEAR[trade.type], quantity=1, strike=strike) for trade in trades])
        for strike in (0, TRIAL_STRIKE)
    )
    return TRIAL_STRIKE * at_zero / (at_zero - at_trial)


def section(problem: Problem) -> Section:
    trades = [trade for contract in problem.contracts for trade in contract.trades]
    priced = [i for i, trade in enumerate(trades) if _has_closed_form(trade)]
    struck = [i for i in priced if trades[i].type in LINEAR]
    values = present_values(problem.market, [trades[i] for i in priced])
    value = {i: f"{amount:,.2f}" for i, amount in zip(priced, values, strict=True)}
    pars = zip(struck, par_rates(problem.market, [trades[i] for i in struck]), strict=True)
    par = {i: f"{rate:.6g}" if LINEAR[trades[i].type] == "forward" else f"{rate:.5%}" for i, rate in pars}
    rows = [(trade.id, trade.type, value.get(i, "by simulation"), par.get(i)) for i, trade in enumerate(trades)]
    summary = f"{values.sum():,.2f} in all" + ", without the baskets" * (len(priced) < len(trades))
    return Section("Values today", summary, tabulated("id type present_value par_rate", rows))
