"""A piecewise-constant Hull-White volatility from at-the-money swaptions, one expiry after another."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from deepcva.errors import InputError
from deepcva.market.hull_white import MAX_VOL, HullWhite, duration
from deepcva.market.quoted import Quoted
from deepcva.market.yield_curve import YieldCurve
from deepcva.parts.part import Section, tabulated
from deepcva.trades import schedules

FIXED_PERIOD = 1.0  # years, of the quoted swaps
LEAST_VARIANCE = 1e-18
BUMP = 1e-4  # of a variance, for a slope
WIDEST = 4.0  # the standard deviation of a bond's logarithm, beyond which nothing is searched


@dataclass(frozen=True)
class SwaptionQuote:
    expiry: float
    tenor: float
    vol: float  # normal
    row: int = 0
    name: str = ""


class UnmatchedQuote(InputError):
    def __init__(self, quote: SwaptionQuote, why: str) -> None:
        super().__init__("", f"no volatility can match {quote.vol * 1e4:g} bp at expiry {quote.expiry:.4g}. {why}.")
        self.row = quote.row


def normal_vol(curve: YieldCurve, reversion: float, quote: SwaptionQuote, variance: float) -> float:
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


def _variance(curve: YieldCurve, reversion: float, quotes: Sequence[SwaptionQuote], least: float, most: float) -> float:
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


def calibrated(curve: YieldCurve, reversion: float, quotes: Sequence[SwaptionQuote]) -> HullWhite:
    expiries = sorted({quote.expiry for quote in quotes})
    vols, variance = [], 0.0
    for expiry, years in zip(expiries, np.diff(expiries, prepend=0), strict=True):
        carried = variance * math.exp(-2 * reversion * years)
        per_vol = float(duration(2 * reversion, years))  # what a unit of σ² adds over these years
        own = [quote for quote in quotes if quote.expiry == expiry]
        variance = _variance(curve, reversion, own, carried, carried + MAX_VOL**2 * per_vol)
        vols.append(math.sqrt((variance - carried) / per_vol))
    return HullWhite(currency=curve.currency, reversion=reversion, vol=vols, changes=expiries[:-1])


def miss(curve: YieldCurve, model: HullWhite, quote: SwaptionQuote) -> float:
    return normal_vol(curve, model.reversion, quote, model.variance(np.array([quote.expiry]))[0]) - quote.vol


def _vols_by_quote(curve: YieldCurve, model: HullWhite, quotes: Sequence[SwaptionQuote]) -> np.ndarray:
    """(pieces, quotes). A quote moves the variance at its own expiry, and so the pieces before and after that."""
    expiries, which = np.unique([quote.expiry for quote in quotes], return_inverse=True)
    kappa, years, slopes = model.reversion, np.diff(expiries, prepend=0), []
    for quote, variance in zip(quotes, model.variance(expiries)[which], strict=True):
        up, down = (normal_vol(curve, kappa, quote, variance * (1 + side * BUMP)) for side in (1, -1))
        slopes.append((up - down) / (2 * BUMP * variance))
    variances = (which == np.arange(len(expiries))[:, None]) / np.bincount(which, slopes)[:, None]
    carried = np.exp(-2 * kappa * years)[:, None] * np.vstack([0 * variances[:1], variances[:-1]])
    return (variances - carried) / (2 * np.maximum(model.vol, LEAST_VARIANCE**0.5) * duration(2 * kappa, years))[
        :, None
    ]


def quoted(fits: Sequence[tuple[YieldCurve, HullWhite, Sequence[SwaptionQuote]]]) -> Quoted:
    """The volatilities of every currency, as one kind of risk factor."""
    rows = [
        (quote.name, f"{1e4 * quote.vol:.6g}", 1e4 * miss(curve, model, quote))
        for curve, model, own in fits
        for quote in own
    ]
    ends = np.cumsum([len(own) for *_, own in fits])

    @cache
    def jacobian() -> dict[object, np.ndarray]:
        return {
            model: np.pad(_vols_by_quote(curve, model, own), ((0, 0), (end - len(own), ends[-1] - end)))
            for (curve, model, own), end in zip(fits, ends, strict=True)
        }

    table = tabulated("swaption vol_bp miss_bp", [(name, vol, f"{missed:z.2f}") for name, vol, missed in rows])
    section = Section("Swaptions", f"matched to within {max(abs(row[2]) for row in rows):.2f} bp", table)
    return Quoted("swaption vol", [row[0] for row in rows], np.full(len(rows), 1e-4), jacobian, section)
