"""A mesh with its coefficients."""

import reprlib
from collections.abc import Mapping
from itertools import pairwise
from typing import Any, Self

import numpy as np

from septa.model._basics.checks import FINITE, POSITIVE, Floats, number, one_each, whole_number
from septa.model._basics.errors import InputError
from septa.model._basics.names import spellchecked
from septa.model._meshes.building import layered_mesh
from septa.model._meshes.groups import from_scikit_fem
from septa.model._meshes.links import ByName, ByPair, barriers_on, by_name, contacts_on
from septa.model._meshes.mesh import Mesh
from septa.model._meshes.refining import refined
from septa.model._meshes.validity import require_valid
from septa.model._stacks.measure import dimension_of, is_round
from septa.model._stacks.medium import Medium, require_medium
from septa.model._stacks.mixing import is_mixed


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
        self._mesh = mesh = mesh if isinstance(mesh, Mesh) else require_valid(from_scikit_fem(mesh))
        self.diffusivity = self._per_region("diffusivity", diffusivity, POSITIVE, None)
        self.capacity = self._per_region("capacity", capacity, POSITIVE, 1.0)
        self.decay = self._per_region("decay", decay, FINITE, 0.0)
        self._given = permeability, boundary
        self._links = np.where(
            mesh.facets.is_outer, contacts_on(mesh, boundary), barriers_on(mesh, permeability)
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
