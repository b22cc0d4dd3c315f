"""End values and profiles from a table file."""

import re
from datetime import datetime

import numpy as np

from septa.io._tables.headings import column_named, headings
from septa.io._tables.table import Table, in_units
from septa.io._tables.workbook import WORKBOOK_SUFFIXES
from septa.io._values.dates import is_clock, is_date
from septa.io._values.section import Section
from septa.model._basics.checks import Floats, numbers
from septa.model._basics.dimensions import Dimension
from septa.model._basics.errors import InputError
from septa.model._basics.names import simplified
from septa.model._quantities import COORDINATES

FILE_KEYS = ("file", "column")
_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", *WORKBOOK_SUFFIXES)
_DATES = ("date", "datetime", "timestamp")
_AXES = {
    "t": ("t", "time", "time of day", *_DATES),
    "x": ("x", "position", "depth", "r", "radius"),
}
# A header that is itself a unit of time.
_TIME_UNITS = {"second": "s", "minute": "min", "hour": "h", "day": "day"}


def names_a_file(given: object) -> bool:
    return isinstance(given, str) and given.lower().endswith(_SUFFIXES)


def read_curve(
    section: Section, axis: str, kind: Dimension
) -> tuple[Floats, Floats, tuple[datetime, ...]]:
    """Knots, values, and the first knot's date if it has one (see `Table.dates`).

    The knots' column is named by the key `axis`, or by its header, or is the first of two. The
    values' is named by `column`, or is the only other. A date takes the time of day from a column
    beside it.
    """
    path, units = section.path("file"), section.units
    asked = {key: section.raw(key) for key in (axis, "column") if key in section}
    names = {simplified(each) for each in (*_AXES[axis], *asked.values()) if isinstance(each, str)}

    def knows(name: str) -> bool:
        return simplified(name) in names or (
            axis == "t" and simplified(name).rstrip("s") in _TIME_UNITS
        )

    table = Table(path, lambda row: sum(knows(each.name) for each in headings(row, knows)))
    table.require_rectangular(first_is_read=True)
    found = headings(table.header, knows, table.unit_row)
    titled = [i for i, each in enumerate(found) if each.name or not table.header.line]

    def position(key: str, candidates: list[int]) -> int:
        if key in asked:
            return column_named(
                f"{section.field(key)} in {path}", asked[key], table.header.cells, found
            )
        if len(candidates) != 1:
            raise InputError(
                f"{path} has the columns {', '.join(table.header.cells)}: name one with the key "
                f"{section.field(key)}, by its header or its number from 1"
            )
        return candidates[0]

    # The first of them, so that T beside time is a temperature.
    named = [i for i in titled if knows(found[i].name) and found[i].name != asked.get("column")]
    named = [i for i in named if found[i].name != "T"] or named
    date, clock = _date_and_clock(table, named) if axis == "t" else (None, None)
    along = position(
        axis, [i for i in named if i != clock] or (titled[:1] if len(titled) == 2 else [])
    )
    along, clock = (date, clock) if date is not None and along in (date, clock) else (along, None)
    column = position("column", [i for i in titled if i not in (along, clock)])
    unit = found[along].unit or _TIME_UNITS.get(simplified(found[along].name).rstrip("s"), "")
    if (
        simplified(found[along].name) in _DATES
        and not unit
        and table.rows
        and not is_date(first := table.text(along)[0])
    ):
        raise table.sheet.error(
            table.rows[0].line,
            f"{first!r} could count days or seconds, or put the day or the month first: write "
            "dates like 2024-01-31 18:00, or times under a header like time (h)",
        )
    cells, starts = None, tuple[datetime, ...]()
    if table.rows and is_date(table.text(along)[0]):
        cells, starts = table.dates(along, axis, None if clock is None else table.text(clock))
        if (crowded := np.flatnonzero(cells.values[2:] == cells.values[:-2])).size:
            raise table.sheet.error(
                table.rows[crowded[0] + 2].line,
                "the same date repeats, and its values would be lost: give the time of day with "
                "it, or in a column headed time",
            )
    knots, values = (
        numbers(f"{path}: {name}", in_units(read, given, dimension, units, f"{path}: {name}"))
        for read, name, given, dimension in (
            (cells or table.cells(along, axis), axis, unit, COORDINATES[axis]),
            (table.cells(column, "the value"), "the value", found[column].unit, kind),
        )
    )
    if (backwards := np.flatnonzero(np.diff(knots) < 0)).size:
        raise table.sheet.error(table.rows[backwards[0] + 1].line, f"{axis} must not decrease")
    return knots, values, starts


def _date_and_clock(table: Table, named: list[int]) -> tuple[int | None, int | None]:
    """The columns of dates that have no time of day, and of that time. `named` are headed as
    times."""
    firsts = [table.text(i)[0] for i in range(len(table.header.cells))] if table.rows else []
    dates = [i for i, cell in enumerate(firsts) if is_date(cell)]
    dates = [
        i for i in dates if not any(re.search(r"[T\s].*[1-9]", each) for each in table.text(i))
    ]
    if len(dates) != 1:
        return None, None
    days = table.text(dates[0])
    repeats = len(set(days)) < len(days)
    clocks = [i for i in named if is_clock(firsts[i])] or [
        i for i, cell in enumerate(firsts) if repeats and is_clock(cell)
    ]
    hours = [i for i in named if simplified(table.header.cells[i]) in ("hour", "hr")]
    hours = [i for i in hours if repeats and firsts[i].isdecimal()]
    return (dates[0], (clocks or hours)[0]) if len(clocks or hours) == 1 else (None, None)
