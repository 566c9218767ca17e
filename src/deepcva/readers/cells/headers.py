"""Column headers: their words and units, and the usual names of each column that we read."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import lru_cache

from deepcva.errors import InputError
from deepcva.parts import checks
from deepcva.readers.cells.numbers import CURRENCY_SYMBOLS, UNITS
from deepcva.readers.cells.options import FileOptions

CURRENCY_CODES = frozenset(
    "AED ARS AUD BRL CAD CHF CLP CNH CNY COP CZK DKK EUR GBP GBX HKD HUF IDR ILS INR ISK JPY KRW MXN MYR NOK NZD PEN "
    "PHP PLN RON RUB SAR SEK SGD THB TRY TWD USD ZAR".split()
)
SCALES = {"k": 3, "000": 3, "000s": 3, "thousands": 3, "m": 6, "mm": 6, "mn": 6, "mio": 6, "millions": 6, "bn": 9}
YEARS_PER = {"years": 1.0, "yrs": 1.0, "y": 1.0, "months": 1 / 12, "m": 1 / 12, "weeks": 7 / 365, "days": 1 / 365}

# How our names for columns end, by what they hold.
TIMES = ("maturity", "expiry", "tenor", "start", "period", "frequency", "date")
LAGS = ("days", "lag")
AMOUNTS = ("spot", "quantity", "notional", "multiplier", "strike", "discount", "amount", "quote", "price", "points")
RATES = (
    "vol",
    "dividend",
    "rate",
    "hazard",
    "spread",
    "upfront",
    "coupon",
    "recovery",
    "zero",
    "reversion",
    "fixing",
    "convexity",
)

# For each kind of file, our name for a column and its other names. Where a file has several, the earliest is read.
Names = Mapping[str, str]
_CURRENCY = "ccy, curr, crncy, currency code"
_TENOR = "maturity, term, maturity date, pillar, date, time, expiry"
ASSETS: Names = {
    "name": "ticker, symbol, asset, underlying, pair, currency pair, stock, security, ric, instrument, id",
    "spot": "spot price, spot rate, last price, px last, price, last, close, closing price, mid, fx rate",
    "vol": "implied vol, implied volatility, atm vol, iv, sigma",
    "dividend": "div yield, div yld, dvd yld, div, dividends, yield",
    "currency": _CURRENCY,
}
TRADES: Names = {
    "id": "deal id, trade ref, trade reference, trade no, trade number, deal number, deal, trade, ref, reference",
    "type": "",
    "product": "product type, trade type, instrument type, deal type, payoff, payoff type, instrument",
    "call_put": "put call, option type, call or put, put or call, call put flag, put call flag, right",
    "underlying": "underlier, ticker, symbol, asset, stock, pair, currency pair, ccy pair, curve, index, float index, "
    "floating index, underlying name, underlying ticker, name",
    "side": "buy sell, b s, direction, long short, l s, pay receive, pay rec, payer receiver, pay receive fixed",
    "quantity": "units, contracts, number of contracts, shares, lots, position, size, volume",
    "notional": "notional amount, nominal, principal, face value, amount",
    "multiplier": "contract multiplier, contract size, lot size, mult, point value",
    "strike": "strike price, strike rate, exercise price, forward price, delivery price, forward rate, k",
    "fixed_rate": "rate, coupon, coupon rate",
    "maturity": "end date, termination date, end",
    "expiry": "expiry date, expiration, expiration date, exp date, option expiry, exercise date",
    "tenor": "term",
    "basket": "",
    "currency": f"{_CURRENCY}, trade currency, trade ccy, notional currency, notional ccy",
    "netting_set": "netting set id, netting set name, netting id, netting agreement",
    "counterparty": "counterparty name, counterparty id, cpty",
}
CREDIT_CURVE: Names = {
    "tenor": _TENOR,
    "hazard": "intensity, default intensity",
    "spread": "par spread, mid spread, spread mid, quoted spread, mid, quote",
    "upfront": "points upfront, upfront points, upfront fee, puf",
    "coupon": "running coupon, running spread, running, fixed coupon",
    "recovery": "recovery rate, assumed recovery, rr",
}
LEG_PREFIXES = {
    "pay": "pay, pay leg, paid, payer",
    "receive": "receive, receive leg, rec, rec leg, rcv, recv, received, receiver",
    "leg_1": "leg 1, leg one, first leg, l1",
    "leg_2": "leg 2, leg two, second leg, l2",
}
LEG_TERMS = {
    "currency": "currency, ccy",
    "notional": "notional, amount, nominal, principal",
    "index": "index, float index, floating index, rate index, curve",
    "fixed_rate": "fixed rate, rate, coupon",
    "spread": "spread, margin",
    "frequency": "frequency, freq, period",
    "day_count": "day count, dcc, basis, day count fraction",
    "fixing": "fixing, current fixing, reset rate",
    "direction": "direction, side, pay receive, pay rec",
    "type": "type",
}
_LEGS = {
    f"{leg}_{term}": ", ".join(
        text for a in prefixes.split(", ") for b in names.split(", ") for text in (f"{a} {b}", f"{b} {a}")
    )
    for leg, prefixes in LEG_PREFIXES.items()
    for term, names in LEG_TERMS.items()
    if term != "direction" or leg.startswith("leg")
}
RATE_TRADES: Names = {
    **TRADES,
    "notional": f"{TRADES['notional']}, dealt amount, near amount",
    "start": "start date, effective date, effective, accrual start",
    "fixed_period": "fixed frequency, fixed freq, fixed leg frequency, fixed payment frequency, fixed tenor",
    "float_period": "float frequency, float freq, floating frequency, floating freq, floating period, "
    "float leg frequency, floating leg frequency, float tenor, floating tenor, index tenor, reset frequency",
    "floating": "floating type, float type, rate type",
    "spread": "float spread, floating spread, margin",
    "fixing": "current fixing, last fixing, fixing rate, current rate, reset rate, last reset rate",
    "calendar": "holiday calendar, holidays, business centres, business centers, payment calendar",
    "fixed_day_count": "fixed dcc, fixed basis, fixed leg day count, fixed day counter",
    "float_day_count": "floating day count, float dcc, floating dcc, float basis, floating basis, float leg day count, "
    "floating leg day count, float day counter",
    "fixing_days": "fixing lag, fix lag, reset lag, reset days, fixing offset",
    "payment_lag": "pay lag, payment delay, pay delay, payment offset, payment days",
    "end_of_month": "eom, end of month rule, eom rule, month end",
    "stub": "stub type, stub period, stub convention, stub position",
    "business_day_convention": "bdc, business day rule, business day adjustment, bus day conv, date adjustment",
    "roll": "roll convention, roll day, roll rule",
    "settlement": "settlement type, settlement method, settlement style, delivery, delivery type, cash physical",
    "notional_exchange": "notional exchanges, principal exchange, exchange of notional, exchange of principal",
    "initial_exchange": "initial notional exchange, initial principal exchange",
    "final_exchange": "final notional exchange, final principal exchange",
    "fx_reset": "notional reset, reset currency, reset ccy, mtm reset, mtm currency, mtm leg, resetting, resettable",
    "value_date": "delivery date, settlement date, settle date",
    "fixing_date": "ndf fixing date",
    "settlement_currency": "settlement ccy, settle currency, settle ccy",
    "dealt_currency": "dealt ccy, traded currency, traded ccy",
    "buy_currency": "buy ccy, bought currency, bought ccy, currency bought, ccy bought",
    "buy_amount": "buy amt, buy notional, bought amount, amount bought",
    "sell_currency": "sell ccy, sold currency, sold ccy, currency sold, ccy sold",
    "sell_amount": "sell amt, sell notional, sold amount, amount sold",
    "near_date": "near value date, near leg date, near leg value date",
    "near_rate": "near leg rate, near strike, near price",
    "far_date": "far value date, far leg date, far leg value date",
    "far_rate": "far leg rate, far strike, far price",
    "far_amount": "far notional, far leg amount",
    **_LEGS,
}
SCHEDULES: Names = {
    "id": TRADES["id"],
    "date": "start date, period start, effective date, from, start, step date, time",
    "notional": "outstanding notional, outstanding, notional amount, nominal, principal, balance",
    "fixed_rate": "rate, coupon, strike",
    "currency": _CURRENCY,
}
NETTING_SETS: Names = {
    "netting_set": f"{TRADES['netting_set']}, set, agreement",
    "counterparty": TRADES["counterparty"],
    "credit_curve": "curve, cds curve, credit curve name",
    "recovery": CREDIT_CURVE["recovery"],
    "csa": "has csa, collateralised, collateralized",
    "threshold": "counterparty threshold, cpty threshold, their threshold",
    "own_threshold": "our threshold, investor threshold, bank threshold",
    "minimum_transfer": "minimum transfer amount, mta, min transfer",
    "independent_amount": "ia",
    "margin_period": "margin period of risk, mpor, mpr",
    "balance": "collateral balance, collateral held",
}
FIXINGS: Names = {
    "index": "index name, name, curve, benchmark, pair, ticker",
    "date": "fixing date, reset date",
    "fixing": "rate, fixing rate, value, level, close",
}
YIELD_CURVES: Names = {
    "curve": f"curve name, curve id, name, index, currency, {_CURRENCY}",
    "tenor": _TENOR,
    "zero": "zero rate, zero yield, continuous zero rate, spot rate, rate, yield",
    "discount": "discount factor, df",
    "compounding": "compounded, compounding frequency, comp",
    "day_count": "dcc, day counter, day count convention, basis",
}
QUOTES: Names = {
    "curve": f"index, pair, curve name, currency pair, name, currency, {_CURRENCY}",
    "instrument": "type, instrument type, product, kind",
    "tenor": f"{_TENOR}, contract, contract month, start date, value date",
    "quote": "rate, mid, par rate, mid rate, value, last, level",
    "price": "futures price",
    "points": "fx points, forward points, pips",
    "convexity": "convexity adjustment, convexity adj, cvx",
}
RATE_MODELS: Names = {
    "currency": f"{_CURRENCY}, name",
    "reversion": "mean reversion, reversion speed, kappa, a",
    "vol": "sigma, normal vol",
}
SWAPTIONS: Names = {
    "currency": _CURRENCY,
    "expiry": "option expiry, expiry date, option tenor, option term, maturity",
    "tenor": "swap tenor, swap term, term, underlying tenor",
    "vol": "normal vol, normal volatility, atm vol, bp vol, implied vol, quote",
}
# These mean exactly our name, so that a file with both is refused.
SAME = {
    "volatility": "vol",
    "dividend yield": "dividend",
    "qty": "quantity",
    "trade id": "id",
    "maturity date": "maturity",
    "hazard rate": "hazard",
    "cds spread": "spread",
}
OURS = tuple(dict.fromkeys([*ASSETS, *RATE_TRADES, *CREDIT_CURVE, *YIELD_CURVES, *RATE_MODELS, *FIXINGS, *QUOTES]))


@lru_cache(maxsize=4096)
def words(text: str) -> tuple[str, ...]:
    """`NettingSetId`, `netting_set_id` and `Netting Set ID` have the same words."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", text)
    return tuple(re.findall(r"[^\W_]+|%", spaced.casefold()))


