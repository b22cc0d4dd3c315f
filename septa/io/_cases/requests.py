"""The sections of a case file that ask for a field, a probability or a time."""

from collections.abc import Callable, Mapping
from contextlib import nullcontext
from typing import Any

import numpy as np

from septa.io._cases.clock import DatedPolyline, on_one_clock
from septa.io._cases.data_table import FILE_KEYS, names_a_file, read_curve
from septa.io._cases.ends import warn_of_ends
from septa.io._cases.formulas import (
    advice_on_formulas,
    holds_formula,
    is_formula,
    read_by_name,
    read_coefficient,
    read_formulas,
    read_single,
)
from septa.io._values.section import Section, within
from septa.model._basics import dimensions as dimension
from septa.model._basics.checks import POSITIVE, Floats, number, numbers, one_each
from septa.model._basics.dimensions import Dimension
from septa.model._basics.errors import InputError, warn
from septa.model._case import SOLUTION_KEYS, Request, posed_on
from septa.model._conditions import Condition, radiates
from septa.model._equations.bodies import (
    AnyBody,
    conditions_by_field,
    fields_of,
    part_of,
)
from septa.model._equations.coupled import Coupled, is_meshed, shape_of, stack_in
from septa.model._equations.equation import Equation
from septa.model._functions.curves import Cosine, Gaussian, Polyline
from septa.model._meshes.field import default_points, spots_in
from septa.model._meshes.regions import Regions
from septa.model._quantities import COORDINATES, MESH_QUANTITIES, POSITIONS, QUANTITIES
from septa.model._stacks.delays import travel
from septa.model._stacks.geometry import bounded, locate
from septa.model._stacks.medium import Medium, is_unbounded

_DEFAULT_POINTS = 101
# In units of √(D t).
_SHOWN_SPREAD = 4.0


def read_request(quantity: str, top: Section, section: Section, equation: Equation) -> Request:
    body = equation.body
    declared = (MESH_QUANTITIES if is_meshed(body) else QUANTITIES)[quantity]
    keys = [key for key in declared.axes if key in section or key not in declared.optional_axes]
    axes = {key: _axis(section, key, body) for key in keys}
    given = [each for each in declared.conditions if each.name in section]
    data = {each.name: _by_field(section, each, body) for each in given}
    data = on_one_clock(section, data, axes.get("t")) | _solution(section)
    request = posed_on(equation, Request(quantity, **axes, **data), section.name)
    if radiates(data) and not section.units.is_absolute:
        raise InputError(
            f"{quantity} with radiation needs an absolute units.u, such as 'K'. Bare temperatures "
            'are then in that unit too: convert them, or write them as in "20 degC"'
        )
    if "exact" not in section:
        warn_of_ends(top, section, body, request.options, is_driven=quantity in MESH_QUANTITIES)
    return request


def _solution(section: Section) -> dict[str, Any]:
    found = {key: section.raw(key) for key in SOLUTION_KEYS if key in section}
    if is_formula(exact := found.get("exact", "")) and "corrected" in exact:
        table = section.sub("exact", ["formula", "corrected"])
        exact, found["corrected"] = table.raw("formula"), table.typed("corrected", bool)
    if "exact" in found:
        found["exact"] = read_formulas(section, section.field("exact"), exact)
    return found


def _by_field(section: Section, condition: Condition, body: AnyBody) -> Any:
    if condition.name.startswith("right_") and is_unbounded(stack_in(body)):
        raise InputError(
            f"{section.field(condition.name)} has no meaning, since an unbounded layer has no "
            "right end"
        )
    if not isinstance(body, Coupled):
        return read_condition(section, condition, body)
    with within(f"{section.name}."):
        shares = conditions_by_field(body, {condition.name: section.raw(condition.name)})
    found = {}
    for name, own in zip(body.fields, shares, strict=True):
        if own:
            with within(f"in {name!r}, "):
                found[name] = read_condition(
                    section.child(section.name, own, own), condition, part_of(body, name)
                )
    return found


def _across(section: Section, body: AnyBody) -> Floats:
    """An unbounded layer is shown as far as anything has spread by the last time."""
    shape = stack_in(body)
    if is_unbounded(shape):
        times = section.numbers("t", dimension.TIME) if "t" in section else np.zeros(1)
        last = np.max(times, initial=0, where=times < np.inf)
        shape = bounded(
            shape, shape.edges[-2] + np.nan_to_num(travel(fields_of(body), last, _SHOWN_SPREAD))
        )
    return np.linspace(shape.edges[0], shape.edges[-1], _DEFAULT_POINTS)


def _require_inside(stack: Medium, places: Floats, key: str, unit: str) -> None:
    try:
        locate(stack, places, field=key)
    except InputError as error:
        advice = f'. Bare numbers are in {unit}: give any other unit, as in "2 mm"' * bool(unit)
        raise InputError(f"{error}{advice}") from None


