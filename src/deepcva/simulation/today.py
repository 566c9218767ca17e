"""Each trade's present value and par rate, from the closed forms that the simulation itself uses."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

from deepcva.market.market import Market
from deepcva.parts.part import Section, tabulated
from deepcva.paths.bumps import TRADES, Bumps
from deepcva.paths.device import Device
from deepcva.problem.problem import NEVER_DEFAULTS, Problem
from deepcva.simulation.simulator import Simulation, Simulator
from deepcva.trades.claim import Portfolio
from deepcva.trades.deal import Deal

TRIAL_STRIKE = 0.5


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
        present_values(market, [trade.struck_at(strike) for trade in trades]) for strike in (0, TRIAL_STRIKE)
    )
    return TRIAL_STRIKE * at_zero / (at_zero - at_trial)


def section(problem: Problem) -> Section:
    trades = [trade for contract in problem.contracts for trade in contract.trades]
    priced = [i for i, trade in enumerate(trades) if not trade.is_basket]
    struck = [i for i in priced if trades[i].struck_at(0)]
    values = present_values(problem.market, [trades[i] for i in priced])
    value = {i: f"{amount:,.2f}" for i, amount in zip(priced, values, strict=True)}
    pars = zip(struck, par_rates(problem.market, [trades[i] for i in struck]), strict=True)
    par = {i: format(rate, trades[i].par_format) for i, rate in pars}
    rows = [(trade.id, trade.type, value.get(i, "by simulation"), par.get(i)) for i, trade in enumerate(trades)]
    summary = f"{values.sum():,.2f} in all" + ", without the baskets" * (len(priced) < len(trades))
    return Section("Values today", summary, tabulated("id type present_value par_rate", rows))
