"""Trades on a pair of currencies. EURUSD is the price of a euro in dollars, and its quantity is an amount of euros."""

import math
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from deepcva.trades.cash_flows import CashFlow, Payments, SpotOption


def pair(name: str, currencies: Collection[str]) -> tuple[str, str] | None:
    """The two currencies of a name such as EURUSD."""
    first, second = name[:3], name[3:]
    return (first, second) if first != second and first in currencies and second in currencies else None


def cash_flows(option: SpotOption, pair: tuple[str, str], currency: str | None) -> list[CashFlow]:
    """A forward is two payments. A digital pays the second currency, unless `currency` is the first."""
    if math.isinf(option.strike):
        amounts = zip(pair, (option.units, option.cash), strict=True)
        return [Payments(own, np.array([option.expiry]), np.array([option.quantity * each])) for own, each in amounts]
    if not option.units and currency == pair[0]:
        option = replace(option, units=option.cash, cash=0.0)
    return [replace(option, weights={}, pair=pair)]
