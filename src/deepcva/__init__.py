"""Counterparty credit risk under replacement closeout. These names are the whole public API."""

from deepcva.api import load, solve
from deepcva.errors import InputError, ModelWarning, RunError
from deepcva.problem.claim import Claim, Option, Portfolio, Trade
from deepcva.problem.closeout import Iterate
from deepcva.problem.credit import CIR, Credit, Curve
from deepcva.problem.market import Diffusion, Lognormal
from deepcva.problem.settings import Adaptive, FiniteDifference, Network, Paper, Risk
from deepcva.result import Result
from deepcva.tables.assets import read_market
from deepcva.tables.curve import read_curve
from deepcva.tables.trades import read_trades
from deepcva.valuation import Number, Valuation

__all__ = [
    "CIR",
    "Adaptive",
    "Claim",
    "Credit",
    "Curve",
    "Diffusion",
    "FiniteDifference",
    "InputError",
    "Iterate",
    "Lognormal",
    "ModelWarning",
    "Network",
    "Number",
    "Option",
    "Paper",
    "Portfolio",
    "Result",
    "Risk",
    "RunError",
    "Trade",
    "Valuation",
    "load",
    "read_curve",
    "read_market",
    "read_trades",
    "solve",
]
