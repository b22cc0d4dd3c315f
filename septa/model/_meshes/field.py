"""Functions on a mesh."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from septa.model._basics.checks import Array, Floats, Side, numbers, require_side
from septa.model._basics.errors import InputError
from septa.model._basics.names import index_of
from septa.model._meshes.locating import Spots, find_spots
from septa.model._meshes.mesh import Mesh
from septa.model._meshes.regions import Regions, mesh_of


class MeshField:
    """One function or several. `field(points)` takes points as n × d, and has a row for each
    function.

    On a barrier, `region` picks the side, or in a mesh of layers `side`; by default it is the later
    region.
    """

    def __init__(
        self, domain: Regions, at: Callable[[Spots], Array], order: int, shape: tuple[int, ...]
    ) -> None:
        """`at` gives functions × spots, and `order` is its degree within a cell."""
        self.domain, self._at, self.order, self._shape = domain, at, order, shape

    def __call__(
        self, points: ArrayLike, region: str | None = None, *, side: Side = "right"
    ) -> Array:
        spots, shape = spots_in(self.domain, points, region, side)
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


def default_points(domain: Regions) -> Floats:
    """The centre of each region's largest cell."""
    mesh = mesh_of(domain)
    inside = mesh.region == np.arange(len(mesh.names))[:, None]
    return mesh.centres[np.where(inside, mesh.sizes, 0).argmax(axis=1)]


def spots_in(
    domain: Regions, points: ArrayLike, region: str | None = None, side: Side = "right"
) -> tuple[Spots, tuple[int, ...]]:
    """Also the shape that the points had, without their coordinates."""
    given, mesh = numbers("points", points), mesh_of(domain)
    if given.shape[-1:] != (mesh.dimension,):
        raise InputError(f"points must be n × {mesh.dimension}, got shape {given.shape}")
    require_side(side, region)
    index = None if region is None else index_of("region", region, mesh.names, "region")
    flat = given.reshape(-1, mesh.dimension)
    spots = find_spots(mesh, flat, index)
    if side == "left":
        later, spots = (
            spots,
            find_spots(replace(mesh, region=mesh.region.max() - mesh.region), flat),
        )
        is_layered = all(name == f"layer {k}" for k, name in enumerate(mesh.names))
        if not is_layered and (mesh.region[spots.cell] != mesh.region[later.cell]).any():
            raise InputError("side has a meaning only in a mesh of layers: give region instead")
    return spots, given.shape[:-1]
