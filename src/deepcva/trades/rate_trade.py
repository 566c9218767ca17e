"""Swaps, single legs, caps, floors and European swaptions."""

import re
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property
from typing import Any

from deepcva.errors import InputError
from deepcva.parts import checks
from deepcva.parts.checks import MAX_AMOUNT, MAX_RATE, MAX_YEARS, curve_name
from deepcva.trades import conventions, schedules
from deepcva.trades.claim import Deal
from deepcva.trades.schedules import DAYS_A_YEAR, Periods

SWAPS = {"payer_swap": 1, "receiver_swap": -1}  # +1 gains as rates rise
SWAPTIONS = {"payer_swaption": 1, "receiver_swaption": -1}
CAPS = {"cap": 1, "floor": -1}
LEGS = ("fixed_leg", "floating_leg")
RATE_TYPES = (*SWAPS, *LEGS, *CAPS, *SWAPTIONS)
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


def _time_text(time: float | date) -> str:
    return time.isoformat() if isinstance(time, date) else f"{time:.5g}"


def _period_text(years: float) -> str:
    unit = next((unit for unit in "YMW" if round(years / YEARS_PER[unit], 9) % 1 == 0), "D")
    return f"{years / YEARS_PER[unit]:.5g}{unit}"


@dataclass(frozen=True, kw_only=True)
class RateTrade(Deal):
    """`underlying` is the projection curve, `quantity` the notional and `strike` the fixed rate or a leg's spread.

    `start` and `maturity` are years from today or, with a `valuation_date`, dates. A swaption expires at `start`.
    `fixing` is the rate of the period under way. Calendar and day counts go with dates, and default to the currency's.
    """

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
        checks.choice(self._key("type"), self.type, RATE_TYPES)
        checks.choice(self._key("floating"), self.floating, FLOATING)
        curve_name(self._key("underlying"), self.underlying)
        rates = ["strike", "spread"] + ["fixing"] * (self.fixing is not None)
        checks.settle(
            self,
            quantity=checks.number(self._key("quantity"), self.quantity, -MAX_AMOUNT, MAX_AMOUNT),
            fixed_period=_period(self._key("fixed_period"), self.fixed_period),
            float_period=_period(self._key("float_period"), self.float_period),
            **{name: checks.number(self._key(name), getattr(self, name), -MAX_RATE, MAX_RATE) for name in rates},
        )
        self._settle_times()
        self._settle_conventions()
        self._check_periods()

    def _key(self, name: str) -> str:
        return f"trade {self.id}: {name}"

    def _settle_times(self) -> None:
        """The start takes the maturity's form."""
        start, maturity = _time(self._key("start"), self.start), _time(self._key("maturity"), self.maturity)
        today = None
        if isinstance(start, date) or isinstance(maturity, date):
            if not isinstance(self.valuation_date, str | date):
                raise InputError(self._key("valuation_date"), "dates need it. Give a date such as 2027-03-31.")
            today = _time(self._key("valuation_date"), self.valuation_date)
        if today and not isinstance(maturity, date):
            start, today = (start - today).days / DAYS_A_YEAR, None
        elif today and not isinstance(start, date):
            start = today + timedelta(round(start * DAYS_A_YEAR))
        if start >= maturity:
            raise InputError(
                self._key("start"), f"{start} is not before the maturity, {maturity}. Correct one of them."
            )
        checks.positive(self._key("maturity"), (maturity - today).days / DAYS_A_YEAR if today else maturity, MAX_YEARS)
        checks.settle(self, start=start, maturity=maturity, valuation_date=today)

    def _settle_conventions(self) -> None:
        for term in CONVENTIONS:
            key, given = self._key(term), getattr(self, term)
            if given is not None and self.valuation_date is None:
                raise InputError(key, "it applies to dates alone. Give the maturity as a date, or leave this empty.")
            if self.valuation_date is not None:
                like = "float_day_count" if term == "fixed_day_count" and self.is_overnight else term
                named = conventions.calendar_name if term == "calendar" else conventions.day_count_name
                checks.settle(self, **{term: named(key, given or conventions.usual(key, self.currency, like))})

    def _check_periods(self) -> None:
        try:
            starts = (self.float_periods if self.has_floating_leg else self.fixed_periods).starts
        except RuntimeError as fault:
            raise InputError(self._key("maturity"), f"these dates give no schedule ({fault}). Correct them.") from None
        if not len(starts):
            raise InputError(self._key("maturity"), "its last payment is not after the valuation date. Remove it.")
        if self.type in SWAPTIONS and starts[0] <= 0:
            fix = "Give the expiry as its start or, if it has been exercised, book the swap"
            raise InputError(self._key("start"), f"a swaption must expire after today. {fix}.")
        if self.has_floating_leg and starts[0] < 0 and self.fixing is None:
            rate = "the rate compounded so far" if self.is_overnight else "the rate that was fixed for it"
            raise InputError(self._key("fixing"), f"a floating period is under way. Give {rate}.")
        if self.spread and self.type == "fixed_leg":
            raise InputError(self._key("spread"), "a fixed leg has none. Add it to the fixed rate.")
        if self.spread and self.strike and self.type == "floating_leg":
            raise InputError(self._key("spread"), "a floating leg's strike is its spread. Give one of the two.")

    def _periods(self, period: float, day_count: str | None) -> Periods:
        if self.valuation_date is None:
            return schedules.counted_back(self.start, self.maturity, period)
        return schedules.on_calendar(self.start, self.maturity, period, self.valuation_date, self.calendar, day_count)

    @cached_property
    def fixed_periods(self) -> Periods:
        return self._periods(self.fixed_period, self.fixed_day_count)

    @cached_property
    def float_periods(self) -> Periods:
        return self._periods(self.float_period, self.float_day_count)

    @property
    def has_floating_leg(self) -> bool:
        return self.type != "fixed_leg"

    @property
    def is_overnight(self) -> bool:
        return self.floating == "overnight"

    @property
    def currency(self) -> str:
        return self.underlying[:3]

    @property
    def years(self) -> float:
        return float((self.float_periods if self.has_floating_leg else self.fixed_periods).ends[-1])

    @property
    def payoff_sign(self) -> float | None:
        if self.type == "fixed_leg":
            return self.quantity * self.strike
        return self.quantity if self.type in CAPS else None

    @property
    def underlying_text(self) -> str:
        return self.underlying

    @property
    def maturity_text(self) -> str:
        return _time_text(self.maturity)

    @property
    def terms_text(self) -> str:
        terms = [f"from {_time_text(self.start)}"]
        if self.type not in (*CAPS, "floating_leg"):
            terms.append(f"fixed {_period_text(self.fixed_period)} {self.fixed_day_count or ''}")
        if self.has_floating_leg:
            terms.append(f"{self.floating} {_period_text(self.float_period)} {self.float_day_count or ''}")
        if self.spread:
            terms.append(f"spread {self.spread:.6g}")
        if self.fixing is not None:
            terms.append(f"fixing {self.fixing:.6g}")
        return ", ".join(term.strip() for term in [*terms, self.calendar] if term)
