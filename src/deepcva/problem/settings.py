"""How a problem is solved: the solver, the network, and how that is trained."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from deepcva.errors import InputError
from deepcva.parts import checks
from deepcva.parts.origin import added_field
from deepcva.parts.part import Keywords, Stored
from deepcva.problem.blueprint import Blueprint
from deepcva.problem.hardware import HALF_PRECISIONS, LIGHTNING_TRAINER, Hardware

ARCHITECTURES = ("lstm", "multi_fc", "mlp", "set")
POOLED_VALUES = 40
SCHEDULERS = {  # as in configs/scheduler
    "trapezoid": Blueprint("deepcva.TrapezoidLR"),
    "constant": Blueprint("torch.optim.lr_scheduler.ConstantLR", Keywords(factor=1.0)),
    "cosine": Blueprint("torch.optim.lr_scheduler.CosineAnnealingLR"),
}
USUAL_TRAINING = {
    "module": Blueprint("deepcva.BSDEModule"),
    "data": Blueprint("deepcva.BrownianDataModule", Keywords(batches_per_epoch=100, validation_batches=2)),
    "optimizer": Blueprint(),
    "scheduler": SCHEDULERS["trapezoid"],
}


def _even_steps(value: int) -> int:
    steps = checks.whole("solver.time_steps", value, 2, 1e6)
    if steps % 2:
        raise InputError(
            "solver.time_steps", f"grids are compared by halving. Give an even number, such as {steps + 1}."
        )
    return steps


@dataclass(frozen=True, kw_only=True)
class Network(Stored):
    """A built-in z-network. `width` and `layers` default to the architecture's own."""

    name: str = "lstm"
    width: int | None = None
    layers: int | None = None

    def __post_init__(self) -> None:
        checks.choice("architecture", self.name, ARCHITECTURES)
        for key in ("width", "layers"):
            if getattr(self, key) is not None:
                checks.settle(self, **{key: checks.whole(f"architecture.{key}", getattr(self, key), 1)})

    def shape(self, d: int) -> tuple[int, int]:
        """Width and depth: the paper's for `lstm`, those of E, Han and Jentzen for `multi_fc`."""
        width, layers = {"lstm": (d + 10, 3), "multi_fc": (d + 10, 2), "mlp": (64, 2), "set": (64, 2)}[self.name]
        return self.width or width, self.layers or layers

    @property
    def values_per_asset(self) -> int:
        """What the network itself keeps for each asset, path and step."""
        return POOLED_VALUES if self.name == "set" else 0


Architecture = Network | Callable[..., Any]


@dataclass(frozen=True, kw_only=True)
class Adaptive(Stored):
    """Trains, refines the grid and samples until the tolerance is met or a budget (per trial) runs out.

    `time_steps` and `batch_size` are where it starts. A book is trained only if it needs to be, or with `always_train`.
    """

    max_seconds: float = 600.0
    max_iterations: int = 20_000
    max_paths: int = 100_000_000
    time_steps: int = 16
    batch_size: int = 128
    always_train: bool = added_field(False)

    def __post_init__(self) -> None:
        checks.flag("solver.always_train", self.always_train)
        checks.settle(
            self,
            max_seconds=checks.positive("solver.max_seconds", self.max_seconds),
            max_iterations=checks.whole("solver.max_iterations", self.max_iterations, 0),
            max_paths=checks.whole("solver.max_paths", self.max_paths, 256),
            time_steps=_even_steps(self.time_steps),
            batch_size=checks.whole("solver.batch_size", self.batch_size, 2),
        )


@dataclass(frozen=True, kw_only=True)
class Paper(Stored):
    """Algorithms 1 to 3 of the paper, with its N and L. It states no number of iterations and no learning rate."""

    time_steps: int = 100
    batch_size: int = 64
    iterations: int = 300
    learning_rate: float = 0.01

    def __post_init__(self) -> None:
        checks.settle(
            self,
            time_steps=_even_steps(self.time_steps),
            batch_size=checks.whole("solver.batch_size", self.batch_size, 1),
            iterations=checks.whole("solver.iterations", self.iterations, 1),
            learning_rate=checks.positive("solver.learning_rate", self.learning_rate),
        )


@dataclass(frozen=True, kw_only=True)
class FiniteDifference(Stored):
    """Crank-Nicolson in one dimension, on a grid of this size and on one half as fine."""

    time_steps: int = 400
    space_steps: int = 2000

    def __post_init__(self) -> None:
        checks.settle(
            self,
            time_steps=checks.whole("solver.time_steps", self.time_steps, 8, 1e6),
            space_steps=checks.whole("solver.space_steps", self.space_steps, 40, 1e6),
        )


