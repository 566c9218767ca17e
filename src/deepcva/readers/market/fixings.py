"""The file of past fixings: a row for each, or a row for each date with a column for each index."""

from collections.abc import Collection, Sequence
from datetime import date

from deepcva.parts.checks import MAX_RATE
from deepcva.readers.cells import headers
from deepcva.readers.cells.columns import Columns
from deepcva.readers.cells.options import FileOptions
from deepcva.readers.cells.record import Plausible
from deepcva.readers.cells.sheets import File, Row
from deepcva.trades import indices
from deepcva.trades.fixings import Fixings

MAX_FIXINGS = 500_000
FIXING = Plausible(least=0, usual=0.15, most=0.4)


class FixingsFile(Columns):
    def _series(self, header: list[str]) -> dict[int, str]:
        return {i: index.name for i, text in enumerate(header) if (index := indices.find(headers.without_unit(text)))}

    def _is_header(self, rows: Sequence[Row]) -> bool:
        missing = self._missing(rows[0][1])
        return not missing or ("date" not in missing and bool(self._series(rows[0][1])))

    def _reshape(self) -> None:
        if self._missing(self.header):
            self.melt(self._series(self.header), "index", "fixing")


def read(
    file: File, options: FileOptions, today: date | None, curves: Collection[str]
) -> tuple[list[Fixings], Columns]:
    required = ("index", "date", "fixing")
    table = FixingsFile("market.fixings", file, options, headers.FIXINGS, required, limit=MAX_FIXINGS, today=today)
    series: dict[str, dict[date, float]] = {}
    for record in table:
        text = record.text("index")
        index, pair = indices.find(text), headers.pair_name(text)
        name = index.name if index else pair or headers.as_curve(text)
        if text and not (index or pair or name in curves):
            table.doubt("index", record.row, f"{text!r} is no index, curve or pair, so its fixings are not used")
            continue
        day = record.day("date")
        rate = record.amount("fixing", 0, 1e9) if pair else record.rate("fixing", -MAX_RATE, MAX_RATE, FIXING)
        if day and rate is not None and series.setdefault(name, {}).setdefault(day, rate) != rate:
            record.fault(f"{name} has another fixing on {day}. Keep one")
    table.finish()
    return [Fixings(index=name, dates=list(own), rates=list(own.values())) for name, own in series.items()], table
