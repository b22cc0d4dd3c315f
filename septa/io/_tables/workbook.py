"""A workbook as text, so that it is read like any other table."""

import csv
import io
from pathlib import Path
from typing import Any

from septa.io._values.files import open_archive, read_as, read_bytes, require_unpacked_size
from septa.model._basics.errors import warn

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")


def workbook_text(path: Path) -> str:
    """The first visible sheet that holds numbers, with tabs between its cells."""
    import openpyxl

    with read_as(path, "a workbook"):
        open_archive(path)
        book = openpyxl.load_workbook(io.BytesIO(read_bytes(path)), read_only=True, data_only=True)
        visible = [each for each in book.worksheets if each.sheet_state == "visible"]
        sheets = {each.title: _rows(path, each) for each in visible}
    filled = [title for title, rows in sheets.items() if any(map(_has_number, rows))] or list(
        sheets
    )[:1]
    if len(filled) > 1:
        warn(f"{path}: only the sheet {filled[0]!r} is read, not {', '.join(filled[1:])}")
    text, rows = io.StringIO(), sheets[filled[0]] if filled else []
    margin = min(
        (next(i for i, cell in enumerate(row) if cell is not None) for row in rows if row),
        default=0,
    )
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(
        [" ".join(cell.split()) if isinstance(cell, str) else cell for cell in row[margin:]]
        for row in rows
    )
    return text.getvalue()


def _has_number(row: list[Any]) -> bool:
    return any(isinstance(cell, int | float) for cell in row)


def _rows(path: Path, sheet: Any) -> list[list[Any]]:
    sheet.reset_dimensions()  # some programs state them wrongly
    rows, cells = [], 0
    for values in sheet.iter_rows(values_only=True):
        cells += len(values) + 1
        require_unpacked_size(path, 8 * cells)
        used = max((i + 1 for i, cell in enumerate(values) if cell is not None), default=0)
        rows.append(list(values[:used]))
    return rows
