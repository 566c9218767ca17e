"""Why the adjustment has moved since an earlier run: a chain of banks from that one to today's, one cause at a time."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from deepcva.analyses import exposed
from deepcva.errors import InputError, RunError
from deepcva.estimation.totals import together
from deepcva.market.currencies import Asset, MultiCurrency, with_curves
from deepcva.market.hull_white import HullWhite
from deepcva.output import files
from deepcva.output.folder import PROBLEM, RESULT
from deepcva.problem import description
from deepcva.problem.bank import Bank, NettingSet
from deepcva.result import Result, from_dict
from deepcva.text import DAYS_A_YEAR
from deepcva.trades.base_trade import BaseTrade
from deepcva.trades.claim import Portfolio
from deepcva.trades.fixings import Fixings
from deepcva.valuation import ZERO, Figures, Number, longer_side, negated, show

KEY = "previous"
FIGURES = ("adjustment", "cva", "dva", "fva")
NO_TERMS = {"id", "fixing", "valuation_date"}  # a trade that differs only in these is the same trade
SAME_NUMBER = 6  # decimals
DISAGREEMENT = 2  # times the sum of two half-widths


@dataclass(frozen=True)
class Step:
    name: str
    before: Bank
    after: Bank
    reached: list[str]  # the sets that it may change


@dataclass(frozen=True)
class Previous:
    folder: Path
    digest: str
    result: Result
    steps: list[Step]


def _terms(described: Any) -> Any:
    if isinstance(described, dict):
        return tuple((key, _terms(value)) for key, value in described.items() if key not in NO_TERMS)
    if isinstance(described, list):
        return tuple(map(_terms, described))
    return round(described, SAME_NUMBER) if isinstance(described, float) else described


def _with_trades(own: NettingSet, trades: Sequence[BaseTrade]) -> NettingSet:
    if list(map(id, trades)) == list(map(id, own.claim.trades)) and own.new_trades is None:
        return own
    names = [trade.id for trade in trades]
    if len(set(names)) < len(names):
        trades = [replace(trade, id=f"{i} {trade.id}") for i, trade in enumerate(trades)]  # type: ignore[type-var]
    return replace(own, claim=replace(own.claim, trades=trades), new_trades=None)


def _regrouped(sets: Sequence[NettingSet], trades: Mapping[str, Sequence[BaseTrade]]) -> list[NettingSet]:
    return [_with_trades(own, trades[own.name]) for own in sets if trades.get(own.name)]


def _differing(before: Bank, after: Bank) -> list[str]:
    def contents(bank: Bank) -> dict[str, object]:
        return {own.name: (sorted(map(id, own.trades)), own.csa, own.credit) for own in bank.sets}

    old, new = contents(before), contents(after)
    return [name for name in old | new if old.get(name) != new.get(name)]


def _with_todays_fixings(old: MultiCurrency, new: MultiCurrency) -> MultiCurrency:
    rates: dict[str, dict[Any, float]] = defaultdict(dict)
    for series in (*old.fixings, *new.fixings):
        rates[series.index] |= series.by_date
    return replace(
        old, fixings=[Fixings(index=name, dates=[*own], rates=[*own.values()]) for name, own in rates.items()]
    )


def _level(market: MultiCurrency, name: str) -> float:
    """A pair's spot, or a curve's short rate."""
    if market.pair(name):
        return market.spot(name[:3]) / market.spot(name[3:])
    return float(market.curves[market.projection(name) or 0].forward(np.zeros(1))[0])


def _with_its_fixings(trade: BaseTrade, market: MultiCurrency) -> BaseTrade:
    """Today's files may lack those of a trade that has gone. The earlier market's level then stands in."""
    with suppress(InputError):
        market.check_trade(trade)
        if trade.valuation_date:
            return trade
    return trade.with_fixing(partial(_level, market))


class Trades:
    """The earlier trades as they are today, by their earlier set. Those that are still there are today's own."""

    def __init__(self, old: Bank, new: Bank, market: MultiCurrency, years: float, today: date | None) -> None:
        unmatched: dict[Any, list[tuple[str, BaseTrade]]] = defaultdict(list)
        for own in new.sets:
            for trade in own.trades:
                unmatched[_terms(description.describe(trade))].append((own.name, trade))
        self.aged, self.kept, self.left = (
            defaultdict[str, list[BaseTrade]](list),
            defaultdict[str, list[BaseTrade]](list),
            [],
        )
        for own in old.sets:
            for trade in self._alive(own, years, today):
                self.left.append((own.name, trade, unmatched[_terms(description.describe(trade))]))
        for is_in_its_set in (True, False):
            self.left = [entry for entry in self.left if not self._match(*entry, is_in_its_set=is_in_its_set)]
        for name, trade, _ in self.left:
            self.aged[name].append(_with_its_fixings(trade, market) if years else trade)

    @staticmethod
    def _alive(own: NettingSet, years: float, today: date | None) -> Iterator[BaseTrade]:
        for trade in own.trades:
            with suppress(InputError):
                yield trade.aged(years, today) if years else trade

    def _match(self, name: str, trade: BaseTrade, alike: list[tuple[str, BaseTrade]], *, is_in_its_set: bool) -> bool:
        places = [i for i, (home, _) in enumerate(alike) if home == name or not is_in_its_set]
        if places:
            _, found = alike.pop(next((i for i in places if alike[i][1].id == trade.id), places[0]))
            self.aged[name].append(found)
            self.kept[name].append(found)
        return bool(places)


