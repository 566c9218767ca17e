"""One problem on one time grid: increments in, everything that the BSDE needs out."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from torch import Tensor

from deepcva.paths import increments
from deepcva.paths.cir import CIRPaths
from deepcva.paths.functions import on_nodes
from deepcva.paths.guides import BookGuide, Guide, OptionGuide, PayoffGuide
from deepcva.paths.market import DiffusionPaths, LognormalPaths, States
from deepcva.paths.payments import BookPayments, PayoffPayments
from deepcva.paths.place import Place
from deepcva.paths.terms import Terms
from deepcva.problem import correlation
from deepcva.problem.cds import time_in_buckets
from deepcva.problem.claim import Claim, Portfolio
from deepcva.problem.closeout import PARTIES
from deepcva.problem.credit import CIR, Credit, Curve
from deepcva.problem.market import Lognormal
from deepcva.problem.problem import Problem


@dataclass(frozen=True)
class Flows:
    """The BSDE's data, in float64, on *stages*: the two halves of each step, or whole steps for Euler.

    A stage holds the state fixed at one node: the first half at its step's start, the second at its end.
    """

    rate: Tensor  # (stages, paths): r·Δ
    coupon: Tensor  # c·Δ
    masses: tuple[Tensor, ...]  # λ·Δ for each party
    cash: Tensor  # (steps, paths): paid at the end of the step
    x: Tensor  # (steps + 1, paths, m)
    node: Tensor  # (stages,): which node each stage holds
    t: Tensor  # (stages,): that node's time
    euler: bool


@dataclass(frozen=True)
class Paths:
    flows: Flows
    states: States
    guide: Guide


class Simulator:
    def __init__(self, problem: Problem, times: np.ndarray, place: Place, *, euler: bool = False) -> None:
        self.problem, self.times, self.place, self.euler = problem, times, place, euler
        self.steps = len(times) - 1
        market, claim = problem.market, problem.claim
        self.market: LognormalPaths | DiffusionPaths
        self.payments: BookPayments | PayoffPayments
        self.terms = None
        if isinstance(market, Lognormal):
            self.market = LognormalPaths(market, times, place, euler=euler)
        else:
            self.market = DiffusionPaths(market, times, place)
        if isinstance(claim, Claim):
            self.payments = PayoffPayments(claim)
        else:
            assert isinstance(market, Lognormal)
            self.terms = Terms(claim, market)
            self.payments = BookPayments(self.terms, times, place)
        self.cir = {p: self._cir(p, party) for p, party in enumerate(problem.parties) if isinstance(party, CIR)}
        self.motions = self.market.motions + len(self.cir)

        stages = np.arange(self.steps if euler else 2 * self.steps)
        self.edges = times if euler else np.interp(np.arange(len(stages) + 1) / 2, np.arange(len(times)), times)
        self.node = place.index(stages if euler else (stages + 1) // 2)
        self.t, self.length = place.money(times), place.money(np.diff(self.edges)[:, None])
        self.root_steps = place.real(np.sqrt(np.diff(times)))
        self.curves = {
            p: place.money(np.diff(time_in_buckets(party.tenors, self.edges) @ np.array(party.intensities))[:, None])
            for p, party in enumerate(problem.parties)
            if isinstance(party, Curve)
        }
        next_date = np.array(problem.dates)[np.searchsorted(problem.dates, times[:-1], side="right")]
        clock = [times[:-1], np.sqrt(next_date - times[:-1]), next_date]
        self.clock = place.real(np.stack(clock[:1] if euler else clock, -1)[:, None])
        self.guide = None if euler else self._guide()

    def _cir(self, party: int, credit: CIR) -> CIRPaths:
        market = self.problem.market
        between = market.correlation if isinstance(market, Lognormal) else 0.0
        key = f"{PARTIES[party]}.correlation"
        loading = correlation.loading(between, [""] * self.market.motions, credit.correlation, key)
        return CIRPaths(credit, loading, self.times, self.place)

    def _guide(self) -> Callable[[States, Tensor], Guide]:
        claim, rate = self.problem.claim, self.problem.market.rate
        if isinstance(claim, Claim):
            unit = self.market.forward[1:] if isinstance(self.market, LognormalPaths) else 1.0
            return PayoffGuide(claim, unit, self.times, self.place)
        assert self.terms is not None
        if isinstance(claim, Portfolio) and not callable(rate):
            return BookGuide(self.terms, rate, self.times, self.place)
        return OptionGuide(self.terms, self.times, self.place)

    @property
    def order(self) -> int:
        """The weak order in the time step."""
        return 2 if self.market.exact and not self.cir else 1

    def draw(self, paths: int, *stream: object) -> Tensor:
        return increments.draw(self.root_steps, paths, self.motions, stream, antithetic=not self.euler)

    def __call__(self, dw: Tensor) -> Paths:
        market_dw = dw[..., : self.market.motions]
        states, hazards = self.market(market_dw), self.hazards(dw)
        guide = self.guide(states, market_dw) if self.guide else Guide()
        guide.features.append(self.clock.expand(-1, dw.shape[1], -1))
        for hazard, shock in hazards.values():
            guide.levels.append(hazard[:-1, :, None].to(dw.dtype))
            guide.instruments.append(shock[..., None].to(dw.dtype))
        return Paths(self.flows(states.x, hazards), states, guide)

    def hazards(self, dw: Tensor) -> dict[int, tuple[Tensor, Tensor]]:
        first = self.market.motions
        return {p: cir(dw[..., :first], dw[..., first + i]) for i, (p, cir) in enumerate(self.cir.items())}

    def flows(self, x: Tensor, hazards: dict[int, tuple[Tensor, Tensor]]) -> Flows:
        """Differentiable in x."""

        def over_stages(key: str, value: float | Callable[..., Tensor]) -> Tensor:
            return on_nodes(key, value, self.t, x)[self.node] * self.length if callable(value) else value * self.length

        masses = self.curves | {p: hazard[self.node] * self.length for p, (hazard, _) in hazards.items()}
        for p, party in enumerate(self.problem.parties):
            if isinstance(party, Credit):
                masses[p] = over_stages(f"{PARTIES[p]}.hazard", party.hazard)
        rate = over_stages("market.rate", self.problem.market.rate)
        coupon = over_stages("claim.coupon", self.problem.claim.coupon)
        return Flows(
            rate, coupon, (masses[0], masses[1]), self.payments(x), x, self.node, self.t[self.node], self.euler
        )

    @cached_property
    def _coarse(self) -> "Simulator":
        return Simulator(self.problem, self.times[::2], self.place, euler=self.euler)

    def coarse_flows(self, dw: Tensor, paths: Paths) -> Flows:
        """The same Brownian paths on every other node."""
        coarse = self._coarse
        if self.order == 2:
            return coarse.flows(paths.states.x[::2], {})
        dw = dw[::2] + dw[1::2]
        return coarse.flows(coarse.market(dw[..., : self.market.motions]).x, coarse.hazards(dw))
