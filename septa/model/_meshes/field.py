"""Functions on a mesh."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from septa.model._basics.checks import Array, Floats, numbers
from septa.model._basics.errors import InputError
from septa.model._meshes.links import by_name
from septa.model._meshes.locating import Spots, find_spots
from septa.model._meshes.mesh import Mesh
from septa.model._meshes.regions import Regions, mesh_of


class MeshField:
    """One function or several. `field(points)` takes points as n × d, and has a row for each
    function.

    On a barrier, `region` picks the side; by default it is the later region.
    """

    def __init__(
        self, domain: Regions, at: Callable[[Spots], Array], order: int, shape: tuple[int, ...]
    ) -> None:
        """`at` gives functions × spots, and `order` is its degree within a cell."""
        self.domain, self._at, self.order, self._shape = domain, at, order, shape

    def __call__(self, points: ArrayLike, region: str | None = None) -> Array:
        spots, shape = spots_in(self.domain, points, region)
        return self._at(spots).reshape((*self._shape, *shape))[()]


class MeshModes(MeshField):
    """The first eigenmodes of a domain, orthonormal with weight w."""

    def __init__(
        self, domain: Regions, at: Callable[[Spots], Array], order: int, eigenvalues: Floats
    ) -> None:
        super().__init__(domain, at, order, eigenvalues.shape)
        self.eigenvalues = eigenvalues

    def __len__(self) -> int:
        return len(self.eigenvalues)


def at_spots(field: MeshField, spots: Spots) -> Array:
    """A function, so that it stays off the public face of the class."""
    return field._at(spots)  # noqa: SLF001


def in_every_cell(mesh: Mesh, places: Floats) -> Spots:
    cells = len(mesh.region)
    return Spots(np.repeat(np.arange(cells), len(places)), np.tile(places, (cells, 1)))


def spots_in(
    domain: Regions, points: ArrayLike, region: str | None = None
) -> tuple[Spots, tuple[int, ...]]:
    """Also the shape that the points had, without their coordinates."""
    given, mesh = numbers("points", points), mesh_of(domain)
    if given.shape[-1:] != (mesh.dimension,):
        raise InputError(f"points must be n × {mesh.dimension}, got shape {given.shape}")
    index = None
    if region is not None:
        (name,) = by_name("region", {region: 0}, mesh.names, "region")
        index = mesh.names.index(name)
    return find_spots(mesh, given.reshape(-1, mesh.dimension), index), given.shape[:-1]
