"""A table under a header: where it lies in a sheet, and the numbers in each column."""

import re
from collections import Counter
from collections.abc import Callable, Mapping
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np

from septa.io._tables.headings import EMPTY, holds_units
from septa.io._tables.sheet import Row, Sheet
from septa.io._values.dates import (
    ORDERS,
    clock_format_in,
    is_clock,
    is_date,
    is_duration,
    readings_of,
    seconds_in,
)
from septa.io._values.numerals import split_quantity, to_complex, to_float
from septa.io._values.units import Units, parse_unit
from septa.model._basics.checks import Array
from septa.model._basics.dimensions import Dimension
from septa.model._basics.errors import InputError

_LENGTH_UNIT = re.compile(r'(?i)"?length unit"?[:,;\s]+"?([^\s,;"]+)')
_STOPWATCH = re.compile(r"(?i)elapsed|duration|run ?time")
# So many cells show what a column holds.
_SAMPLE = 1000
_MOST_SETTINGS = 50


class ColumnValues(NamedTuple):
    """A column as it was written. `own_units` holds, by row, the units of cells that have one."""

    values: Array
    own_units: Mapping[int, str]


class Table:
    """`score(row)` is how many of a row's cells name a column. The best row above the numbers is
    the header; `scored` is false if it is only the nearest that fits, or there is none."""

    def __init__(self, path: Path, score: Callable[[Row], int], text: str | None = None) -> None:
        self._score = score
        self._load(Sheet(path, None, text))
        # Under a header of one column, a comma is a decimal comma.
        if self.sheet.delimiter == "," and len(self.header.cells) == 1 and self.scored:
            self._load(Sheet(path, ";", text))

    def _load(self, sheet: Sheet) -> None:
        self.sheet, rows = sheet, sheet.rows
        if not rows:
            raise InputError(f"{sheet.path} is empty")
        first = self._first_data(rows)
        width = _usual_width([row for row in rows[first : first + 50] if not row.is_comment])
        above = [self._regrouped(row, width) for row in rows[:first]]
        # Of rows that are otherwise alike, one that holds numbers may be a damaged row of data.
        ranks = [
            (self._score(row), len(row.cells) == width, not any(map(_is_number, row.cells)), i)
            for i, row in enumerate(above)
        ]
        score, fits, _, top = max(ranks, default=(0, False, False, -1))
        self.scored = score > 0
        if self.scored or fits:
            self.above, self.header, below = above[:top], above[top], rows[top + 1 :]
        else:
            self.above, self.header, below = above, Row(0, "", [""] * width, False), rows[first:]
        self.comments = [row for row in below if row.is_comment]
        self.rows = [
            self._regrouped(row, len(self.header.cells))
            for row in below
            if not row.is_comment and row.cells != self.header.cells and row.text.strip("-=_+|` \t")
        ]
        if len(self.header.cells) == 1:
            gaps = [Row(n, "", [""], False) for n in sheet.lone_gaps if n > self.header.line]
            self.rows = sorted([*self.rows, *gaps])
        self.unit_row = self.rows.pop(0) if self.rows and holds_units(self.rows[0]) else None
        if len(self.header.cells) > 1 and self._has_row_numbers():
            self.header = self.header._replace(cells=["", *self.header.cells])

    def _first_data(self, rows: list[Row]) -> int:
        """Settings such as "Interval,60" may stand above the first row that names a column."""
        starts = (i for i, row in enumerate(rows) if self._is_data(row))
        first = next(starts, len(rows))
        for i, row in enumerate(rows[first : first + _MOST_SETTINGS], first):
            if self._is_record(row) or any(map(_is_number, row.cells[:1])):
                break
            if not (row.is_comment or any(map(_is_number, row.cells))) and self._score(row):
                is_first = not any(map(self._score, rows[:first]))
                return next((k for k in starts if k > i), first) if is_first else first
        return first

    def _is_data(self, row: Row) -> bool:
        """Not a title such as "Scan 3", nor a header such as "x, 0.1, 0.2"."""
        if self._is_record(row):
            return True
        if not self.sheet.is_numeric(row) or re.match(r"[^\W\d]+\s+\d+$", row.text):
            return False
        return to_float(row.cells[0]) is not None or not self._score(
            row._replace(cells=row.cells[:1])
        )

    def _is_record(self, row: Row) -> bool:
        """Whether it starts with a time or a size, or says that one is missing, and has a value.
        Any number of remarks may stand beside them."""
        first, *others = row.cells or [""]
        is_key = is_date(first) or (first != "" and first.lower() in EMPTY)
        if self.sheet.delimiter == " ":  # a title's words are cells too
            others = [each for each in others if not is_clock(each)][:1]
        else:
            is_key = is_key or _is_number(first)
        return is_key and not row.is_comment and any(map(_is_number, others))

    @property
    def length_unit(self) -> str:
        """The unit of the coordinates, if a line above the header states it as COMSOL does."""
        found = (_LENGTH_UNIT.match(row.text) for row in self.above)
        return next((each[1] for each in found if each), "")

    def is_text(self, position: int) -> bool:
        """Whether a column is blank, or most of its filled cells are neither numbers nor dates."""
        return self.share_of_data(position) < 0.5

    def share_of_data(self, position: int) -> float:
        """The share of a column's filled cells that are numbers or dates."""
        cells = [each for each in self.text(position) if each][:_SAMPLE]
        return sum(map(_is_datum, cells)) / max(len(cells), 1)

    def _regrouped(self, row: Row, width: int) -> Row:
        """In aligned columns, names have spaces in them. So do COMSOL's headers."""
        if len(row.cells) <= width:
            return row
        if self.sheet.delimiter != " ":
            if "@" not in row.text and "Point" not in row.text:
                return row
            return row._replace(cells=_joined(row.cells, ", ", _goes_on_after_a_comma))
        spaced = [cell.strip('"') for cell in re.split(r"\s{2,}|\t", row.text.strip())]
        # 0.1 0.2 is two numbers, where 1 300 000 is one.
        is_split = not any(
            re.fullmatch(r"[-+.\deE]+( [-+.\deE]+)+", cell) and to_float(cell) is None
            for cell in spaced
        )
        if len(spaced) == width and is_split:
            return row._replace(cells=spaced)
        for goes_on in (_goes_on_after_a_space, _is_one_name):
            if len(cells := _joined(row.cells, " ", goes_on)) == width:
                return row._replace(cells=cells)
        is_title = 1 < len(spaced) < width and not self.sheet.is_numeric(row)
        return row._replace(cells=spaced) if is_title else row

    def _has_row_numbers(self) -> bool:
        """pandas and R write no header above their index."""
        width = len(self.header.cells) + 1
        return (
            len(self.rows) > 1
            and self.rows[0].cells[0] in ("0", "1")
            and all(
                len(row.cells) == width and row.cells[-1] and row.cells[0] == str(number)
                for number, row in enumerate(self.rows, int(self.rows[0].cells[0]))
            )
        )

    def require_rectangular(self, first_is_read: bool) -> None:
        width = len(self.header.cells)
        for row in self.rows:
            if any(row.cells[width:]):
                raise self.sheet.error(
                    row.line,
                    f"there are {len(row.cells)} cells under {width} headers; "
                    "with decimal commas, separate the columns by semicolons",
                )
        for row in self.commented_rows if self.rows and not first_is_read else ():
            raise self.sheet.error(
                row.line,
                "this is a comment, or a name that starts with # or %: delete or rename it",
            )

    @property
    def commented_rows(self) -> list[Row]:
        """The comments that could be rows whose first cell is a name."""
        return [
            row
            for row in self.comments
            if len(row.cells) == len(self.header.cells)
            and any(to_float(cell) is not None for cell in row.cells[1:])
        ]

    def text(self, position: int) -> list[str]:
        return ["".join(row.cells[position : position + 1]) for row in self.rows]

    def cells(self, position: int, name: str, gaps: bool = False) -> ColumnValues:
        """With `gaps`, an empty cell is NaN. Dates are seconds from the first."""
        values, own_units, texts = list[complex](), {}, self.text(position)
        if texts and is_date(texts[0]):
            return self.dates(position, name)[0]
        for index, (row, cell) in enumerate(zip(self.rows, texts, strict=True)):
            if cell.lower() in EMPTY:
                if not gaps:
                    raise self.sheet.error(row.line, f"{name} is missing")
                values.append(np.nan)
            elif (value := self.sheet.value(cell, row.line)) is not None:
                values.append(value)
            elif (pair := to_complex(cell)) is not None:
                values.append(pair)
            elif (parts := self._quantity(cell, row.line)) is not None:
                number, own_units[index] = parts
                values.append(number)
            else:
                raise self.sheet.error(row.line, f"{name} must be a number, got {cell!r}")
        return ColumnValues(np.array(values), own_units)

    def dates(
        self, position: int, name: str, clocks: list[str] | None = None
    ) -> tuple[ColumnValues, tuple[datetime, ...]]:
        """Seconds from the first date, and that date: several, if its order is left open.

        Their order is settled by any date that only one order allows, or else by rising.
        """
        texts, orders = self.text(position), list(range(ORDERS))
        readings = list(map(readings_of, texts, clocks or [""] * len(texts)))
        for row, text, both in zip(self.rows, texts, readings, strict=True):
            zones = {each.tzinfo is None for each in (*both, *readings[0]) if each}
            if not (orders := [k for k in orders if both[k]]) or len(zones) > 1:
                raise self.sheet.error(
                    row.line,
                    f"{name} must be a date like 2024-01-31 18:00, in one form throughout, got "
                    f"{text!r}" + (f" with {row.text!r}" if clocks else ""),
                )
        moments = [cast(list[datetime], [both[k] for both in readings]) for k in orders]
        moments = [each for each in moments if each == sorted(each)] or moments
        first, *others = (
            np.array([(each - own[0]).total_seconds() for each in own]) for own in moments
        )
        if any((first != each).any() for each in others):
            raise self.sheet.error(
                self.rows[0].line,
                f"{texts[0]!r} could put the day or the month first, or a short year, and no row "
                "tells which: write dates like 2024-01-31 18:00",
            )
        return ColumnValues(first, dict.fromkeys(range(len(texts)), "s")), tuple(
            sorted({each[0] for each in moments})
        )

    def durations(self, position: int, name: str) -> ColumnValues:
        """Seconds on a stopwatch. Unless the header says that it is one, a clock that starts later
        than its first interval could count from midnight."""
        texts, header = self.text(position), self.header.cells[position]
        letters = clock_format_in(header) or "hms"
        seconds = np.array([seconds_in(each, letters) for each in texts], float)
        is_wrong = np.isnan(seconds)
        if letters[0] == "h" and not _STOPWATCH.search(header):
            is_wrong[0] |= 2 * seconds[0] > seconds[:2].max()
        for row in np.flatnonzero(is_wrong)[:1]:
            raise self.sheet.error(
                self.rows[row].line,
                f"{name} must be h:mm:ss from 0:00:00, got {texts[row]!r}: give a time of day its "
                "date, or use a header like elapsed (mm:ss), or numbers under one like time (h)",
            )
        return ColumnValues(seconds, dict.fromkeys(range(len(texts)), "s"))

    def _quantity(self, cell: str, line: int) -> tuple[float, str] | None:
        if (commas := re.fullmatch(r"([-+]?\d+,\d+)\s*([^\W\d].*)", cell)) and (
            value := self.sheet.value(commas[1], line)
        ) is not None:
            return value, commas[2]
        parts = split_quantity(cell)
        return parts if parts and parse_unit(parts[1]) is not None else None


