"""End values and profiles from a table file."""

import re
from datetime import datetime

import numpy as np

from septa.io._results.roles import value_in, words_of
from septa.io._results.units_in_names import converts, doubtful_unit, unit_in_name
from septa.io._tables.headings import EMPTY, Heading, column_named, headings
from septa.io._tables.sheet import REMARKS
from septa.io._tables.table import Table, in_units
from septa.io._tables.workbook import WORKBOOK_SUFFIXES
from septa.io._values.dates import is_clock, is_date, is_duration, with_numbered_months
from septa.io._values.section import Section
from septa.io._values.units import Units, parse_unit
from septa.model._basics.checks import Array, Floats, numbers
from septa.model._basics.dimensions import Dimension
from septa.model._basics.errors import InputError, warn
from septa.model._basics.names import simplified
from septa.model._quantities import COORDINATES

FILE_KEYS = ("file", "column")
_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", *WORKBOOK_SUFFIXES)
_DATES = ("date", "datetime", "timestamp")
_UNITS = ("unit", "units", "einheit")
_AXES = {
    "t": ("t", "time", "time of day", *_DATES),
    "x": ("x", "position", "depth", "r", "radius"),
}
# These name the time too, but give way to a column that has one of the names above.
_ALSO_TIME = (
    *("elapsed", "elapsedtime", "timeelapsed", "duration", "runtime"),
    *("dauer", "zeit", "uhrzeit", "datum", "temps", "tiempo", "fecha", "tempo", "tijd"),
)
# Each group is named as its unit.
_COUNTED_IN = re.compile(
    r"(?i)(?<![a-z])(?:(?P<s>sec(?:ond)?s|^sec$|sekunden|secondes|segundos)"
    r"|(?P<min>min(?:ute)?s|^min$|minuten|minutos)|(?P<h>h(?:ou)?rs|^hr$|stunden|heures|horas)"
    r"|(?P<day>days|tagen?|jours|d[ií]as))(?![a-z])"
)
# A header that is itself a unit of time.
_TIME_UNITS = {"second": "s", "minute": "min", "hour": "h", "day": "day"}


def names_a_file(given: object) -> bool:
    return isinstance(given, str) and given.lower().endswith(_SUFFIXES)


