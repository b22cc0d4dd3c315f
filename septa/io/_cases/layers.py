"""The [medium] table of a case file, and the layer table that it may name."""

from typing import Any

import numpy as np

from septa.io._cases.ends import require_a_coefficient
from septa.io._cases.formulas import read_coefficient, read_single
from septa.io._cases.layer_table import read_layer_table
from septa.io._cases.materials import (
    FACTORS,
    MATERIAL_KEYS,
    adopt_capacity_unit,
    find_capacity_unit,
    read_material,
)
from septa.io._values.section import Section, within
from septa.model._basics import dimensions as dimension
from septa.model._basics.checks import POSITIVE_OR_INF, numbers, whole_number
from septa.model._basics.errors import InputError
from septa.model._basics.limits import MAX_LAYERS
from septa.model._coefficients import FLOW, ON_BOUNDARIES
from septa.model._conditions import ENDS
from septa.model._stacks.medium import GEOMETRIES, Medium, require_no_tensor
from septa.model._stated import depth_of, each_of, has_formula

_SHAPE_KEYS = ("widths", "radii", "geometry", "inner_radius")
# What only a mobile field has.
MOTION = (*ENDS, FLOW.name)
KEYS = (*MATERIAL_KEYS, *_SHAPE_KEYS, *MOTION, "layers", "repeats", "seed", "name")


def read_medium(section: Section) -> Medium:
    adopt_capacity_unit(section.units, section.raw("capacity", 1.0))
    for key in ("diffusivity", "conductivity", "k", "lambda"):
        require_no_tensor(section.field(key), section.raw(key, 1.0))
    values: dict[str, Any] = {}
    if "seed" in section:
        for key in {"conductivity", "k", "lambda", *FACTORS, "radii", "repeats"} & set(section):
            raise InputError(f"medium.{key} cannot be used with seed")
    elif "layers" in section:
        values = read_layer_table(section.path("layers"), section.units)
    find_capacity_unit(section)
    for key in {"widths", "radii"} & set(section):
        if key in values:
            raise InputError(f"{section.field(key)} is also a column of {section.raw('layers')}")
        values[key] = section.numbers(key, dimension.LENGTH)
    others = _shape(section, values)
    values = read_material(section, MATERIAL_KEYS, values)
    others |= read_motion(section)
    with within("medium."):
        if "seed" not in section:
            return _listed(section, values, others)
        if has_formula(values):
            raise InputError("seed draws numbers, and cannot be used with a formula")
        if "layers" not in section:
            raise InputError("layers is missing: with seed, it is the number of random layers")
        return Medium.random(section.raw("layers"), section.raw("seed"), **values, **others)


def read_motion(section: Section) -> dict[str, Any]:
    found = {}
    for end in [each for each in ENDS if each in section]:
        require_a_coefficient(section.field(end), section.raw(end), end)
        found[end] = read_single(section, end, ON_BOUNDARIES.dimension)
    if FLOW.name in section:
        found[FLOW.name] = read_coefficient(section, FLOW.name, FLOW.dimension)
    return found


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
        radii = np.r_[start, numbers("medium.radii", values.pop("radii"), POSITIVE_OR_INF).ravel()]
        if (radii[1:] <= radii[:-1]).any():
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


def _listed(section: Section, values: dict[str, Any], ends: dict[str, Any]) -> Medium:
    for key in ("widths", "conductivity" if "conductivity" in values else "diffusivity"):
        if key not in values:
            raise InputError(f"{key} is missing: add the key {key!r}")
    values["widths"] = np.atleast_1d(values["widths"])
    block = values["widths"].size
    if "repeats" in section:
        repeats = whole_number("repeats", section.raw("repeats"), 1, MAX_LAYERS // max(block, 1))
        return Medium(**repeated(values | ends, block, repeats))
    return Medium(**values, **ends)


def repeated(values: dict[str, Any], block: int, repeats: int) -> dict[str, Any]:
    """From the values of a `block` of so many layers, in which a barrier follows each."""
    found = dict(values)
    for key, given in values.items():
        if key in (*ENDS, "geometry", "inner_radius") or (key == FLOW.name and not depth_of(given)):
            continue
        tiled = np.tile(each_of(key, given, block, "layer of the block", "a number"), repeats)
        found[key] = tiled[:-1] if key == "permeability" else tiled
    return found
