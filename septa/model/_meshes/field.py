"""Functions on a mesh."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from septa.model._basics.checks import Array, Floats, Side, numbers, require_side
from septa.model._basics.docstrings import with_shared_entries
from septa.model._basics.errors import InputError
from septa.model._basics.guard import Guarded, guarded
from septa.model._basics.names import index_of
from septa.model._meshes.locating import Spots, find_spots
from septa.model._meshes.mesh import Mesh
from septa.model._meshes.regions import Regions, mesh_of


class MeshField(Guarded):
    """One function on a mesh, or one for each time. `MeshSolver.field` returns it.

    Attributes
    ----------
    domain : Domain
        Where it is defined.
    order : int
        Its polynomial degree within a cell.
    """

    def __init__(
        self,
        domain: Regions,
        at: Callable[[Spots], Array],
        order: int,
        shape: tuple[int, ...],
        flux: Callable[[Spots], Array] | None = None,
    ) -> None:
        """`at` gives functions × spots, and `order` is its degree within a cell. `flux` gives
        functions × components × spots, where that is more than −w D ∇u with numbers for w and D."""
        self.domain, self._at, self.order, self._shape = domain, at, order, shape
        self._flux = flux

    @with_shared_entries
    def __call__(
        self, points: ArrayLike, region: str | None = None, *, side: Side = "right"
    ) -> Array:
        """The values at some points.

        Parameters
        ----------
        {points}
        region : str, optional
            The region that holds the points. On a barrier it picks the side, which by default is
            that of the later region.
        side : {"right", "left"}
            In a mesh of layers, this may pick the side instead.

        Returns
        -------
        ndarray
            As times × points, or modes × points.
        """
        spots, shape = spots_in(self.domain, points, region, side)
        return self._at(spots).reshape((*self._shape, *shape))[()]


class MeshModes(MeshField):
    """The first eigenmodes of a domain, as a function of points.

    `MeshSolver.eigenmodes` returns it. The modes are orthonormal with weight w, and `len(modes)`
    counts them.

    Attributes
    ----------
    domain : Domain
        Whose modes they are.
    order : int
        Their polynomial degree within a cell.
    eigenvalues : ndarray of shape (modes,)
        Ascending [1/time].
    """

    def __init__(
        self, domain: Regions, at: Callable[[Spots], Array], order: int, eigenvalues: Floats
    ) -> None:
        super().__init__(domain, at, order, eigenvalues.shape)
        self.eigenvalues = eigenvalues

    def __len__(self) -> int:
        return len(self.eigenvalues)


@guarded
def at_spots(field: MeshField, spots: Spots) -> Array:
    """A function, so that it stays off the public face of the class."""
    return field._at(spots)  # noqa: SLF001


def own_flux(field: MeshField) -> Callable[[Spots], Array] | None:
    return field._flux  # noqa: SLF001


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
