"""The [mesh] and [regions] tables of a case file."""

import json
import warnings
from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np

from septa.io._cases.properties import DIMENSIONS, adopt_capacity_unit
from septa.io._cases.requests import read_data
from septa.io._meshes.domain import Domain
from septa.io._meshes.tags import read_mesh
from septa.io._values.section import Section, within
from septa.model._basics import dimensions as dimension
from septa.model._basics.checks import POSITIVE, ZERO_TO_INF, number, numbers, whole_number
from septa.model._basics.dimensions import Dimension
from septa.model._basics.errors import InputError, SeptaWarning
from septa.model._case import FieldRequest, MeshPlan
from septa.model._meshes.field import spots_in
from septa.model._meshes.fitting import in_standard_position
from septa.model._meshes.links import by_name
from septa.model._meshes.mesh import Mesh
from septa.model._meshes.regions import Regions, links_of, mesh_dimension, mesh_of
from septa.model._stacks.medium import Medium

_FILE_KEYS = ("file", "unit", "tag", "order")
_REGION_KEYS = ("diffusivity", "conductivity", "capacity", "decay", "T2", "permeability")
_DATA = {
    "initial": dimension.LEVEL,
    "boundary_value": dimension.LEVEL,
    "boundary_flux": dimension.FLUX,
    "source": dimension.SOURCE,
}
FIELD_KEYS = {"evolve": ("points", "t", *_DATA), "steady_state": ("points", *_DATA)}


def read_plan(top: Section, medium: Medium) -> MeshPlan:
    """Beside [medium], the coefficients are the medium's."""
    if "regions" in top:
        raise InputError(
            "regions has no use beside [medium], which gives the mesh its coefficients"
        )
    section = top.sub("mesh", (*_FILE_KEYS, "dimension", "size"))
    order = whole_number("mesh.order", section.raw("order", 2), 1, 4)
    with within("mesh: "):
        if "file" not in section:
            size = (
                number("size", section.number("size", dimension.LENGTH), POSITIVE)
                if "size" in section
                else None
            )
            return MeshPlan(
                mesh_dimension(
                    medium, section.raw("dimension") if "dimension" in section else None
                ),
                order,
                size,
            )
        section.one_of("file", "size")
        mesh = in_standard_position(_mesh(section), medium)
    return MeshPlan(mesh.dimension, order, mesh=mesh)


def _mesh(section: Section) -> Mesh:
    scale = (
        section.units.convert("mesh.unit", 1.0, section.typed("unit", str), dimension.LENGTH)
        if "unit" in section
        else 1.0
    )
    mesh = read_mesh(
        section.path("file"), scale, section.typed("tag", str) if "tag" in section else None
    )
    if section.raw("dimension", mesh.dimension) != mesh.dimension:
        raise InputError(
            f"dimension is {section.raw('dimension')}, but {section.raw('file')} is a mesh in "
            f"{mesh.dimension}D"
        )
    return mesh


def read_domain(top: Section) -> tuple[Domain, int]:
    """And the order of its elements."""
    section = top.sub("mesh", (*_FILE_KEYS, "dimension", "permeability", "boundary"))
    mesh, given = _mesh(section), top.raw("regions", {})
    tables = by_name("regions", given if isinstance(given, Mapping) else {}, mesh.names, "region")
    values: dict[str, dict[str, float]] = {"diffusivity": {}, "capacity": {}, "decay": {}}
    pairs = _pairs(section, "permeability", "", mesh.names, {})
    for name in mesh.names:
        if name not in tables:
            raise InputError(
                f"the region {name!r} has no coefficients: add [regions.{json.dumps(name)}] "
                "with its diffusivity"
            )
        region = Section(f"regions.{name}", tables[name], _REGION_KEYS, top.units)
        adopt_capacity_unit(top.units, region.raw("capacity", 1.0))
        capacity = region.number(
            "capacity",
            dimension.CAPACITY,
            None if top.units.capacity or "conductivity" in region else 1.0,
        )
        key = region.one_of("diffusivity", "conductivity") or "diffusivity"
        values["capacity"][name] = capacity = number(region.field("capacity"), capacity, POSITIVE)
        values["diffusivity"][name] = region.number(key, DIMENSIONS[key]) / (
            capacity if key == "conductivity" else 1
        )
        is_time = region.one_of("decay", "T2") == "T2"
        values["decay"][name] = (
            1 / number(region.field("T2"), region.number("T2", dimension.TIME), "above 0")
            if is_time
            else region.number("decay", dimension.RATE, 0.0)
        )
    own: dict[tuple[str, str], float] = {}
    for name in mesh.names:
        own = _pairs(
            Section(f"regions.{name}", tables[name], _REGION_KEYS, top.units),
            "permeability",
            name,
            mesh.names,
            own,
        )
    boundary = (
        _by_name(section, "boundary", dimension.PERMEABILITY) if "boundary" in section else 0.0
    )
    return Domain(mesh, permeability=pairs | own, boundary=boundary, **values), section.raw(
        "order", 2
    )


def _pairs(
    section: Section,
    key: str,
    first: str,
    names: tuple[str, ...],
    known: dict[tuple[str, str], float],
) -> dict[tuple[str, str], float]:
    """κ from the region `first` to all others or to those named; with no `first`, between all."""
    if key not in section:
        return known
    if not first:
        return dict.fromkeys(
            combinations(sorted(names), 2), section.number(key, dimension.PERMEABILITY)
        )
    given = _by_name(section, key, dimension.PERMEABILITY)
    others = (
        by_name(section.field(key), given, names, "region")
        if isinstance(given, dict)
        else dict.fromkeys(names, given)
    )
    for other, value in others.items():
        if (
            other != first
            and known.setdefault((min(first, other), max(first, other)), value) != value
        ):
            raise InputError(
                f"the regions {first!r} and {other!r} give different permeabilities between them"
            )
    return known


def _by_name(section: Section, key: str, kind: Dimension) -> Any:
    if not isinstance(given := section.raw(key), Mapping):
        return section.number(key, kind)
    table = section.sub(key, given)
    return {name: table.number(name, kind) for name in table}


def read_field(name: str, section: Section, domain: Regions) -> FieldRequest:
    """With no points, one inside each region."""
    mesh, conditions = mesh_of(domain), {}
    if "points" in section:
        points = np.atleast_2d(section.numbers("points", dimension.LENGTH))
        with within(f"{section.name}."):
            spots_in(domain, points)
    else:
        points = mesh.centres[
            [np.argmax(mesh.sizes * (mesh.region == each)) for each in range(len(mesh.names))]
        ]
    for key in _DATA.keys() & set(section):
        given = section.raw(key)
        groups = domain.boundaries if key.startswith("boundary") else domain.regions
        if not key.startswith("boundary"):
            conditions[key] = _by_name(section, key, _DATA[key])
        elif isinstance(given, Mapping) and (
            given.keys() & set(groups) or not given.keys() & {"t", "file", "period"}
        ):
            table = section.sub(key, groups)
            conditions[key] = {each: read_data(table, each, _DATA[key], None) for each in table}
        else:
            conditions[key] = read_data(section, key, _DATA[key], None)
    if conditions.get("boundary_value") and not links_of(domain)[mesh.facets.is_outer].any():
        warnings.warn(
            f"{section.field('boundary_value')} has no effect while mesh.boundary is 0 (no flux)",
            SeptaWarning,
            stacklevel=2,
        )
    times = (
        numbers(section.field("t"), section.numbers("t", dimension.TIME), ZERO_TO_INF)
        if name.startswith("evolve")
        else np.inf
    )
    return FieldRequest(name, points, np.unique(times), conditions)
