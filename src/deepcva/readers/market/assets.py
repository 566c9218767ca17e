"""The assets file."""

from collections.abc import Iterator

from deepcva.market.currencies import Asset
from deepcva.parts.checks import MAX_AMOUNT
from deepcva.readers.cells import guards, headers
from deepcva.readers.cells.columns import Columns
from deepcva.readers.cells.options import FileOptions
from deepcva.readers.cells.record import Plausible, Record
from deepcva.readers.cells.sheets import File

VOL = Plausible(least=0.02, usual=1.5, most=2)
DIVIDEND = Plausible(least=0.001, usual=0.15, most=0.4)


def table(file: File, options: FileOptions, limit: int) -> Columns:
    found = Columns("market.assets", file, options, headers.ASSETS, ("name", "spot", "vol"), limit=limit)
    for i in found.unused if "dividend" not in found.place else ():
        if guards.header_has(found, i, {"dividend", "div", "divs", "dvd", "dps", "yield", "yld"}):
            fix = f"If it holds yields, map it to dividend with files.columns. {found.ignore_hint(i)}"
            found.fault(found.header_row, f"{found.title(i)} is not read as a dividend yield. {fix}")
    return found


def rows(assets: Columns, rate: float) -> Iterator[tuple[Record, Asset]]:
    """The rows that can be read. A dividend yield must lie within 100% of `rate`."""
    seen: dict[object, int] = {}
    for record in assets:
        if name := record.text("name"):
            record.first_use("name", name.casefold(), seen)
        spot, vol = record.amount("spot", 0, MAX_AMOUNT), record.rate("vol", 0, 5, VOL)
        if spot == 0:
            record.fault("spot is 0. Give a price above 0")
        dividend = record.rate("dividend", rate - 1, rate + 1, DIVIDEND) if record.has("dividend") else 0
        if name and spot and vol is not None and dividend is not None:
            yield record, Asset(name=name, spot=spot, vol=vol, dividend=dividend, is_index=record.flag("is_index"))
