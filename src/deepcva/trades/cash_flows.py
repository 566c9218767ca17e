"""The kinds of cash flow. Every trade resolves to these, and pricing knows nothing else of it. Times are in years."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from deepcva.trades.schedules import Periods


@dataclass(frozen=True)
class Conversion:
    """Amounts are stated in this other `currency`, and paid at the FX rate of `dates` for delivery on `deliveries`."""

    currency: str
    dates: np.ndarray
    deliveries: np.ndarray


@dataclass(frozen=True)
class Payments:
    """Amounts that are known today. We receive those that are positive. Interest also says what it accrued on."""

    currency: str | None  # None is the reporting currency
    times: np.ndarray
    amounts: np.ndarray
    label: str = "payment"
    periods: Periods | None = None
    notionals: np.ndarray | None = None
    conversion: Conversion | None = None


@dataclass(frozen=True)
class Coupons:
    """Each period pays notional·accrual·(rate + spread), where 1 + rate·index accrual = grown·P(start)/P(end).

    P is the curve's bond on the fixing date or, for a rate that compounds `overnight`, along the path.
    """

    curve: str
    overnight: bool
    periods: Periods
    notionals: np.ndarray
    spread: float
    grown: np.ndarray
    label: str = "floating"
    conversion: Conversion | None = None


@dataclass(frozen=True)
class Caplets:
    """What each coupon pays beyond its strike rate: above it if `side` is +1, and below it if −1."""

    coupons: Coupons
    strikes: np.ndarray
    side: int


@dataclass(frozen=True)
class SpotOption:
    """Pays quantity·(units·S + cash) if side·(S − strike) > 0. A strike of −∞ makes the payment certain.

    S is the price of the stocks with these `weights`, or of a `pair`'s first currency in its second.
    """

    expiry: float
    quantity: float
    strike: float
    side: int
    units: float
    cash: float
    weights: Mapping[str, float]
    basket: str = "arithmetic"
    pair: tuple[str, str] | None = None

    @property
    def is_on_basket(self) -> bool:
        return list(self.weights.values()) not in ([], [1])


@dataclass(frozen=True)
class Exercisable:
    """Flows that count only where their holder, at the expiry, finds them worth more than nothing."""

    currency: str
    expiry: float
    side: int  # +1 if they are taken where rates are high, and −1 where they are low
    holder: float  # +1 if we choose, and −1 if the counterparty does
    flows: Sequence["CashFlow"]
    in_cash: bool = False  # then their value is paid at the expiry, in their place
    later: Sequence["Exercisable"] = ()  # of a Bermudan: what may be taken on each later date instead


CashFlow = Payments | Coupons | Caplets | SpotOption | Exercisable
