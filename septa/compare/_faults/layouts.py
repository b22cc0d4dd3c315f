"""Where the coefficients of one field lie, and how to change them: alike for a stack and a mesh."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from septa.compare._references.query import Query
from septa.model._basics.checks import Array, Floats
from septa.model._basics.errors import InputError
from septa.model._coefficients import coefficients_of
from septa.model._conditions import ENDS
from septa.model._equations.bodies import medium_of, with_field
from septa.model._equations.properties import require_plain
from septa.model._functions.curves import scaled_data
from septa.model._meshes.regions import Regions, altered, links_of, mesh_of
from septa.model._quantities import POSITIONS
from septa.model._stacks.fields import is_mobile
from septa.model._stacks.geometry import bounded, conductances
from septa.model._stacks.measure import end_areas, masses_of
from septa.model._stacks.medium import is_unbounded

# The share of the outer layer that stands in for a negative K. The error is of that order.
_SKIN = 1e-5


class LinkGroup(NamedTuple):
    """A barrier or a part of the outside. It has its `own` links, beside layers that conduct about
    the `typical` amount."""

    subject: str
    own: Array
    typical: float
    is_outer: bool


class Layout(NamedTuple):
    """`values` has each coefficient by region, and as "links" every κ and K. `changed` gives the
    query with some of them replaced. Only some `regions`, by their names, are suspected."""

    values: Mapping[str, Floats]
    changed: Callable[..., Query]
    regions: Mapping[str, Array]
    walls: list[LinkGroup]
    masses: Floats


def of_stack(query: Query, field: str, layers: list[int]) -> Layout:
    body = query.body
    assert not isinstance(body, Regions)
    medium = medium_of(body, field)
    values = coefficients_of(medium) | {"flow": np.array([medium.flow])}
    values["links"] = links = np.r_[medium.left, medium.permeability, medium.right]

    def changed(**changes: Floats) -> Query:
        own = changes.pop("links", links)
        for end in np.compress(own[[0, -1]] < 0, ENDS):
            return _with_negative_end(query, end)
        flow = changes.pop("flow", values["flow"]).item()
        ends = {"left": own[0], "right": own[-1], "permeability": own[1:-1], "flow": flow}
        return query.on(with_field(body, field, medium.replace(**changes, **ends)))

    count, typical, walls = medium.layers, conductances(bounded(medium)), []
    for link in range(count + (not is_unbounded(medium))) if is_mobile(medium) else ():
        subject = f"the permeability of barrier {link - 1}"
        if is_outer := link in (0, count):
            subject = f"the coefficient K of the {ENDS[link > 0]} end"
        if is_outer or {link - 1, link} & {*layers}:
            own = np.arange(count + 1) == link
            walls.append(LinkGroup(subject, own, typical[max(link - 1, 0)], is_outer))
    regions = {f"layer {k}": np.arange(count) == k for k in layers}
    return Layout(values, changed, regions, walls, masses_of(bounded(medium)))


def _with_negative_end(query: Query, end: str) -> Query:
    """K (value − u) with the wrong sign, as growth in a thin skin and an inflow.

    The two nearly cancel where u is far from 0. So the skin is well mixed, and has its true mass.
    """
    medium, is_left = require_plain(query.body, "a negative K"), end == "left"
    if query.column in ("content", "outflow", "signal") or f"{end}_flux" in query.conditions:
        raise InputError("a skin cannot stand for this end")
    outer, contact = (0 if is_left else medium.layers - 1), getattr(medium, end)
    source = np.sort(np.r_[np.arange(medium.layers), outer])
    skin, inner = (0, 1) if is_left else (-1, -2)
    widths, own = medium.widths[source], coefficients_of(medium, source)
    widths[skin], widths[inner] = _SKIN * widths[inner], (1 - _SKIN) * widths[inner]
    own["diffusivity"][skin], links = np.inf, np.insert(medium.permeability, outer, np.inf)
    changed = medium.replace(widths=widths, permeability=links, **own, **{end: 0.0})
    own["decay"][skin] -= contact * end_areas(medium)[skin] / masses_of(bounded(changed))[skin]
    changed = changed.replace(decay=own["decay"])
    conditions = {
        name: np.asarray(given)[source] if np.ndim(given) else given
        for name, given in query.conditions.items()
    }
    if (value := conditions.pop(f"{end}_value", None)) is not None:
        conditions[f"{end}_flux"] = scaled_data(value, -contact)
    at = {
        name: np.minimum(column, changed.edges[-1]) if name in POSITIONS else column
        for name, column in query.at.items()
    }
    if "layer" in at:
        at["layer"] = at["layer"] + (1 if is_left else 0)
    return replace(query.on(changed), conditions=conditions, at=at)


def of_mesh(query: Query) -> Layout:
    domain = query.body
    assert isinstance(domain, Regions)
    mesh, count = mesh_of(domain), len(domain.regions)
    is_outer, pairs = mesh.facets.is_outer, np.sort(mesh.region[mesh.facets.cells])
    found = {"K of the outside": is_outer}
    for a, b in np.unique(pairs[~is_outer & (pairs[:, 0] != pairs[:, 1])], axis=0):
        between = ~is_outer & (pairs == (a, b)).all(axis=1)
        found[f"permeability between {mesh.names[a]!r} and {mesh.names[b]!r}"] = between
    for name, vertices in mesh.boundaries.items():
        own = np.isin(np.arange(len(is_outer)), mesh.find_facets(vertices))
        found[f"{'K' if is_outer[own].all() else 'permeability'} of {name!r}"] = own
    # Of two walls with the same facets, the one that has a name stays.
    names = {own.tobytes(): name for name, own in found.items() if own.any()}.values()
    typical = (domain.capacity * domain.diffusivity).min() / np.ptp(mesh.bounds, axis=0).max()
    walls = [
        LinkGroup(f"the {k}", found[k], typical, bool(is_outer[found[k]].all())) for k in names
    ]
    middle = np.full((1, mesh.dimension + 1), 1 / (mesh.dimension + 1))
    volumes = np.bincount(mesh.region, np.abs(np.linalg.det(mesh.jacobians(middle)))[:, 0], count)
    return Layout(
        coefficients_of(domain) | {"links": links_of(domain)},
        lambda **changes: query.on(altered(domain, **changes)),
        {repr(name): np.arange(count) == k for k, name in enumerate(mesh.names)},
        walls,
        volumes * domain.capacity,
    )
