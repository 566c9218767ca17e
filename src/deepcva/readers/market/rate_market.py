"""The files of a multi-currency market: curves, rate models, swaption quotes, and FX rates and stocks."""

import math
import re
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any

import numpy as np

from deepcva.errors import InputError
from deepcva.market import calibration
from deepcva.market.calibration import Quote, UnmatchedQuote
from deepcva.market.currencies import MAX_FACTORS, Asset, MultiCurrency
from deepcva.market.hull_white import MAX_VOL, REVERSIONS, HullWhite
from deepcva.market.yield_curve import YieldCurve, curve_places
from deepcva.parts import checks
from deepcva.parts.checks import MAX_RATE, curve_name
from deepcva.parts.origin import Origin
from deepcva.readers.cells import guards, headers
from deepcva.readers.cells.columns import Columns
from deepcva.readers.cells.options import FileOptions
from deepcva.readers.cells.record import Plausible, Record
from deepcva.readers.cells.sheets import File
from deepcva.readers.market import assets, fixings
from deepcva.readers.market.matrix import Correlations, is_file
from deepcva.trades import indices

MAX_ROWS = 20_000
ZERO = Plausible(least=0, usual=0.15, most=0.4)
REVERSION = Plausible(least=0, usual=1, most=2)
NORMAL_VOL = Plausible(least=5e-4, usual=0.03, most=0.1, unit="bp")
LOW_CURVE = 1e-3  # a whole curve below this, under a header with a unit, was probably in decimals already
MISS_SHOWN = 1e-5  # of a normal volatility
CONTINUOUS = {"continuous", "continuously", "cont", "cc"}


