"""The tables [fields.NAME] and [[transfer]] of a case file."""

from collections.abc import Iterable, Mapping
from typing import Any

from septa.io._cases import layers
from septa.io._cases.formulas import is_formula, read_by_name, read_coefficient
from septa.io._cases.materials import INTERFACE_KEYS, MATERIAL_KEYS, read_material
from septa.io._cases.meshes import MESH_KEYS, REGION_KEYS, domain_of, materials_in, read_domain
from septa.io._values.section import Section, within
from septa.model._basics.errors import InputError
from septa.model._basics.names import by_name
from septa.model._coefficients import TRANSFER
from septa.model._equations.bodies import AnyBody
from septa.model._equations.coupled import Coupled, Immobile, Part
from septa.model._meshes.regions import Regions, mesh_of
from septa.model._stacks.fields import SHAPE
from septa.model._stacks.medium import Medium

TRANSFER_KEYS = ("from", "to", TRANSFER.name)
_MOBILE = ("diffusivity", "conductivity")
# A field's name heads its column, beside these.
_RESERVED = ("x", "y", "z", "r", "t", "h", "dt", "period", "fraction", "layer", "side", "flux")


def read_body(top: Section, transfers: Iterable[Section]) -> AnyBody:
    first: Part
    if "medium" in top:
        first = layers.read_medium(section := top.sub("medium", layers.KEYS))
    else:
        first, section = read_domain(top), top.sub("mesh", MESH_KEYS)
    name, repeats = section.typed("name", str, "u"), section.raw("repeats", 0)
    if name == "u" and "fields" not in top and "transfer" not in top:
        return first
    tables = top.sub("fields", top.typed("fields", Mapping, {}))
    if name in tables:
        raise InputError(f"fields.{name} has the name of [{section.name}]: give each field its own")
    fields: dict[str, Part | Immobile] = {name: first}
    for key in tables:
        if isinstance(first, Medium):
            fields[key] = _in_stack(
                tables.sub(key, (*MATERIAL_KEYS, *layers.MOTION)), first, repeats
            )
        else:
            fields[key] = _on_mesh(tables.sub(key, (*REGION_KEYS, "boundary")), first)
    for taken in set(fields) & {*_RESERVED, *(f"flux_{each}" for each in fields)}:
        raise InputError(
            f"a field cannot be named {taken!r}, which heads another column of results"
        )
    rates = {}
    for each in transfers:
        if (pair := (each.typed("from", str), each.typed("to", str))) in rates:
            raise InputError(f"the transfer from {pair[0]!r} to {pair[1]!r} is given twice")
        if isinstance(first, Regions):
            rates[pair] = read_by_name(each, TRANSFER.name, TRANSFER.dimension)
            continue
        own = {TRANSFER.name: read_coefficient(each, TRANSFER.name, TRANSFER.dimension)}
        with within(f"{each.name}."):
            (rates[pair],) = _in_every_block(own, first, repeats).values()
    return Coupled(fields, rates)


def _in_every_block(values: dict[str, Any], medium: Medium, repeats: int) -> dict[str, Any]:
    return layers.repeated(values, medium.layers // repeats, repeats) if repeats else values


def _in_stack(section: Section, medium: Medium, repeats: int) -> Medium | Immobile:
    block = medium.widths[: medium.layers // (repeats or 1)]
    values = read_material(section, MATERIAL_KEYS, {"widths": block}) | layers.read_motion(section)
    del values["widths"]
    with within(f"{section.name}."):
        own = _in_every_block(values, medium, repeats)
        if own.keys() & _MOBILE:
            return Medium(**{key: getattr(medium, key) for key in SHAPE}, **own)
        _require_no_motion(section)
        return Immobile(**own)


def _on_mesh(section: Section, domain: Regions) -> Regions | Immobile:
    """What is given by region is read as if each region had a table."""
    mesh, outside = mesh_of(domain), dict[str, Any]()
    tables: dict[str, dict[str, Any]] = {name: {} for name in mesh.names}
    for key in section:
        given = section.raw(key)
        is_named = isinstance(given, Mapping) and not is_formula(given)
        if key == "boundary" or (
            key in INTERFACE_KEYS and not (is_named and given.keys() <= tables.keys())
        ):
            outside[key] = given
            continue
        named = (
            by_name(section.field(key), given, tables, "region")
            if is_named
            else dict.fromkeys(tables, given)
        )
        for name, each in named.items():
            tables[name][key] = each
    regions = {name: section.child(section.name, own, own) for name, own in tables.items()}
    if (values := materials_in(regions)).keys() & _MOBILE:
        with within(f"in {section.name}, "):
            return domain_of(
                mesh, section.child(section.name, outside, outside), regions, domain.axisymmetric
            )
    with within(f"{section.name}."):
        _require_no_motion(section)
    return Immobile(**values)


def _require_no_motion(section: Section) -> None:
    for key in {*INTERFACE_KEYS, *layers.MOTION, "boundary"} & set(section):
        raise InputError(f"{key} needs a diffusivity, without which the field is immobile")
