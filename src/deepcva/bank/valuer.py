"""One counterparty's netting sets, valued in turn. It is the unit of work of a process, and of what is stored."""

import io
import json
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np
import torch

from deepcva.bank import profiles, untrained
from deepcva.bank.shared import PROFILE_REPLICATES, SharedPaths
from deepcva.errors import InputError, RunError
from deepcva.neural.bsde.model import Model
from deepcva.neural.bsde.unhedged import Unhedged
from deepcva.neural.risk.measure import with_risk
from deepcva.neural.solvers import adaptive
from deepcva.output import files
from deepcva.paths.increments import stream_seed
from deepcva.problem import memory
from deepcva.problem.bank import Bank
from deepcva.problem.settings import Settings
from deepcva.result import FORMAT, Result, from_dict
from deepcva.running.cluster import Cluster
from deepcva.running.context import RunContext

RISK_SHARE = 8  # each set's own exposures and sensitivities rest on this many times fewer paths than risk.paths
RISK_REPLICATES = 8
LEAST_RISK_PATHS = 256


@dataclass
class Part:
    results: dict[str, Result] = field(default_factory=dict)
    deviations: dict[str, untrained.Deviations] = field(default_factory=dict)  # of the sets on the shared paths
    learned: list[profiles.Columns] = field(default_factory=list)  # the profiles that are not in `owed`
    failures: dict[str, str] = field(default_factory=dict)
    owed: np.ndarray = field(default_factory=lambda: np.zeros(0))

    def save(self, path: Path) -> None:
        plain = vars(self) | {"results": {name: result.to_dict() for name, result in self.results.items()}}
        text, buffer = json.dumps(plain | {"owed": None, "format": FORMAT}), io.BytesIO()
        np.savez(buffer, text=np.frombuffer(text.encode(), np.uint8), owed=self.owed)
        files.write(path, buffer.getvalue())

    @staticmethod
    def load(path: Path) -> "Part | None":
        """None if there is none, or a damaged one: that work is then done again."""
        try:
            with np.load(path) as stored:
                plain, owed = files.check_format(path, json.loads(stored["text"].tobytes())), stored["owed"]
        except (OSError, ValueError, EOFError, BadZipFile):
            return None
        results = {name: from_dict(result) for name, result in plain["results"].items()}
        return Part(results, plain["deviations"], plain["learned"], plain["failures"], owed)


class Valuer:
    def __init__(self, bank: Bank, settings: Settings, cluster: Cluster) -> None:
        self.bank, self.settings, self.cluster = bank, settings, cluster
        self.shared = SharedPaths(bank, settings, cluster.device)

    def nothing_owed(self) -> np.ndarray:
        if self.shared.profile is None:
            return np.zeros(0)
        return np.zeros((2, 2, len(self.shared.dates), PROFILE_REPLICATES, 2 * self.shared.profile.chunk.pairs), "f4")

    def __call__(self, counterparty: str) -> Part:
        part = Part(owed=self.nothing_owed())
        for own in self.bank.by_counterparty[counterparty]:
            try:
                with torch.enable_grad():
                    self._value(own.name, part)
            except (InputError, RunError, MemoryError, torch.OutOfMemoryError) as fault:
                part.failures[own.name] = str(fault) or "It ran out of memory."
        return part

    def _context(self, name: str) -> RunContext:
        """What a set draws for itself is independent of what the others do."""
        risk: Any = self.settings.risk
        risk = risk and replace(risk, paths=max(risk.paths // RISK_SHARE, LEAST_RISK_PATHS))
        settings = replace(self.settings, seed=stream_seed(self.settings.seed, name) % 2**31, risk=risk)
        return RunContext(self.bank.problems[name], settings, self.cluster)

    def _value(self, name: str, part: Part) -> None:
        context = self._context(name)
        problem, settings, simulation = context.problem, context.settings, context.simulation
        is_known = simulation.knows_value and not problem.claim.coupon
        model: Model
        found = None
        if is_known and not problem.has_functions:
            layout = simulation.layout(settings.solver.time_steps)
            model = unhedged = Unhedged(simulation, layout, self.cluster.device, settings.seed)
            found = untrained.solve(unhedged, self.shared, context)
        if found:
            result, deviations = found
        else:
            memory.check(problem, settings, self.cluster.memory)
            (result, model), deviations = adaptive.solve(context), {}
        if settings.risk:
            result = with_risk(result, model, context, settings.risk, RISK_REPLICATES)
            owed = profiles.owed(simulation, self.shared) if is_known else self.nothing_owed()
            learned = [result.exposure] if result.exposure and not is_known else []
            result = replace(result, exposure=profiles.columns(owed, learned, self.shared, settings.risk.quantile))
            part.owed, part.learned = part.owed + owed, part.learned + learned
        part.results[name], part.deviations[name] = result, deviations
