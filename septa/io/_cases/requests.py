"""The sections of a case file that ask for a field, a probability or a time."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from septa.io._cases.data_table import FILE_KEYS, names_a_file, read_curve
from septa.io._values.section import Section, within
from septa.io._values.units import parse_unit
from septa.model._basics import dimensions as dimension
from septa.model._basics.checks import POSITIVE, Floats, number, numbers, one_each
from septa.model._basics.dimensions import Dimension
from septa.model._basics.errors import InputError, SeptaWarning
from septa.model._case import Request
from septa.model._conditions import ENDS, radiates
from septa.model._functions.curves import Cosine, Gaussian, Polyline
from septa.model._quantities import COORDINATES, POSITIONS, QUANTITIES
from septa.model._stacks.geometry import locate
from septa.model._stacks.medium import Medium

_DEFAULT_POINTS = 101


def read_request(quantity: str, section: Section, medium: Medium) -> Request:
    declared = QUANTITIES[quantity]
    arguments: dict[str, Any] = {}
    for key in declared.axes:
        if key == "x" and key not in section:
            arguments[key] = np.linspace(medium.edges[0], medium.edges[-1], _DEFAULT_POINTS)
        elif key in section or key not in declared.optional_axes:
            arguments[key] = section.numbers(key, COORDINATES[key])
            if key in POSITIONS:
                locate(medium, arguments[key], field=section.field(key))
    for key, kind, form in declared.conditions:
        if key in section and form == "constant":
            arguments[key] = number(section.field(key), section.number(key, kind))
        elif key in section:
            arguments[key] = read_data(section, key, kind, medium if form == "in space" else None)
    if radiates(arguments):
        unit = parse_unit(section.units.u)
        if str(unit) in ("degree_Celsius", "degree_Fahrenheit"):
            raise InputError(f"{quantity} with radiation needs an absolute units.u, such as 'K'")
    for end in ENDS:
        value = arguments.get(f"{end}_value", 0)
        if value and not getattr(medium, end) and not arguments.get(f"{end}_radiation"):
            warnings.warn(
                f"{section.field(end)}_value has no effect while medium.{end} is 0 (no flux)",
                SeptaWarning,
                stacklevel=2,
            )
    return Request(quantity, **arguments)


def read_data(section: Section, key: str, kind: Dimension, medium: Medium | None) -> Any:
    """A number, or a function written as a table: of x on a `medium`, and otherwise of t."""
    given, field = section.raw(key), section.field(key)
    axis, change = ("t" if medium is None else "x"), kind.difference
    if names_a_file(given) or (isinstance(given, Mapping) and "file" in given):
        keys = given if isinstance(given, Mapping) else {"file": given}
        table = Section(field, keys, (*FILE_KEYS, axis), section.units, section.folder)
        return _polyline(table, axis, *read_curve(table, axis, kind))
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
    return Polyline(knots, one_each(table.field("value"), values, len(knots), axis))
