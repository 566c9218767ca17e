"""The default solver: train, measure the three errors on fresh paths, and spend on the largest.

Every choice depends on the trial's stored state and on counts of work. The clock only matters when the budget is about
to run out. So a seed gives one result, and a resumed run makes the choices that an uninterrupted one would.
"""

from dataclasses import dataclass, field, replace
from typing import Any

from deepcva.bsde.joint import JointModel
from deepcva.bsde.model import Model
from deepcva.bsde.pilot import run_pilot
from deepcva.paths.simulator import Simulator
from deepcva.problem import grid, memory
from deepcva.problem.settings import Network
from deepcva.result import Result
from deepcva.solvers.tally import Shares, Tally, conclude
from deepcva.training.fit import Round, fit
from deepcva.training.session import Session

FIRST_ITERATIONS = 100
LEAST_PATHS = 4096  # before the errors are trusted
MOST_BIAS = 0.6  # of the wanted half-width: past it, sampling away the rest takes over six times the paths
STALLED = 0.75  # if training left this much of an error, the rest comes from hedging in discrete time
PATHS_PER_TRAINING_PATH = 4  # what a training path costs, in evaluation paths
MOST_STEPS = 4096


@dataclass
class Plan:
    """How far a trial has come."""

    level: int = 0  # the grid has been halved this often
    effort: int = 0  # training has been doubled this often
    rounds: int = 0
    seconds: float = 0.0
    pace: float = 0.0  # seconds per path and step of training
    last: dict[str, float] = field(default_factory=dict)  # the error that the last round of training was aimed at


def build_model(session: Session, trial: int, level: int) -> JointModel:
    problem, settings = session.problem, session.settings
    simulator = Simulator(problem, grid.graded(problem.dates, settings.solver.time_steps, level), session.cluster.place)
    return JointModel(
        simulator, run_pilot(simulator, settings.seed, trial), settings.architecture, settings.seed, trial
    )


def stored_model(session: Session, trial: int) -> JointModel:
    stored = session.trials[trial]
    model = build_model(session, trial, stored["plan"]["level"])
    model.load_state_dict(stored["model"])
    return model


