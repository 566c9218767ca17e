"""The instruments that markets quote, as QuantLib's helpers under their indices' conventions."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import Any

from deepcva.errors import InputError
from deepcva.trades import conventions
from deepcva.trades.fixings import Fixings
from deepcva.trades.indices import Index
from deepcva.trades.rate_terms import years_of_period

DEPOSIT, FRA, FUTURE, MONTHLY_FUTURE, SWAP, OIS, FX_POINTS = (
    "deposit",
    "FRA",
    "future",
    "1M future",
    "swap",
    "OIS",
    "FX points",
)
OURS = "deepcva"  # begins the names of our indices in QuantLib, so that they share no fixings with the user's
NIGHTS = {"ON": 0, "TN": 1, "SN": 2}  # business days until such a deposit starts
FX_SPOT_DAYS = {"CADUSD": 1, "USDCAD": 1, "USDTRY": 1}  # for all others, 2
BASIS_POINT = 1e-4


@dataclass(frozen=True)
class Quote:
    """`value` is a rate, a future's price or pips. `tenor` is such as 6M, ON or 6x12, or else a date."""

    curve: str
    instrument: str
    tenor: str
    value: float
    index: Index | None = None
    convexity: float = 0.0  # by which a future's rate exceeds the forward
    row: int = 0
    start: date | None = None  # of a swap that does not start at spot
    pip: float = BASIS_POINT

    @property
    def name(self) -> str:
        return f"{self.curve} {self.instrument} {self.tenor}"

    @property
    def shift(self) -> float:
        """One basis point more of its rate, or one pip."""
        return {FX_POINTS: 1.0, FUTURE: -0.01, MONTHLY_FUTURE: -0.01}.get(self.instrument, BASIS_POINT)

    @property
    def text(self) -> str:
        return f"{100 * self.value:.8g}%" if self.shift == BASIS_POINT else f"{self.value:.8g}"

    @property
    def rate(self) -> float:
        return 1 - self.value / 100 if self.instrument in (FUTURE, MONTHLY_FUTURE) else self.value

    @property
    def day(self) -> date | None:
        return date.fromisoformat(self.tenor) if "-" in self.tenor else None


def _calendar(*currencies: str) -> str:
    """Dollars settle whenever the Federal Reserve is open."""
    names = (
        "Fed" if own == "USD" else conventions.USUAL[own].calendar for own in currencies if own in conventions.USUAL
    )
    return "+".join(names) or "weekends"


def spot_date(pair: str, today: date) -> date:
    """A US holiday counts only on the spot date itself."""
    others, days = {pair[:3], pair[3:]} - {"USD"}, FX_SPOT_DAYS.get(pair, 2)
    earliest = max(conventions.moved(today, days, _calendar(own)) for own in others)
    return conventions.moved(earliest, 0, _calendar("USD", *others)).item()


def value_date(quote: Quote, today: date) -> date:
    """Of FX points. A tenor runs from the spot date, on the holidays of both currencies."""
    import QuantLib as ql

    calendar = conventions.calendar(_calendar(quote.curve[:3], quote.curve[3:]))
    spot = ql.Date.from_date(spot_date(quote.curve, today))
    tenor = ql.Period("1D" if quote.day or quote.tenor == "SN" else quote.tenor)
    return quote.day or calendar.advance(spot, tenor, ql.ModifiedFollowing, True).to_date()


def _index(index: Index, fixings: Mapping[str, Fixings], today: date) -> Any:
    import QuantLib as ql

    (day_count, days), calendar = index.fixing_terms, conventions.calendar(index.market.calendar)
    name, currency, counter = f"{OURS} {index.name}", ql.Currency(), conventions.day_count(day_count)
    if index.months:
        tenor = ql.Period(index.months, ql.Months)
        return ql.IborIndex(name, tenor, days, currency, calendar, ql.ModifiedFollowing, True, counter)
    made = ql.OvernightIndex(name, 0, currency, calendar, counter)
    made.clearFixings()
    for day, rate in fixings[index.name].by_date.items() if index.name in fixings else ():
        if str(day) < str(today) and made.isValidFixingDate(ql.Date.from_date(day)):  # for a future that has begun
            made.addFixing(ql.Date.from_date(day), rate)
    return made


