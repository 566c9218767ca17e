"""A trade as Basel's standardised approach sees it: a notional, its dates and a direction, with no market."""

from typing import Any, NamedTuple

import numpy as np

from deepcva.trades.schedules import Periods

RATES, FX, EQUITY, CASH = "rates", "fx", "equity", "cash"
WEIGHT = "weight"  # such a position counts only towards its set's effective maturity


class Position(NamedTuple):
    """`on` is a currency, a basis swap's two indices, a pair's two currencies, or a stock.

    The `notional` is in that currency, in a pair's first, or in shares. A digital's is its payment.
    """

    asset_class: str
    on: tuple[str, ...]
    notional: float
    direction: float  # +1 if it is bought or, where it is linear, if it gains when the underlying rises
    maturity: float
    start: float = 0.0
    end: float = 0.0
    strike: float = 0.0
    side: int = 0  # +1 for a call, −1 for a put, and 0 if it is linear
    expiry: float = 0.0
    forward: Any = None  # of an option on rates: a swap whose par rate it is, or a Forecast
    is_digital: bool = False
    has_weight: bool = True


class Forecast(NamedTuple):
    """A period's rate on a curve, plus a spread."""

    curve: str
    start: float
    end: float
    accrual: float
    spread: float


def averaged(periods: Periods, values: np.ndarray) -> float:
    """Over the time that is left of the periods."""
    years = (periods.ends - periods.starts.clip(min=0)).clip(min=0)
    return float(values @ years / years.sum()) if years.any() else float(values[-1])
