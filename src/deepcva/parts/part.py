"""What every part of a problem can do: be stored by name, and say what it is."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, ClassVar


class Stored:
    """A dataclass that is stored with a run, under its class's name."""

    kinds: ClassVar[dict[str, Any]] = {}

    def __init_subclass__(cls) -> None:
        if cls.__module__.startswith("deepcva."):
            Stored.kinds[cls.__name__] = cls


class Keywords(dict[str, Any]):
    """Keyword arguments for a class that is made later. Each is stored, and compared, as a config key of its own."""


@dataclass(frozen=True)
class Section:
    """A part in words and in a table, for dry runs and the report."""

    title: str
    summary: str
    table: list[list[str]] = field(default_factory=list)  # the header first


def as_cell(value: Any) -> str:
    if callable(value):
        return f"function {getattr(getattr(value, 'func', value), '__name__', type(value).__name__)}"
    return "" if value is None else value if isinstance(value, str) else f"{value:,.10g}"


def tabulated(header: str, rows: Iterable[Iterable[Any]]) -> list[list[str]]:
    return [header.split(), *([as_cell(value) for value in row] for row in rows)]