def read_curve(
    section: Section, axis: str, kind: Dimension
) -> tuple[Floats, Floats, tuple[datetime, ...]]:
    """Knots, values, and the first knot's date if it has one (see `Table.dates`).

    The knots' column is named by the key `axis`, or is found by `_knot_columns`. The values' is
    named by `column`, or is the only other that holds no remarks. A date takes the time of day from
    a column beside it.
    """
    path, units = section.path("file"), section.units
    asked = {key: section.raw(key) for key in (axis, "column") if key in section}
    names = {simplified(each) for each in (*_AXES[axis], *asked.values()) if isinstance(each, str)}

    def knows(name: str) -> bool:
        return simplified(name) in names or (
            axis == "t" and simplified(name).rstrip("s") in _TIME_UNITS
        )

    def may_know(name: str) -> bool:
        return knows(name) or (axis == "t" and simplified(name) in _ALSO_TIME)

    table = Table(path, lambda row: sum(may_know(each.name) for each in headings(row, may_know)))
    table.require_rectangular(first_is_read=True)
    if all(row.is_comment for row in table.sheet.rows):
        raise InputError(f"{path} has only comments, since all its rows start with # or %")
    # A case with no units has no use for that of a header which it might not have known.
    found = headings(table.header, may_know if units.time else knows, table.unit_row)
    titled = [i for i, each in enumerate(found) if each.name or not table.header.line]
    plain = [i for i in titled if not _holds_remarks(table, found[i], i)]
    # With no header, words between spaces may be a sign that the columns were split wrongly.
    if len(plain) > 1 and (table.header.line or table.sheet.delimiter != " "):
        titled = plain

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

    free = [i for i in titled if "column" not in asked or i != position("column", [])]
    named = [i for i in free if knows(found[i].name)]
    timed = [i for i in free if i in named or may_know(found[i].name)]
    date, clock = _date_and_clock(table, timed) if axis == "t" else (None, None)
    free, named = ([i for i in each if i != clock] for each in (free, named))
    is_pair = len(set(titled) - {clock}) == 2
    along = position(axis, _knot_columns(table, found, axis, free, named, is_pair))
    along, clock = (date, clock) if date is not None and along in (date, clock) else (along, None)
    column = position("column", [i for i in titled if i not in (along, clock)])
    for row in table.commented_rows[:1] if min(along, column) > 0 else ():
        warn(f"{path}, line {row.line} is left out as a comment, since it starts with # or %")
    unit = found[along].unit or _TIME_UNITS.get(simplified(found[along].name).rstrip("s"), "")
    if units.time and not unit:
        words = _COUNTED_IN.search(found[along].name)
        unit = table.length_unit if axis == "x" else (words and words.lastgroup) or ""
    if (
        simplified(found[along].name) in _DATES
        and not unit
        and table.rows
        and not is_date(first := table.text(along)[0])
    ):
        raise table.sheet.error(
            table.rows[0].line,
            f"{first!r} could count days or seconds, or leaves its day, month or year open: write "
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
    elif axis == "t" and table.rows and is_duration(table.text(along)[0]):
        cells = table.durations(along, axis)
    headers = table.header.cells if table.header.line else [""] * len(found)
    if not (unit or cells):
        unit = _unit_of(table, along, headers, COORDINATES[axis], units)
    is_only_time = axis == "t" and "t" not in asked and headers[along] == "T" and not unit
    if is_only_time and not _names_values(found[column]) and (units.is_thermal or not units.u):
        warn(
            f"{path}: T is taken for the time, and {headers[column]!r} for the values. To leave no "
            f"doubt, name the time with the key {section.field('t')}"
        )
    # T is also a name of the time, so T_in and T_f have been split as if they had units.
    is_split = units.is_thermal and headers[column] == f"T_{found[column].unit}"
    of_values = "" if is_split else found[column].unit
    if of_values in EMPTY:
        of_values = _unit_of(table, column, headers, kind, units) or of_values
    knots, values = (
        _finite(table, name, in_units(read, given, dimension, units, f"{path}: {name}"))
        for read, name, given, dimension in (
            (cells or table.cells(along, axis), axis, unit, COORDINATES[axis]),
            (table.cells(column, "the value"), "the value", of_values, kind),
        )
    )
    if (backwards := np.flatnonzero(np.diff(knots) < 0)).size:
        raise table.sheet.error(table.rows[backwards[0] + 1].line, f"{axis} must not decrease")
    return knots, values, starts


def _unit_of(table: Table, position: int, others: list[str], kind: Dimension, units: Units) -> str:
    """Returns the unit that a column's name holds outside brackets, or that a column of units gives
    it. It warns where that is in doubt."""
    path, header = table.sheet.path, others[position]
    unit = unit_in_name(header, others, kind, units)
    # In a profile, a length in the column of units could be that of the values.
    if not unit and kind != COORDINATES["x"] and (given := _in_unit_column(table, kind, units)):
        return given
    is_letter = unit.upper() in ("C", "F", "K") and value_in(header[:-1]) != "u"
    if is_letter and parse_unit(unit) != parse_unit(units.u):
        reading = f"is taken to be in {unit}, and is converted to {units.u}"
    elif not unit and (word := doubtful_unit(header, others, kind, units)):
        reading = f"may be in {word}, but is taken to be in the case's units"
    else:
        return unit
    warn(f"{path}: {header!r} {reading}. To state its unit, put that in brackets")
    return unit


def _in_unit_column(table: Table, kind: Dimension, units: Units) -> str:
    columns = (i for i, each in enumerate(table.header.cells) if simplified(each) in _UNITS)
    cells = {cell for i in columns for cell in table.text(i)} - EMPTY
    if len(given := sorted(each for each in cells if converts(each, kind, units))) > 1:
        raise InputError(
            f"{table.sheet.path} has the units {', '.join(given)} in one column: write each in its "
            "value's cell, as in 68 F, or use one throughout"
        )
    return "".join(given)


def _finite(table: Table, name: str, values: Array) -> Floats:
    for row in np.flatnonzero(~np.isfinite(values))[:1]:
        raise table.sheet.error(table.rows[row].line, f"{name} must be finite, got {values[row]}")
    return numbers(f"{table.sheet.path}: {name}", values)


def _knot_columns(
    table: Table, found: list[Heading], axis: str, free: list[int], named: list[int], is_pair: bool
) -> list[int]:
    """Returns those of the `free` columns that could hold the knots. The `named` are headed so."""
    if axis == "t":
        named = [i for i in named if not _is_unit_like(found[i].unit, "K")]
        timelike = [i for i in free if i not in named and _is_timelike(table, found[i], i)]
        # T is a temperature beside any other time, and so is a t that follows the time in a pair.
        weak = [
            i
            for i in named
            if (found[i].name == "T" and not _is_unit_like(found[i].unit, "s"))
            or (found[i].name == "t" and is_pair and i != free[0] and not found[i].unit)
        ]
        named = [i for i in named if i not in weak] or timelike or weak
        named = [i for i in named if found[i].name != "T"] or named
        if is_pair and named == free[1:] == weak and found[free[-1]].name == "T":
            # Either the first of two is the time, or T is. Only a header or a fall can tell.
            if _names_values(found[free[0]]):
                return named
            return [
                i for i in free if not (np.diff(table.cells(i, found[i].name).values) < 0).any()
            ]
    if named or not is_pair:
        return named
    return ([i for i in free if not _names_values(found[i])] or free)[:1]


def _holds_remarks(table: Table, header: Heading, position: int) -> bool:
    is_text = table.is_text(position) and not (_names_values(header) or header.unit)
    return is_text or simplified(header.name) in REMARKS


def _is_timelike(table: Table, header: Heading, position: int) -> bool:
    return bool(
        {*words_of(header.name)} & {"time", *_ALSO_TIME}
        or simplified(header.name) in _ALSO_TIME
        or _COUNTED_IN.search(header.name)
        or _is_unit_like(header.unit, "s")
        or (table.rows and is_date(table.text(position)[0]))
    )


def _names_values(header: Heading) -> bool:
    is_named = value_in(header.name) or "value" in words_of(header.name)
    return bool(is_named) or _is_unit_like(header.unit, "K")


def _is_unit_like(unit: str, other: str) -> bool:
    parsed = parse_unit(unit) if unit else None
    return parsed is not None and parsed.is_compatible_with(other)


def _date_and_clock(table: Table, named: list[int]) -> tuple[int | None, int | None]:
    """The columns of dates that have no time of day, and of that time. `named` are headed as
    times."""
    firsts = [table.text(i)[0] for i in range(len(table.header.cells))] if table.rows else []
    dates = [i for i, cell in enumerate(firsts) if is_date(cell)]
    dates = [
        i
        for i in dates
        if not any(re.search(r"[T\s].*[1-9]", with_numbered_months(k)) for k in table.text(i))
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