def _axis(section: Section, key: str, body: AnyBody) -> Floats:
    """By default x runs across a stack, and a mesh has one point inside each region."""
    shape = shape_of(body)
    if key in ("x", "points") and key not in section:
        return default_points(shape) if isinstance(shape, Regions) else _across(section, body)
    values = section.numbers(key, COORDINATES.get(key, dimension.LENGTH))
    with within(f"{section.name}."):
        if isinstance(shape, Regions):
            if key == "t":
                return np.unique(values)
            spots_in(shape, values)
        elif key in POSITIONS:
            _require_inside(shape, values, key, section.units.length)
    return values


def read_condition(section: Section, condition: Condition, body: Medium | Regions) -> Any:
    key, kind, form = condition
    if form == "constant":
        return number(section.field(key), section.number(key, kind))
    if form == "on barriers":
        return (
            read_coefficient(section, key, kind)
            if isinstance(body, Medium)
            else _on_barriers(section, key, kind)
        )
    given = section.raw(key)

    def read(table: Section, name: str) -> Any:
        if holds_formula(table.raw(name)):
            return read_formulas(table, table.field(name), table.raw(name))
        with nullcontext() if names_a_file(table.raw(name)) else advice_on_formulas(table, name):
            if form != "in space":
                return read_data(table, name, kind, None)
            if isinstance(body, Medium):
                return read_data(table, name, kind, body)
            return table.number(name, kind)

    if isinstance(body, Medium) or not isinstance(given, Mapping):
        return read(section, key)
    names = body.regions if form == "in space" else body.boundaries
    own = {"formula"} if form == "in space" else {"formula", "t", "file", "period"}
    if given.keys() & own and not given.keys() & set(names):
        return read(section, key)
    table = section.sub(key, given if form == "in space" else names)
    return {name: read(table, name) for name in table}


def _on_barriers(section: Section, key: str, kind: Dimension) -> Any:
    """Return one value; or some by the names of facets, and by pairs of regions."""
    if not isinstance(given := section.raw(key), Mapping) or is_formula(given):
        return read_single(section, key, kind)
    table, found = section.sub(key, given), dict[Any, Any]()
    for name in table:
        own = read_by_name(table, name, kind)
        found |= (
            {(name, k): each for k, each in own.items()} if isinstance(own, dict) else {name: own}
        )
    return found


def read_data(section: Section, key: str, kind: Dimension, medium: Medium | None) -> Any:
    """A number, or a function written as a table: of x on a `medium`, and otherwise of t."""
    given, field = section.raw(key), section.field(key)
    axis, change = ("t" if medium is None else "x"), kind.difference
    if names_a_file(given) or (isinstance(given, Mapping) and "file" in given):
        keys = given if isinstance(given, Mapping) else {"file": given}
        table = Section(field, keys, (*FILE_KEYS, axis), section.units, section.folder)
        knots, values, starts = read_curve(table, axis, kind)
        line = _polyline(table, axis, knots, values)
        return DatedPolyline(line.knots, line.values, starts) if starts else line
    if not isinstance(given, Mapping):
        if medium is None:
            return number(field, section.number(key, kind))
        values = section.numbers(key, kind)
        return (
            one_each(field, values, medium.layers, "layer")
            if values.ndim
            else number(field, values)
        )
    if "value" in given or axis in given:
        table = section.sub(key, (axis, "value"))
        knots = numbers(table.field(axis), table.numbers(axis, COORDINATES[axis])).ravel()
        return _polyline(table, axis, knots, table.numbers("value", kind))
    function: Callable[..., Any]
    if medium is None:
        table = section.sub(key, ("mean", "amplitude", "period", "phase", "t", "value", "file"))
        function, size = Cosine, "period"
        parts = {"mean": (kind, 0.0), "amplitude": (change, None), "phase": (dimension.NONE, 0.0)}
    else:
        table = section.sub(key, ("centre", "width", "height", "x", "value", "file"))
        function, size = Gaussian, "width"
        parts = {"centre": (dimension.LENGTH, None), "height": (change, 1.0)}
    settings = {name: table.number(name, *how) for name, how in parts.items()}
    scale = table.number(size, COORDINATES[axis])
    with within(f"{field}."):
        checked = {name: number(name, value) for name, value in settings.items()}
        return function(**checked, **{size: number(size, scale, POSITIVE)})


def _polyline(table: Section, axis: str, knots: Floats, values: Floats) -> Polyline:
    if len(knots) < 2 or (np.diff(knots) < 0).any():
        raise InputError(f"{table.field(axis)} must be two or more ascending numbers, got {knots}")
    if (crowded := np.flatnonzero(knots[2:] == knots[:-2])).size:
        warn(
            f"{table.name}: of three or more values at {axis} = {knots[crowded[0]]:g}, only "
            "the first and the last count, as a jump"
        )
    return Polyline(knots, one_each(table.field("value"), values, len(knots), axis))
