"""The problem as understood, as a dry run prints it."""

from collections.abc import Sequence

from deepcva.problem.part import Section
from deepcva.text import aligned

LONG_TABLE = 60  # rows, beyond which only the first few are shown
FIRST_ROWS = 10


def _section(section: Section) -> str:
    title, rows = f"{section.title}: {section.summary}", len(section.table) - 1
    if not section.table:
        return title
    if rows <= LONG_TABLE:
        return f"{title}\n{aligned(section.table)}\n"
    return f"{title}\n{aligned(section.table[: FIRST_ROWS + 1])}\n... and {rows - FIRST_ROWS:,} more rows\n"


def as_text(sections: Sequence[Section]) -> str:
    return "\n".join(map(_section, sections))
