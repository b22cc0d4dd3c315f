"""A mesh with its coefficients."""

import reprlib
from collections.abc import Collection, Mapping
from itertools import pairwise
from typing import Any, Self, cast

import numpy as np

from septa.model._checks import (
    FINITE,
    POSITIVE,
    ZERO_TO_INF,
    Floats,
    Indices,
    number,
    one_each,
    whole_number,
)
from septa.model._errors import InputError
from septa.model._measure import dimension_of, is_round
from septa.model._medium import Medium, require_medium
from septa.model._meshes.building import layered_mesh
from septa.model._meshes.mesh import Mesh
from septa.model._meshes.refining import refined
from septa.model._meshes.simplex import node_places
from septa.model._meshes.validity import require_valid
from septa.model._mixing import is_mixed
from septa.model._names import nearest, spellchecked

ByName = float | Mapping[str, float]
ByPair = float | Mapping[tuple[str, str], float]


class Regions:
    """See `septa.Domain`, which adds files to this."""

    @spellchecked
    def __init__(
        self,
        mesh: Any,
        diffusivity: ByName,
        permeability: ByPair | None = None,
        boundary: ByName = 0.0,
        capacity: ByName = 1.0,
        decay: ByName = 0.0,
    ) -> None:
        self._mesh = mesh = (
            mesh if isinstance(mesh, Mesh) else require_valid(_from_scikit_fem(mesh))
        )
        self.diffusivity = self._per_region("diffusivity", diffusivity, POSITIVE, None)
        self.capacity = self._per_region("capacity", capacity, POSITIVE, 1.0)
        self.decay = self._per_region("decay", decay, FINITE, 0.0)
        self._given = permeability, boundary
        self._links = np.where(
            mesh.facets.is_outer, _contacts(mesh, boundary), _barriers(mesh, permeability)
        )

    @classmethod
    def of(
        cls,
        medium: Medium,
        size: float,
        dimension: int | None = None,
        *,
        height: float | None = None,
    ) -> Self:
        """A layered box, concentric discs or concentric balls, with cells of about that `size`.

        The regions are "layer 0", "layer 1", …, and the ends are "left" and "right". A box has its
        layers along x, and a `height` of one cell unless that is given.
        """
        size = number("size", size, POSITIVE)
        height = (
            min(size, require_medium(medium).length)
            if height is None
            else number("height", height, POSITIVE)
        )
        return cls._layered(
            medium, layered_mesh(medium, size, mesh_dimension(medium, dimension), height)
        )

    @classmethod
    def _layered(cls, medium: Medium, mesh: Mesh) -> Self:
        """On a mesh whose regions are the medium's layers, in order."""
        if is_mixed(medium).any():
            raise InputError("a mesh cannot have a well-mixed layer: give it a finite diffusivity")
        layers = {
            key: dict(zip(mesh.names, getattr(medium, key), strict=True))
            for key in ("diffusivity", "capacity", "decay")
        }
        barriers = dict(zip(pairwise(mesh.names), medium.permeability, strict=True))
        return cls(
            mesh,
            permeability=barriers,
            boundary={end: getattr(medium, end) for end in mesh.boundaries},
            **layers,
        )

    @property
    def regions(self) -> tuple[str, ...]:
        return self._mesh.names

    @property
    def boundaries(self) -> tuple[str, ...]:
        return tuple(self._mesh.boundaries)

    @property
    def dimension(self) -> int:
        return self._mesh.dimension

    def refined(self, parts: int = 2) -> Self:
        """With every edge cut into that many parts. Curved cells keep their shape."""
        mesh = refined(self._mesh, whole_number("parts", parts, 1, 1000))
        diffusivity, capacity, decay = (
            dict(zip(self.regions, each, strict=True))
            for each in (self.diffusivity, self.capacity, self.decay)
        )
        return type(self)(mesh, diffusivity, *self._given, capacity, decay)

    def _per_region(self, field: str, given: ByName, rule: str, default: float | None) -> Floats:
        if isinstance(given, Mapping):
            named = by_name(field, given, self.regions, "region")
            if default is None and (
                missing := [name for name in self.regions if name not in named]
            ):
                raise InputError(f"the region {missing[0]!r} has no {field}")
            given = [
                number(f"{field} of {name!r}", named.get(name, default), rule)
                for name in self.regions
            ]  # type: ignore[assignment]
        return one_each(field, given, len(self.regions), "region", rule)

    def __repr__(self) -> str:
        kind = "curved " * self._mesh.is_curved + (
            "triangles" if self.dimension == 2 else "tetrahedra"
        )
        return (
            f"<Domain of {len(self._mesh.region)} {kind}; regions {reprlib.repr(self.regions)}, "
            f"boundaries {self.boundaries}>"
        )


def mesh_of(domain: Regions) -> Mesh:
    return domain._mesh  # noqa: SLF001