class Trial:
    def __init__(self, session: Session, index: int) -> None:
        self.session, self.index, self.budget = session, index, session.settings.solver
        if index < len(session.trials):
            stored = session.trials[index]
            self.model = stored_model(session, index)
            self.plan, self.round, self.tally = (
                Plan(**stored["plan"]),
                Round(**stored["round"]),
                Tally(**stored["tally"]),
            )
        else:
            self.plan, self.tally, self.model = Plan(), Tally(), build_model(session, index, 0)
            while self._stiff() and 2 * self.steps <= MOST_STEPS:
                self.plan.level += 1
                self.model = build_model(session, index, self.plan.level)
            self.round = self._next_round(0, FIRST_ITERATIONS, self.steps, 0)
        self.began = session.clock - self.plan.seconds

    @property
    def steps(self) -> int:
        return self.model.simulator.steps

    @property
    def seconds_left(self) -> float:
        return self.budget.max_seconds - (self.session.clock - self.began)

    def _stiff(self) -> bool:
        """Comparing two grids says little while one step takes most of the value."""
        return self.model.sizes.decay_per_step > 1

    def snapshot(self) -> dict[str, Any]:
        self.plan.seconds = self.session.clock - self.began
        parts = {"plan": self.plan, "round": self.round, "tally": self.tally}
        return {name: vars(part) for name, part in parts.items()} | {"model": self.model.state_dict()}

    def run(self) -> bool:
        """Returns whether the tolerance was met."""
        session, settings = self.session, self.session.settings
        with session.working_on(self.index, self.snapshot):
            while True:
                if self.round.done < self.round.end:
                    self._train()
                paths, spent = self.tally.paths, self.seconds_left <= 0 or self.tally.paths >= self.budget.max_paths
                if paths >= LEAST_PATHS or (spent and paths >= 256):
                    shares = self.tally.shares(self.model, settings.tolerance)
                    session.monitor.estimated(self.index, max(shares.total, 1) ** -2, self.tally.estimates(self.model))
                    if shares.total <= 1 or spent:
                        return shares.total <= 1
                    if self._improve(shares):
                        continue
                    if shares.network + shares.time_step > max(1, 0.8 * shares.total):
                        return False  # more paths would change little
                stream = (settings.seed, self.index, "estimate", self.plan.rounds)
                self.tally.add_chunk(self.model, session, *stream, most=self.budget.max_paths - paths)
                session.tick()

    def _train(self) -> None:
        session, began, first = self.session, self.session.clock, self.round.done
        stream = (session.settings.seed, self.index, self.plan.rounds)
        deadline = began + self.seconds_left - 0.1 * self.budget.max_seconds  # leave time to estimate
        fit(self.model, self.round, session, self.index, stream, deadline)
        self.plan.pace = (session.clock - began) / ((self.round.done - first) * self.round.batch * self.steps)
        self.round.end, self.round.optimizer = self.round.done, None

    def _next_round(self, done: int, iterations: int, steps: int, effort: int) -> Round:
        architecture = self.session.settings.architecture
        width = architecture.shape(self.session.problem.market.d)[0] if isinstance(architecture, Network) else 400
        rate = min(0.03, 0.2 / width**0.5) * (0.5 if done else 1)  # Adam moves a layer's output in step with its width
        batch = memory.batch_size(self.budget.batch_size, steps, min(effort // 2, 3))
        return Round(done, done, max(min(done + iterations, self.budget.max_iterations), done), batch, rate)

    def _improve(self, shares: Shares) -> bool:
        """Start a new round, if more training or a finer grid beats more paths and the budget allows it."""
        plan, bias = self.plan, shares.network + shares.time_step
        longer = FIRST_ITERATIONS * 2 ** (plan.effort + 1)
        if bias > MOST_BIAS and shares.time_step > shares.network:
            return self._begin(FIRST_ITERATIONS, plan.effort, refine=True, aim={})
        if bias > MOST_BIAS:
            cause, error = "network", shares.network
        else:
            wanted_paths = self.tally.paths * ((shares.sampling / (1 - bias)) ** 2 - 1) / self.session.cluster.size
            if wanted_paths < 2 * PATHS_PER_TRAINING_PATH * longer * self.round.batch:
                return False
            cause, error = "sampling", shares.sampling * self.tally.paths**0.5
        stalled = error > STALLED * plan.last.get(cause, float("inf"))
        return self._begin(longer, plan.effort + 1, refine=stalled, aim={cause: error})

    def _begin(self, iterations: int, effort: int, *, refine: bool, aim: dict[str, float]) -> bool:
        session, plan = self.session, self.plan
        steps = self.steps * (2 if refine else 1)
        upcoming = self._next_round(self.round.done, iterations, steps, effort)
        iterations = upcoming.end - upcoming.done
        seconds = plan.pace * steps * (iterations * upcoming.batch + LEAST_PATHS)
        fits = memory.needed(session.problem, session.settings, steps, upcoming.batch) < session.cluster.memory
        if (aim and not iterations) or (refine and steps > MOST_STEPS) or 1.5 * seconds > self.seconds_left or not fits:
            return False
        if refine:
            plan.level += 1
            coarser, self.model = self.model, build_model(session, self.index, plan.level)
            self.model.inherit(coarser)
        plan.effort, plan.rounds, plan.last = effort, plan.rounds + 1, aim
        self.round, self.tally = upcoming, Tally()
        return True


def solve(session: Session) -> tuple[Result, Model]:
    estimates, y0, rows = [], [], []
    for index in range(session.settings.trials):
        trial = Trial(session, index)
        converged = trial.run()
        estimates.append(trial.tally.estimates(trial.model))
        y0.append(trial.model.y0.tolist())
        work = {"iterations": trial.round.done, "time_steps": trial.steps, "paths": trial.tally.paths}
        rows.append({"converged": converged, **work, "estimates": {key: e.value for key, e in estimates[-1].items()}})
    result = conclude(trial.model, estimates, y0, converged=all(row["converged"] for row in rows))
    budget = (
        f"tolerance={session.settings.tolerance:g} was not met within the budget, so the intervals are wider. Raise "
        "solver.max_seconds, solver.max_iterations or solver.max_paths, or the tolerance."
    )
    return replace(result, trials=rows, warnings=result.warnings + [budget] * (not result.converged)), trial.model
