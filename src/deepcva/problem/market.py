"""Markets: the state X and the short rate."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from deepcva.errors import InputError
from deepcva.problem import checks, correlation
from deepcva.problem.checks import Function
from deepcva.problem.origin import Origin, origin_field

MAX_ASSETS = 2_000  # in a file or a correlation matrix
MAX_DIMENSION = 1_000_000


def _listed(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else value


def _per_asset(key: str, value: Any, d: int, check: Callable[[str, Any], float]) -> tuple[float, ...]:
    if not isinstance(value, list | tuple):
        return (check(key, value),) * d
    if len(value) != d:
        raise InputError(key, f"the list has {len(value)} entries, but d is {d}. Give one number, or {d}.")
    return tuple(check(f"{key}[{i}]", entry) for i, entry in enumerate(value))


@dataclass(frozen=True, kw_only=True, eq=False)
class Lognormal:
    """dXᵢ = driftᵢ·Xᵢ dt + volᵢ·Xᵢ dWᵢ, with time in years.

    `spot`, `drift` and `vol` are one number or one per asset, and are stored per asset. `d` defaults to their length.
    `correlation` is one number for all pairs or a matrix. `rate` is continuously compounded: a number or r(t, x).
    """

    d: Any = None
    spot: Any = 0.8
    drift: Any = 0.05
    vol: Any = 0.2
    rate: float | Function = 0.03
    correlation: Any = 0.0
    names: Sequence[str] = ()
    origin: Origin = origin_field()

    def __post_init__(self) -> None:
        spot, drift, vol = (_listed(value) for value in (self.spot, self.drift, self.vol))
        lengths = [len(value) for value in (spot, drift, vol) if isinstance(value, list | tuple)]
        d = checks.whole("d", max(lengths, default=1) if self.d is None else self.d, 1, MAX_DIMENSION)
        listed = _listed(self.names) or ()
        names = tuple(map(str, listed if isinstance(listed, list | tuple) else [listed])) or tuple(
            f"X{i + 1}" for i in range(d)
        )
        if len(set(names)) != d or len(names) != d:
            raise InputError("market.names", f"give {d} different names, one per asset.")
        checks.settle(
            self,
            d=d,
            names=names,
            spot=_per_asset("market.spot", spot, d, checks.positive),
            drift=_per_asset("market.drift", drift, d, lambda key, value: checks.number(key, value, -1, 1)),
            vol=_per_asset("market.vol", vol, d, lambda key, value: checks.number(key, value, 0, 5)),
            rate=checks.number_or_function("market.rate", self.rate, -0.99, 0.99),
            correlation=correlation.validated(self.correlation, d),
        )


@dataclass(frozen=True, kw_only=True)
class Diffusion:
    """dX = drift(t, X) dt + diffusion(t, X) dW from X₀ = `start`, with m states and n independent Brownian motions.

    For t of shape (batch,) and x of shape (batch, m), `drift` returns (batch, m) and `diffusion` (batch, m, n).
    """

    start: Sequence[float]
    drift: Function
    diffusion: Function
    rate: float | Function = 0.0

    def __post_init__(self) -> None:
        start = _listed(self.start)
        if not isinstance(start, list | tuple) or not start:
            raise InputError("market.start", f"{start!r} is not allowed. Give a list with one number per state.")
        checks.function("market.drift", self.drift, "μ(t, x)")
        checks.function("market.diffusion", self.diffusion, "σ(t, x)")
        checks.settle(
            self,
            start=_per_asset("market.start", start, len(start), checks.number),
            rate=checks.number_or_function("market.rate", self.rate, -0.99, 0.99),
        )

    @property
    def d(self) -> int:
        return len(self.start)


Market = Lognormal | Diffusion