def _markets(old: MultiCurrency, new: MultiCurrency) -> tuple[MultiCurrency, MultiCurrency]:
    """Today's curves with the earlier prices and volatilities, and then with today's prices too.

    What the earlier market did not have is today's from the start, as no earlier trade depends on it.
    """

    def earlier(asset: Asset) -> Asset:
        if asset.name in new.stocks:
            return old.stocks.get(asset.name, asset)
        currency, sign = next((name, sign) for name, (own, sign) in new.fx_rates.items() if own is asset)
        if currency not in old.fx_rates:
            return asset
        own, own_sign = old.fx_rates[currency]
        return replace(asset, spot=own.spot ** (sign * own_sign), vol=own.vol)

    models: list[HullWhite] = [own for own in old.rate_models if own.currency in new.currencies]
    models += [own for own in new.rate_models if own.currency not in old.currencies]
    by_rates = replace(new, assets=list(map(earlier, new.assets)), rate_models=models, correlation=0.0, quoted=())
    by_rates = replace(by_rates, correlation=exposed.correlation_on(old, by_rates))
    prices = [replace(own, vol=then.vol) for own, then in zip(new.assets, by_rates.assets, strict=True)]
    return by_rates, replace(by_rates, assets=prices)


def _steps(old: Bank, new: Bank, years: float, today: date | None) -> list[Step]:
    todays = with_curves(new.market)
    market = _with_todays_fixings(with_curves(old.market), todays)
    trades, steps = Trades(old, new, market, years, today), list[Step]()
    old = old.but(old.sets, closeout=new.first.closeout, market=market)

    def add(name: str, reached: list[str] | None, sets: Sequence[NettingSet] | None = None, **common: Any) -> Bank:
        before = steps[-1].after if steps else old
        after = before.but(before.sets if sets is None else sets, **common)
        steps.append(Step(name, before, after, _differing(before, after) if reached is None else reached))
        return after

    aged = _regrouped(old.sets, trades.aged)
    is_same = {
        own.name
        for own in old.sets
        if not years and sorted(map(repr, own.trades)) == sorted(map(repr, trades.aged[own.name]))
    }
    add("time", [own.name for own in old.sets if own.name not in is_same], aged)
    kept = add("ended_trades", None, _regrouped(aged, trades.kept)).sets
    for name, moved in zip(("rates", "prices", "volatilities"), (*_markets(market, todays), todays), strict=True):
        add(name, exposed.reached(market, moved, kept), market=moved)
        market = moved

    credit = {own.counterparty: own.credit for own in new.sets}
    by_set = {own.name: own.credit for own in new.sets}
    sets = [replace(own, credit=by_set.get(own.name) or credit.get(own.counterparty, own.credit)) for own in kept]
    ours = {name: getattr(new.first, name) for name in ("investor", "funding")}
    ours["first_to_default"] = new.common.get("first_to_default", True)
    is_ours_same = (new.first.investor, new.first.funding) == (old.first.investor, old.first.funding)
    is_ours_same &= ours["first_to_default"] == old.common.get("first_to_default", True)
    add("credit", None if is_ours_same else [own.name for own in kept], sets, **ours)
    old_ones = {id(trade) for own in trades.kept.values() for trade in own}
    add(
        "agreements",
        None,
        _regrouped(new.sets, {own.name: [t for t in own.trades if id(t) in old_ones] for own in new.sets}),
    )
    add("new_trades", None, _regrouped(new.sets, {own.name: own.trades for own in new.sets}), **new.common)
    return steps