def in_units(
    cells: ColumnValues, unit: str, dimension: Dimension, units: Units, label: str
) -> Array:
    """A cell's own unit goes before the column's `unit`."""
    values, parts = cells.values * 1.0, dict[str, Any]({unit.strip("-"): slice(None)})
    if cells.own_units:
        spelled = np.full(len(values), unit.strip("-"), object)
        spelled[list(cells.own_units)] = list(cells.own_units.values())
        parts = {each: spelled == each for each in dict.fromkeys(spelled)}
    for each, rows in parts.items():
        if each:
            try:
                values[rows] = units.convert(f"{label} in {each}", values[rows], each, dimension)
            except InputError as error:
                advice = ". Keep the brackets of a header for its unit" * (parse_unit(each) is None)
                raise InputError(f"{error}{advice}") from None
        elif units.explicit_only and not unit:
            units.number(
                label, float(np.nan_to_num(np.abs(values[rows]), posinf=0).max()), dimension
            )
    return values


def _is_number(cell: str) -> bool:
    return to_float(cell.replace(",", "")) is not None


def _is_datum(cell: str) -> bool:
    quantity = split_quantity(cell.replace(",", ""))
    is_number = quantity is not None and (not quantity[1] or parse_unit(quantity[1]) is not None)
    is_time = is_date(cell) or is_clock(cell) or is_duration(cell)
    return is_number or is_time or cell.lower() in EMPTY


