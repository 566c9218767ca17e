"""`RateTrade`: one set of terms for every family of rate trade."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import cached_property

from deepcva.parts import checks
from deepcva.trades import cap, swap, swaption
from deepcva.trades.cash_flows import CashFlow
from deepcva.trades.deal import Deal
from deepcva.trades.rate_terms import Family, RateTerms, time_text

FAMILIES: dict[str, Callable[[RateTerms], Family]] = {
    **dict.fromkeys(["payer_swap", "receiver_swap"], swap.FixedForFloating),
    "fixed_leg": swap.FixedOnly,
    "floating_leg": swap.FloatingOnly,
    **dict.fromkeys(["cap", "floor"], cap.CapOrFloor),
    **dict.fromkeys(["payer_swaption", "receiver_swaption"], swaption.Swaption),
}


@dataclass(frozen=True, kw_only=True)
class RateTrade(RateTerms):
    """`underlying` is the projection curve, `quantity` the notional and `strike` the fixed rate or a leg's spread.

    `start` and `maturity` are years from today or, with a `valuation_date`, dates. A swaption expires at `start`.
    `fixing` is the rate of the period under way. Calendar and day counts go with dates, and default to the currency's.
    """

    par_format = ".5%"

    def __post_init__(self) -> None:
        checks.choice(self.key("type"), self.type, FAMILIES)
        super().__post_init__()
        checks.settle(self, is_rate_option=self.family.is_option)

    @cached_property
    def family(self) -> Family:
        return FAMILIES[self.type](self)

    def cash_flows(self, currencies: Collection[str] = ()) -> list[CashFlow]:
        return self.family.cash_flows()

    def struck_at(self, strike: float) -> Deal | None:
        return replace(self, type="payer_swap", quantity=1, strike=strike) if self.family.has_par_rate else None

    @property
    def years(self) -> float:
        return float(self.family.legs[-1].periods.ends[-1])

    @property
    def payoff_sign(self) -> float | None:
        return self.family.payoff_sign

    @property
    def texts(self) -> tuple[str, str, str]:
        terms = [f"from {time_text(self.start)}", *(leg.text for leg in self.family.legs)]
        terms += [f"spread {self.spread:.6g}"] * bool(self.spread)
        terms += [] if self.fixing is None else [f"fixing {self.fixing:.6g}"]
        return self.underlying, time_text(self.maturity), ", ".join(filter(None, [*terms, self.calendar]))
