"""Each trade of a multi-currency book, resolved once into payments, floating coupons, caplets and options.

Payments and coupons belong to an *account*. The first accounts are the currencies. Each swaption has one more, which
holds its swap and counts on the paths where it is exercised.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from deepcva.market.currencies import MultiCurrency
from deepcva.paths.gaussian import NO_STOCK
from deepcva.pricing.rates.ledger import Ledger
from deepcva.pricing.resolved import payoff
from deepcva.trades.claim import Deal, Trade
from deepcva.trades.rate_trade import CAPS, SWAPS, SWAPTIONS, RateTrade
from deepcva.trades.schedules import DIGITS


@dataclass(frozen=True)
class Account:
    currency: int
    expiry: float = 0.0
    side: int = 0  # +1 for a payer swaption, −1 for a receiver
    holder: float = 0.0  # +1 if we hold it, −1 if we sold it


class Resolution:
    """A coupon pays β times the growth over its period. The notional that is taken off that is a payment.

    A payment is hedged until its coupon fixes, if it belongs to one, and otherwise until it is made. A caplet pays
    (side·(accrued·β·growth − strike))⁺. An option pays units·S + cash if side·(S − strike) > 0, where S is the price in
    `currency` of a stock or, if there is none, of the currency `bought`.
    """

    def __init__(self, trades: Sequence[Deal], market: MultiCurrency) -> None:
        self.market, self.ids = market, [trade.id for trade in trades]
        self.accounts = [Account(currency) for currency in range(len(market.currencies))]
        self.payments = Ledger("account time hedged_until", whole="account")
        self.coupons = Ledger("account curve overnight start end", whole="account curve overnight")
        self.caplets = Ledger(
            "currency curve overnight start end strike accrued side", whole="currency curve overnight"
        )
        self.options = Ledger("expiry bought stock currency strike side units cash", whole="bought stock currency")
        self.baskets: dict[int, Trade] = {}
        self.stocks = {name: i for i, name in enumerate(market.stocks)}
        for place, trade in enumerate(trades):
            if isinstance(trade, RateTrade):
                self._rate_trade(place, trade)
            elif isinstance(trade, Trade) and trade.is_basket:
                self.baskets[place] = trade
            elif isinstance(trade, Trade):
                self._spot_trade(place, trade)
        for ledger in (self.payments, self.coupons, self.caplets, self.options):
            ledger.close()
        self.account_currency = np.array([account.currency for account in self.accounts])
        self.account_expiry = np.array([account.expiry for account in self.accounts])

    def _pay(self, place: int, account: int, times: np.ndarray, amounts: np.ndarray) -> None:
        self.payments.add(place, amounts, account=account, time=times, hedged_until=times)

    def _spot_trade(self, place: int, trade: Trade) -> None:
        """Cash, or a trade on one stock or one pair."""
        currencies = [self.market.currencies.index(currency) for currency in self.market.currencies_of(trade)]
        bought, currency, pays = currencies[0], currencies[-1], payoff(trade)
        stock = self.stocks.get(trade.underlying_text, NO_STOCK) if trade.weights else NO_STOCK
        time, quantity = np.array([round(trade.maturity, DIGITS)]), np.array([trade.quantity])
        if np.isinf(pays.strike) and stock == NO_STOCK:
            self._pay(place, bought, time, quantity * pays.units)
            self._pay(place, currency, time, quantity * pays.cash)
            return
        pays_first = not pays.units and bought != currency and trade.currency == self.market.currencies[bought]
        units, cash = (pays.cash, 0.0) if pays_first else (pays.units, pays.cash)
        terms = {"bought": bought, "stock": stock, "currency": currency, "strike": pays.strike, "side": pays.side}
        self.options.add(place, quantity, expiry=time, units=units, cash=cash, **terms)

    def _rate_trade(self, place: int, trade: RateTrade) -> None:
        account = self.market.currencies.index(trade.currency)
        if trade.type in CAPS:
            self._caplets(place, trade, account)
        elif trade.type == "fixed_leg":
            self._fixed_leg(place, trade, account, trade.quantity)
        elif trade.type == "floating_leg":
            self._floating_leg(place, trade, account, trade.quantity, trade.strike + trade.spread)
        else:
            side = (SWAPS | SWAPTIONS)[trade.type]
            if trade.type in SWAPTIONS:
                self.accounts.append(Account(account, trade.float_periods.starts[0], side, np.sign(trade.quantity)))
                account = len(self.accounts) - 1
            self._fixed_leg(place, trade, account, -side * trade.quantity)
            self._floating_leg(place, trade, account, side * trade.quantity, trade.spread)

    def _fixed_leg(self, place: int, trade: RateTrade, account: int, notional: float) -> None:
        periods = trade.fixed_periods
        self._pay(place, account, periods.ends, notional * trade.strike * periods.accruals)

    def _floating_leg(self, place: int, trade: RateTrade, account: int, notional: float, spread: float) -> None:
        periods = trade.float_periods
        fixed, accrued = _under_way(trade)
        if fixed is not None:
            self._pay(place, account, periods.ends[:1], notional * (fixed + spread) * periods.accruals[:1])
        rest = slice(fixed is not None, None)
        starts, ends = periods.starts[rest].clip(min=0), periods.ends[rest]
        taken_off = notional * (spread * periods.accruals[rest] - 1)
        self.payments.add(place, taken_off, account=account, time=ends, hedged_until=starts)
        terms = {"curve": self.market.curve_places[trade.underlying], "overnight": trade.is_overnight}
        self.coupons.add(place, notional * accrued[rest], account=account, start=starts, end=ends, **terms)

    def _caplets(self, place: int, trade: RateTrade, currency: int) -> None:
        periods, side, strike = trade.float_periods, CAPS[trade.type], trade.strike - trade.spread
        fixed, accrued = _under_way(trade)
        if fixed is not None:
            rate = max(side * (fixed - strike), 0)
            self._pay(place, currency, periods.ends[:1], trade.quantity * rate * periods.accruals[:1])
        rest = slice(fixed is not None, None)
        self.caplets.add(
            place,
            np.full_like(accrued[rest], trade.quantity),
            currency=currency,
            curve=self.market.curve_places[trade.underlying],
            overnight=trade.is_overnight,
            start=periods.starts[rest].clip(min=0),
            end=periods.ends[rest],
            strike=1 + strike * periods.accruals[rest],
            accrued=accrued[rest],
            side=side,
        )


def _under_way(trade: RateTrade) -> tuple[float | None, np.ndarray]:
    """The first period's term rate, if it is fixed already, and what each period has grown to by today."""
    periods = trade.float_periods
    accrued = np.ones_like(periods.starts)
    if trade.fixing is None or periods.starts[0] > 0:
        return None, accrued
    if not trade.is_overnight:
        return trade.fixing, accrued
    accrued[0] += trade.fixing * periods.accrued
    return None, accrued