def read(folder: Path, bank: Bank, today: date | None) -> Previous:
    try:
        stored, result = files.read_json(folder / PROBLEM)["problem"], from_dict(files.read_json(folder / RESULT))
    except RunError as fault:
        raise InputError(KEY, str(fault)) from None
    problem = description.problem_of(stored, {})
    if not (isinstance(problem, Bank) or isinstance(problem.claim, Portfolio)):
        raise InputError(KEY, f"{folder} holds a single claim. Give the folder of a book or a bank.")
    old = Bank.of(problem)
    if not all(map(old.has_closed_form, old.sets)):
        raise InputError(KEY, f"some trades in {folder} have no closed form. Give a run without baskets or coupons.")
    currencies = [with_curves(own.market).currency for own in (old, bank)]
    if currencies[0] != currencies[1]:
        raise InputError(KEY, f"that run is in {currencies[0]}, and this one in {currencies[1]}. Set market.currency.")
    then = result.run.get("valuation_date")
    years = (today - date.fromisoformat(then)).days / DAYS_A_YEAR if today and then else 0.0
    if years < 0:
        raise InputError(KEY, f"that run is of {then}, which is after valuation_date. Give an earlier one.")
    return Previous(folder, description.digest(stored), result, _steps(old, bank, years, today))


def _rows(name: str, closeout: str, steps: Mapping[str, Mapping[str, Number]]) -> Iterator[dict[str, Any]]:
    for step, figures in steps.items():
        row: dict[str, Any] = {"netting_set": name, "closeout": closeout, "step": step}
        for key, number in figures.items():
            row |= {key: number.estimate, f"{key}_error": longer_side(number)}
        yield row


def _chain(today: Any, closeout: str, changes: Mapping[str, Figures | None]) -> dict[str, dict[str, Number]]:
    """The earlier figures are today's less the steps. So they are on today's paths, and all adds up."""
    steps = {step: own[closeout] if own else dict.fromkeys(FIGURES, ZERO) for step, own in changes.items()}
    now = today.closeouts.get(closeout) if today else None
    previous = {
        key: together([getattr(now, key, ZERO), *(negated(own[key]) for own in steps.values())]) for key in FIGURES
    }
    return {KEY: previous, **steps}


def answer(
    previous: Previous, today: Result, totals: Mapping[str, Figures], by_set: Mapping[str, Mapping[str, Figures]]
) -> Result:
    """The changes are by step, and then by set."""
    explained, rows, warnings = {}, list[dict[str, Any]](), list(today.warnings)
    names = dict.fromkeys([*today.netting_sets, *(name for sets in by_set.values() for name in sets)])
    for closeout in today.closeouts:
        chain = _chain(today, closeout, totals)
        explained[closeout] = {step: figures["adjustment"] for step, figures in chain.items()}
        rows += _rows("", closeout, chain)
        for name in names if today.netting_sets else ():
            changes = {step: by_set[step].get(name) for step in totals}
            rows += _rows(name, closeout, _chain(today.netting_sets.get(name), closeout, changes))
        found, then = explained[closeout][KEY], previous.result.closeouts.get(closeout)
        reported = then.adjustment if then else found
        if abs(found.estimate - reported.estimate) > DISAGREEMENT * (found.half_width + reported.half_width):
            warnings.append(
                f"The earlier run reported {show(reported)}, and its trades give {show(found)} on today's paths."
            )
    reported_then = {name: own.adjustment for name, own in previous.result.closeouts.items()}
    about = {"folder": str(previous.folder), "valuation_date": previous.result.run.get("valuation_date")}
    return replace(
        today, explain=explained, explain_rows=rows, previous=about | {"reported": reported_then}, warnings=warnings
    )
