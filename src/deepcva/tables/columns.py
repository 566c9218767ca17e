"""Tables with named columns, read a cell at a time. A cell that cannot be read is a fault, and gives None."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date

from deepcva.problem import checks
from deepcva.problem.claim import MAX_YEARS
from deepcva.tables.dates import Dates, tenor_parts
from deepcva.tables.numbers import CURRENCIES, UNITS, Numbers
from deepcva.tables.sheets import File, Row
from deepcva.tables.table import Habits, Table

NUMERIC = ("spot", "vol", "dividend", "quantity", "strike", "maturity", "tenor", "hazard", "spread")
SYNONYMS = {
    "volatility": "vol",
    "dividend yield": "dividend",
    "qty": "quantity",
    "trade id": "id",
    "maturity date": "maturity",
    "hazard rate": "hazard",
    "cds spread": "spread",
}


def heading(text: str) -> tuple[str, str]:
    """The column's name and unit: `Spread (bp)` and `spread_bp` are alike."""
    words = re.findall(r"[^\W_]+|%", text.casefold())
    unit = words.pop() if len(words) > 1 and words[-1] in (*UNITS, "years") else ""
    name = " ".join(words[:-1] if unit and words[-1] == "in" else words)
    return SYNONYMS.get(name, name), unit if unit in UNITS else ""


class Columns(Table):
    def __init__(
        self,
        key: str,
        file: File,
        habits: Habits,
        required: Sequence[str],
        optional: Sequence[str] = (),
        *,
        limit: int,
        today: date | None = None,
    ) -> None:
        """A required `a|b` is either column."""

        def missing(cells: list[str]) -> list[str]:
            names = {heading(cell)[0] for cell in cells}
            return [name.replace("|", " or ") for name in required if not names & set(name.split("|"))]

        def expected(seen: list[Row]) -> str:
            row, cells = min(seen, key=lambda entry: len(missing(entry[1])), default=(1, []))
            return (
                f"row {row} lacks the columns: {', '.join(missing(cells))}. Give a header with {', '.join(required)}."
            )

        super().__init__(key, file, habits, lambda rows: not missing(rows[0][1]), expected=expected, limit=limit)
        known = {*"|".join(required).split("|"), *optional}
        self.place: dict[str, int] = {}
        for i, (name, _) in enumerate(map(heading, self.header)):
            if name in known and self.place.setdefault(name, i) != i:
                self.fault(self.header_row, f"two columns mean {name}. Keep one")
        self.check_widths(max(self.place.values()))
        self.unused = [i for i, cell in enumerate(self.header) if cell and i not in self.place.values()]
        if self.unused:
            self.caution(f"these columns were not used: {', '.join(self.header[i] for i in self.unused)}")
        self.units = {name: heading(self.header[i])[1] for name, i in self.place.items()}
        numeric = [cells[self.place[name]] for _, cells in self.rows for name in NUMERIC if name in self.place]
        if len(symbols := set("".join(numeric)) & set(CURRENCIES)) > 1:
            self.fault(self.header_row, f"amounts are in {' and '.join(sorted(symbols))}. Convert them to one currency")
        counts = [part[0] for cell in set(numeric) for part in tenor_parts(cell)]
        self.numbers, self.dates = (
            Numbers(numeric + counts, habits.decimal, self.delimiter),
            Dates(numeric, habits.date_order, today),
        )

    def __iter__(self) -> Iterator["Record"]:
        return (Record(self, row, {name: cells[i] for name, i in self.place.items()}) for row, cells in self.rows)


@dataclass(frozen=True)
class Record:
    table: Columns
    row: int
    cells: dict[str, str]

    def fault(self, text: str) -> None:
        self.table.fault(self.row, text)

    def text(self, name: str) -> str:
        if not self.cells[name]:
            self.fault(f"{name} is missing. Fill it in")
        return self.cells[name]

    def _read(self, name: str, parse: Callable[[str], float], low: float, high: float) -> float | None:
        if text := self.text(name):
            try:
                value = parse(text)
            except ValueError as fault:
                self.fault(f"{name} {text!r} {fault}")
                return None
            with self.table.checking(self.row):
                return checks.number(name, value, low, high)
        return None

    def _unmarked(self, text: str, unit: str = "") -> float:
        value, marked = self.table.numbers(text, unit)
        if marked:
            raise ValueError("cannot be a percentage. Give the amount itself")
        return value

    def amount(self, name: str, low: float, high: float) -> float | None:
        return self._read(name, lambda text: self._unmarked(text, self.table.units[name]), low, high)

    def rate(self, name: str, low: float, high: float, *, plausible: float) -> float | None:
        """Past `plausible`, a number with no unit is more likely to have lost it than to be meant."""

        def parse(text: str) -> float:
            value, marked = self.table.numbers(text, self.table.units[name])
            if abs(value) > plausible and not marked:
                unit = "bp" if name == "spread" else "%"
                meant = f"{value * 10.0 ** UNITS[unit]:g}"
                raise ValueError(f"has no unit. Write {value:g}{unit} or {meant}, or head the column '{name} ({unit})'")
            return value

        return self._read(name, parse, low, high)

    def years(self, name: str) -> float | None:
        def parse(text: str) -> float:
            if parts := tenor_parts(text):
                years = sum(self._unmarked(count) * days / year for count, days, year in parts)
            elif (dated := self.table.dates(text)) is not None:
                years = dated
            elif re.search(r"[a-df-z/]", text.lower()):
                raise ValueError("is not understood. Give years, a tenor such as 6M, or a date such as 2027-03-31")
            else:
                years = self._unmarked(text)
            if years <= 0:
                raise ValueError("is not after the valuation date, so it has matured. Remove the row, or correct it")
            if years > MAX_YEARS:
                raise ValueError(f"is over {MAX_YEARS} years away. If it is a date, write it as 2027-03-31")
            return years

        return self._read(name, parse, 0, MAX_YEARS)

    def first_use(self, name: str, value: object, seen: dict[object, int]) -> None:
        if seen.setdefault(value, self.row) != self.row:
            self.fault(f"{name} {self.cells[name]!r} is a duplicate of row {seen[value]}. Give each row its own")