def layered_domain(medium: Medium, mesh: Mesh) -> Regions:
    return Regions._layered(medium, mesh)  # noqa: SLF001


def links_of(domain: Regions) -> Floats:
    """For each facet: K on the outside, κ on a barrier, and inf within a region."""
    return domain._links  # noqa: SLF001


def mesh_dimension(medium: Medium, given: int | None) -> int:
    own = max(dimension_of(medium), 2)
    dimension = own if given is None else whole_number("dimension", given, 2, 3)
    if is_round(medium) and dimension != own:
        raise InputError(f"dimension must be {own} for a {medium.geometry}, got {dimension}")
    return dimension


def by_name(
    field: str, given: Mapping[Any, Any], names: Collection[str], kind: str
) -> dict[str, Any]:
    """A region or boundary that has only a tag is named by its number."""
    for key in given:
        if str(key) not in names:
            others = nearest(str(key), names) if names else "the mesh names none"
            raise InputError(f"{field} names the unknown {kind} {key!r}: {others}")
    return {str(key): value for key, value in given.items()}


def _barriers(mesh: Mesh, given: ByPair | None) -> Floats:
    first, second = np.sort(mesh.region[mesh.facets.cells], axis=1).T
    is_barrier = (first != second) & ~mesh.facets.is_outer
    if not isinstance(given, Mapping):
        if given is None and is_barrier.any():
            raise InputError("permeability is needed between regions; inf is perfect contact")
        return np.where(is_barrier, number("permeability", given or 0.0, ZERO_TO_INF), np.inf)
    known: dict[tuple[int, ...], float] = {}
    for pair, value in given.items():
        if not isinstance(pair, tuple) or len(pair) != 2 or str(pair[0]) == str(pair[1]):
            raise InputError(
                f"permeability needs pairs of different regions as its keys, got {pair!r}"
            )
        key = tuple(
            sorted(
                map(
                    mesh.names.index,
                    by_name("permeability", dict.fromkeys(pair), mesh.names, "region"),
                )
            )
        )
        if (
            known.setdefault(key, kappa := number(f"permeability of {pair}", value, ZERO_TO_INF))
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


def _contacts(mesh: Mesh, given: ByName) -> Floats:
    if not isinstance(given, Mapping):
        return np.full(len(mesh.facets.cells), number("boundary", given, ZERO_TO_INF))
    values = np.full(len(mesh.facets.cells), np.nan)
    for name, value in by_name("boundary", given, mesh.boundaries, "boundary").items():
        facets, contact = outer_facets(mesh, name), number(f"boundary {name!r}", value, ZERO_TO_INF)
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


def _from_scikit_fem(given: Any) -> Mesh:
    element = getattr(given, "elem", None)
    if (name := getattr(element, "__name__", "")) not in (
        "ElementTriP1",
        "ElementTriP2",
        "ElementTetP1",
        "ElementTetP2",
    ):
        raise InputError(
            "mesh must be a scikit-fem mesh of triangles or tetrahedra; the cell type of "
            f"{type(given).__name__} is unsupported"
        )
    own = cast(Any, element).doflocs
    places = node_places(own.shape[1], name.endswith("2"))[:, 1:]
    order = np.argmin(np.abs(places[:, None] - own).sum(axis=2), axis=1)
    groups = {
        key: each
        for key, each in (given.subdomains or {}).items()
        if not str(key).startswith("gmsh:")
    }
    boundaries = {
        str(key): given.facets.T[np.asarray(each)] for key, each in (given.boundaries or {}).items()
    }
    nodes = given.doflocs.T[given.dofs.element_dofs[order].T]
    return mesh_with_groups(given.t.T.astype(int), nodes, groups, boundaries)


def mesh_with_groups(
    corners: Indices,
    nodes: Floats,
    groups: Mapping[Any, Indices],
    boundaries: Mapping[str, Indices],
) -> Mesh:
    """With no groups at all, the one region is "domain"."""
    groups = {str(name): cells for name, cells in groups.items() if len(cells)} or {
        "domain": np.arange(len(corners))
    }
    region, centres = np.full(len(corners), -1), nodes.mean(axis=1)
    for index, (name, cells) in enumerate(groups.items()):
        if (taken := np.flatnonzero(region[cells] >= 0)).size:
            cell = np.arange(len(region))[cells][taken[0]]
            raise InputError(
                f"the cell at {centres[cell].round(9).tolist()} is in two regions, "
                f"{list(groups)[region[cell]]!r} and {name!r}"
            )
        region[cells] = index
    if (region < 0).any():
        raise InputError(
            f"{(region < 0).sum()} cells are in no region, such as that at "
            f"{centres[region < 0][0].round(9).tolist()}"
        )
    return Mesh.of_cells(corners, nodes, region, tuple(groups), boundaries)