def squeezed(text: str) -> str:
    return "".join(words(text)).replace("%", "")


def pair_name(text: str, currencies: Collection[str] = ()) -> str | None:
    """EURUSD for `EUR/USD` or `eur-usd`. None unless both halves are currencies."""
    halves = re.fullmatch(r"([A-Z]{3})\s*[-/._]?\s*([A-Z]{3})(?: CURNCY)?", text.upper())
    return (
        halves[1] + halves[2]
        if halves and all(h in CURRENCY_CODES or h in currencies for h in halves.groups())
        else None
    )


def without_unit(text: str) -> str:
    return re.sub(r"[\s_(\[]*(%|\bbps?|\bpct)[)\]]?\s*$", "", text, flags=re.IGNORECASE)


def as_curve(text: str) -> str:
    """EUR-6M for `eur 6m` or `EUR_6M`."""
    return re.sub(r"^([A-Z]{3})[-_ .]+", r"\1-", text.strip().upper())


@dataclass(frozen=True)
class Heading:
    name: str  # the words run together, without the unit
    unit: str = ""
    currency: str = ""  # a symbol or a code in the header, which makes the column an amount
    mapped: bool = False


def heading(text: str) -> Heading:
    """`Spread (bp)`, `spread_bp` and `Spread in bp` are alike."""
    found = list(words(text))
    unit, currency = "", next((symbol for symbol in CURRENCY_SYMBOLS if symbol in text), "")
    while len(found) > 1:
        if found[-1] in (*UNITS, *SCALES, *YEARS_PER) and not unit:
            unit = found.pop()
        elif found[-1].upper() in CURRENCY_CODES and not currency:
            currency = found.pop().upper()
        elif found[-1] == "in" and (unit or currency):
            found.pop()
        else:
            break
    name = " ".join(found)
    return Heading(SAME.get(name, name).replace(" ", ""), unit, currency)


