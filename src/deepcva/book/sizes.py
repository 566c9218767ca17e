"""When a netting set pays, and how much. These rough sizes choose nodes and tolerances, never a value."""

from functools import cached_property
from typing import Any

import numpy as np

from deepcva.book.ledger import NO_CURRENCY, Ledger
from deepcva.book.netted import Netted, distinct
from deepcva.market.hull_white import duration
from deepcva.paths.gaussian import NO_STOCK
from deepcva.problem.grid import Events

TYPICAL_RATE = 0.02
TAIL = 2  # standard deviations of a rate, at which a coupon counts as large


class Sizes:
    def __init__(self, ledger: Ledger) -> None:
        market, self.ledger = ledger.market, ledger
        quoted = [market.fx_rates.get(currency) for currency in market.currencies]
        self.fx = np.array([market.spot(currency) for currency in market.currencies])
        self.fx_vol = np.array([fx[0].vol if fx else 0.0 for fx in quoted])
        models = {model.currency: model for model in market.rate_models}
        self.rate_vol = np.array([max(models[c].vol) if c in models else 0.0 for c in market.currencies])
        self.reversion = np.array([models[c].reversion if c in models else 0.0 for c in market.currencies])
        self.dates: list[np.ndarray] = []
        self.amounts: list[np.ndarray] = []  # about what changes hands on each date
        self.spikes: list[np.ndarray] = []  # and what may, on a path where it is large
        self.moves: list[np.ndarray] = []  # about one standard deviation of each trade's or currency's value
        self.gross = 0.0
        self._add_flows()
        self._add_caplets()
        self._add_options()

    def _note(self, dates: np.ndarray, amounts: np.ndarray, spikes: np.ndarray | None = None) -> None:
        self.spikes.append((np.abs(amounts) if spikes is None else spikes)[dates > 0])
        self.dates.append(dates[dates > 0])
        self.amounts.append(amounts[dates > 0])

    def _add_flows(self) -> None:
        ledger, payments, coupons = self.ledger, self.ledger.payments.terms, self.ledger.coupons.terms
        paid, notionals = ledger.payments.amount, ledger.coupons.amount
        is_converted = coupons.fx_currency != NO_CURRENCY
        notionals = notionals * np.where(
            is_converted, self.fx[coupons.fx_currency] / self.fx[ledger.accounts.currency[coupons.account]], 1
        )
        interest = notionals * TYPICAL_RATE * (coupons.end - coupons.start)
        account, time = np.append(payments.account, coupons.account), np.append(payments.time, coupons.paid)
        kept, row = distinct(account, time)
        currency, time = ledger.accounts.currency[account[kept]], time[kept]
        net = np.bincount(row, np.append(paid, notionals + interest), len(kept)) * self.fx[currency]
        floating = np.bincount(row, np.append(0 * paid, interest / TYPICAL_RATE), len(kept))
        deviation = self.rate_vol[currency] * np.sqrt(duration(2 * self.reversion[currency], time))
        self._note(
            time * ~ledger.accounts.in_cash[account[kept]],
            net,
            np.abs(net) + TAIL * deviation * np.abs(floating) * self.fx[currency],
        )
        to_reporting = self.fx[ledger.accounts.currency[coupons.account]]
        self._note(
            coupons.fixing * ~ledger.accounts.in_cash[coupons.account], interest * to_reporting / 2, 0 * interest
        )
        self._note(coupons.fx_date * is_converted, TYPICAL_RATE * notionals * to_reporting, 0 * interest)
        by_account = np.bincount(account[kept], np.abs(net), len(ledger.accounts.side))
        self._note(ledger.accounts.expiry, by_account)
        rate_move = self.rate_vol[currency] * duration(self.reversion[currency], time / 2)
        moves = net * ((rate_move + self.fx_vol[currency]) * np.sqrt(time)).clip(max=1)
        earlier, later = ledger.accounts.earlier, ledger.accounts.later
        moves = moves * (earlier == 0)[account[kept]]  # a Bermudan is exercised once, at most into its longest swap
        of_accounts = np.bincount(account[kept], moves, len(later))
        self.moves += [moves, of_accounts]
        self.of_bermudans = float(np.abs(of_accounts) @ (later > 0))
        amounts = paid * self.fx[ledger.accounts.currency[payments.account]]
        converted = float(np.linalg.norm(notionals * to_reporting * is_converted))
        self.gross += float(np.linalg.norm(amounts)) + converted

    def _add_caplets(self) -> None:
        caplets, notionals = self.ledger.caplets.terms, self.ledger.caplets.amount
        per_rate = notionals * self.fx[caplets.account] * (caplets.end - caplets.start)
        moves = per_rate * self.rate_vol[caplets.account] * np.sqrt(caplets.end)
        for dates in (caplets.fixing, caplets.paid):
            self._note(dates, moves)
        self.moves.append(moves)
        self.gross += float(np.linalg.norm(notionals * self.fx[caplets.account]))

    def _add_options(self) -> None:
        options, quantity, market = self.ledger.options.terms, self.ledger.options.amount, self.ledger.market
        spot, vol = np.array([*((stock.spot, stock.vol) for stock in market.stocks.values()), (1, 0)]).T
        price = self.fx[options.bought] * spot[options.stock]
        of_pair = np.hypot(self.fx_vol[options.bought], self.fx_vol[options.account])
        deviation = np.where(options.stock == NO_STOCK, of_pair, vol[options.stock]) * np.sqrt(options.expiry)
        units, cash = quantity * options.units * price, quantity * options.cash * self.fx[options.account]
        moves = np.abs(units) * deviation.clip(max=1) + np.abs(cash) * (units == 0)
        self._note(options.expiry, moves + np.abs(units + cash) / 2)
        self.moves.append(moves)
        self.gross += float(np.linalg.norm(np.abs(units) + np.abs(cash)))
        for _, option in self.ledger.baskets:
            stocks = [market.stocks[name] for name in option.weights]
            level = (abs(option.cash) or max(stock.spot for stock in stocks)) if option.units else 1.0
            amount = abs(option.quantity) * level * self.fx[market.currencies.index(market.currency_of(stocks[0].name))]
            move = np.array([amount * min(max(stock.vol for stock in stocks) * option.expiry**0.5, 1)])
            self._note(np.array([option.expiry]), move)
            self.moves.append(move)
            self.gross += amount

    @cached_property
    def events(self) -> Events:
        required = [option.expiry for _, option in self.ledger.baskets]
        return Events.of(
            np.concatenate(self.dates), np.concatenate(self.amounts), required, np.concatenate(self.spikes)
        )

    @cached_property
    def size(self) -> float:
        return float(np.linalg.norm(np.concatenate(self.moves)))

    @cached_property
    def largest(self) -> float:
        """The amounts that a value at one time is made of: the norm of each trade's largest. Rounding goes by it."""
        ledger, largest = self.ledger, np.zeros(len(self.ledger.ids))
        spot = np.array([*(stock.spot for stock in ledger.market.stocks.values()), 1])
        options = ledger.options.terms
        per_unit = np.abs(options.units) * spot[options.stock] * self.fx[options.bought] / self.fx[options.account]
        units = np.maximum(per_unit, np.abs(options.cash))[ledger.options.entry_row]
        tables: list[tuple[Netted[Any], Any]] = [(ledger.payments, 1), (ledger.coupons, 1), (ledger.caplets, 1)]
        for rows, size in [*tables, (ledger.options, units)]:
            fx = self.fx[ledger.accounts.currency[rows.terms.account]][rows.entry_row]
            np.maximum.at(largest, ledger.line_trade[rows.entry_line], np.abs(rows.entry_amount) * fx * size)
        return float(np.linalg.norm(largest))
