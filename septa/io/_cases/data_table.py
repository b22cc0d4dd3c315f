"""End values and profiles from a table file."""

from typing import Any

import numpy as np

from septa.io._tables.headings import column_named, headings
from septa.io._tables.table import Table, in_units, is_date
from septa.io._tables.workbook import WORKBOOK_SUFFIXES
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
    "t": ("t", "time", *_DATES),
    "x": ("x", "position", "depth", "r", "radius"),
}
# A header that is itself a unit of time.
_TIME_UNITS = {"second": "s", "minute": "min", "hour": "h", "day": "day"}


def names_a_file(given: Any) -> bool:
    return isinstance(given, str) and given.lower().endswith(_SUFFIXES)


def read_curve(section: Section, axis: str, kind: Dimension) -> tuple[Floats, Floats]:
    """Knots and values. The knots' column is named by the key `axis`, or by its header, or is the
    first of two; the values' is named by `column`, or is the only other."""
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
    along = position(axis, named or titled[:1] * (len(titled) == 2))
    column = position("column", [i for i in titled if i != along])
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
    knots, values = (
        numbers(
            f"{path}: {name}",
            in_units(table.cells(i, name), given, dimension, units, f"{path}: {name}"),
        )
        for i, name, given, dimension in (
            (along, axis, unit, COORDINATES[axis]),
            (column, "the value", found[column].unit, kind),
        )
    )
    if (backwards := np.flatnonzero(np.diff(knots) < 0)).size:
        raise table.sheet.error(table.rows[backwards[0] + 1].line, f"{axis} must not decrease")
    return knots, values
