"""κ and K on each facet, from the values given by name."""

from collections.abc import Callable, Mapping
from copy import copy
from typing import Any

import numpy as np

from septa.model._basics.checks import Floats, Indices
from septa.model._basics.errors import InputError, warn
from septa.model._basics.names import by_name, index_of
from septa.model._coefficients import ON_BOUNDARIES, ON_INTERFACES
from septa.model._functions.parameters import Formula
from septa.model._meshes.mesh import Mesh
from septa.model._meshes.simplex import unique_rows
from septa.model._stated import Entry, entry_of, scaled_entry, value_of

ByName = float | Formula | Mapping[str, float | Formula]
# By pairs of regions, or by the names of interior facets.
ByPair = float | Formula | Mapping[Any, float | Formula]
_UNSET = -1


class FacetLinks:
    """Each facet has the `code` of its place among the distinct `entries`. Each of those comes with
    the words that name it, and with whether it is on the outside."""

    def __init__(self, mesh: Mesh, permeability: ByPair | None, boundary: ByName) -> None:
        self._mesh, self._codes = mesh, dict[tuple[Entry, bool], int]()
        self.entries = list[tuple[Entry, str, bool]]()
        contacts = self._contacts(boundary)
        self.code = np.where(mesh.facets.is_outer, contacts, self._barriers(permeability))

    @property
    def values(self) -> Floats:
        return np.array([value_of(entry) for entry, *_ in self.entries])[self.code]

    def changed(self, values: Floats) -> "FacetLinks":
        """Return them with these values on the facets. For a formula, the value is its factor."""
        found, (firsts, code) = copy(self), unique_rows(np.c_[self.code, np.minimum(values, 1e300)])
        pairs = zip(
            (self.entries[k] for k in self.code[firsts]), values[firsts].tolist(), strict=True
        )
        found.code, found.entries = (
            code,
            [
                (scaled_entry(entry, value) if np.isnan(value_of(entry)) else value, *rest)
                for (entry, *rest), value in pairs
            ],
        )
        return found

    def _coded(self, field: str, given: object, is_outer: bool = False) -> int:
        entry = entry_of(field, given, (ON_BOUNDARIES if is_outer else ON_INTERFACES).rule)
        if (code := self._codes.setdefault((entry, is_outer), len(self._codes))) == len(
            self.entries
        ):
            self.entries.append((entry, field, is_outer))
        return code

    def _barriers(self, given: ByPair | None) -> Indices:
        """Named facets overrule the pair of regions that they lie between."""
        mesh, contact = self._mesh, self._coded("permeability", np.inf)
        regions = np.sort(mesh.region[mesh.facets.cells], axis=1)
        is_between = (regions[:, 0] != regions[:, 1]) & ~mesh.facets.is_outer
        if not isinstance(given, Mapping):
            if given is None and is_between.any():
                raise InputError("permeability is needed between regions; inf is perfect contact")
            return np.where(is_between, self._coded("permeability", given or 0.0), contact)
        named = {key: value for key, value in given.items() if not isinstance(key, tuple)}
        codes = self._on_named("permeability", named, inner_facets)
        known = self._of_pairs({key: given[key] for key in given if key not in named})
        is_between &= codes == _UNSET
        pairs, kind = np.unique(regions[is_between], axis=0, return_inverse=True)
        for a, b in pairs.tolist():
            if (a, b) not in known:
                raise InputError(
                    f"permeability is missing between {mesh.names[a]!r} and {mesh.names[b]!r}, "
                    "which touch"
                )
        codes[is_between] = np.array([known[a, b] for a, b in pairs.tolist()])[kind.ravel()]
        return np.where(codes == _UNSET, contact, codes)

    def _of_pairs(self, given: Mapping[tuple[str, ...], object]) -> dict[tuple[int, ...], int]:
        known: dict[tuple[int, ...], int] = {}
        for pair, value in given.items():
            key = pair_of("permeability", pair, self._mesh)
            code = self._coded(f"permeability of {pair}", value)
            if known.setdefault(key, code) != code:
                raise InputError(f"permeability of {pair} is given twice, with different values")
        return known

    def _contacts(self, given: ByName) -> Indices:
        if not isinstance(given, Mapping):
            return np.full(len(self._mesh.facets.cells), self._coded("boundary", given, True))
        codes = self._on_named("boundary", given, outer_facets)
        return np.where(codes == _UNSET, self._coded("boundary", 0.0, True), codes)

    def _on_named(
        self, field: str, given: Mapping[str, object], facets_of: Callable[[Mesh, str], Indices]
    ) -> Indices:
        codes = np.full(len(self._mesh.facets.cells), _UNSET)
        for name, value in by_name(field, given, self._mesh.boundaries, "boundary").items():
            facets = facets_of(self._mesh, name)
            code = self._coded(f"{field} {name!r}", value, facets_of is outer_facets)
            if not np.isin(codes[facets], (_UNSET, code)).all():
                raise InputError(
                    f"the {field} {name!r} overlaps another, which has a different value"
                )
            codes[facets] = code
        return codes


def pair_of(field: str, names: tuple[str, ...], mesh: Mesh) -> tuple[int, ...]:
    """Return the numbers of two regions, the lower first."""
    if len(names) != 2 or str(names[0]) == str(names[1]):
        raise InputError(f"{field} needs pairs of different regions as its keys, got {names!r}")
    return tuple(sorted(index_of(field, name, mesh.names, "region") for name in names))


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
