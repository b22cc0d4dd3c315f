"""A file or a mapping as columns, before anything is known of their meaning."""

import re
from collections.abc import Callable, Collection
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from septa.io._results.roles import role_named, role_of
from septa.io._results.topology import Topology
from septa.io._tables.bulk import in_bulk
from septa.io._tables.headings import headings
from septa.io._tables.sheet import Row
from septa.io._tables.table import ColumnValues, Table
from septa.io._values.numerals import split_quantity
from septa.model._basics.checks import Array, Floats, Indices
from septa.model._basics.errors import InputError

_PROBE = re.compile(r"Probe\s+\d+\s*\(([^()]*)\)(.*)")
# FESTIM's TXTExport names no field, and its unknown is the concentration.
_OF_FESTIM = re.compile(r"x(,t=([\d.e+-]+s|steady))+")


class RawColumn(NamedTuple):
    """`read(name, gaps)` parses it, so that a column which is not needed may hold anything.

    It has values at these `rows` of the others, by default all. One that `is_spare` is read only
    if the user asks for it. Values that are not `at_points`, such as integrals, have no x, y or z.
    """

    header: str
    read: Callable[[str, bool], ColumnValues]
    unit: str = ""
    rows: Indices | None = None
    is_spare: bool = False
    at_points: bool = True
    # Of a column that cannot be read: the share of its filled cells that could.
    share_of_data: Callable[[], float] = float
    topology: Topology | None = None


class Source(NamedTuple):
    """`cells` and `guesses` are as in `Results`. Its format may say what it `holds`, and the
    `length_unit` of the coordinates that give none."""

    columns: list[RawColumn]
    stem: str = ""
    cells: Floats | None = None
    guesses: tuple[str, ...] = ()
    holds: str = "u"
    length_unit: str = ""


def known_values(header: str, values: Array) -> RawColumn:
    return RawColumn(header, lambda name, gaps: ColumnValues(values, {}))


def table_source(path: Path, named: Collection[str]) -> Source:
    """`named` are headers that the user has given a role."""

    def score(row: Row) -> int:
        roles = map(role_of, row.cells[:1000])
        return sum(bool(role.name or role.at) for role in roles) + sum(
            cell in named for cell in row.cells
        )

    careful = cache(partial(Table, path, score))
    table, numbers = in_bulk(path, score) or (careful(), {})
    if not table.rows:
        raise InputError(f"{path} has a header but no rows")
    headers = _probe_headers(table) or _pivot_headers(table)
    table.header = table.header._replace(cells=headers)
    table.require_rectangular(
        first_is_read=role_of(headers[0]).name not in ("", "skip") or not table.scored
    )
    # Known names lend no unit here, so that those of the row below are all that is found.
    blank = table.header._replace(cells=[""] * len(headers))
    units = [each.unit for each in headings(blank, role_named, table.unit_row)]
    columns = [
        RawColumn(
            header,
            partial(_cells, careful, numbers.get(position), position),
            unit,
            share_of_data=partial(lambda k: careful().share_of_data(k), position),
        )
        for position, (header, unit) in enumerate(zip(headers, units, strict=True))
    ]
    is_festims = path.suffix == ".txt" and _OF_FESTIM.fullmatch(",".join(headers))
    holds = "concentration" if is_festims else "u"
    return Source(columns, path.stem, holds=holds, length_unit=table.length_unit)


def _pivot_headers(table: Table) -> list[str]:
    """Numbers as headers are times beside a column of positions, and positions beside times."""
    first, *others = table.header.cells
    if not (others and all(split_quantity(each) for each in others)):
        return table.header.cells
    # pandas and spreadsheets write the two axes' names in the corner, as x\t or x/t.
    corner = first if role_of(first).name else re.split(r"[\\/]", first)[0]
    across = "x" if role_of(corner).name == "t" else "t"
    return (
        [corner, *(f"{across}={each}" for each in others)]
        if role_of(corner).name
        else table.header.cells
    )


def _probe_headers(table: Table) -> list[str]:
    """OpenFOAM lists its probes above the table: one to a line, or as rows x, y and z."""
    remarks = [row for row in table.sheet.rows if row.is_comment and row.line < table.rows[0].line]
    probes = [found for row in remarks if (found := _PROBE.fullmatch(row.text))]
    points = [None if "Not Found" in each[2] else each[1].split() for each in probes]
    axes = [row.cells[1:] for row in remarks if row.cells[:1] in (["x"], ["y"], ["z"])]
    if len(axes) == 3 and not points:
        points = list(map(list, zip(*axes, strict=False)))
    if not points or len(points) + 1 != len(table.rows[0].cells):
        return []
    field = "concentration" if role_named(table.sheet.path.name) == "concentration" else "u"
    return ["Time"] + [
        f"{field} @ " + ", ".join(map("=".join, zip("xyz", point, strict=False)))
        if point
        else f"probe {number}, not found"
        for number, point in enumerate(points)
    ]


def _cells(
    careful: Callable[[], Table], numbers: Floats | None, position: int, name: str, gaps: bool
) -> ColumnValues:
    if numbers is not None:
        return ColumnValues(numbers, {})
    if name == "side":
        return ColumnValues(np.array(careful().text(position)), {})
    return careful().cells(position, name, gaps)
