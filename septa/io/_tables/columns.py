"""A table whose columns are known by name, each given in the case's units."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from septa.io._tables.headings import headings
from septa.io._tables.sheet import Row
from septa.io._tables.table import Table, in_units
from septa.io._values.units import Units
from septa.model._basics.checks import Floats
from septa.model._basics.dimensions import Dimension
from septa.model._basics.errors import InputError
from septa.model._basics.names import nearest, simplified

_MOST_COLUMNS = 1000
# Each column's name, and the other spellings that mean it.
Names = Mapping[str, tuple[str, ...]]


class Column(NamedTuple):
    position: int
    unit: str


class Columns:
    """`unknown` holds the headers that mean nothing here, by position."""

    def __init__(self, path: Path, names: Names) -> None:
        self._spellings = {
            simplified(spelling): name for name in names for spelling in (name, *names[name])
        }
        self.table = table = Table(path, lambda row: len(self._recognise(row)))
        if not table.scored:
            word = "".join(
                (table.header.cells if table.header.line else table.sheet.rows[0].cells)[:1]
            )
            raise InputError(f"{path} has no header that names a column: {nearest(word, names)}")
        found = self._recognise(table.header, table.unit_row)
        self._found = dict(found)
        if len(self._found) < len(found):
            twice = next(name for name, column in found if self._found[name] != column)
            raise table.sheet.error(table.header.line, f"the column {twice} is given twice")
        known = {column.position for column in self._found.values()}
        self.unknown = {i: cell for i, cell in enumerate(table.header.cells) if i not in known}
        table.require_rectangular(first_is_read=0 in known)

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

    def __getitem__(self, name: str) -> Column:
        return self._found[name]

    def numbers(
        self, name: str, dimension: Dimension, units: Units, *, gaps: bool = False
    ) -> Floats:
        """With `gaps`, an empty cell is NaN."""
        column, label = self[name], f"{self.table.sheet.path}: the column {name}"
        cells = self.table.cells(column.position, name, gaps)
        if np.iscomplexobj(cells.values):
            raise InputError(f"{label} must be real")
        return in_units(cells, column.unit, dimension, units, label)
