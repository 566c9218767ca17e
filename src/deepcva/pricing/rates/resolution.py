"""The cash flows of a multi-currency book as arrays, with like ones netted.

Payments and coupons belong to an *account*. The first accounts are the currencies. Each right to exercise has one more,
which counts on the paths where it is exercised.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from deepcva.market.currencies import MultiCurrency
from deepcva.paths.gaussian import NO_STOCK
from deepcva.pricing.rates.netted import Netted
from deepcva.trades.cash_flows import Caplets, CashFlow, Coupons, Exercisable, Payments, SpotOption
from deepcva.trades.deal import Deal
from deepcva.trades.schedules import DIGITS

INDICES, NUMBERS = np.zeros(0, int), np.zeros(0)


@dataclass(frozen=True)
class Account:
    currency: int
    expiry: float = 0.0
    side: int = 0
    holder: float = 0.0


class PaymentTerms(NamedTuple):
    account: np.ndarray = INDICES
    time: np.ndarray = NUMBERS
    hedged_until: np.ndarray = NUMBERS  # its coupon's fixing if it belongs to one, and otherwise its time


class CouponTerms(NamedTuple):
    """A coupon pays the growth over its period. The notional that is taken off that is a payment."""

    account: np.ndarray = INDICES
    curve: np.ndarray = INDICES
    overnight: np.ndarray = INDICES
    start: np.ndarray = NUMBERS
    end: np.ndarray = NUMBERS


class CapletTerms(NamedTuple):
    """A caplet pays (side·(grown·growth − strike))⁺."""

    currency: np.ndarray = INDICES
    curve: np.ndarray = INDICES
    overnight: np.ndarray = INDICES
    start: np.ndarray = NUMBERS
    end: np.ndarray = NUMBERS
    strike: np.ndarray = NUMBERS
    grown: np.ndarray = NUMBERS
    side: np.ndarray = NUMBERS


class OptionTerms(NamedTuple):
    """A SpotOption on the price in `currency` of a stock or, if there is none, of the currency `bought`."""

    expiry: np.ndarray = NUMBERS
    bought: np.ndarray = INDICES
    stock: np.ndarray = INDICES
    currency: np.ndarray = INDICES
    strike: np.ndarray = NUMBERS
    side: np.ndarray = NUMBERS
    units: np.ndarray = NUMBERS
    cash: np.ndarray = NUMBERS


class Resolution:
    def __init__(self, trades: Sequence[Deal], market: MultiCurrency) -> None:
        self.market, self.ids = market, [trade.id for trade in trades]
        self.accounts = [Account(currency) for currency in range(len(market.currencies))]
        self.payments, self.coupons = Netted(PaymentTerms()), Netted(CouponTerms())
        self.caplets, self.options = Netted(CapletTerms()), Netted(OptionTerms())
        self.baskets: list[tuple[int, SpotOption]] = []
        self.stocks = {name: i for i, name in enumerate(market.stocks)}
        for place, trade in enumerate(trades):
            for flow in trade.cash_flows(market.currencies):
                self._add(place, flow)
        for rows in (self.payments, self.coupons, self.caplets, self.options):
            rows.close()
        self.account_currency = np.array([account.currency for account in self.accounts])
        self.account_expiry = np.array([account.expiry for account in self.accounts])

    def _currency(self, name: str | None) -> int:
        """Of a currency, or of a curve."""
        return self.market.currencies.index(name[:3]) if name else 0

    def _add(self, place: int, flow: CashFlow, account: int | None = None) -> None:
        match flow:
            case Payments():
                own, times = np.array(account or self._currency(flow.currency)), flow.times.round(DIGITS)
                self.payments.add(place, flow.amounts, PaymentTerms(own, times, times))
            case Coupons():
                terms = self._coupon_terms(flow, account)
                taken_off = flow.notionals * (flow.spread * flow.periods.accruals - 1)
                self.payments.add(place, taken_off, PaymentTerms(terms.account, terms.end, terms.start))
                self.coupons.add(place, flow.notionals * flow.grown, terms)
            case Caplets(coupons=coupons):
                strikes = 1 + (flow.strike - coupons.spread) * coupons.periods.accruals
                caplet = CapletTerms(*self._coupon_terms(coupons, None), strikes, coupons.grown, np.array(flow.side))
                self.caplets.add(place, coupons.notionals, caplet)
            case SpotOption() if flow.is_on_basket:
                self.baskets.append((place, flow))
            case SpotOption():
                self.options.add(place, np.array([flow.quantity]), self._option_terms(flow))
            case Exercisable():
                self.accounts.append(Account(self._currency(flow.currency), flow.expiry, flow.side, flow.holder))
                for each in flow.flows:
                    self._add(place, each, len(self.accounts) - 1)
            case _:
                raise TypeError(f"trade {self.ids[place]} has a cash flow that nothing can price: {flow!r}")

    def _coupon_terms(self, flow: Coupons, account: int | None) -> CouponTerms:
        indices = account or self._currency(flow.curve), self.market.curve_places[flow.curve], int(flow.overnight)
        own, curve, overnight = map(np.array, indices)
        return CouponTerms(own, curve, overnight, flow.periods.starts.clip(min=0), flow.periods.ends)

    def _option_terms(self, flow: SpotOption) -> OptionTerms:
        name = "".join(flow.weights)
        bought, currency = map(self._currency, flow.pair or [self.market.currency_of(name)] * 2)
        terms = bought, self.stocks.get(name, NO_STOCK), currency, flow.strike, flow.side, flow.units, flow.cash
        return OptionTerms(np.array(round(flow.expiry, DIGITS)), *map(np.array, terms))
