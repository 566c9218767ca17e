"""A row of a scenario, and what it does to a market or a credit curve."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from deepcva.errors import InputError
from deepcva.market.credit import CIR, Curve, Party
from deepcva.market.currencies import MultiCurrency
from deepcva.parts import checks
from deepcva.readers.cells import headers
from deepcva.readers.cells.numbers import UNITS, readings
from deepcva.readers.cells.record import Record
from deepcva.readers.market.curves import curve_text

FORMS = {"rate": "+200bp", "price": "-20% or x0.8", "volatility": "+50% or x1.5", "credit": "+100bp, +50% or x2"}
SPELLINGS = {"rates": "rate", "ir": "rate", "spot": "price", "fx": "price", "equity": "price", "vol": "volatility"}
FACTOR = re.compile(r"[x×*]\s*(.+)|(.+?)\s*[x×]", re.IGNORECASE)
SAME_TENOR = 0.04  # years. A curve that is built from quotes has its nodes some days off their tenors


@dataclass(frozen=True)
class Shift:
    """A figure becomes figure·factor + added. With a `tenor`, only that node of a curve moves."""

    kind: str
    name: str
    factor: float
    added: float
    tenor: float | None

    def __call__(self, figure: Any) -> Any:
        return figure * self.factor + self.added

    def at_tenors(self, figures: Sequence[float], tenors: Sequence[float]) -> list[float]:
        if self.tenor is None:
            return list(map(self, figures))
        nearest = int(np.abs(np.subtract(tenors, self.tenor)).argmin())
        if abs(tenors[nearest] - self.tenor) > min(SAME_TENOR, self.tenor / 4):
            known = ", ".join(f"{tenor:.3g}" for tenor in tenors)
            raise InputError("tenor", f"a curve has no node at {self.tenor:g} years. Its nodes are at {known}.")
        return [self(figure) if i == nearest else figure for i, figure in enumerate(figures)]


def read(record: Record) -> Shift:
    kind, text = record.cells["kind"].casefold(), record.cells["shift"]
    kind = checks.choice("kind", SPELLINGS.get(kind, kind), FORMS)
    factor = FACTOR.fullmatch(text)
    number = (factor[1] or factor[2]) if factor else text
    unit = readings(number)[1] or ("" if factor else record.headings["shift"].unit)
    form = "x" if factor and not unit else {-2: "%", -4: "bp"}.get(UNITS.get(unit, 0)) if not factor else None
    if form is None or form not in FORMS[kind] or not readings(number)[0]:
        raise InputError("shift", f"{text!r} is no shift of a {kind}. Write it as {FORMS[kind]}.")
    if record.has("tenor") and kind not in ("rate", "credit"):
        raise InputError("tenor", f"a {kind} moves at all tenors alike. Leave it empty.")
    try:
        size = record.numbers(type(text)(number), unit)[0]
    except ValueError as fault:
        raise InputError("shift", f"{text!r} {fault}.") from None
    name, tenor = record.cells.get("name", ""), record.years("tenor") if record.has("tenor") else None
    return Shift(kind, name, {"x": size, "%": 1 + size, "bp": 1.0}[form], size if form == "bp" else 0.0, tenor)


def _unknown(shift: Shift, what: str, known: Sequence[str]) -> InputError:
    fix = checks.suggestion(shift.name, known) or f" Choose from {', '.join(known[:20])}, or leave it empty for all."
    return InputError("name", f"{shift.name!r} is no {what}.{fix}")


def _rates(market: MultiCurrency, shift: Shift) -> MultiCurrency:
    name = curve_text(shift.name)
    places = [i for i, curve in enumerate(market.curves) if name in ("", curve.currency, curve.name)]
    if not places and name in market.projections:
        places = [market.projections[name]]
    if not places:
        raise _unknown(shift, "curve and no currency", [*market.currencies, *(curve.name for curve in market.curves)])
    moved = [
        replace(curve, zeros=shift.at_tenors(curve.zeros, curve.tenors)) if i in places else curve
        for i, curve in enumerate(market.curves)
    ]
    return replace(market, curves=moved)


def _assets(market: MultiCurrency, shift: Shift) -> dict[str, int]:
    """Those that it names, each with −1 if it names the pair the other way round."""
    pair, names = headers.pair_name(shift.name, market.currencies), [asset.name for asset in market.assets]
    found = {name: 1 for name in names if shift.name.casefold() in ("", name.casefold()) or name == pair}
    return found or {name: -1 for name in names if pair and name == pair[3:] + pair[:3]}


def _prices(market: MultiCurrency, shift: Shift) -> MultiCurrency:
    if not (signs := _assets(market, shift)) and shift.name:
        raise _unknown(shift, "stock and no pair of the market", [asset.name for asset in market.assets])
    checks.positive("the shift's factor", shift.factor)
    moved = [replace(own, spot=own.spot * shift.factor ** signs.get(own.name, 0)) for own in market.assets]
    return replace(market, assets=moved)


def _volatilities(market: MultiCurrency, shift: Shift) -> MultiCurrency:
    names = {
        *_assets(market, shift),
        *(own.currency for own in market.rate_models if shift.name.upper() in ("", own.currency)),
    }
    if not names:
        raise _unknown(shift, "stock, pair or modelled currency", market.names)
    assets = [replace(own, vol=shift(own.vol)) if own.name in names else own for own in market.assets]
    models = [
        replace(own, vol=shift(np.array(own.vol))) if own.currency in names else own for own in market.rate_models
    ]
    return replace(market, assets=assets, rate_models=models)


def of_market(market: MultiCurrency, shift: Shift) -> MultiCurrency:
    return {"rate": _rates, "price": _prices, "volatility": _volatilities}[shift.kind](market, shift)


def of_credit(party: Party, shift: Shift) -> Party:
    """What its file quotes moves. Points upfront move as the par spreads that they imply."""
    if not isinstance(party, Curve):
        if shift.tenor is not None:
            raise InputError("tenor", "a hazard with no curve has no tenors. Leave it empty.")
        model: Any = party
        return replace(
            model, **{name: shift(getattr(party, name)) for name in ("hazard", "mean")[: 1 + isinstance(party, CIR)]}
        )
    if party.hazards:
        return replace(party, hazards=shift.at_tenors(party.hazards, party.tenors))
    spreads = party.spreads
    if party.upfronts:
        par = replace(party.swaps, upfronts=(0.0,) * len(spreads))
        spreads = [par.fair_premium(i, np.array(party.intensities)) for i in range(len(spreads))]
    return replace(party, spreads=shift.at_tenors(spreads, party.tenors), upfronts=())
