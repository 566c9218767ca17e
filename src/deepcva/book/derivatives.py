"""Derivatives by every risk factor and every trade's quantity, for a batch of netting sets at once.

Each trade and each credit curve belongs to one set, and each set has its own copy of the curves and spots. So one
backward pass of the batch's sum gives all of those by set. Only volatilities are shared. The side of a kink is chosen
by a fitted guess. The cost is continuous there, so the side need not move. Each replicate gives one gradient.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
import torch
from torch import Tensor

from deepcva.book import policy, samples, simulation, today
from deepcva.book.cube import Chunk
from deepcva.book.resolver import ResolvedSet
from deepcva.book.simulation import Effort, Replicate, Simulation
from deepcva.market.credit import Curve, Party
from deepcva.paths.bumps import MARKET, ONE_BASIS_POINT, Bumps
from deepcva.paths.device import Device
from deepcva.problem.bank import Bank
from deepcva.problem.closeout import COUNTERPARTY, PARTIES, U
from deepcva.risk.contributions import ALLOCATED, Shares
from deepcva.risk.sensitivities import Factor, Slopes, factors_of

KEPT_ELEMENTS = 2**23  # of the largest array of the paths that one backward pass goes through


def _credit_factors(key: str, party: Party, by_hazard: np.ndarray) -> tuple[list[Factor], np.ndarray]:
    """A curve's risk factors are its own quotes. The last dimension counts the buckets."""
    if not isinstance(party, Curve):
        return [Factor(f"{key} hazard", "parallel", ONE_BASIS_POINT)], by_hazard[..., :1]
    kind, by_hazard = f"{key} {'spread' if party.spreads else 'hazard'}", by_hazard[..., : len(party.tenors)]
    factors = [Factor(kind, f"{tenor:.4g}Y", ONE_BASIS_POINT) for tenor in party.tenors]
    return factors, by_hazard @ party.hazard_per_spread if party.spreads else by_hazard


