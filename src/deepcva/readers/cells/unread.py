"""Worksheets with content that nothing reads. One workbook may serve several keys, so they are named last."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

from deepcva.errors import ModelWarning

Place = tuple[str, str]  # a workbook's path, and a sheet's title


@dataclass
class Worksheets:
    read: dict[Place, str] = field(default_factory=dict)  # by which key
    passed_over: dict[Place, str] = field(default_factory=dict)  # and what to say of it


_current: ContextVar[Worksheets | None] = ContextVar("worksheets", default=None)


@contextmanager
def named_at_end() -> Iterator[Worksheets]:
    """The outermost of these gives the warnings."""
    if (outer := _current.get()) is not None:
        yield outer
        return
    token = _current.set(own := Worksheets())
    try:
        yield own
    finally:
        _current.reset(token)
    for place, text in own.passed_over.items():
        if place not in own.read:
            warnings.warn(text, ModelWarning, stacklevel=3)
