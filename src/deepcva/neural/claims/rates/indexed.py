"""Payments whose amounts are set before they are made, such as floating coupons.

Deflated, each is a product of bonds and their inverses, every one as it was on its own date. A term rate's growth is
P(f, start)/P(f, end) on its fixing date f. An overnight rate's is the bond of its start over that of its end, each on
the day that it matures. The last factor is the bond of the payment itself. So the payment is lognormal, and its value
at any time is today's times exp(L − Var L/2).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np
from torch import Tensor

from deepcva.market.hull_white import duration, years_of_duration
from deepcva.neural.claims.rates import forms
from deepcva.neural.claims.rates.bridge import Bridge, Drawn
from deepcva.neural.claims.rates.netted import distinct, spans, summed
from deepcva.neural.claims.rates.resolution import NO_CURRENCY, CapletTerms, CouponTerms
from deepcva.paths.gaussian import Gaussian, Loadings, Observation


@dataclass(frozen=True)
class Points:
    """The nodes at which a book is valued. Each counts what is paid after its cutoff."""

    nodes: np.ndarray
    cutoffs: np.ndarray

    def within(self, starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Every period and point with start ≤ cutoff < end, as two arrays."""
        order = np.argsort(self.cutoffs)
        period, place = spans(*np.searchsorted(self.cutoffs[order], [starts, ends]))
        return period, order[place]


@dataclass(frozen=True)
class Factor:
    """For each payment, the bond of `maturity` on a `curve` as it is on `date`, to the `power` 1, −1 or 0."""

    curve: np.ndarray
    date: np.ndarray
    maturity: np.ndarray
    power: np.ndarray
    converted: bool  # into the reporting currency. If not, it is deflated by its own currency's bank account


@dataclass(frozen=True)
class Phase:
    """Payments at points, all with equally many of their observations past. Each row is L − Var L/2."""

    payment: np.ndarray
    point: np.ndarray
    observations: Sequence[Observation]  # of each distinct payment
    passed: int
    own: np.ndarray  # each row's place among the distinct payments
    mean: forms.Form  # given the nodes
    pulls: int  # how many of its terms, the last, are only pulls
    residual: forms.Form  # of each distinct payment

    def residuals(self, drawn: Drawn) -> Tensor:
        """(distinct payments, spare paths)."""
        return self.residual(drawn.spare).double()


def _expected(model: Gaussian, observations: Sequence[Observation], times: np.ndarray) -> Loadings:
    return reduce(add, (seen.loadings(model, times) for seen in observations))


class Alike:
    """Payments with equally many observations, which are in the order of their dates."""

    def __init__(self, payments: np.ndarray, observations: list[Observation], model: Gaussian) -> None:
        self.payments, self.observations = payments, observations
        self.frozen = [model.device.money(np.zeros(len(payments)))]  # Var L, less that of the observations to come
        for i, seen in enumerate(observations):
            dates, which = np.unique(seen.date, return_inverse=True)
            gram = model.gram(np.zeros_like(dates), dates)
            lost = model.variance(gram, which, _expected(model, observations[i:], seen.date))
            if later := observations[i + 1 :]:
                lost = lost - model.variance(gram, which, _expected(model, later, seen.date))
            self.frozen.append(self.frozen[-1] + lost)


