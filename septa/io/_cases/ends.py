"""An end's coefficient K, which is easily taken for the name or the value of its condition."""

import reprlib
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from septa.io._values.numerals import split_quantity
from septa.io._values.section import Section
from septa.model._basics.errors import InputError, warn
from septa.model._conditions import ENDS
from septa.model._meshes.regions import Regions, links_of, mesh_of
from septa.model._stacks.fields import Layered, conditions_by_field, fields_of, is_mobile, open_ends

# Where u has no unit, a K from this size up may be a temperature.
_LIKE_A_TEMPERATURE = 10


def require_a_coefficient(field: str, given: object, end: str) -> None:
    """Refuse a name or a table in the place of K, with what each usual condition is here."""
    if isinstance(given, Mapping) or (isinstance(given, str) and split_quantity(given) is None):
        raise InputError(
            f"{field} is the coefficient K in flux = K (value − u), got {reprlib.repr(given)}. "
            f"Write inf for a Dirichlet condition, 0 for a Neumann one, or a number for a Robin "
            f"one. Then give {end}_value or {end}_flux in [evolve] or [steady_state]"
        )


class _End(NamedTuple):
    """Its largest finite K is the `contact`, under that `key`. The `data` are its field's."""

    name: str
    key: str
    contact: float
    is_open: bool
    data: Mapping[str, Any]


def _ends(body: Layered | Regions, data: Mapping[str, Any]) -> Iterator[_End]:
    if isinstance(body, Regions):
        links = links_of(body)[mesh_of(body).facets.is_outer]
        contact = links.max(initial=0, where=links < float("inf"))
        yield _End("boundary", "mesh.boundary", contact, bool(links.any()), data)
        return
    names, media, *_ = fields_of(body)
    tables = ["medium", *(f"fields.{name}" for name in names[1:])]
    for table, medium, own in zip(tables, media, conditions_by_field(body, data), strict=True):
        for end in ENDS if is_mobile(medium) else ():
            contact = getattr(medium, end) if getattr(medium, end) < float("inf") else 0.0
            yield _End(end, f"{table}.{end}", contact, end in open_ends(medium), own)


def warn_of_ends(section: Section, body: Layered | Regions, data: Mapping[str, Any]) -> None:
    """Of a value that has no K to act through, and of a K that may be meant as the value."""
    for name, key, contact, is_open, own in _ends(body, data):
        value = section.field(f"{name}_value")
        if own.get(f"{name}_value") and not (is_open or own.get(f"{name}_radiation")):
            warn(f"{value} has no effect while {key} is 0 (no flux)")
        is_doubtful = section.units.is_thermal or not data or contact >= _LIKE_A_TEMPERATURE
        if contact and is_doubtful and not any(each.startswith(name) for each in own):
            warn(
                f"{key} = {contact:g} is the coefficient K of a Robin condition, not a temperature "
                f"or a concentration, and the surroundings are at 0. To hold u at {contact:g}, "
                f"write {key} = inf and {value} = {contact:g}; if K is meant, write {value} = 0"
            )
