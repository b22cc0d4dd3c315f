"""Where the coefficients of one field lie, and how to change them: alike for a stack and a mesh."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from septa.compare._references.query import Query
from septa.model._basics.checks import Array, Floats
from septa.model._basics.errors import InputError
from septa.model._coefficients import coefficients_of
from septa.model._conditions import ENDS
from septa.model._equations.bodies import medium_of, part_of, with_field
from septa.model._equations.coupled import Part
from septa.model._equations.properties import is_general, require_plain
from septa.model._functions.curves import scaled_data
from septa.model._meshes.regions import Regions, altered, laws_of, links_of, mesh_of, with_entries
from septa.model._quantities import POSITIONS
from septa.model._stacks.fields import is_mobile
from septa.model._stacks.geometry import bounded, conductances
from septa.model._stacks.measure import end_areas, masses_of
from septa.model._stacks.medium import is_unbounded
from septa.model._stated import scaled_entry, stated_of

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
    query with some of them replaced. Only some `regions`, by their names, are suspected.

    If any coefficient `varies`, its value is the factor of its formula.
    """

    values: Mapping[str, Floats]
    changed: Callable[..., Query]
    regions: Mapping[str, Array]
    walls: list[LinkGroup]
    masses: Floats
    varies: bool = False
    # What the case calls the coefficient that conducts.
    conducting: str = "diffusivity"


def _with_factors(values: Mapping[str, Floats]) -> dict[str, Floats]:
    return {name: np.where(np.isnan(each), 1.0, each) for name, each in values.items()}


def changed_entries(entries: Sequence[Any] | None, numbers: Floats, new: Floats) -> list[Any]:
    """Return the `new` values; but where the `numbers` are NaN, the `entries` times those."""
    rows = zip(entries or new, np.isnan(numbers), new.tolist(), strict=True)
    return [scaled_entry(entry, value) if varies else value for entry, varies, value in rows]


def _in_regions(part: Part, changes: Mapping[str, Floats]) -> dict[str, list[Any]]:
    """Return the entries of its coefficients. A conductivity follows both of its factors."""
    stated, numbers = stated_of(part), coefficients_of(part)
    old = _with_factors(numbers)
    new = old | {name: changes[name] for name in numbers.keys() & changes.keys()}
    found = {k: changed_entries(stated.get(k), numbers[k], new[k]) for k in ("capacity", "decay")}
    if not is_mobile(part):
        return found
    with np.errstate(invalid="ignore"):
        ratios = np.nan_to_num([new[k] / old[k] for k in ("capacity", "diffusivity")], nan=1.0)
    conducting = stated.get("conductivity", [None] * len(part.decay))
    if any(each is not None for each in conducting):
        found["conductivity"] = list(map(scaled_entry, conducting, ratios.prod(axis=0).tolist()))
    if None in conducting:
        own = changed_entries(stated.get("diffusivity"), numbers["diffusivity"], new["diffusivity"])
        found["diffusivity"] = [
            each if k is None else None for each, k in zip(own, conducting, strict=True)
        ]
    return found


def _described(part: Part, numbers: Mapping[str, Floats]) -> tuple[bool, str]:
    varies = any(np.isnan(each).any() for each in numbers.values())
    return varies, "conductivity" if varies and any(
        stated_of(part).get("conductivity", ())
    ) else "diffusivity"


def of_stack(query: Query, field: str, layers: list[int]) -> Layout:
    body = query.body
    assert not isinstance(body, Regions)
    medium = medium_of(body, field)
    numbers = coefficients_of(medium) | {"flow": np.array([medium.flow])}
    numbers["links"] = np.r_[medium.left, medium.permeability, medium.right]
    values, stated = _with_factors(numbers), stated_of(medium)
    entries = [
        k
        for name in ("left", "permeability", "right")
        for k in stated.get(name, np.ravel(getattr(medium, name)))
    ]

    def changed(**changes: Floats) -> Query:
        links, flow = (changes.get(name, values[name]) for name in ("links", "flow"))
        for end in np.compress(links[[0, -1]] < 0, ENDS):
            return _with_negative_end(query, end)
        left, *barriers, right = changed_entries(entries, numbers["links"], links)
        flows = (
            [scaled_entry(k, flow.item()) for k in stated["flow"]]
            if np.isnan(medium.flow)
            else flow.tolist()
        )
        own = {
            "left": left,
            "right": right,
            "permeability": barriers,
            "flow": flows if flows[1:] else flows[0],
        }
        return query.on(
            with_field(body, field, medium.replace(**_in_regions(medium, changes), **own))
        )

    shown = bounded(replace(query, field_name=field).medium)
    count, typical, walls = medium.layers, conductances(shown), []
    for link in range(count + (not is_unbounded(medium))) if is_mobile(medium) else ():
        subject = f"the permeability of barrier {link - 1}"
        if is_outer := link in (0, count):
            subject = f"the coefficient K of the {ENDS[link > 0]} end"
        if is_outer or {link - 1, link} & {*layers}:
            own = np.arange(count + 1) == link
            walls.append(LinkGroup(subject, own, typical[max(link - 1, 0)], is_outer))
    regions = {f"layer {k}": np.arange(count) == k for k in layers}
    return Layout(values, changed, regions, walls, masses_of(shown), *_described(medium, numbers))


def _with_negative_end(query: Query, end: str) -> Query:
    """K (value − u) with the wrong sign, as growth in a thin skin and an inflow.

    The two nearly cancel where u is far from 0. So the skin is well mixed, and has its true mass.
    """
    medium, is_left = require_plain(query.body, "a negative K"), end == "left"
    is_fed = query.is_general or f"{end}_flux" in query.conditions
    if query.column in ("content", "outflow", "signal") or is_fed:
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


def of_mesh(query: Query, field: str) -> Layout:
    domain = part_of(query.body, field)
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
    shown = replace(query, field_name=field).own
    typical = (
        np.nan_to_num(shown.capacity * shown.diffusivity, nan=1).min()
        / np.ptp(mesh.bounds, axis=0).max()
    )
    walls = [
        LinkGroup(f"the {k}", found[k], typical, bool(is_outer[found[k]].all()))
        for k in names
        if is_mobile(domain)
    ]
    middle = np.full((1, mesh.dimension + 1), 1 / (mesh.dimension + 1))
    volumes = np.bincount(mesh.region, np.abs(np.linalg.det(mesh.jacobians(middle)))[:, 0], count)
    numbers, flows = (
        coefficients_of(domain) | {"links": links_of(domain)},
        stated_of(domain)["flow"],
    )
    values = _with_factors(numbers) | ({"flow": np.ones(1)} if any(flows) else {})

    def changed(**changes: Floats) -> Query:
        if not (query.is_general or is_general(query.body)):
            return query.on(altered(domain, **changes))
        own = {k: tuple(each) for k, each in _in_regions(domain, changes).items()}
        own["flow"] = scaled_entry(flows, changes.get("flow", np.ones(1)).item())
        laws = laws_of(domain).changed(changes.get("links", values["links"]))
        return query.on(with_field(query.body, field, with_entries(domain, own, laws)))

    regions = {repr(name): np.arange(count) == k for k, name in enumerate(mesh.names)}
    return Layout(
        values,
        changed,
        regions,
        walls,
        volumes * np.nan_to_num(shown.capacity, nan=1),
        *_described(domain, numbers),
    )
