"""The [medium] table of a case file, and the layer table that it may name."""

from pathlib import Path
from typing import Any

import numpy as np

from septa.io._tables.columns import Columns
from septa.io._tables.sheet import REMARKS
from septa.io._values.numerals import unit_in
from septa.io._values.section import Section, within
from septa.io._values.units import Units, parse_unit
from septa.model import _dimensions as dimension
from septa.model._checks import POSITIVE, ZERO_TO_INF, Floats, numbers, one_each, whole_number
from septa.model._errors import InputError
from septa.model._limits import MAX_LAYERS
from septa.model._medium import Medium
from septa.model._names import nearest, simplified

_DIMENSIONS = {
    "capacity": dimension.CAPACITY,
    "widths": dimension.LENGTH,
    "diffusivity": dimension.DIFFUSIVITY,
    "conductivity": dimension.CONDUCTIVITY,
    "permeability": dimension.PERMEABILITY,
    "resistance": dimension.RESISTANCE,
    "decay": dimension.RATE,
    "T2": dimension.TIME,
}
_ALTERNATIVES = [("diffusivity", "conductivity"), ("permeability", "resistance"), ("decay", "T2")]
_HEADERS = {
    "widths": ("width", "thickness", "length", "l"),
    "diffusivity": ("D", "diffusion coefficient"),
    "conductivity": ("thermal conductivity",),
    "permeability": ("kappa", "κ", "contact conductance"),
    "resistance": ("contact resistance",),
    "capacity": ("w", "spin density", "partition coefficient", "heat capacity"),
    "decay": ("decay rate",),
    "T2": (),
}
_IGNORED = {*REMARKS, "", "layer", "layers", "index", "id", "no", "description"}
KEYS = (*_DIMENSIONS, "left", "right", "layers", "repeats", "seed")


def read_medium(section: Section) -> Medium:
    units = section.units
    if "capacity" in section:
        _adopt_capacity_unit(units, section.raw("capacity"))
    values: dict[str, Any] = {}
    if "layers" in section and "seed" not in section:
        values = _read_table(section.path("layers"), units)
    for key in _DIMENSIONS.keys() & set(section):
        if key in values:
            raise InputError(f"{section.field(key)} is also a column of {section.raw('layers')}")
        values[key] = section.numbers(key, _DIMENSIONS[key])
    ends = {end: section.number(end, dimension.PERMEABILITY, 0.0) for end in ("left", "right")}
    for first, second in _ALTERNATIVES:
        if first in values and second in values:
            raise InputError(f"medium must have only one of {first} and {second}")
    if units.capacity and "capacity" not in values:
        raise InputError(
            f"medium.capacity is missing: with units.capacity = {units.capacity!r}, barriers, "
            "ends and fluxes depend on it"
        )
    with within("medium."):
        for key, inverse in (("resistance", "permeability"), ("T2", "decay")):
            if key in values:
                with np.errstate(divide="ignore", over="ignore"):
                    values[inverse] = 1 / np.abs(numbers(key, values.pop(key), _rule(key)))
        if "seed" in section:
            return _random(section, values, ends)
        return _listed(section, values, ends)


def _rule(key: str) -> str:
    special = {"permeability": ZERO_TO_INF, "resistance": ZERO_TO_INF, "T2": "above 0"}
    return special.get(key, "finite" if key == "decay" else POSITIVE)


def _random(section: Section, ranges: dict[str, Any], ends: dict[str, float]) -> Medium:
    for key in ("conductivity", "repeats"):
        if key in section:
            raise InputError(f"{key} cannot be used with seed")
    if "layers" not in section:
        raise InputError("layers is missing: with seed, it is the number of random layers")
    return Medium.random(section.raw("layers"), section.raw("seed"), **ranges, **ends)


def _listed(section: Section, values: dict[str, Any], ends: dict[str, float]) -> Medium:
    for key in ("widths", "diffusivity"):
        if key not in values and (key, True) != ("diffusivity", "conductivity" in values):
            raise InputError(f"{key} is missing: add the key {key!r}")
    values["widths"] = np.atleast_1d(values["widths"])
    block = values["widths"].size
    if "conductivity" in values:
        if "capacity" not in values:
            raise InputError("capacity is missing: conductivity needs it to give the diffusivity")
        conductivity = one_each(
            "conductivity", values.pop("conductivity"), block, "layer", POSITIVE
        )
        capacity = one_each("capacity", values["capacity"], block, "layer", POSITIVE)
        values["diffusivity"] = conductivity / capacity
    if "repeats" in section:
        repeats = whole_number("repeats", section.raw("repeats"), 1, MAX_LAYERS // max(block, 1))
        for key, given in values.items():
            tiled = np.tile(one_each(key, given, block, "layer of the block", "a number"), repeats)
            values[key] = tiled[:-1] if key == "permeability" else tiled
    return Medium(**values, **ends)


def _adopt_capacity_unit(units: Units, given: Any) -> None:
    """If no unit of capacity is declared, the first one written serves."""
    first = given[0] if isinstance(given, list) and given else given
    if not units.capacity and isinstance(first, str) and parse_unit(unit_in(first)) is not None:
        units.capacity = unit_in(first)


def _read_table(path: Path, units: Units) -> dict[str, Floats]:
    table = Columns(path, _HEADERS)
    for header in table.unknown:
        if simplified(header).strip("#.") not in _IGNORED:
            raise InputError(
                f"{path} has the unknown column {header!r}: {nearest(header, _HEADERS)}"
            )
    if not table.rows:
        raise InputError(f"{path} has a header but no layers")
    if "capacity" in table:
        _adopt_capacity_unit(units, f"1 {table.unit('capacity').strip('-')}")
    values = {}
    for key in (key for key in _DIMENSIONS if key in table):
        between = key in ("permeability", "resistance")
        column = table.numbers(key, _DIMENSIONS[key], units, gaps=between)
        lines = np.array([row.line for row in table.rows])
        if between:
            # One barrier fewer than layers: the empty cell shows on which side they are listed.
            keep = slice(1, None) if np.isnan(column[0]) and not np.isnan(column[-1]) else slice(-1)
            if not np.isnan(column[[0, -1]]).any() and (column != column[0]).any():
                raise table.sheet.error(
                    lines[-1],
                    f"{key} is of the barrier after each layer, so the last must be empty, got "
                    f"{column[-1]:g}; the ends are medium.left and medium.right",
                )
            column, lines = column[keep], lines[keep]
        try:
            numbers(key, column, _rule(key))
        except InputError:
            for line, value in zip(lines, column, strict=True):
                with within(f"{path}, line {line}: "):
                    numbers(key, value, _rule(key))
        values[key] = column
    return values