def _future(quote: Quote, price: Any, index: Index, theirs: Any) -> Any:
    import QuantLib as ql

    start, convexity = ql.Date.from_date(quote.day), ql.QuoteHandle(ql.SimpleQuote(quote.convexity))
    if index.months > 3:
        raise InputError("", f"futures are on three-month or overnight rates, and not on {index.name}")
    if index.months:
        return ql.FuturesRateHelper(price, start, theirs, convexity, ql.Futures.Custom)
    if quote.instrument == MONTHLY_FUTURE:
        return ql.OvernightIndexFutureRateHelper(
            price, start, start + ql.Period("1M"), theirs, convexity, ql.RateAveraging.Simple
        )
    later = start + ql.Period("3M")
    end = ql.Date.nthWeekday(3, ql.Wednesday, later.month(), later.year()) if ql.IMM.isIMMdate(start, False) else later
    return ql.OvernightIndexFutureRateHelper(price, start, end, theirs, convexity)


def helper(quote: Quote, value: Any, discounting: Any, today: date, fixings: Mapping[str, Fixings]) -> Any:
    """`value` is the quote's handle. An empty `discounting` handle stands for the curve that is being built."""
    import QuantLib as ql

    index = quote.index
    assert index is not None
    theirs, usual, rule = _index(index, fixings, today), index.defaults(dated=True), ql.ModifiedFollowing
    calendar, counter, spot_days = theirs.fixingCalendar(), theirs.dayCounter(), index.market.spot_days
    if quote.instrument in (FUTURE, MONTHLY_FUTURE):
        return _future(quote, value, index, theirs)
    if quote.instrument == FRA:
        first, last = map(int, re.findall(r"\d+", quote.tenor))
        if last - first != index.months:
            raise InputError("", f"it is not for the period of {index.name}")
        return ql.FraRateHelper(value, first, theirs)
    if quote.tenor in NIGHTS:
        return ql.DepositRateHelper(value, ql.Period("1D"), NIGHTS[quote.tenor], calendar, ql.Following, False, counter)

    settles = theirs.fixingDays() if quote.instrument == DEPOSIT and index.months else spot_days
    spot, end = (ql.Date.from_date(day) for day in (quote.start or index.after(today, settles), quote.day or today))
    if quote.instrument == DEPOSIT:
        settles = calendar.businessDaysBetween(ql.Date.from_date(today), spot) if quote.start else settles
        tenor = ql.Period(calendar.businessDaysBetween(spot, end), ql.Days) if quote.day else ql.Period(quote.tenor)
        return ql.DepositRateHelper(value, tenor, settles, calendar, rule, tenor.units() >= ql.Months, counter)
    if not index.months:
        years = (end - spot) / 365 if quote.day else years_of_period("tenor", quote.tenor)
        frequency = round(1 / index.defaults(dated=False, years=years)["fixed_period"])
        terms = value, theirs, discounting, True, usual["payment_lag"], ql.Following, frequency
        return (
            ql.OISRateHelper.forDates(spot, end, *terms)
            if quote.day
            else ql.OISRateHelper(spot_days, ql.Period(quote.tenor), *terms)
        )
    fixed = (
        calendar,
        round(1 / usual["fixed_period"]),
        rule,
        conventions.day_count(usual["fixed_day_count"]),
        theirs,
        ql.QuoteHandle(),
    )
    if quote.day:
        return ql.SwapRateHelper.forDates(value, spot, end, *fixed, discounting)
    return ql.SwapRateHelper(value, ql.Period(quote.tenor), *fixed, ql.Period("0D"), discounting, spot_days)
