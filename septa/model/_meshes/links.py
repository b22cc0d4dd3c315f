"""κ and K on each facet, from the values given by name."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from septa.model._basics.checks import Floats, Indices, number
from septa.model._basics.errors import InputError, warn
from septa.model._basics.names import by_name, index_of
from septa.model._coefficients import ON_BOUNDARIES, ON_INTERFACES, Coefficient
from septa.model._meshes.mesh import Mesh

ByName = float | Mapping[str, float]
# By pairs of regions, or by the names of interior facets.
ByPair = float | Mapping[Any, float]


def barriers_on(mesh: Mesh, given: ByPair | None) -> Floats:
    """Named facets overrule the pair of regions that they lie between."""
    regions = np.sort(mesh.region[mesh.facets.cells], axis=1)
    is_between = (regions[:, 0] != regions[:, 1]) & ~mesh.facets.is_outer
    if not isinstance(given, Mapping):
        if given is None and is_between.any():
            raise InputError("permeability is needed between regions; inf is perfect contact")
        kappa = number("permeability", given or 0.0, ON_INTERFACES.rule)
        return np.where(is_between, kappa, np.inf)
    named = {key: value for key, value in given.items() if not isinstance(key, tuple)}
    values = _on_named(mesh, ON_INTERFACES, "permeability", named, inner_facets)
    known = _of_pairs(mesh, {key: given[key] for key in given if key not in named})
    is_between &= np.isnan(values)
    pairs, pair_of = np.unique(regions[is_between], axis=0, return_inverse=True)
    for a, b in pairs.tolist():
        if (a, b) not in known:
            raise InputError(
                f"permeability is missing between {mesh.names[a]!r} and {mesh.names[b]!r}, "
                "which touch"
            )
    values[is_between] = np.array([known[a, b] for a, b in pairs.tolist()])[pair_of.ravel()]
    return np.where(np.isnan(values), np.inf, values)


def _of_pairs(mesh: Mesh, given: Mapping[tuple[str, ...], float]) -> dict[tuple[int, ...], float]:
    known: dict[tuple[int, ...], float] = {}
    for pair, value in given.items():
        if len(pair) != 2 or str(pair[0]) == str(pair[1]):
            raise InputError(
                f"permeability needs pairs of different regions as its keys, got {pair!r}"
            )
        key = tuple(sorted(index_of("permeability", name, mesh.names, "region") for name in pair))
        kappa = number(f"permeability of {pair}", value, ON_INTERFACES.rule)
        if known.setdefault(key, kappa) != kappa:
            raise InputError(f"permeability of {pair} is given twice, with different values")
    return known


def warn_of_unused_membranes(mesh: Mesh, given: ByPair | None) -> None:
    """Facets within a region are seldom named for nothing, unless the name is that of most."""
    keys = (
        [key for key in given if not isinstance(key, tuple)] if isinstance(given, Mapping) else []
    )
    first, second = mesh.region[mesh.facets.cells].T
    is_within = (first == second) & ~mesh.facets.is_outer & ~mesh.is_seam
    named = {name: mesh.find_facets(vertices) for name, vertices in mesh.boundaries.items()}
    for name in by_name("permeability", dict.fromkeys(keys), named, "boundary"):
        is_within[named[name]] = False
    for name, facets in named.items():
        if 0 < 2 * is_within[facets[facets >= 0]].sum() < len(first):
            warn(
                f"the facets {name!r} lie within a region, and are no barrier unless permeability "
                "names them; inf is perfect contact"
            )


def contacts_on(mesh: Mesh, given: ByName) -> Floats:
    if not isinstance(given, Mapping):
        return np.full(len(mesh.facets.cells), number("boundary", given, ON_BOUNDARIES.rule))
    values = _on_named(mesh, ON_BOUNDARIES, "boundary", given, outer_facets)
    return np.where(np.isnan(values), 0.0, values)


def _on_named(
    mesh: Mesh,
    coefficient: Coefficient,
    field: str,
    given: Mapping[str, float],
    facets_of: Callable[[Mesh, str], Indices],
) -> Floats:
    """NaN on the other facets."""
    values = np.full(len(mesh.facets.cells), np.nan)
    for name, value in by_name(field, given, mesh.boundaries, "boundary").items():
        facets, link = facets_of(mesh, name), number(f"{field} {name!r}", value, coefficient.rule)
        if (~np.isnan(values[facets]) & (values[facets] != link)).any():
            raise InputError(f"the {field} {name!r} overlaps another, which has a different value")
        values[facets] = link
    return values


def inner_facets(mesh: Mesh, name: str) -> Indices:
    """A cell's membrane may end on the outside, where it is no barrier."""
    facets = mesh.find_facets(mesh.boundaries[name])
    if (facets < 0).any():
        raise InputError(
            f"the facets {name!r} are not those of the mesh's cells; in gmsh, embed them, or use "
            "BooleanFragments"
        )
    if mesh.facets.is_outer[facets].all():
        raise InputError(f"the facets {name!r} lie on the outside: give their K as boundary")
    return facets[~mesh.facets.is_outer[facets]]


def outer_facets(mesh: Mesh, name: str) -> Indices:
    facets = mesh.find_facets(mesh.boundaries[name])
    if mesh.is_seam[facets[facets >= 0]].any():
        raise InputError(f"the boundary {name!r} is on a periodic side, which is no outside")
    if (facets < 0).any() or not mesh.facets.is_outer[facets].all():
        raise InputError(
            f"the boundary {name!r} is not all on the outside of the mesh; between regions, "
            "give a permeability"
        )
    return facets
