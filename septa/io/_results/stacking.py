"""From columns with roles to tables with a row for each value, in the case's units."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from septa.io._results.column_roles import ColumnRoles
from septa.io._results.flags import column_flag
from septa.io._results.results import UNREAD, Results
from septa.io._results.roles import PLACES, SIZES, VALUES
from septa.io._results.sources import RawColumn, Source
from septa.io._results.topology import joined
from septa.io._tables.table import ColumnValues, in_units
from septa.io._values.numerals import split_quantity
from septa.io._values.units import Units, parse_unit
from septa.model._basics import dimensions as dimension
from septa.model._basics.checks import Array, Floats, Indices
from septa.model._basics.digits import Precision, precision_of
from septa.model._basics.dimensions import Dimension
from septa.model._basics.errors import InputError, warn

# Columns that together hold one quantity, under the name of the first.
_TOGETHER = {"signal_imag": "signal", "phase": "amplitude", "right": "left"}
# The column for `@ layer=…`: a field that is written everywhere, but holds only in that layer.
ONLY_IN = "only in"
_COMPLEX = ("signal", "u", "eigenvalue", "amplitude")
_SIDES = {
    **dict.fromkeys(("left", "l", "-", "-1", "minus", "inner", "below"), -1.0),
    **dict.fromkeys(("right", "r", "+", "1", "+1", "plus", "outer", "above"), 1.0),
    **dict.fromkeys(("", "0", "nan", "na", "none"), 0.0),
}


def long_tables(
    source: Source,
    assigned: ColumnRoles,
    units: Units,
    kinds: Mapping[str, Dimension],
    with_cells: bool = False,
) -> dict[tuple[str, str], Results]:
    """One table for each quantity and field, in the dimension of its `kinds`. Columns at different
    places go one below the other."""
    shared = Results({}, {}, source.stem, cells=source.cells)
    blocks: dict[tuple[str, str], dict[tuple[Any, ...], dict[str, RawColumn]]] = {}
    results = [(_TOGETHER.get(k.name, k.name), k.field) for k in assigned.roles if k.name in VALUES]
    ignored, last, to_case = [], results[0], np.zeros((3, 3))
    for number, (column, role) in enumerate(zip(source.columns, assigned.roles, strict=True), 1):
        title, column = column.header or f"column {number}", column._replace(unit=role.unit)
        shared = shared.noting(title, UNREAD if role.name in ("", "skip") else str(role))
        if role.name in PLACES:
            if PLACES[role.name] == dimension.LENGTH and units.length:
                column = column._replace(unit=column.unit or source.length_unit)
            values, precision = _converted([column], role.name, PLACES[role.name], units)
            if with_cells and {role.name, column.header} <= {*"xyz"}:
                raw = np.abs(column.read("", True).values).max() or 1.0
                to_case["xyz".index(column.header), "xyz".index(role.name)] = (
                    np.abs(values).max() / raw
                )
            if column.rows is not None:
                rows = _among(column, source, assigned)
                values, precision = values[rows], precision.take(rows)
            shared = replace(
                shared,
                columns={**shared.columns, role.name: values},
                precision={**shared.precision, role.name: precision},
            )
        elif role.name in VALUES or role.name == "stderr":
            last = (
                last if role.name == "stderr" else (_TOGETHER.get(role.name, role.name), role.field)
            )
            blocks.setdefault(last, {}).setdefault(tuple(role.at.items()), {})[role.name] = column
        elif not role.name and column.header and not column.is_spare:
            ignored.append(column.header)
    if ignored:
        warn(f"these columns are not checked: {', '.join(ignored)}")
    found = {}
    for (name, field), by_place in blocks.items():
        guesses = assigned.guesses_for(*(each for block in by_place.values() for each in block))
        own = replace(shared, field=field, origins=assigned.origins(name, field), guesses=guesses)
        found[name, field] = _long(own, name, by_place, units, kinds)
        if with_cells and (
            whole := joined([next(iter(k.values())).topology for k in by_place.values()])
        ):
            patches = [each._replace(to_case=to_case) for each in whole.patches]
            found[name, field] = replace(
                found[name, field], topology=whole._replace(patches=patches)
            )
    return found


def _among(column: RawColumn, source: Source, assigned: ColumnRoles) -> Indices:
    """A field that serves as a coordinate must have a value wherever a result has one. Returns
    which of its values each row takes."""
    found = np.full(len(source.columns[0].read("", True).values), -1)
    found[column.rows] = np.arange(len(np.asarray(column.rows)))
    for other, role in zip(source.columns, assigned.roles, strict=True):
        if role.name in VALUES and (found[other.rows] < 0).any():
            raise InputError(
                f"{column.header} cannot place {other.header}, whose values lie elsewhere: skip "
                "it, and use --at"
            )
    return found


def _long(
    shared: Results,
    quantity: str,
    by_place: Mapping[tuple[Any, ...], dict[str, RawColumn]],
    units: Units,
    kinds: Mapping[str, Dimension],
) -> Results:
    places, blocks = [dict(place) for place in by_place], list(by_place.values())
    columns = [next(iter(block.values())) for block in blocks]
    if len({each.at_points for each in columns}) > 1:
        field = next(each.header for each in columns if each.at_points)
        raise InputError(
            f"{quantity} is both a field and a global variable: check one at a time, as with "
            f"{column_flag(field, 'skip')}"
        )
    for kind in (places, blocks):
        if any(each.keys() != kind[0].keys() for each in kind):
            raise InputError(
                f"every column of {quantity} must have the same coordinates and companions"
            )
    read = {
        k: _converted(
            [block[k] for block in blocks], k, kinds.get(k, kinds[quantity].difference), units
        )
        for k in blocks[0]
    }
    count = len(next(iter(read.values()))[0]) // len(blocks)
    rows = [np.arange(count) if each.rows is None else each.rows for each in columns]
    is_whole = len(columns) == 1 and columns[0].rows is None
    table = shared if is_whole else shared.take(np.concatenate(rows))
    if not columns[0].at_points:
        table = table.without("x", "y", "z")
    table = replace(
        table,
        columns=table.columns | {k: v for k, (v, _) in read.items()},
        precision=table.precision | {k: p for k, (_, p) in read.items()},
    )
    for name in places[0]:
        written = [place[name] for place in places]
        if name in PLACES:
            values, precision = stated_values(name, written, units)
            column = np.repeat(np.arange(len(values)), list(map(len, rows)))
            table = with_coordinate(
                table,
                ONLY_IN if name == "layer" and "x" in table else name,
                values[column],
                precision.take(column),
            )
        elif len(set(written)) > 1:
            raise InputError(
                f"the columns differ in {name}, which is no coordinate: check one value of it "
                "at a time"
            )
    return table


def with_coordinate(
    table: Results, name: str, values: ArrayLike, precision: Precision | None = None
) -> Results:
    if name in table:
        raise InputError(f"{name} is given twice: by a column, and by a header or a flag")
    return table.with_column(name, values, precision)


def stated_values(name: str, written: list[str], units: Units) -> tuple[Floats, Precision]:
    """Coordinates from headers or flags."""
    parts = [split_quantity(re.sub(r"[\[\]]", " ", each)) for each in written]
    if None in parts:
        raise InputError(f"{name} must be a number, got {written[parts.index(None)]!r}")
    # FESTIM writes t=1.00e+02s whatever the problem's units are.
    own = {
        row: part[1]
        for row, part in enumerate(parts)
        if part and part[1] and (units.time or part[1] != "s")
    }
    cells = ColumnValues(np.array([part[0] for part in parts if part]), own)
    return _converted([RawColumn(name, lambda name, gaps: cells)], name, PLACES[name], units)


def _converted(
    columns: list[RawColumn], name: str, kind: Dimension, units: Units
) -> tuple[Array, Precision]:
    """The digits are those of the numbers as written, before their unit is changed."""
    read = [column.read(name, name in VALUES or name == "angle") for column in columns]
    raw = np.concatenate([each.values for each in read])
    if name == "side":
        return _sides(raw), Precision(np.zeros(len(raw)))
    if raw.dtype.kind not in ("iufc" if name in _COMPLEX else "iuf"):
        raise InputError(f"{name} must be real numbers, got {raw[0]!r}")
    precision, raw = precision_of(raw), raw.astype(np.result_type(raw, float))
    if name in SIZES:
        sizes, own = raw, dimension.TIME if name == "dt" else dimension.LENGTH
        if units.length and read[0].own_units:
            sizes = in_units(read[0], columns[0].unit, own, units, name)
        return sizes, precision

    ends = np.cumsum([len(each.values) for each in read])[:-1]

    def convert(values: Array) -> Array:
        parts = zip(columns, read, np.split(values, ends), strict=True)
        given = [(c._replace(values=part), _unit(of.unit, kind, units)) for of, c, part in parts]
        return np.concatenate(
            [in_units(*each, kind, units, f"the column {name}") for each in given]
        )

    values = convert(raw)
    if not precision.rounding.any():
        return values, precision
    factor = np.abs(convert(np.ones(len(raw))) - convert(np.zeros(len(raw))))
    return values, precision._replace(rounding=factor * precision.rounding)


def _unit(unit: str, kind: Dimension, units: Units) -> str:
    """A case that states no unit of u has its numbers in whichever the solver uses."""
    return (
        ""
        if unit and kind.u and not units.u and not any(kind[:2]) and parse_unit(unit) is not None
        else unit
    )


def _sides(written: Array) -> Floats:
    words = [str(each).strip().lower().removesuffix(".0").replace("−", "-") for each in written]
    for word in set(words) - _SIDES.keys():
        raise InputError(f"side must be left or right, or −1 or 1, or empty, got {word!r}")
    if {"0", "1"} <= set(words) and "-1" not in words:
        raise InputError("side has 0 and 1, which leaves 0 open: write left and right, or −1 and 1")
    return np.array([_SIDES[word] for word in words])
