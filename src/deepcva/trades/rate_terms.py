"""The terms that rate trades share, and the legs that those terms state."""

import re
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property
from typing import Any

from deepcva.errors import InputError
from deepcva.parts import checks
from deepcva.parts.checks import MAX_AMOUNT, MAX_RATE, MAX_YEARS, curve_name
from deepcva.trades import conventions, schedules
from deepcva.trades.cash_flows import CashFlow
from deepcva.trades.deal import Deal
from deepcva.trades.legs import FixedLeg, FloatingLeg, SwapLeg
from deepcva.trades.schedules import DAYS_A_YEAR, Periods

FLOATING = ("term", "overnight")
YEARS_PER = {"D": 1 / DAYS_A_YEAR, "W": 7 / DAYS_A_YEAR, "M": 1 / 12, "Y": 1.0}
CONVENTIONS = ("calendar", "fixed_day_count", "float_day_count")


def _period(key: str, value: Any) -> float:
    tenor = re.fullmatch(r"(\d+)([DWMY])", value.upper()) if isinstance(value, str) else None
    return checks.number(key, int(tenor[1]) * YEARS_PER[tenor[2]] if tenor else value, YEARS_PER["D"], MAX_YEARS)


def _time(key: str, value: Any) -> Any:
    """Years, or a date."""
    if not isinstance(value, str | date):
        return checks.number(key, value, -MAX_YEARS, MAX_YEARS)
    try:
        return date.fromisoformat(str(value)[:10])
    except ValueError:
        raise InputError(key, f"{value!r} is not allowed. Give years, or a date such as 2027-03-31.") from None


def time_text(time: float | date) -> str:
    return time.isoformat() if isinstance(time, date) else f"{time:.5g}"


def _period_text(years: float) -> str:
    unit = next((unit for unit in "YMW" if round(years / YEARS_PER[unit], 9) % 1 == 0), "D")
    return f"{years / YEARS_PER[unit]:.5g}{unit}"


@dataclass(frozen=True, kw_only=True)
class RateTerms(Deal):
    id: str
    type: str
    underlying: str
    quantity: float
    maturity: Any
    strike: float = 0.0
    start: Any = 0.0
    fixed_period: Any = "1Y"
    float_period: Any = "6M"
    floating: str = "term"
    spread: float = 0.0
    fixing: float | None = None
    calendar: str | None = None
    fixed_day_count: str | None = None
    float_day_count: str | None = None
    valuation_date: Any = None

    def __post_init__(self) -> None:
        checks.choice(self.key("floating"), self.floating, FLOATING)
        curve_name(self.key("underlying"), self.underlying)
        rates = ["strike", "spread"] + ["fixing"] * (self.fixing is not None)
        checks.settle(
            self,
            quantity=checks.number(self.key("quantity"), self.quantity, -MAX_AMOUNT, MAX_AMOUNT),
            fixed_period=_period(self.key("fixed_period"), self.fixed_period),
            float_period=_period(self.key("float_period"), self.float_period),
            **{name: checks.number(self.key(name), getattr(self, name), -MAX_RATE, MAX_RATE) for name in rates},
        )
        self._settle_times()
        self._settle_conventions()

    def key(self, name: str) -> str:
        return f"trade {self.id}: {name}"

    def _settle_times(self) -> None:
        """The start takes the maturity's form."""
        start, maturity = _time(self.key("start"), self.start), _time(self.key("maturity"), self.maturity)
        today = None
        if isinstance(start, date) or isinstance(maturity, date):
            if not isinstance(self.valuation_date, str | date):
                raise InputError(self.key("valuation_date"), "dates need it. Give a date such as 2027-03-31.")
            today = _time(self.key("valuation_date"), self.valuation_date)
        if today and not isinstance(maturity, date):
            start, today = (start - today).days / DAYS_A_YEAR, None
        elif today and not isinstance(start, date):
            start = today + timedelta(round(start * DAYS_A_YEAR))
        if start >= maturity:
            raise InputError(self.key("start"), f"{start} is not before the maturity, {maturity}. Correct one of them.")
        checks.positive(self.key("maturity"), (maturity - today).days / DAYS_A_YEAR if today else maturity, MAX_YEARS)
        checks.settle(self, start=start, maturity=maturity, valuation_date=today)

    def _settle_conventions(self) -> None:
        for term in CONVENTIONS:
            key, given = self.key(term), getattr(self, term)
            if given is not None and self.valuation_date is None:
                raise InputError(key, "it applies to dates alone. Give the maturity as a date, or leave this empty.")
            if self.valuation_date is not None:
                like = "float_day_count" if term == "fixed_day_count" and self.is_overnight else term
                named = conventions.calendar_name if term == "calendar" else conventions.day_count_name
                checks.settle(self, **{term: named(key, given or conventions.usual(key, self.currency, like))})

    def _periods(self, period: float, day_count: str | None) -> Periods:
        if self.valuation_date is None:
            return schedules.counted_back(self.start, self.maturity, period)
        try:
            found = schedules.on_calendar(
                self.start, self.maturity, period, self.valuation_date, self.calendar, day_count
            )
        except RuntimeError as fault:
            raise InputError(self.key("maturity"), f"these dates give no schedule ({fault}). Correct them.") from None
        if not len(found.starts):
            raise InputError(self.key("maturity"), "its last payment is not after the valuation date. Remove it.")
        return found

    @cached_property
    def fixed_periods(self) -> Periods:
        return self._periods(self.fixed_period, self.fixed_day_count)

    @cached_property
    def float_periods(self) -> Periods:
        return self._periods(self.float_period, self.float_day_count)

    @property
    def is_overnight(self) -> bool:
        return self.floating == "overnight"

    @property
    def currency(self) -> str:
        return self.underlying[:3]

    @property
    def currencies(self) -> tuple[str, ...]:
        return (self.currency,)

    @property
    def curves(self) -> tuple[str, ...]:
        return (self.underlying,)

    def fixed_leg(self, side: int) -> FixedLeg:
        """A `side` of +1 receives it, if the quantity is positive."""
        text = f"fixed {_period_text(self.fixed_period)} {self.fixed_day_count or ''}"
        return FixedLeg(self.currency, self.fixed_periods, side * self.quantity, self.strike, text.strip())

    def floating_leg(self, side: int, spread: float) -> FloatingLeg:
        if self.float_periods.starts[0] < 0 and self.fixing is None:
            rate = "the rate compounded so far" if self.is_overnight else "the rate that was fixed for it"
            raise InputError(self.key("fixing"), f"a floating period is under way. Give {rate}.")
        text = f"{self.floating} {_period_text(self.float_period)} {self.float_day_count or ''}".strip()
        terms = self.float_periods, side * self.quantity, spread, text
        return FloatingLeg(self.currency, *terms, self.underlying, self.is_overnight, self.fixing)


class Family:
    """What a type of rate trade makes of its terms. Making one checks them."""

    legs: list[SwapLeg]  # the last ends last
    is_option = False
    has_par_rate = True
    payoff_sign: float | None = None

    def cash_flows(self) -> list[CashFlow]:
        return [flow for leg in self.legs for flow in leg.cash_flows()]
