"""`Trade`: the terms that equity, FX and cash trades share."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from deepcva.errors import InputError
from deepcva.parts import checks
from deepcva.parts.origin import added_field
from deepcva.trades import equity, fx
from deepcva.trades.cash_flows import CashFlow, Payments, SpotOption
from deepcva.trades.deal import Deal

TRADE_TYPES = (*equity.OPTION_TYPES, "digital_put", "cash")


@dataclass(frozen=True, kw_only=True)
class Trade(Deal):
    """One row of a book. `underlying` is an asset's name, or a basket as {name: weight}. Cash pays its quantity.

    With several currencies, `underlying` may be a pair such as EURUSD, and `currency` is that of a cash payment.
    """

    id: str
    type: str
    quantity: float
    maturity: float
    strike: float = 0.0
    underlying: str | Mapping[str, float] = ""
    basket: str = "arithmetic"
    currency: str | None = added_field(None)
    par_format = ".6g"

    def __post_init__(self) -> None:
        prefix = f"trade {self.id}: "
        equity.settle_terms(self, prefix, TRADE_TYPES)
        if self.type == "cash" and self.strike != 0:
            raise InputError(prefix + "strike", "cash pays its quantity and has no strike. Leave it empty or 0.")
        if self.type != "cash" and not (self.underlying and isinstance(self.underlying, str | Mapping)):
            raise InputError(prefix + "underlying", "give an asset's name, or a basket as {name: weight}.")
        if isinstance(self.underlying, Mapping):
            weights = {name: checks.positive(prefix + "underlying", w) for name, w in self.underlying.items()}
            if self.basket == "geometric" and abs(sum(weights.values()) - 1) > 1e-6:
                raise InputError(prefix + "underlying", "give a geometric basket weights that sum to 1.")
            checks.settle(self, underlying=weights)
        checks.settle(self, is_basket=list(self.weights.values()) not in ([], [1]))

    def cash_flows(self, currencies: Collection[str] = ()) -> list[CashFlow]:
        if self.type == "cash":
            return [Payments(self.currency, np.array([self.maturity]), np.array([self.quantity]))]
        option = SpotOption(
            self.maturity, self.quantity, *equity.payoff(self.type, self.strike), self.weights, self.basket
        )
        pair = None if self.is_basket else fx.pair("".join(self.weights), currencies)
        return fx.cash_flows(option, pair, self.currency) if pair else [option]

    def struck_at(self, strike: float) -> Deal | None:
        return None if self.type == "cash" else replace(self, type="forward", quantity=1, strike=strike)

    @property
    def currencies(self) -> tuple[str, ...]:
        return (self.currency,) if self.currency else ()

    @property
    def weights(self) -> Mapping[str, float]:
        if self.type == "cash":
            return {}
        return {self.underlying: 1.0} if isinstance(self.underlying, str) else self.underlying

    @property
    def years(self) -> float:
        return self.maturity

    @property
    def payoff_sign(self) -> float | None:
        return equity.payoff_sign(self.type, self.quantity, self.strike)

    @property
    def texts(self) -> tuple[str, str, str]:
        on = (
            equity.basket_text(self.weights, self.basket)
            if self.is_basket
            else "".join(self.weights or self.currencies)
        )
        return on, f"{self.maturity:.5g}", ""
