"""A table with a header: find it, and give each known column in the case's units."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from septa.io._tables.headings import EMPTY, headings, holds_units
from septa.io._tables.sheet import Row, Sheet
from septa.io._values.units import Units
from septa.model._checks import Floats
from septa.model._dimensions import Dimension
from septa.model._errors import InputError
from septa.model._names import nearest, simplified

_MOST_COLUMNS = 1000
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
        if self.rows and holds_units(self.rows[0]):
            self._found = dict(self._recognise(self._header, self.rows.pop(0)))

    def _is_data(self, row: Row) -> bool:
        return self.sheet.is_numeric(row) and not re.match(r"[^\W\d]+\s+\d+$", row.text)

    def _name_of(self, spelling: str) -> str | None:
        return self._spellings.get(simplified(spelling))

    def _recognise(self, row: Row, below: Row | None = None) -> list[tuple[str, Column]]:
        """A heading with words after its unit counts only if no plain one has that name."""
        found = headings(row._replace(cells=row.cells[:_MOST_COLUMNS]), self._name_of, below)
        plain = {self._name_of(each.name) for each in found if not each.remark}
        return [
            (name, Column(position, each.unit))
            for position, each in enumerate(found)
            if (name := self._name_of(each.name))
            and (
                not each.remark
                or (name not in plain and re.fullmatch(r"[^\W\d]+( [^\W\d]+)*", each.remark))
            )
        ]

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
            if cell.lower() in EMPTY:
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
