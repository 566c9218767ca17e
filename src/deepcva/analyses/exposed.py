"""Which netting sets a move of the market reaches. The others need not be valued again."""

from collections.abc import Sequence

import numpy as np

from deepcva.market.currencies import MultiCurrency
from deepcva.problem.bank import NettingSet


def factors(market: MultiCurrency) -> dict[tuple[str, str], tuple[int, int]]:
    """Each factor's place and sign, by its kind and its currency or stock. A pair may be quoted either way round."""
    found = {("rate", model.currency): (i, 1) for i, model in enumerate(market.rate_models)}
    found |= {("price", name): (market.names.index(name), 1) for name in market.stocks}
    return found | {("price", own): (market.names.index(a.name), sign) for own, (a, sign) in market.fx_rates.items()}


def correlation_on(market: MultiCurrency, wanted: MultiCurrency) -> np.ndarray:
    """One market's correlations, for the factors of another. Those that it lacks are independent."""
    ours, matrix = factors(market), np.eye(wanted.d)
    shared = [(place, *ours[name], sign) for name, (place, sign) in factors(wanted).items() if name in ours]
    places, own_places, own_signs, signs = np.array(shared, int).reshape(-1, 4).T
    turned = np.outer(signs * own_signs, signs * own_signs)
    matrix[np.ix_(places, places)] = market.correlation_matrix[np.ix_(own_places, own_places)] * turned
    return matrix


def _terms(market: MultiCurrency, name: str) -> object:
    if name in market.stocks:
        return market.stocks[name]
    curves, models = ([own for own in parts if own.currency == name] for parts in (market.curves, market.rate_models))
    return curves, models, market.fx_rates.get(name)


def reached(before: MultiCurrency, after: MultiCurrency, sets: Sequence[NettingSet]) -> list[str]:
    """The names of the sets. All are discounted in the reporting currency."""
    moved = {name for name in (*after.currencies, *after.stocks) if _terms(before, name) != _terms(after, name)}
    is_other = ~np.isclose(correlation_on(before, after), after.correlation_matrix).all(1)
    moved |= {name for (_, name), (place, _) in factors(after).items() if is_other[place]}

    def is_reached(own: NettingSet) -> bool:
        return any(moved.intersection([*after.currencies_of(trade), *trade.weights]) for trade in own.trades)

    return [own.name for own in sets if after.currency in moved or (moved and is_reached(own))]
