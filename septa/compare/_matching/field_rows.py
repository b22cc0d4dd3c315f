"""The exact values for a table of a field, a probability or a time."""

import numpy as np

from septa.compare._matching.series import refinement_of
from septa.compare._matching.sides import into_stack, place, sag
from septa.compare._references.answers import of_field
from septa.compare._references.reference import Reference
from septa.compare._references.rows import Rows, rows_of, whole_numbers
from septa.io._results.flags import column_flag
from septa.io._results.results import Results, stacked
from septa.io._values.units import Units
from septa.model._basics.checks import Floats
from septa.model._basics.dimensions import LENGTH
from septa.model._basics.errors import InputError
from septa.model._case import Request
from septa.model._conditions import ENDS
from septa.model._equations.bodies import medium_of
from septa.model._quantities import POSITIONS
from septa.model._stacks.geometry import bounded, locate
from septa.model._stacks.medium import Medium, is_unbounded

# The coordinates of a point in 2D or 3D that do not matter to its exact value.
_ACROSS = ("y", "z", "aside")
_LEEWAY = "leeway"
_LENGTH_UNITS = ("m", "cm", "mm", "um", "nm")


def with_leeway(table: Results, medium: Medium) -> Results:
    """How far each point of a round body may be from where a curved mesh would have it."""
    if medium.geometry == "slab" or not all(name in table for name in ("x", "y", "z")):
        return table
    leeway, medium = np.zeros(len(table)), bounded(medium, 2 * table["x"])
    for rows in refinement_of(table).rows:
        x, *angles = (table[name][rows] for name in ("x", "y", "z"))
        leeway[rows] = sag(x, table.precision["x"].rounding[rows], angles, medium)
    return table.with_column(_LEEWAY, leeway)


def field_rows(
    reference: Reference, table: Results, name: str, request: Request, column: str
) -> Rows:
    """`name` is the request's, as `solve` would name its file."""
    medium, leeway = medium_of(reference.case.medium, table.field), table.columns.get(_LEEWAY, 0.0)
    at = {key: table[key] for key in request.axes if key in table}
    for key in at.keys() & set(POSITIONS):
        at[key] = into_stack(at[key], table.precision[key].rounding + leeway, medium)
    if "x_left" in table:
        at |= _cells(table, medium)
        at["x"] = (at["x_left"] + at["x_right"]) / 2
    elif "x" in at:
        _require_inside(at["x"], medium, reference.case.length_unit)
    if request.quantity == "periodic_response":
        values, precision = table[column] * np.exp(1j * table["phase"]), table.precision[column]
        rounding = precision.rounding + np.abs(values) * table.precision["phase"].rounding
        table = table.with_column(column, values, precision._replace(rounding=rounding))
    query, exact = reference.query(request, column, at, table.field), None
    if query.position and "x_left" not in table:
        side, rounding = (
            table.columns.get("side", np.zeros(len(table))),
            table.precision[query.position].rounding,
        )
        across = [table[key] for key in _ACROSS if key in table]
        query, exact = place(reference, query, table[column], rounding, side, across, leeway)
    title = of_field(
        f"{name} {column}" if column in ("flux", "concentration") else name, table.field
    )
    rows = rows_of(
        table, title, {key: query.at[key] for key in request.axes}, query, reference, exact
    )
    if column == "critical_time" and np.isnan(rows.quick).any():
        raise InputError(f"there is no {title}: the mean of that field ends where it starts")
    return rows


def _require_inside(x: Floats, medium: Medium, unit: str) -> None:
    """The usual cause of points beyond the stack is another unit."""
    low, high = medium.edges[[0, -1]]
    if not (outside := x[(x < low) | (x > high)]).size or not np.isfinite(outside).all():
        return
    fitting = [
        each
        for each in (_LENGTH_UNITS if unit else ())
        if 0.11 * high < Units(unit, "s").convert("x", x.max(), each, LENGTH) < 1.01 * high
    ]
    flag = column_flag("x", f"x ({fitting[0] if fitting else '…'})")
    raise InputError(
        f"x must lie in the stack, from {low:.15g} to {high:.15g}{f' {unit}' * bool(unit)}, got "
        f"{outside[0]:.15g}. If the results have another unit of length, "
        f"{'' if unit else 'give the case [units] and '}state it, as in {flag}"
    )


def _cells(table: Results, medium: Medium) -> dict[str, Floats]:
    """The faces of each cell. One that is a barrier to within its digits is that barrier."""
    if "x_right" not in table:
        raise InputError("a column x_left needs x_right beside it")
    faces = {}
    for key in ("x_left", "x_right"):
        rounding = table.precision[key].rounding
        x = into_stack(table[key], rounding, medium)
        layer = locate(medium, x, field=key).layer
        edge = medium.edges[layer + (2 * x > medium.edges[layer] + medium.edges[layer + 1])]
        faces[key] = np.where(
            np.abs(x - edge) <= rounding, edge, np.clip(x, *medium.edges[[0, -1]])
        )
    if (empty := faces["x_right"] <= faces["x_left"]).any():
        row = np.argmax(empty)
        raise InputError(
            f"x_right must exceed x_left, got {table['x_left'][row]:g} and "
            f"{table['x_right'][row]:g}"
        )
    return faces


def balance_rows(
    reference: Reference, table: Results, name: str, request: Request, column: str
) -> Rows:
    """Content by `layer`, or in all; outflow in the columns `left` and `right`, or in all."""
    medium, parts = medium_of(reference.case.medium, table.field), {}
    if ends := [end for end in ENDS if end in table and column == "outflow"]:
        parts = {"end": np.repeat([ENDS.index(end) for end in ends], len(table))}
        table = stacked([table.with_column(column, table[k], table.precision[k]) for k in ends])
    elif column == "content" and "layer" in table:
        parts = {"layer": whole_numbers(table, "layer", medium.layers)}
    query = reference.query(request, column, {"t": table["t"], **parts}, table.field)
    title = of_field(column + name.removeprefix("evolve"), table.field)
    rows = rows_of(table, title, query.at, query, reference)
    if is_unbounded(medium) and not np.isfinite(rows.quick).all():
        raise InputError(
            f"beside this unbounded layer the {column} has no finite value to compare with: give "
            "that of the other layers, at finite times"
        )
    return rows
