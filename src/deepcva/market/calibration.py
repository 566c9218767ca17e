"""A piecewise-constant Hull-White volatility from at-the-money swaptions, one expiry after another."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from deepcva.errors import InputError
from deepcva.market.hull_white import MAX_VOL, HullWhite, duration
from deepcva.market.yield_curve import YieldCurve
from deepcva.trades import schedules

FIXED_PERIOD = 1.0  # years, of the quoted swaps
LEAST_VARIANCE = 1e-18
WIDEST = 4.0  # the standard deviation of a bond's logarithm, beyond which nothing is searched


@dataclass(frozen=True)
class Quote:
    expiry: float
    tenor: float
    vol: float  # normal
    row: int = 0


class UnmatchedQuote(InputError):
    def __init__(self, quote: Quote, why: str) -> None:
        super().__init__("", f"no volatility can match {quote.vol * 1e4:g} bp at expiry {quote.expiry:.4g}. {why}.")
        self.row = quote.row


def normal_vol(curve: YieldCurve, reversion: float, quote: Quote, variance: float) -> float:
    """The swaption's normal volatility if the short rate has this variance at its expiry (Jamshidian)."""
    from scipy.optimize import brentq  # slow to import
    from scipy.special import ndtr

    periods = schedules.in_years(quote.expiry, quote.expiry + quote.tenor, FIXED_PERIOD, "short front")
    bonds = np.exp(curve.log_discount(periods.ends) - curve.log_discount(periods.starts[:1]))  # forward prices
    annuity = periods.accruals @ bonds
    flows = (1 - bonds[-1]) / annuity * periods.accruals * bonds
    flows[-1] += bonds[-1]
    deviations = duration(reversion, periods.ends - quote.expiry) * math.sqrt(max(variance, LEAST_VARIANCE))
    reach = 3 * WIDEST
    boundary = brentq(lambda z: flows @ np.expm1(-deviations * (z + deviations / 2)), -reach, reach, xtol=1e-14)
    payer = ndtr(-boundary) - flows @ ndtr(-boundary - deviations)
    return float(payer / annuity / math.sqrt(quote.expiry / (2 * math.pi)))


def _variance(curve: YieldCurve, reversion: float, quotes: Sequence[Quote], least: float, most: float) -> float:
    """The variance at which the quotes of one expiry are matched on average."""
    from scipy.optimize import brentq

    def excess(variance: float) -> float:
        return float(np.mean([normal_vol(curve, reversion, quote, variance) - quote.vol for quote in quotes]))

    most = min(most, (WIDEST / float(duration(reversion, max(quote.tenor for quote in quotes)))) ** 2)
    if (over := excess(least)) > 0:
        floor = (quotes[0].vol + over) * 1e4
        raise UnmatchedQuote(quotes[0], f"After the earlier expiries it must be at least {floor:.1f} bp")
    if most <= least or excess(most) < 0:
        raise UnmatchedQuote(quotes[0], "It is too high. Give a normal volatility, such as 80bp, not a lognormal one")
    return float(brentq(excess, least, most, xtol=1e-20, rtol=1e-13))


def calibrated(curve: YieldCurve, reversion: float, quotes: Sequence[Quote]) -> HullWhite:
    expiries = sorted({quote.expiry for quote in quotes})
    vols, variance = [], 0.0
    for expiry, years in zip(expiries, np.diff(expiries, prepend=0), strict=True):
        carried = variance * math.exp(-2 * reversion * years)
        per_vol = float(duration(2 * reversion, years))  # what a unit of σ² adds over these years
        own = [quote for quote in quotes if quote.expiry == expiry]
        variance = _variance(curve, reversion, own, carried, carried + MAX_VOL**2 * per_vol)
        vols.append(math.sqrt((variance - carried) / per_vol))
    return HullWhite(currency=curve.currency, reversion=reversion, vol=vols, changes=expiries[:-1])


def miss(curve: YieldCurve, model: HullWhite, quote: Quote) -> float:
    return normal_vol(curve, model.reversion, quote, model.variance(np.array([quote.expiry]))[0]) - quote.vol