class Vocabulary:
    """The names of one kind of file, with the user's own."""

    def __init__(self, names: Names, options: FileOptions) -> None:
        self.ranks: dict[str, tuple[str, int]] = {}
        for ours, others in names.items():
            for rank, name in enumerate([ours, *filter(None, others.split(", "))]):
                self.ranks.setdefault(squeezed(name), (ours, rank))
        self.ignored = {squeezed(text) for text in options.ignore or ()}
        self.mapping = {squeezed(str(theirs)): str(ours) for theirs, ours in (options.columns or {}).items()}
        for ours in self.mapping.values():
            if heading(ours).name not in map(squeezed, OURS):
                hint = checks.suggestion(ours, OURS)
                raise InputError("files.columns", f"{ours!r} is no column of ours.{hint} See docs/input-files.md.")

    def ignores(self, text: str) -> bool:
        return squeezed(text) in self.ignored

    def heading(self, text: str) -> Heading:
        own = heading(text)
        if own.unit in YEARS_PER and own.unit not in SCALES:  # Fixing Days are no fixing
            whole, ours = Heading(own.name + own.unit), self.ranks.get(own.name, ("",))[0]
            own = whole if whole.name in self.ranks or (ours and not ours.endswith(TIMES + LAGS)) else own
        target = self.mapping.get(squeezed(text)) or self.mapping.get(own.name)
        if target is None or heading(target).name not in self.ranks:  # it may be meant for another file
            return own
        return Heading(heading(target).name, heading(target).unit or own.unit, own.currency, mapped=True)

    def meaning(self, text: str) -> tuple[str, int] | None:
        """Our name for the column, and how well its header fits: the lower the better."""
        found = self.heading(text)
        if self.ignores(text) or found.name not in self.ranks:
            return None
        ours, rank = self.ranks[found.name]
        return ours, -1 if found.mapped else rank
