"""Where a part of the problem was read from. It is for the report, and is no part of what is solved."""

from dataclasses import dataclass, field
from datetime import date
from typing import Any


@dataclass(frozen=True)
class Origin:
    files: tuple[tuple[str, str], ...] = ()  # each file's path and its SHA-256 checksum
    netting_set: str | None = None
    currency: str | None = None
    valuation_date: date | None = None


def origin_field() -> Any:
    return field(default=Origin(), compare=False, repr=False)


def added_field(default: Any) -> Any:
    """A field that stored runs may lack. At its default descriptions leave it out, so digests still match."""
    return field(default=default, metadata={"added": True})
