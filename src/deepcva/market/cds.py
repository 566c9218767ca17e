"""Par spreads of credit default swaps under a piecewise-constant hazard, and their inverse."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from deepcva.errors import InputError
from deepcva.market.yield_curve import YieldCurve

ACCRUAL = {"act/360": 365 / 360, "act/365": 1.0}
PERIOD = 0.25


def time_in_buckets(tenors: Sequence[float], times: np.ndarray) -> np.ndarray:
    """How much of [0, t] lies in each tenor's bucket, the last being endless. Shape (times, tenors)."""
    starts = np.array([0, *tenors[:-1]])
    return (times[:, None] - starts).clip(0, np.diff([*starts, np.inf]))


@dataclass(frozen=True)
class Swaps:
    """Swaps that start today and pay quarterly in arrears, counted back from maturity, with accrual at default."""

    tenors: tuple[float, ...]
    upfronts: tuple[float, ...]
    recovery: float
    discounting: YieldCurve
    day_count: str

    def fair_premium(self, index: int, hazards: np.ndarray) -> float:
        """The running premium that, with the upfront payment, is worth the protection.

        Both legs are integrated exactly: hazard, forward rate and accrual period are constant between the knots.
        """
        tenor = self.tenors[index]
        payments = np.append(0, np.arange(tenor, 1e-9, -PERIOD)[::-1])
        knots = np.union1d(payments, [t for t in (*self.tenors, *self.discounting.tenors[:-1]) if t < tenor])

        def weight(times: np.ndarray) -> np.ndarray:
            return np.exp(self.discounting.log_discount(times) - time_in_buckets(self.tenors, times) @ hazards)

        start, length = knots[:-1], np.diff(knots)
        hazard = hazards[np.searchsorted(self.tenors, start + length / 2)]
        rate = self.discounting.forward(start + length / 2)
        accrued = start - payments[np.searchsorted(payments, start + length / 2) - 1]
        nodes, weights = np.polynomial.legendre.leggauss(8)  # exact to rounding on a quarter
        elapsed = length[:, None] * (nodes + 1) / 2
        density = (hazard * weight(start) * length)[:, None] * np.exp(-(hazard + rate)[:, None] * elapsed) / 2
        annuity = np.diff(payments) @ weight(payments[1:]) + (density * (accrued[:, None] + elapsed)).sum(0) @ weights
        protection = (1 - self.recovery) * density.sum(0) @ weights
        return float((protection - self.upfronts[index]) / (annuity * ACCRUAL[self.day_count]))

    def hazard_per_spread(self, hazards: Sequence[float]) -> np.ndarray:
        """∂hazardᵢ/∂spreadⱼ, as the inverse of the par spreads' Jacobian."""
        base, bumps = np.array(hazards), 1e-6 * np.eye(len(hazards))
        rows = [
            [self.fair_premium(i, base + b) - self.fair_premium(i, base - b) for b in bumps] for i in range(len(base))
        ]
        return np.linalg.inv(np.array(rows) / 2e-6)


def bootstrap(swaps: Swaps, spreads: Sequence[float], highest: float) -> list[float]:
    from scipy.optimize import brentq  # slow to import, and most runs have no quotes

    if swaps.recovery == 1:
        raise InputError("recovery", "CDS quotes imply no hazard at a recovery of 1. Give a recovery below 1.")
    hazards = np.zeros(len(spreads))

    def excess(hazard: float, index: int) -> float:
        hazards[index] = hazard
        return swaps.fair_premium(index, hazards) - spreads[index]

    for index, spread in enumerate(spreads):
        quote = f"the quote of {spread * 1e4:g} bp at tenor {swaps.tenors[index]:g}"
        over, under = excess(0, index), excess(highest, index)
        if over > 1e-12:
            least = f"After the shorter quotes it must be at least {(spread + over) * 1e4:.1f} bp"
            raise InputError("curve", f"{quote} implies a negative hazard. {least}.")
        if under < 0:
            raise InputError("curve", f"{quote} implies a hazard above {highest:g}. Check its unit and the recovery.")
        hazards[index] = 0 if over >= 0 else brentq(excess, 0, highest, args=(index,), xtol=1e-14)
    return hazards.tolist()
