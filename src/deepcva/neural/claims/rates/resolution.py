"""The cash flows of a multi-currency book as arrays, with like ones netted.

Payments and coupons belong to an *account*. The first accounts are the currencies. Each right to exercise has one more,
which counts on the paths where it is exercised.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from deepcva.market.currencies import MultiCurrency
from deepcva.neural.claims.rates.netted import Lines, Netted
from deepcva.paths.gaussian import NO_STOCK
from deepcva.trades.base_trade import BaseTrade
from deepcva.trades.cash_flows import Caplets, CashFlow, Conversion, Coupons, Exercisable, Payments, SpotOption
from deepcva.trades.schedules import DIGITS

INDICES, NUMBERS = np.zeros(0, int), np.zeros(0)
NO_CURRENCY = -1


@dataclass(frozen=True)
class Account:
    currency: int
    expiry: float = 0.0
    side: int = 0
    holder: float = 0.0
    in_cash: bool = False
    earlier: int = 0  # a Bermudan has an account for each date. So many come before this one, and so many after
    later: int = 0


class PaymentTerms(NamedTuple):
    account: np.ndarray = INDICES
    time: np.ndarray = NUMBERS
    hedged_until: np.ndarray = NUMBERS  # its coupon's fixing if it belongs to one, and otherwise its time


class CouponTerms(NamedTuple):
    """A coupon pays the growth over its period. The notional that is taken off that is a payment.

    One that is stated in an `fx_currency` is converted first. A converted payment is a coupon of no length.
    """

    account: np.ndarray = INDICES
    curve: np.ndarray = INDICES
    overnight: np.ndarray = INDICES
    fixing: np.ndarray = NUMBERS
    start: np.ndarray = NUMBERS
    end: np.ndarray = NUMBERS
    paid: np.ndarray = NUMBERS
    fx_currency: np.ndarray = INDICES
    fx_date: np.ndarray = NUMBERS
    fx_delivery: np.ndarray = NUMBERS


class CapletTerms(NamedTuple):
    """A caplet pays (side·(grown·growth − strike))⁺. Its first terms are a coupon's."""

    currency: np.ndarray = INDICES
    curve: np.ndarray = INDICES
    overnight: np.ndarray = INDICES
    fixing: np.ndarray = NUMBERS
    start: np.ndarray = NUMBERS
    end: np.ndarray = NUMBERS
    paid: np.ndarray = NUMBERS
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
    """Each period or payment of a trade is a *line*, as is each option. `flows` has their trades and first lines."""

    def __init__(self, trades: Sequence[BaseTrade], market: MultiCurrency) -> None:
        self.market, self.ids = market, [trade.id for trade in trades]
        self.accounts = [Account(currency) for currency in range(len(market.currencies))]
        self.payments, self.coupons = Netted(PaymentTerms()), Netted(CouponTerms())
        self.caplets, self.options = Netted(CapletTerms()), Netted(OptionTerms())
        self.baskets: list[tuple[int, SpotOption]] = []
        self.stocks = {name: i for i, name in enumerate(market.stocks)}
        self.flows: list[tuple[int, int, CashFlow]] = []
        self.lines = 0
        for place, trade in enumerate(trades):
            for flow in trade.cash_flows(market.known):
                self.flows.append((place, self.lines, flow))
                self.lines += self._add(place, flow)
        places, firsts, _ = zip(*self.flows, strict=True)
        self.line_trade = np.repeat(places, np.diff([*firsts, self.lines]))
        for rows in (self.payments, self.coupons, self.caplets, self.options):
            rows.close()
        self.account_currency = np.array([account.currency for account in self.accounts])
        self.account_expiry = np.array([account.expiry for account in self.accounts])
        self.is_delivered = np.array([not account.in_cash for account in self.accounts])

    def _currency(self, name: str | None) -> int:
        """Of a currency, or of a curve."""
        return self.market.currencies.index(name[:3]) if name else 0

    def _add(self, place: int, flow: CashFlow, account: int | None = None) -> int:
        """Returns how many lines it has. What is in an account of its own is all one line."""
        lines = self.lines, int(account is None)
        match flow:
            case Payments():
                times = flow.times.round(DIGITS)
                self._pay(lines, account or self._currency(flow.currency), flow.amounts, times, times, flow.conversion)
                return len(times)
            case Coupons(periods=periods):
                terms, units = (
                    self._coupon_terms(flow, account),
                    flow.notionals * periods.accruals / periods.index_accruals,
                )
                taken_off = flow.notionals * flow.spread * periods.accruals - units
                self._pay(lines, int(terms.account), taken_off, terms.paid, terms.fixing, flow.conversion)
                self.coupons.add(lines, units * flow.grown, terms)
                return len(units)
            case Caplets(coupons=coupons):
                periods, coupon = coupons.periods, self._coupon_terms(coupons, None)
                strikes = 1 + (flow.strikes - coupons.spread) * periods.index_accruals
                caplet = CapletTerms(*coupon[:7], strikes, coupons.grown, np.array(flow.side))
                self.caplets.add(lines, coupons.notionals * periods.accruals / periods.index_accruals, caplet)
                return len(strikes)
            case SpotOption() if flow.is_on_basket:
                self.baskets.append((place, flow))
            case SpotOption():
                self.options.add(lines, np.array([flow.quantity]), self._option_terms(flow))
            case Exercisable():
                for earlier, right in enumerate([flow, *flow.later]):
                    terms_of_right = right.expiry, right.side, right.holder, right.in_cash
                    later = len(flow.later) - earlier
                    self.accounts.append(Account(self._currency(flow.currency), *terms_of_right, earlier, later))
                    for each in right.flows:
                        self._add(place, each, len(self.accounts) - 1)
            case _:
                raise TypeError(f"trade {self.ids[place]} has a cash flow that nothing can price: {flow!r}")
        return 1

    def _pay(
        self,
        lines: Lines,
        account: int,
        amounts: np.ndarray,
        times: np.ndarray,
        hedged_until: np.ndarray,
        conversion: Conversion | None,
    ) -> None:
        if conversion is None:
            self.payments.add(lines, amounts, PaymentTerms(np.array(account), times, hedged_until))
            return
        curve = self.market.curve_places[self.market.currencies[account]]
        no_period = np.array(account), np.array(curve), np.array(0), times, times, times, times
        self.coupons.add(lines, amounts, CouponTerms(*no_period, *self._fx_terms(conversion, times)))

    def _fx_terms(self, conversion: Conversion | None, like: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        if conversion is None:
            return np.array(NO_CURRENCY), like, like
        dates, deliveries = conversion.dates.round(DIGITS), conversion.deliveries.round(DIGITS)
        return np.array(self._currency(conversion.currency)), dates, deliveries

    def _coupon_terms(self, flow: Coupons, account: int | None) -> CouponTerms:
        indices = account or self._currency(flow.curve), self.market.projection(flow.curve), int(flow.overnight)
        (own, curve, overnight), periods = map(np.array, indices), flow.periods
        dates = np.maximum(periods.fixings, 0), np.maximum(periods.index_starts, 0), periods.index_ends, periods.paid
        return CouponTerms(own, curve, overnight, *dates, *self._fx_terms(flow.conversion, periods.paid))

    def _option_terms(self, flow: SpotOption) -> OptionTerms:
        name = "".join(flow.weights)
        bought, currency = map(self._currency, flow.pair or [self.market.currency_of(name)] * 2)
        terms = bought, self.stocks.get(name, NO_STOCK), currency, flow.strike, flow.side, flow.units, flow.cash
        return OptionTerms(np.array(round(flow.expiry, DIGITS)), *map(np.array, terms))