class Derivatives:
    def __init__(
        self,
        bank: Bank,
        members: Sequence[ResolvedSet],
        efforts: Sequence[Effort],
        device: Device,
        stream: tuple[object, ...],
        pilot_paths: int,
    ) -> None:
        self.bank, self.members, self.stream = bank, members, stream
        self.ledgers = simulation.ledgers_of(members)
        self.first_trades = np.cumsum([0, *(len(ledger.ids) for ledger in self.ledgers)])
        trade = np.concatenate(
            [own.line_trade + first for own, first in zip(self.ledgers, self.first_trades, strict=False)]
        )
        self.quantities = device.money(np.zeros(self.first_trades[-1])).requires_grad_()
        self.bumps = Bumps(device, {MARKET}, len(self.ledgers))
        book = simulation.book_of(members, device, self.bumps, self.quantities[device.index(trade)])
        self.batch = batch = Simulation(bank, members, efforts, book, device, with_before=False)
        batch.fit(stream, pilot_paths)
        self.inputs = [self.quantities, *(own.shifts.requires_grad_() for own in batch.hazards)]
        self.inputs += [factors.zeros for factors in self.bumps.of(MARKET)]
        self.has_thresholds = any(any(own.terms.csa.levels) for own in members if own.terms.csa)
        self.found: dict[str, list[list[np.ndarray]]] = defaultdict(list)  # by key and replicate, a part for each input
        self.today = np.bincount(trade, np.concatenate(today.line_values(self.ledgers)), self.first_trades[-1])

    def _outputs(self, replicate: Replicate, chunks: Sequence[Chunk]) -> Iterator[tuple[str, Tensor]]:
        """Summed over the sets and the paths."""
        recursion, closeouts = self.batch.recursion, self.bank.reported
        for scaled in (False, True) if self.has_thresholds else (False,):
            block = simulation.joined([replicate.block(chunk, scaled=scaled) for chunk in chunks])
            along = replicate.along(block)
            solved = policy.Policy(recursion, along, policy.futures(recursion, along), recursion.figures)
            for name in closeouts:
                for figure, total in zip(
                    [ALLOCATED] if scaled else recursion.figures, solved.today(name), strict=False
                ):
                    yield f"{name}/{figure}", total.sum()

    def add(self, size: int, number: int) -> None:
        replicate, sums = Replicate(self.batch, self.stream, number), dict[str, list[Tensor]]()
        chunks, paths = list[Chunk](), 0
        for chunk in replicate.cube.chunks(size, replicate.stream):
            chunks.append(chunk)
            paths += chunk.value.shape[-1]
            if paths < size and 2 * len(chunks) * chunk.value.shape[-1] * replicate.cube.width <= KEPT_ELEMENTS:
                continue
            for key, total in self._outputs(replicate, chunks):
                inputs = self.inputs[:1] if key.endswith(ALLOCATED) else self.inputs
                total = total / size + 0 * self.quantities.sum()
                found = torch.autograd.grad(total, inputs, retain_graph=True, materialize_grads=True)
                sums[key] = (
                    [old + new for old, new in zip(sums[key], found, strict=True)] if key in sums else list(found)
                )
            chunks = []
        for key, parts in sums.items():
            self.found[key].append([part.cpu().numpy() for part in parts])

    def _samples(self, number: int) -> dict[str, np.ndarray]:
        """Of one input, with the replicates first."""
        found = {
            key: np.stack([parts[number] for parts in own]) for key, own in self.found.items() if number < len(own[0])
        }
        for name in self.bank.reported:
            state = np.stack([found[f"{name}/{figure}"] for figure in self.batch.recursion.figures])
            found |= {f"{name}/{figure}": own for figure, own in samples.by_figure(self.batch, state).items()}
        return found

    def _owners(self) -> list[list[int]]:
        """Each set's ledgers."""
        later = iter(range(len(self.members), len(self.ledgers)))
        return [[i, *(next(later) for _ in own.ledgers[1:])] for i, own in enumerate(self.members)]

    def shares(self) -> Iterator[Shares]:
        """For each set."""
        by_trade = self._samples(0)
        for member, owners in zip(self.members, self._owners(), strict=True):
            own, parties = member.terms, self.bank.parties(member.terms)
            columns = np.concatenate([np.arange(*self.first_trades[owner : owner + 2]) for owner in owners])
            found = {key: values[:, columns] for key, values in by_trade.items()}
            found[U.name] = np.tile(self.today[columns], (2, 1))
            trades = [(name, new > 0) for new, ledger in enumerate(member.ledgers) for name in ledger.ids]
            levels = [*own.csa.levels, own.csa.independent_amount, own.csa.balance] if own.csa else []
            yield Shares(trades, found, adds_up=not any([*levels, *(party.threshold for party in parties)]))

    def slopes(self) -> Iterator[Slopes]:
        """The market's factors, and then the parties'. All are by set but the volatilities."""
        sets = [own.terms for own in self.members]
        for number, group in enumerate(self.bumps.of(MARKET), 1 + len(PARTIES)):
            found, factors = self._samples(number), factors_of([group])
            if not group.by_owner:
                yield Slopes(factors, {key: own[:, 0] for key, own in found.items()})
                continue
            for own, owners in zip(sets, self._owners(), strict=True):
                yield Slopes(factors, {key: rows[:, owners].sum(1) for key, rows in found.items()}, own.counterparty)
        for number, name in enumerate(PARTIES):
            found = self._samples(1 + number)
            for column, own in enumerate(sets):
                party = self.bank.parties(own)[number]
                if number == COUNTERPARTY or party.can_default:
                    factors, slopes = _credit_factors(
                        name, party, np.stack([rows[:, column] for rows in found.values()])
                    )
                    yield Slopes(factors, dict(zip(found, slopes, strict=True)), own.counterparty, 1 - party.recovery)