@dataclass
class RateFiles:
    """Reads the files in turn. Each adds to `market`, against which the next one's rows are checked."""

    options: FileOptions
    today: date | None
    sources: list[tuple[str, str]] = field(default_factory=list)

    def _table(self, key: str, file: File, names: headers.Names, *required: str) -> Columns:
        table = Columns(f"market.{key}", file, self.options, names, required, limit=MAX_ROWS, today=self.today)
        self.sources.append(table.source)
        return table

    def market(self, files: dict[str, Any], currency: str | None, correlation: Any, *, repair: bool) -> MultiCurrency:
        curves = self._curves(files["curves"])
        market = MultiCurrency(curves=curves, currency=currency.upper() if isinstance(currency, str) else currency)
        if files["swaptions"] is not None and files["rate_models"] is None:
            raise InputError(
                "market.swaptions", "calibration needs each currency's reversion. Give market.rate_models."
            )
        models = [] if files["rate_models"] is None else self._models(files["rate_models"], files["swaptions"], market)
        found = [] if files["assets"] is None else self._assets(files["assets"], market)
        market = replace(market, rate_models=models, assets=found)
        if files["fixings"] is not None:
            series, table = fixings.read(files["fixings"], self.options, self.today, market.curve_places)
            self.sources.append(table.source)
            market = replace(market, fixings=series)
        if is_file(correlation):
            correlation = self._correlation(correlation, market, repair=repair)
        origin = Origin(tuple(self.sources), currency=market.currency, valuation_date=self.today)
        return replace(market, correlation=correlation, origin=origin)

    def _curves(self, file: File) -> list[YieldCurve]:
        table = self._table("curves", file, headers.YIELD_CURVES, "curve", "tenor", "zero|discount")
        for i in table.unused:
            if guards.header_has(table, i, {"compounding", "compounded"}):
                why = "Zero rates must be continuously compounded. Give those, or discount factors"
                guards.refuse_cells(table, i, lambda cell: not CONTINUOUS & set(headers.words(cell)), why)
        pillars: dict[str, dict[float, float]] = {}
        seen: dict[object, int] = {}
        first_rows: dict[str, int] = {}
        for record in table:
            with table.checking(record.row):
                name = curve_name("curve", curve_text(record.text("curve")))
                first_rows.setdefault(name, record.row)
                if pillar := _pillar(record):
                    record.first_use("tenor", (name, round(pillar[0], 9)), seen)
                    pillars.setdefault(name, {})[pillar[0]] = pillar[1]
        for name, row in first_rows.items():
            if name[:3] not in curve_places(list(first_rows)):
                table.fault(
                    row, f"{name} only projects, and {name[:3]} has no discount curve. Add one named {name[:3]}"
                )
        table.finish()
        zeros = [abs(zero) for curve in pillars.values() for zero in curve.values()]
        if "zero" in table.place and table.headings["zero"].unit and 0 < max(zeros, default=0) < LOW_CURVE:
            table.caution(f"every zero rate is under {LOW_CURVE:.1%}. Check the unit in the header")
        return [
            YieldCurve(name=name, tenors=sorted(at), zeros=[at[t] for t in sorted(at)]) for name, at in pillars.items()
        ]

    def _models(self, file: File, swaptions: File | None, market: MultiCurrency) -> list[HullWhite]:
        table = self._table("rate_models", file, headers.RATE_MODELS, "currency", "reversion")
        rows: dict[str, tuple[int, Any, Any]] = {}
        seen: dict[object, int] = {}
        for record in table:
            currency = _currency(record, market)
            record.first_use("currency", currency, seen)
            vol = record.rate("vol", 0, MAX_VOL, NORMAL_VOL) if record.has("vol") else None
            rows[currency] = record.row, record.rate("reversion", *REVERSIONS, REVERSION), vol
        table.finish()
        wanted = {currency: reversion for currency, (_, reversion, vol) in rows.items() if vol is None}
        found = {} if swaptions is None else self._calibrated(swaptions, wanted, market)
        for currency, (row, reversion, vol) in rows.items():
            if vol is not None:
                found[currency] = HullWhite(currency=currency, reversion=reversion, vol=vol)
            elif currency not in found:
                table.fault(row, f"vol is missing. Fill it in, or give {currency} quotes in market.swaptions")
        table.raise_faults()
        return [found[currency] for currency in rows]

    def _calibrated(self, file: File, reversions: dict[str, float], market: MultiCurrency) -> dict[str, HullWhite]:
        table = self._table("swaptions", file, headers.SWAPTIONS, "currency", "expiry", "tenor", "vol")
        for i in table.unused:
            if guards.header_has(table, i, {"strike", "moneyness", "offset", "shift"}):
                guards.refuse_variety(table, i, "Keep the quotes at the money")
        quotes: dict[str, list[Quote]] = {}
        for record in table:
            currency, expiry, tenor = _currency(record, market), record.years("expiry"), record.years("tenor")
            vol = record.rate("vol", 0, 1, NORMAL_VOL)
            if expiry is not None and tenor is not None and vol is not None:
                tenor -= expiry if record.date("tenor") else 0
                quotes.setdefault(currency, []).append(Quote(expiry, tenor, vol, record.row))
        table.finish()
        if unused := sorted(quotes.keys() - reversions.keys()):
            table.caution(f"the quotes in {', '.join(unused)} were not used. They need a model whose vol is left empty")
        found = {}
        for currency in quotes.keys() & reversions.keys():
            curve = market.curves[market.curve_places[currency]]
            try:
                found[currency] = model = calibration.calibrated(curve, reversions[currency], quotes[currency])
            except UnmatchedQuote as fault:
                table.fault(fault.row, fault.message)
                continue
            miss, row = max((abs(calibration.miss(curve, model, quote)), quote.row) for quote in quotes[currency])
            if miss > MISS_SHOWN:
                why = "One factor matches the tenors of an expiry only on average"
                table.caution(f"row {row}: the {currency} model misses this quote by {miss * 1e4:.1f} bp. {why}")
        table.raise_faults()
        return found

    def _assets(self, file: File, market: MultiCurrency) -> list[Asset]:
        table = assets.table(file, self.options, MAX_FACTORS)
        self.sources.append(table.source)
        guards.unread_currencies(table)
        found = {}
        for record, asset in assets.rows(table, 0.0):
            pair = headers.pair_name(asset.name, market.currencies)
            with table.checking(record.row):
                for currency in (pair[:3], pair[3:]) if pair else ():
                    market.need_curve(f"asset {pair}", currency)
                own = record.cells["currency"].upper() if record.has("currency") and not pair else None
                found[record.row] = replace(asset, name=pair or asset.name, currency=own)
        for row, asset in found.items():
            with table.checking(row):
                market.check_asset(asset, list(found.values()))
        table.finish()
        return list(found.values())

    def _correlation(self, file: File, market: MultiCurrency, *, repair: bool) -> np.ndarray:
        """A pair may stand the other way round, which turns its signs. A factor that does not move needs no row."""
        table = Correlations(file, self.options)
        self.sources.append(table.source)
        labels = {headers.pair_name(label, market.currencies): label for label in table.labels}
        vols = [*(max(model.vol) for model in market.rate_models), *(asset.vol for asset in market.assets)]
        listed = {}
        for i, name in enumerate(market.names):
            inverse = name[3:] + name[:3]
            if market.pair(name) and name not in labels and inverse in labels:
                listed[i] = labels[inverse], -1
            elif vols[i]:
                listed[i] = labels.get(name, name), 1
        matrix = np.eye(market.d)
        if listed:
            names, signs = zip(*listed.values(), strict=True)
            matrix[np.ix_(list(listed), list(listed))] = table.among(names, repair=repair) * np.outer(signs, signs)
        return matrix


def curve_text(text: str) -> object:
    index = indices.find(text)
    plain = headers.as_curve(text)
    return index.name if index and not re.fullmatch(r"[A-Z]{3}-[\w-]+", plain) else indices.curve_name(plain)


def _currency(record: Record, market: MultiCurrency) -> str:
    currency = record.text("currency").upper()
    with record.table.checking(record.row):
        market.need_curve("currency", currency or market.currency)
    return currency


def _pillar(record: Record) -> tuple[float, float] | None:
    """A tenor and its zero rate. A discount factor is preferred, as it needs no convention. Today's row is skipped."""
    tenor = record.years("tenor", past=True)
    if record.first("discount", "zero") == "zero":
        zero = record.rate("zero", -MAX_RATE, MAX_RATE, ZERO)
    elif (discount := record.amount("discount", 1e-30, 1e3)) is None or tenor is None:
        return None
    elif tenor == 0 and discount != 1:
        raise InputError("discount", f"today's discount factor is {discount:g}, and must be 1. Check valuation_date.")
    else:
        zero = -math.log(discount) / (tenor or 1)
        if abs(zero) > MAX_RATE:
            raise InputError("discount", f"{discount:g} means a rate of {zero:.0%}. Write 97% as 0.97.")
    return (checks.positive("tenor", tenor), zero) if tenor and zero is not None else None
