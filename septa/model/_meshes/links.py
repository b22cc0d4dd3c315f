"""κ and K on each facet, from the values given by name."""

from collections.abc import Mapping

import numpy as np

from septa.model._basics.checks import Floats, Indices, number
from septa.model._basics.errors import InputError
from septa.model._basics.names import by_name, index_of
from septa.model._coefficients import ON_BOUNDARIES, ON_INTERFACES
from septa.model._meshes.mesh import Mesh

ByName = float | Mapping[str, float]
ByPair = float | Mapping[tuple[str, str], float]


def barriers_on(mesh: Mesh, given: ByPair | None) -> Floats:
    first, second = np.sort(mesh.region[mesh.facets.cells], axis=1).T
    is_barrier = (first != second) & ~mesh.facets.is_outer
    if not isinstance(given, Mapping):
        if given is None and is_barrier.any():
            raise InputError("permeability is needed between regions; inf is perfect contact")
        return np.where(
            is_barrier, number("permeability", given or 0.0, ON_INTERFACES.rule), np.inf
        )
    known: dict[tuple[int, ...], float] = {}
    for pair, value in given.items():
        if not isinstance(pair, tuple) or len(pair) != 2 or str(pair[0]) == str(pair[1]):
            raise InputError(
                f"permeability needs pairs of different regions as its keys, got {pair!r}"
            )
        key = tuple(sorted(index_of("permeability", name, mesh.names, "region") for name in pair))
        if (
            known.setdefault(
                key, kappa := number(f"permeability of {pair}", value, ON_INTERFACES.rule)
            )
            != kappa
        ):
            raise InputError(f"permeability of {pair} is given twice, with different values")
    pairs, pair_of = np.unique(np.c_[first, second][is_barrier], axis=0, return_inverse=True)
    for a, b in pairs.tolist():
        if (a, b) not in known:
            raise InputError(
                f"permeability is missing between {mesh.names[a]!r} and {mesh.names[b]!r}, "
                "which touch"
            )
    values = np.full(len(first), np.inf)
    values[is_barrier] = np.array([known[a, b] for a, b in pairs.tolist()])[pair_of.ravel()]
    return values


def contacts_on(mesh: Mesh, given: ByName) -> Floats:
    if not isinstance(given, Mapping):
        return np.full(len(mesh.facets.cells), number("boundary", given, ON_BOUNDARIES.rule))
    values = np.full(len(mesh.facets.cells), np.nan)
    for name, value in by_name("boundary", given, mesh.boundaries, "boundary").items():
        facets, contact = (
            outer_facets(mesh, name),
            number(f"boundary {name!r}", value, ON_BOUNDARIES.rule),
        )
        if (~np.isnan(values[facets]) & (values[facets] != contact)).any():
            raise InputError(f"the boundary {name!r} overlaps another, which has a different K")
        values[facets] = contact
    return np.where(np.isnan(values), 0.0, values)


def outer_facets(mesh: Mesh, name: str) -> Indices:
    facets = mesh.find_facets(mesh.boundaries[name])
    if (facets < 0).any() or not mesh.facets.is_outer[facets].all():
        raise InputError(
            f"the boundary {name!r} is not all on the outside of the mesh; between regions, "
            "give a permeability"
        )
    return facets
