"""The [medium] table of a case file, and the layer table that it may name."""

from typing import Any

import numpy as np

from septa.io._cases.layer_table import read_layer_table
from septa.io._cases.properties import (
    DIMENSIONS,
    FACTORS,
    HEAT_CAPACITY,
    adopt_capacity_unit,
    rule_of,
    units_of_factor,
)
from septa.io._values.numerals import unit_in
from septa.io._values.section import Section, within
from septa.io._values.units import Units
from septa.model._basics import dimensions as dimension
from septa.model._basics.checks import (
    POSITIVE,
    POSITIVE_OR_INF,
    Floats,
    broadcast,
    numbers,
    one_each,
    whole_number,
)
from septa.model._basics.errors import InputError
from septa.model._basics.limits import MAX_LAYERS
from septa.model._stacks.medium import GEOMETRIES, Medium

_ALTERNATIVES = [("diffusivity", "conductivity"), ("permeability", "resistance"), ("decay", "T2")]
_SHORT_NAMES = ("k", "lambda")
KEYS = (
    *DIMENSIONS,
    *FACTORS,
    *_SHORT_NAMES,
    "left",
    "right",
    "geometry",
    "inner_radius",
    "layers",
    "repeats",
    "seed",
)


def read_medium(section: Section) -> Medium:
    units = section.units
    if "capacity" in section:
        adopt_capacity_unit(units, section.raw("capacity"))
    values: dict[str, Any] = {}
    if "layers" in section and "seed" not in section:
        values = read_layer_table(section.path("layers"), units)
    for key in FACTORS.keys() & set(section):
        if any(
            isinstance(each, str) and unit_in(each)
            for each in np.ravel(np.array(section.raw(key), object))
        ):
            adopt_capacity_unit(units, f"1 {HEAT_CAPACITY}")
    section.one_of("conductivity", *_SHORT_NAMES)
    for key in [key for key in (*DIMENSIONS, *FACTORS, *_SHORT_NAMES) if key in section]:
        name = "conductivity" if key in _SHORT_NAMES else key
        if name in values:
            raise InputError(f"{section.field(key)} is also a column of {section.raw('layers')}")
        if key in FACTORS:
            values[key] = section.in_units(units_of_factor(key)).numbers(key, dimension.CAPACITY)
        else:
            values[name] = section.numbers(key, DIMENSIONS[name])
    if FACTORS.keys() & values.keys():
        values["capacity"] = _heat_capacity(values, units)
    ends: dict[str, Any] = {
        end: section.number(end, dimension.PERMEABILITY, 0.0) for end in ("left", "right")
    }
    ends |= _shape(section, values)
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
                    values[inverse] = 1 / np.abs(numbers(key, values.pop(key), rule_of(key)))
        if "seed" in section:
            return _random(section, values, ends)
        return _listed(section, values, ends)


def _shape(section: Section, values: dict[str, Any]) -> dict[str, Any]:
    """The geometry and the inner radius. Outer radii among the `values` become widths."""
    geometry = section.choice("geometry", GEOMETRIES, "slab")
    inner = values.pop("inner_radii", None)
    start = section.number("inner_radius", dimension.LENGTH, 0.0 if inner is None else inner[0])
    if geometry == "slab" and ("radii" in values or inner is not None):
        raise InputError('radii need medium.geometry = "cylinder" or "sphere"')
    if "radii" in values:
        if "widths" in values:
            raise InputError("medium must have only one of widths and radii")
        radii = np.r_[start, numbers("medium.radii", values.pop("radii"), POSITIVE).ravel()]
        if (np.diff(radii) <= 0).any():
            raise InputError(
                f"medium.radii must rise from inner_radius = {start:g}, got {radii[1:]}"
            )
        values["widths"] = np.diff(radii)
    if inner is not None and not np.allclose(
        inner, start + np.r_[0, np.cumsum(values.get("widths", inner))[:-1]], rtol=1e-9, atol=0
    ):
        raise InputError(
            f"each layer must start where the last one ends, got the inner radii {inner}"
        )
    return {"geometry": geometry, "inner_radius": start}


def _heat_capacity(values: dict[str, Any], units: Units) -> Floats:
    if "capacity" in values or FACTORS.keys() - values.keys():
        raise InputError("medium must have both density and specific_heat, or else capacity")
    with within("medium."):
        factors = {key: numbers(key, values.pop(key), POSITIVE) for key in FACTORS}
    density, heat = broadcast(**factors)
    if not units.capacity:
        return density * heat
    return units.convert(
        "medium: density × specific_heat", density * heat, HEAT_CAPACITY, dimension.CAPACITY
    )


def _random(section: Section, ranges: dict[str, Any], ends: dict[str, Any]) -> Medium:
    for key in ("conductivity", *_SHORT_NAMES, *FACTORS, "radii", "repeats"):
        if key in section:
            raise InputError(f"{key} cannot be used with seed")
    if "layers" not in section:
        raise InputError("layers is missing: with seed, it is the number of random layers")
    return Medium.random(section.raw("layers"), section.raw("seed"), **ranges, **ends)


def _listed(section: Section, values: dict[str, Any], ends: dict[str, Any]) -> Medium:
    for key in ("widths", "diffusivity"):
        if key not in values and (key, True) != ("diffusivity", "conductivity" in values):
            raise InputError(f"{key} is missing: add the key {key!r}")
    values["widths"] = np.atleast_1d(values["widths"])
    block = values["widths"].size
    if "conductivity" in values:
        if "capacity" not in values:
            raise InputError("capacity is missing: conductivity needs it to give the diffusivity")
        conductivity = one_each(
            "conductivity", values.pop("conductivity"), block, "layer", POSITIVE_OR_INF
        )
        capacity = one_each("capacity", values["capacity"], block, "layer", POSITIVE)
        values["diffusivity"] = conductivity / capacity
    if "repeats" in section:
        repeats = whole_number("repeats", section.raw("repeats"), 1, MAX_LAYERS // max(block, 1))
        for key, given in values.items():
            tiled = np.tile(one_each(key, given, block, "layer of the block", "a number"), repeats)
            values[key] = tiled[:-1] if key == "permeability" else tiled
    return Medium(**values, **ends)
