"""What a run found. `Result.to_dict` is the format of result.json."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, field, fields
from typing import Any

from deepcva.errors import RunError

FORMAT = 1


@dataclass(frozen=True)
class Number:
    """An estimate and its 95% interval. `network_error` and `time_step_error` are those parts of its half-width."""

    estimate: float
    stderr: float
    low: float
    high: float
    network_error: float = 0.0
    time_step_error: float = 0.0
    y0: float | None = None

    @property
    def half_width(self) -> float:
        return (self.high - self.low) / 2


@dataclass(frozen=True)
class Valuation:
    """The investor's value under one closeout. adjustment = risk-free value − value = cva − dva.

    `interval` says what the intervals rest on: "bounds", "estimate" or, for the paper's solver, "trials".
    """

    value: Number
    adjustment: Number
    cva: Number
    dva: Number
    interval: str


@dataclass(frozen=True, kw_only=True)
class Result:
    converged: bool
    seconds: float
    risk_free_value: Number
    closeouts: dict[str, Valuation]
    understatement: Number | None = None  # the replacement adjustment less the risk-free one
    warnings: list[str] = field(default_factory=list)
    run: dict[str, Any] = field(default_factory=dict)  # what it takes to repeat the run
    trials: list[dict[str, Any]] = field(default_factory=list, repr=False)
    exposure: dict[str, list[float]] = field(default_factory=dict, repr=False)
    sensitivities: list[dict[str, Any]] = field(default_factory=list, repr=False)
    history: list[dict[str, Any]] = field(default_factory=list, repr=False)
    _evaluate: Callable[[int, int], "Result"] | None = field(default=None, repr=False, compare=False)

    def evaluate(self, paths: int = 65_536, seed: int = 0) -> "Result":
        """The trained networks on fresh paths, with no training. No seed repeats the run's own paths."""
        if self._evaluate is None:
            raise RunError("This result has no trained network to evaluate.")
        return self._evaluate(paths, seed)

    def to_dict(self) -> dict[str, Any]:
        data = {f.name: getattr(self, f.name) for f in fields(self) if f.compare}
        data["closeouts"] = {name: _plain(valuation) for name, valuation in self.closeouts.items()}
        return {"format": FORMAT} | {k: _plain(v) if isinstance(v, Number) else v for k, v in data.items()}

    def __str__(self) -> str:
        from deepcva.output.console import table  # which imports this module

        return table(self)


def _plain(value: Number | Valuation) -> dict[str, Any]:
    return asdict(value, dict_factory=lambda items: {key: item for key, item in items if item is not None})


def from_dict(data: dict[str, Any]) -> Result:
    def valuation(entry: dict[str, Any]) -> Valuation:
        value, adjustment, cva, dva = (Number(**entry[key]) for key in ("value", "adjustment", "cva", "dva"))
        return Valuation(value, adjustment, cva, dva, entry["interval"])

    parts = {key: value for key, value in data.items() if key != "format"}
    parts["risk_free_value"] = Number(**data["risk_free_value"])
    parts["understatement"] = data["understatement"] and Number(**data["understatement"])
    parts["closeouts"] = {name: valuation(entry) for name, entry in data["closeouts"].items()}
    return Result(**parts)
