"""The [mesh] and [regions] tables of a case file."""

import json
from collections import defaultdict
from collections.abc import Mapping
from itertools import combinations
from typing import Any

from septa.io._cases.ends import require_a_coefficient
from septa.io._cases.formulas import is_formula, read_by_name, read_coefficient
from septa.io._cases.materials import (
    INTERFACE_KEYS,
    MATERIAL_KEYS,
    PROPERTIES,
    find_capacity_unit,
    inverse,
    read_material,
)
from septa.io._meshes.domain import Domain
from septa.io._meshes.packed import mesh_of_packing
from septa.io._meshes.tags import read_mesh
from septa.io._values.section import Section, within
from septa.model._basics import dimensions as dimension
from septa.model._basics.checks import POSITIVE, number, whole_number
from septa.model._basics.errors import InputError
from septa.model._basics.names import by_name
from septa.model._case import MeshPlan
from septa.model._coefficients import FLOW, ON_BOUNDARIES
from septa.model._meshes.building import mesh_dimension
from septa.model._meshes.fitting import in_standard_position
from septa.model._meshes.mesh import Mesh
from septa.model._meshes.packing import packed
from septa.model._stacks.medium import Medium
from septa.model._stated import Entry, depth_of, entry_of

_FILE_KEYS = ("file", "unit", "tag", "order", "dimension")
MESH_KEYS = (
    *_FILE_KEYS,
    "periodic",
    "facets",
    *INTERFACE_KEYS,
    "boundary",
    "name",
    "axisymmetric",
    "packing",
    "size",
)
REGION_KEYS = (*MATERIAL_KEYS, FLOW.name)
_ALL = ""


def read_plan(top: Section, medium: Medium) -> MeshPlan:
    """Beside [medium], the coefficients are the medium's."""
    if "regions" in top:
        raise InputError(
            "regions has no use beside [medium], which gives the mesh its coefficients"
        )
    section = top.sub("mesh", (*_FILE_KEYS, "size"))
    whole_number("mesh.order", section.raw("order", 2), 1, 4)
    with within("mesh: "):
        if section.one_of("file", "size") == "file":
            mesh = in_standard_position(_mesh(section, periodic=False), medium)
            return MeshPlan(mesh.dimension, mesh=mesh)
        size = section.number("size", dimension.LENGTH) if "size" in section else None
        size = None if size is None else number("size", size, POSITIVE)
        return MeshPlan(
            mesh_dimension(medium, section.raw("dimension") if "dimension" in section else None),
            size,
        )


def _mesh(section: Section, periodic: bool | None = None) -> Mesh:
    unit = section.typed("unit", str, "")
    scale = section.units.convert("mesh.unit", 1.0, unit, dimension.LENGTH) if unit else 1.0
    mesh = read_mesh(
        section.path("file"),
        scale,
        section.typed("tag", str) if "tag" in section else None,
        section.typed("periodic", bool) if "periodic" in section else periodic,
        section.path("facets") if "facets" in section else None,
    )
    if section.raw("dimension", mesh.dimension) != mesh.dimension:
        raise InputError(
            f"dimension is {section.raw('dimension')}, but {section.raw('file')} is a mesh in "
            f"{mesh.dimension}D"
        )
    return mesh


def _packing(section: Section) -> Mesh:
    own = section.sub("packing", ("radii", "fraction", "seed"))
    radii, fraction = own.numbers("radii", dimension.LENGTH), own.number("fraction", dimension.NONE)
    size = section.number("size", dimension.LENGTH) if "size" in section else None
    with within("mesh: "):
        packing = packed(radii, fraction, section.raw("dimension", 2), own.raw("seed", 0))
        return mesh_of_packing(packing, size)


def read_domain(top: Section) -> Domain:
    """The regions keep the order in which the case lists them."""
    section = top.sub("mesh", MESH_KEYS)
    is_packed, given = section.one_of("file", "packing") == "packing", top.raw("regions", {})
    for key in ("unit", "tag", "periodic", "facets", "boundary") if is_packed else ("size",):
        if key in section:
            raise InputError(f"mesh.{key} has no use with a {'packing' if is_packed else 'file'}")
    mesh = _packing(section) if is_packed else _mesh(section)
    tables = by_name("regions", given if isinstance(given, Mapping) else {}, mesh.names, "region")
    for name in [name for name in mesh.names if name not in tables]:
        raise InputError(
            f"the region {name!r} has no coefficients: add [regions.{json.dumps(name)}] with its "
            "diffusivity"
        )
    regions = {k: top.child(f"regions.{k}", each, REGION_KEYS) for k, each in tables.items()}
    for region in regions.values():
        find_capacity_unit(region)
    return domain_of(mesh, section, regions, section.typed("axisymmetric", bool, False))


def materials_in(regions: Mapping[str, Section]) -> dict[str, dict[str, Any]]:
    """Return the arguments of a domain, each by region."""
    values = defaultdict[str, dict[str, Any]](dict)
    for name, region in regions.items():
        own = read_material(region, [key for key in MATERIAL_KEYS if key not in INTERFACE_KEYS], {})
        for key, value in own.items():
            if not depth_of(value):
                entry_of(region.field(key), value, PROPERTIES[key].rule)
            values[key][name] = value
        if FLOW.name in region:
            values[FLOW.name][name] = read_coefficient(region, FLOW.name, FLOW.dimension)
    return values


def domain_of(
    mesh: Mesh, section: Section, regions: Mapping[str, Section], is_axisymmetric: bool
) -> Domain:
    """`section` has the links that are not any one region's."""
    values, own = materials_in(regions), dict[tuple[str, str], Any]()
    values["diffusivity"] = dict.fromkeys(regions) | values["diffusivity"]
    for name, region in regions.items():
        towards = _permeabilities(region, mesh.names, "region")
        if _ALL in towards:
            towards = dict.fromkeys(mesh.names, towards[_ALL])
        for other, kappa in towards.items():
            if (
                other != name
                and own.setdefault((min(name, other), max(name, other)), kappa) != kappa
            ):
                raise InputError(
                    f"the regions {name!r} and {other!r} give different permeabilities between them"
                )
    links: dict[Any, Any] = _permeabilities(section, tuple(mesh.boundaries), "boundary")
    if _ALL in links:
        links = dict.fromkeys(combinations(sorted(mesh.names), 2), links[_ALL])
    outer = section.raw("boundary", 0.0)
    for each in outer.values() if isinstance(outer, Mapping) and not is_formula(outer) else [outer]:
        require_a_coefficient(section.field("boundary"), each, "boundary")
    boundary = (
        read_by_name(section, "boundary", ON_BOUNDARIES.dimension) if "boundary" in section else 0.0
    )
    return Domain(
        mesh, permeability=links | own, boundary=boundary, axisymmetric=is_axisymmetric, **values
    )


def _permeabilities(section: Section, names: tuple[str, ...], kind: str) -> dict[str, Entry]:
    """κ by some of these names, or else one value."""
    if (key := section.one_of(*INTERFACE_KEYS)) is None:
        return {}
    field, (_, unit, rule, _) = section.field(key), PROPERTIES[key]
    given = read_by_name(section, key, unit)
    named = by_name(field, given, names, kind) if isinstance(given, dict) else {_ALL: given}
    if key != "permeability":
        named = {name: inverse(field, value, rule) for name, value in named.items()}
    return {name: entry_of(field, value, rule) for name, value in named.items()}