class Indexed:
    """On no grid in particular. The first of the `factors` is the payment's own bond."""

    def __init__(self, factors: Sequence[Factor], model: Gaussian) -> None:
        self.model, self.paid, count = model, factors[0].date, len(factors[0].date)
        self.currency = model.curve_currency[factors[0].curve]
        rows = [[f.curve, f.date, f.maturity, f.power, np.full(count, f.converted), np.arange(count)] for f in factors]
        curve, date, maturity, power, converted, payment = (column := np.hstack(rows))[:, column[3] != 0]
        curve, payment = curve.astype(int), payment.astype(int)
        currency = model.curve_currency[curve]
        b, fx = duration(model.reversion[currency], maturity - date), model.fx_sign[currency]
        bonds = Observation(currency, date, np.ones_like(b), b, fx)
        self.alike = self._observations(payment, replace(bonds, fx=converted * fx), power)

        money, log_fx = model.device.money, model.log_fx[model.device.index(currency)]
        logs = model.log_discount(curve, maturity) + money(converted) * log_fx
        self.log_forward = summed(money(power) * logs, payment, count)  # on today's curves, in the reporting currency
        self.convexity = summed(money(power) * self._drifts(bonds, converted), payment, count)
        self.first_date, self.bond_time = np.zeros(count), np.zeros(count)
        for alike in self.alike:
            self.convexity = self.convexity + summed(alike.frozen[-1] / 2, alike.payments, count)
            self._set_bonds(alike)

    def _drifts(self, bonds: Observation, converted: np.ndarray) -> Tensor:
        """What each bond's logarithm holds besides today's curve and its L."""
        model, (dates, which) = self.model, np.unique(bonds.date, return_inverse=True)
        gram, loadings = model.gram(np.zeros_like(dates), dates), bonds.loadings(model, bonds.date)
        of_fx = model.variance(gram, which, Loadings(loadings.states[:, :1], loadings.weights[:, :1]))
        return (of_fx * model.device.money(1 - converted) - model.variance(gram, which, loadings)) / 2

    @property
    def log_value(self) -> Tensor:
        return self.log_forward + self.convexity

    def _observations(self, payment: np.ndarray, bonds: Observation, power: np.ndarray) -> list[Alike]:
        """A payment's bonds of one currency and date are one observation, unless they cancel."""
        first, which = distinct(payment, bonds.date, bonds.currency)
        sums = [np.bincount(which, power * each, len(first)) for each in (bonds.count, bonds.duration, bonds.fx)]
        kept = np.flatnonzero(np.any(sums, 0))
        seen = Observation(bonds.currency[first], bonds.date[first], *sums)[kept]
        sizes = np.bincount(payment[first][kept], minlength=len(self.paid))
        starts, found = sizes.cumsum() - sizes, []
        for size in np.unique(sizes).tolist():
            own = np.flatnonzero(sizes == size)
            found.append(Alike(own, [seen[starts[own] + i] for i in range(size)], self.model))
        return found

    def _set_bonds(self, alike: Alike) -> None:
        """Until its `first_date`, a payment moves as the bond of `bond_time` does. In two currencies it never does."""
        first = alike.observations[0]
        total = np.sum([seen.duration_at(self.model, first.date) for seen in alike.observations], 0)
        is_bond = np.all([seen.currency == self.currency[alike.payments] for seen in alike.observations], 0)
        self.first_date[alike.payments] = np.where(is_bond, first.date, 0)
        years = years_of_duration(self.model.reversion[first.currency], total * is_bond)
        self.bond_time[alike.payments] = first.date + years

    def phases(self, points: Points, bridge: Bridge, counts: np.ndarray) -> Iterator[Phase]:
        """Every payment that `counts`, at every point from its first date until it is made."""
        for alike in self.alike:
            own = alike.payments
            dates = [self.first_date[own], *(seen.date for seen in alike.observations), self.paid[own]]
            for passed in range(len(dates) - 1):
                row, point = points.within(dates[passed], np.where(counts[own], dates[passed + 1], 0))
                if len(row):
                    yield self._phase(alike, passed, row, point, points.nodes[point], bridge)

    def _phase(
        self, alike: Alike, passed: int, row: np.ndarray, point: np.ndarray, nodes: np.ndarray, bridge: Bridge
    ) -> Phase:
        paths, index = bridge.paths, self.model.device.index
        used, own = np.unique(row, return_inverse=True)
        observations = [seen[used] for seen in alike.observations]
        past = reduce(add, map(bridge.past, observations[:passed])) if passed else bridge.nothing(len(used))
        mean = past.carried[index(own)].plus(-alike.frozen[passed][index(row)] / 2)
        if later := [seen[own] for seen in observations[passed:]]:
            mean = mean + forms.martingale(paths, nodes, _expected(self.model, later, paths.times[nodes]))
        mean, pulls = mean + past.pull[index(own)], past.pull.rows.shape[1]
        return Phase(alike.payments[row], point, observations, passed, own, mean, pulls, past.residual)


def growth(of: CouponTerms | CapletTerms, model: Gaussian, conversion: Sequence[Factor] = ()) -> Indexed:
    """What one unit grows to over each period.

    A rate that is paid a few days late is forecast at its forward, as the market does and as the curves are built.
    """
    one, has_length = np.ones(len(of.curve)), 1.0 * (of.start != of.end)
    own_bond = Factor(model.discount_curve[model.curve_currency[of.curve]], of.paid, of.paid, one, True)
    start = Factor(of.curve, np.where(of.overnight, of.start, of.fixing), of.start, has_length, False)
    end = Factor(of.curve, np.where(of.overnight, of.end, of.fixing), of.end, -has_length, False)
    found = Indexed([own_bond, start, end, *conversion], model)
    is_converted = any(factor.power.any() for factor in conversion)
    found.convexity = found.convexity - (Indexed([own_bond, start, end], model) if is_converted else found).convexity
    return found


def coupons(of: CouponTerms, model: Gaussian) -> Indexed:
    """An FX rate is the ratio of two currencies' bonds."""
    power, own = 1.0 * (of.fx_currency != NO_CURRENCY), model.curve_currency[of.curve]
    sides = (of.fx_currency, power), (own, -power)
    return growth(of, model, [Factor(model.discount_curve[c], of.fx_date, of.fx_delivery, p, True) for c, p in sides])
