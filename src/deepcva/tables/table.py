"""A file's header and rows, and the faults found in them, which are raised together."""

import codecs
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice

from deepcva.errors import InputError, ModelWarning
from deepcva.problem import checks
from deepcva.tables import dates
from deepcva.tables.numbers import readings
from deepcva.tables.sheets import File, Row, Sheet, sheets

TITLE_ROWS = 50
FAULTS_SHOWN = 200


@dataclass(frozen=True)
class Habits:
    """How the files are written, where they do not show it themselves."""

    decimal: str | None = None
    date_order: str | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        for key, options in {"decimal": ("point", "comma"), "date_order": dates.ORDERS}.items():
            if getattr(self, key) is not None:
                checks.choice(f"files.{key}", getattr(self, key), options)
        try:
            codecs.getincrementaldecoder("utf-8" if self.encoding is None else self.encoding)
        except (LookupError, TypeError):
            raise InputError("files.encoding", f"{self.encoding!r} is unknown. Give one such as cp1251.") from None


class Table:
    """The one sheet or delimiter under which `is_header` accepts a row, given the few rows that follow it."""

    def __init__(
        self,
        key: str,
        file: File,
        habits: Habits,
        is_header: Callable[[Sequence[Row]], bool],
        *,
        expected: Callable[[list[Row]], str],
        limit: int,
    ) -> None:
        found: list[tuple[Sheet, list[Row], int]] = []
        seen: list[Row] = []
        broken = None
        for sheet in sheets(key, file, habits.encoding):
            try:
                top = list(islice(sheet.rows, TITLE_ROWS + 3))
            except InputError as fault:  # perhaps only under the wrong delimiter
                broken = broken or fault
                continue
            seen += top
            found += islice(((sheet, top, i) for i in range(len(top)) if is_header(top[i : i + 4])), 1)
        if not found:
            raise broken or InputError(key, f"{file}: {expected(seen)}")
        # Split at its decimal commas, a row of data can pass for a header. The true one stands higher.
        sheet, top, index = min(found, key=lambda fit: fit[1][fit[2]][0])
        if len(found) > 1 and not sheet.delimiter:
            raise InputError(key, f"several sheets fit. Name one: {' or '.join(s.name for s, _, _ in found)}.")
        self.name, self.delimiter = sheet.name, sheet.delimiter
        self.header_row, self.header = top[index]
        self.faults: list[tuple[int, str]] = []
        rest = [*top[index + 1 :], *islice(sheet.rows, limit + 1)]
        if len(rest) > limit:
            raise InputError(key, f"{self.name} has more than {limit:,} rows, which is the limit. Split it up.")
        self.rows = [(row, cells) for row, cells in rest if cells != self.header and not self._remark(row, cells)]
        if not self.rows:
            raise InputError(key, f"{self.name} has a header and no rows. Add at least one.")
        for row, cells in top[:index]:
            filled = [cell for cell in cells if cell]
            if len(filled) >= sum(map(bool, self.header)) and readings(filled[-1])[0] and self._like_data(cells):
                self.fault(row, "it looks like data but stands above the header. Move it below, or delete it")

    def _like_data(self, cells: list[str]) -> bool:
        return all(bool(readings(a)[0]) == bool(readings(b)[0]) for a, b in zip(cells, self.rows[0][1], strict=False))

    def _remark(self, row: int, cells: list[str]) -> bool:
        if remark := cells[0].startswith("#") and not any(cells[1:]):
            self.caution(f"row {row} was skipped as a comment")
        return remark

    def check_widths(self, last_used: int) -> None:
        """An unquoted 1,000 pushes the later cells to the right, perhaps into a spare column."""
        named = max(i for i, cell in enumerate(self.header) if cell) + 1
        usual = max(len(self.header), min(len(cells) for _, cells in self.rows))
        for row, cells in self.rows:
            if self.delimiter and (any(cells[len(self.header) :]) or (len(cells) > usual and last_used < named - 1)):
                self.fault(
                    row, f"it has more cells than the header. Put quotes around any that holds {self.delimiter!r}"
                )
            elif self.delimiter == "," and len(cells) > named and readings(cells[named])[0]:
                self.fault(
                    row, f"{cells[named]!r} stands under no heading. Quote numbers that hold a comma, or name it"
                )
            cells += [""] * (len(self.header) - len(cells))

    def caution(self, text: str) -> None:
        warnings.warn(f"{self.name}: {text}.", ModelWarning, stacklevel=2)

    def fault(self, row: int, text: str) -> None:
        self.faults.append((row, text.removesuffix(".")))

    @contextmanager
    def checking(self, row: int) -> Iterator[None]:
        try:
            yield
        except InputError as fault:
            self.fault(row, str(fault))

    def finish(self) -> None:
        lines = [f"{self.name}, row {row}: {text}." for row, text in sorted(self.faults, key=lambda fault: fault[0])]
        if len(lines) > FAULTS_SHOWN:
            lines[FAULTS_SHOWN:] = [f"{self.name}: {len(lines) - FAULTS_SHOWN:,} more faults follow these."]
        if lines:
            raise InputError("", "\n".join(lines))
