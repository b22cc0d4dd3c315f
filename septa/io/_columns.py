"""A table with a header: find it, and give each known column in the case's units."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from septa.io._numerals import to_float
from septa.io._section import nearest, simplified
from septa.io._sheet import BRACKETED, Row, Sheet
from septa.io._units import Dimension, Units, parse_unit
from septa.model._checks import Floats
from septa.model._errors import InputError

_SUFFIXED = re.compile(r"(.+?)(?:\s+in\s+|\s*[/,]\s*|[_\s])(\S+)")
_EMPTY = {"", "-", "–", "—", "na", "n/a", "#n/a", "none", "null"}

# Each column's name, and the other spellings that mean it.
Names = Mapping[str, tuple[str, ...]]


@dataclass(frozen=True)
class Column:
    position: int
    unit: str


class Columns:
    """`unknown` lists the headers that mean nothing here."""

    def __init__(self, path: Path, names: Names) -> None:
        self._spellings = {
            simplified(spelling): name for name in names for spelling in (name, *names[name])
        }
        self._load(Sheet(path), names)
        # Under a header of one column, a comma is a decimal comma.
        if self.sheet.delimiter == "," and len(self._header.cells) == 1:
            self._load(Sheet(path, ";"), names)
        for row in self.rows:
            if any(row.cells[len(self._header.cells) :]):
                raise self.sheet.error(
                    row.line,
                    f"there are {len(row.cells)} cells under {len(self._header.cells)} headers; "
                    "with decimal commas, separate the columns by semicolons",
                )

    def _load(self, sheet: Sheet, names: Names) -> None:
        self.sheet = sheet
        if not sheet.rows:
            raise InputError(f"{sheet.path} is empty")
        above = next((i for i, row in enumerate(sheet.rows) if self._is_data(row)), len(sheet.rows))
        scores = [len(self._recognise(row)) for row in sheet.rows[:above]]
        if not any(scores):
            word = sheet.rows[max(above - 1, 0)].cells[:1] or [""]
            raise InputError(
                f"{sheet.path} has no header that names a column: {nearest(word[0], names)}"
            )
        top = max(range(above), key=lambda index: (scores[index], index))
        self._header = sheet.rows[top]
        found = self._recognise(self._header)
        self._found = dict(found)
        if len(self._found) < len(found):
            twice = next(name for name, column in found if self._found[name] != column)
            raise sheet.error(self._header.line, f"the column {twice} is given twice")
        known = {column.position for column in self._found.values()}
        self.unknown = [c for i, c in enumerate(self._header.cells) if c and i not in known]
        self.rows = [
            row
            for row in sheet.rows[top + 1 :]
            if not row.is_comment and row.cells != self._header.cells and row.text.strip("-=_+| \t")
        ]
        if len(self._header.cells) == 1:
            gaps = [Row(n, "", [""], False) for n in sheet.lone_gaps if n > self._header.line]
            self.rows = sorted([*self.rows, *gaps])
        for row in sheet.rows[top + 1 :] if 0 not in known else []:
            if row.is_comment and len(row.cells) == len(self._header.cells):
                raise sheet.error(
                    row.line,
                    "this is a comment, or a name that starts with # or %: delete or rename it",
                )
        if self.rows and self._holds_units(self.rows[0]):
            cells = self.rows.pop(0).cells
            for name, column in self._found.items():
                unit = "".join(cells[column.position : column.position + 1])
                unit = unit[1:-1] if unit[:1] in ("(", "[") and unit[-1] in ")]" else unit
                self._found[name] = Column(column.position, column.unit or unit)

    def _is_data(self, row: Row) -> bool:
        return self.sheet.is_numeric(row) and not re.match(r"[^\W\d]+\s+\d+$", row.text)

    def _holds_units(self, row: Row) -> bool:
        cells = [cell.strip("[]") for cell in row.cells if cell.lower() not in _EMPTY]
        named = any(to_float(cell) is None for cell in cells)
        dashes = "-" in row.cells and set(row.cells) <= {"", "-"}
        return dashes or (named and all(parse_unit(cell) is not None for cell in cells))

    def _recognise(self, row: Row) -> list[tuple[str, Column]]:
        found = []
        for position, cell in enumerate(row.cells[:1000]):
            name, unit = cell[:200], ""
            suffixed = _SUFFIXED.fullmatch(name)
            if simplified(name) in self._spellings:
                pass
            elif bracketed := BRACKETED.fullmatch(name):
                name, unit = bracketed.groups()
            elif suffixed and simplified(suffixed[1]) in self._spellings:
                name, unit = suffixed.groups() if parse_unit(suffixed[2]) is not None else ("", "")
            if simplified(name) in self._spellings:
                found.append((self._spellings[simplified(name)], Column(position, unit.strip())))
        return found

    def __contains__(self, name: str) -> bool:
        return name in self._found

    def unit(self, name: str) -> str:
        return self._found[name].unit

    def numbers(
        self, name: str, dimension: Dimension | None, units: Units, *, gaps: bool = False
    ) -> Floats:
        """The column, in the case's units. With `gaps`, an empty cell is NaN. With no `dimension`,
        only ratios matter and the unit is ignored."""
        column, values = self._found[name], []
        if dimension is None:
            column, dimension = Column(column.position, "-"), Dimension()
        for row in self.rows:
            cell = "".join(row.cells[column.position : column.position + 1])
            place = f"{self.sheet.path}, line {row.line}: {name}"
            if cell.lower() in _EMPTY:
                if not gaps:
                    raise InputError(f"{place} is missing")
                values.append(np.nan)
            elif (value := self.sheet.value(cell, row.line)) is not None:
                bare = units.explicit_only and not column.unit
                values.append(units.number(place, value, dimension) if bare else value)
            elif column.unit or not re.match(r"[-+.\d]", cell):
                raise InputError(f"{place} must be a number, got {cell!r}")
            else:
                values.append(units.number(place, cell, dimension))
        if column.unit in ("", "-"):
            return np.array(values)
        header = f"{self.sheet.path}: the column {name} in {column.unit}"
        return np.asarray(units.convert(header, np.array(values), column.unit, dimension))