SOLVERS = {
    "default": Adaptive(),
    "neural": Adaptive(always_train=True),
    "paper": Paper(),
    "finite_difference": FiniteDifference(),
}


@dataclass(frozen=True, kw_only=True)
class Risk(Stored):
    """Exposure profiles and sensitivities, each on `paths` fresh paths. PFE is the exposure's `quantile`."""

    paths: int = 8192
    quantile: float = 0.95

    def __post_init__(self) -> None:
        checks.settle(
            self,
            paths=checks.whole("risk.paths", self.paths, 256),
            quantile=checks.number("risk.quantile", self.quantile, 0.5, 0.9999),
        )


def _training_part(key: str, given: Any) -> Blueprint:
    """None stands for the usual module, data, optimiser or scheduler, and so does a node without a `_target_`."""
    if given is None:
        return USUAL_TRAINING[key]
    if key == "scheduler" and isinstance(given, str):
        return SCHEDULERS[checks.choice(key, given, SCHEDULERS)]
    part = Blueprint.of(key, given)
    arguments = Keywords(part.arguments)
    if key == "optimizer" and (rate := arguments.pop("lr", None)) is not None:
        arguments["lr"] = checks.positive("optimizer.lr", rate)
    return Blueprint(part.target or USUAL_TRAINING[key].target, arguments)


@dataclass(frozen=True, kw_only=True)
class Settings(Stored):
    solver: Any = "default"
    architecture: Any = "lstm"
    tolerance: float = 0.005
    seed: int = 0
    trials: Any = None
    risk: Risk | None = None
    hardware: Hardware = field(default_factory=Hardware)
    module: Any = added_field(USUAL_TRAINING["module"])
    data: Any = added_field(USUAL_TRAINING["data"])
    optimizer: Any = added_field(USUAL_TRAINING["optimizer"])
    scheduler: Any = added_field(USUAL_TRAINING["scheduler"])
    init_from: Any = added_field(None)  # the run or checkpoint whose weights a new trial starts from

    def __post_init__(self) -> None:
        solver, architecture = self.solver, self.architecture
        if not isinstance(solver, Adaptive | Paper | FiniteDifference):
            solver = SOLVERS[checks.choice("solver", solver, SOLVERS)]
        if not isinstance(architecture, Network) and not callable(architecture):
            architecture = Network(name=architecture)
        if not isinstance(self.risk, Risk | None):
            raise InputError("risk", f"{self.risk!r} is not allowed. Give deepcva.Risk(), or None.")
        if isinstance(solver, FiniteDifference) and self.hardware.devices not in (1, "auto"):
            raise InputError("trainer.devices", "finite differences run in one process. Set trainer.devices=1.")
        trials = (5 if isinstance(solver, Paper) else 1) if self.trials is None else self.trials
        checks.settle(
            self,
            solver=solver,
            architecture=architecture,
            tolerance=checks.positive("tolerance", self.tolerance, 0.99),
            seed=checks.whole("seed", self.seed, 0),
            trials=checks.whole("trials", trials, 1, 10_000),
            **{key: _training_part(key, getattr(self, key)) for key in USUAL_TRAINING},
        )
        if not isinstance(self.init_from, str | os.PathLike | None):
            raise InputError("init_from", f"{self.init_from!r} is no path. Give the folder of a run, in quotes.")
        if self.init_from is not None:
            checks.settle(self, init_from=str(Path(self.init_from).expanduser().resolve()))

    @property
    def training_keys(self) -> list[str]:
        """The keys that have been changed and that concern training alone."""
        hardware = self.hardware
        keys = [key for key, usual in USUAL_TRAINING.items() if getattr(self, key) != usual]
        keys += [f"trainer.{name}" for name in hardware.arguments or ()]
        is_given = {
            "init_from": self.init_from is not None,
            "trainer.max_steps": hardware.max_steps is not None,
            "trainer.precision": hardware.precision in HALF_PRECISIONS,
        }
        return keys + [key for key in is_given if is_given[key]]

    @property
    def has_own_lightning_parts(self) -> bool:
        """Whether anything is configured that only Lightning or torch can check."""
        hardware = self.hardware
        return bool(self.training_keys or hardware.callbacks or hardware.trainer_class != LIGHTNING_TRAINER)

    def on_this_machine(self) -> "Settings":
        """Return a stored run's settings without what belonged to its own machine, files and Trainer."""
        return replace(self, hardware=Hardware(precision=self.hardware.bits), init_from=None)

    @property
    def solver_name(self) -> str:
        if isinstance(self.solver, Adaptive) and self.solver.always_train:
            return "neural"
        return next(name for name, usual in SOLVERS.items() if isinstance(self.solver, type(usual)))

    @property
    def architecture_name(self) -> str:
        return self.architecture.name if isinstance(self.architecture, Network) else "custom"