def _usual_width(rows: list[Row]) -> int:
    """Of rows that differ, the shortest usual one: names with spaces lengthen the others."""
    widths = Counter(len(row.cells) for row in rows)
    return min(widths, key=lambda width: (-widths[width], width), default=0)


def _joined(cells: list[str], gap: str, goes_on: Callable[[str, str], object]) -> list[str]:
    found = cells[:1]
    for cell in cells[1:]:
        found[-1:] = [found[-1] + gap + cell] if goes_on(found[-1], cell) else [found[-1], cell]
    return found


def _goes_on_after_a_comma(before: str, cell: str) -> object:
    is_open = before.count("(") > before.count(")")
    return is_open or cell.startswith("Point:") or ("@" in before and re.match(r"\w+=", cell))


def _goes_on_after_a_space(before: str, cell: str) -> object:
    is_one_date = is_date(f"{before} {cell}") and readings_of(f"{before} {cell}") != [None, None]
    is_one_date &= ":" in cell or is_clock(f"1 {cell}")
    return is_one_date or cell[:1] in ("@", "=", ",") or before.endswith(("@", "=", ",", ":"))


def _is_one_name(before: str, cell: str) -> bool:
    return all(re.match(r"[^\W\d]", each) and to_float(each) is None for each in (before, cell))
