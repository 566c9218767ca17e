"""A result's tables as one xlsx workbook."""

import io
from collections.abc import Mapping
from typing import Any

from deepcva.tables import Rows

MOST_CELLS = 150_000  # of a sheet. A larger table is left to its CSV file
COLUMN_WIDTH = 18


def of(tables: Mapping[str, Rows]) -> bytes:
    import openpyxl  # slow to import
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell
    from openpyxl.utils import get_column_letter

    book = openpyxl.Workbook(write_only=True)

    def cell(sheet: Any, value: Any) -> Any:
        """Text that starts like a formula stays text."""
        if not isinstance(value, str):
            return value
        text = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", value))
        text.data_type = "s"
        return text

    for name, rows in tables.items():
        sheet = book.create_sheet(name)
        rows = (
            rows if len(rows) * len(rows[0]) <= MOST_CELLS else [{"note": f"Its {len(rows):,} rows are in {name}.csv."}]
        )
        sheet.freeze_panes = "A2"
        for column in range(1, len(rows[0]) + 1):
            sheet.column_dimensions[get_column_letter(column)].width = COLUMN_WIDTH
        for values in [rows[0], *(row.values() for row in rows)]:
            sheet.append([cell(sheet, value) for value in values])
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()
