"""An end's coefficient K, which is easily taken for the name or the value of its condition."""

import reprlib
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from septa.io._cases.formulas import is_formula
from septa.io._values.numerals import split_quantity
from septa.io._values.section import Section
from septa.io._values.units import parse_unit
from septa.model._basics.errors import InputError, warn
from septa.model._conditions import ENDS
from septa.model._equations.bodies import AnyBody, conditions_by_field
from septa.model._equations.coupled import is_meshed, parts_by_field
from septa.model._meshes.regions import Regions, links_of, mesh_of
from septa.model._stacks.fields import is_mobile, open_ends
from septa.model._stated import stated_of

# A K in this range, with at most two decimals, may be a temperature even where u has no unit.
_COLD, _HOT = 10, 3000
_OF_VALUES = ("K", "Pa", "mol/L", "kg/L")


def require_a_coefficient(field: str, given: object, end: str) -> None:
    """Refuse a name, a table or a temperature in the place of K, with what each usual condition is
    here."""
    if (isinstance(given, Mapping) and not is_formula(given)) or (
        isinstance(given, str) and not _may_be_k(given)
    ):
        raise InputError(
            f"{field} is the coefficient K in flux = K (value − u), got {reprlib.repr(given)}. "
            f"Write inf for a Dirichlet condition, 0 for a Neumann one, or a number for a Robin "
            f"one. Then give {end}_value or {end}_flux in [evolve] or [steady_state]. "
            'Only a mesh can be periodic. A K that varies is written { formula = "…" }'
        )


def _may_be_k(text: str) -> bool:
    if not (parts := split_quantity(text)):
        return False
    unit = parse_unit(parts[1]) if parts[1] else None
    return unit is None or not any(map(unit.is_compatible_with, _OF_VALUES))


class _End(NamedTuple):
    """Its largest finite K is the `contact`, at that `path` of keys. The `data` are its field's."""

    name: str
    path: tuple[str, ...]
    contact: float
    is_open: bool
    data: Mapping[str, Any]
    # Its name, if there are several.
    field: str = ""


def _ends(body: AnyBody, data: Mapping[str, Any]) -> Iterator[_End]:
    parts, shares = parts_by_field(body), conditions_by_field(body, data)
    tables = [("mesh" if is_meshed(body) else "medium",), *(("fields", k) for k in list(parts)[1:])]
    for (name, part), table, own in zip(parts.items(), tables, shares, strict=True):
        field = name * (len(parts) > 1)
        if isinstance(part, Regions):
            links = links_of(part)[mesh_of(part).facets.is_outer]
            contact = links.max(initial=0, where=links < float("inf"))
            is_open = bool(links.any()) or any(stated_of(part)["flow"])
            yield _End("boundary", (*table, "boundary"), contact, is_open, own, field)
            continue
        for end in ENDS if is_mobile(part) else ():
            contact = getattr(part, end) if getattr(part, end) < float("inf") else 0.0
            yield _End(end, (*table, end), contact, end in open_ends(part), own, field)


def _may_be_a_value(top: Section, path: tuple[str, ...], contact: float) -> bool:
    """Whoever gives K its unit knows what it is."""
    *tables, last = path
    for table in tables:
        top = top.sub(table, top.raw(table, {}))
    given = top.raw(last, 0)
    is_bare = any(k == contact for k in (given.values() if isinstance(given, Mapping) else [given]))
    is_like_one = _COLD <= contact <= _HOT and round(contact, 2) == contact
    return is_bare and (top.units.is_thermal or is_like_one)


def warn_of_ends(
    top: Section,
    section: Section,
    body: AnyBody,
    data: Mapping[str, Any],
    is_driven: bool,
) -> None:
    """Of a value that has no K to act through; and where the question `is_driven` by the ends, of a
    K that may be meant as the value."""
    for name, path, contact, is_open, own, field in _ends(body, data):
        key, value = ".".join(path), section.field(f"{name}_value")
        if own.get(f"{name}_value") and not (is_open or own.get(f"{name}_radiation")):
            warn(f"{value} has no effect while {key} is 0 (no flux)")
        has_none = is_driven and not any(each.startswith(name) for each in own)
        if contact and has_none and _may_be_a_value(top, path, contact):
            held, zero = (f"{{ {field} = {k:g} }}" if field else f"{k:g}" for k in (contact, 0))
            warn(
                f"{key} = {contact:g} is the coefficient K of a Robin condition, not a temperature "
                f"or a concentration, and the surroundings are at 0. To hold u at {contact:g}, "
                f"write {key} = inf and {value} = {held}; if K is meant, write {value} = {zero}"
            )
