"""A domain as the general questions see it, and the Bloch–Torrey problem on it."""

from typing import NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from septa.model._basics.checks import Floats, Grid, Indices, Side
from septa.model._meshes.data import MeshData, OnMesh
from septa.model._meshes.field import spots_in
from septa.model._meshes.locating import Spots
from septa.model._meshes.mesh import Mesh
from septa.model._meshes.regions import Regions, mesh_of
from septa.model._sequences.acquisition import Acquisition, warn_of_axis
from septa.model._sequences.pieces import Piece, is_vector
from septa.model._sequences.sequence import effective_gradient
from septa.model._stacks.data import InSpace
from septa.questions._body import Symmetry


class MeshPrecession(NamedTuple):
    """`gradients` holds, as columns, the matrices from the components of f to x, y and z.

    A 2D mesh is the cross-section of a body that does not change along z.
    """

    pieces: tuple[Piece, ...]
    marks: list[int]
    gradients: Floats
    initial: "InitialState"
    points: Spots | None
    per_layer: bool

    def matrix(self, index: int) -> Floats:
        return self.gradients[:, index].reshape(3, -1)


class InitialState(NamedTuple):
    mesh: Mesh
    data: MeshData

    def in_cells(self, points: Floats, cells: slice | Indices = slice(None)) -> Floats:
        return self.data.at(
            points, lambda name: self.mesh.region[cells] == self.mesh.names.index(name)
        )

    def __call__(self, spots: Spots) -> Floats:
        return self.in_cells(
            self.mesh.positions(spots.place[:, None], spots.cell)[:, 0], spots.cell
        )


class MeshedBody(NamedTuple):
    """See `Body`. An angle is that from x towards y."""

    domain: Regions

    @property
    def diffusivity(self) -> Floats:
        return self.domain.diffusivity

    @property
    def frame(self) -> Floats:
        return np.eye(3)

    @property
    def symmetry(self) -> Symmetry:
        return "none"

    def grid(self, x: ArrayLike, t: Floats, side: Side, region: str | None) -> tuple[Grid, Spots]:
        spots, shape = spots_in(self.domain, x, region, side)
        return Grid(np.arange(float(len(spots.cell))).reshape(shape), t), spots

    def initial_magnetisation(self, given: InSpace | OnMesh) -> InitialState:
        data = MeshData("initial", cast(OnMesh, given), self.domain.regions, "region")
        return InitialState(mesh_of(self.domain), data)

    def aims(self, acquisition: Acquisition) -> Floats:
        warn_of_axis(acquisition, "")
        if acquisition.directions is None:
            return acquisition.angle
        has_own = np.array([effective_gradient(each).is_vector for each in acquisition.sequences])
        return np.where(has_own[:, None], 0.0, acquisition.directions)

    def gradients(self, pieces: tuple[Piece, ...], strength: Floats, aim: Floats) -> Floats:
        if aim.ndim == 3:
            return strength * aim.reshape(len(aim), -1).T + 0.0
        if is_vector(pieces):
            return np.outer(np.eye(3), strength) + 0.0
        return strength * unit_vectors(aim).T + 0.0

    def precession(
        self,
        pieces: tuple[Piece, ...],
        marks: list[int],
        gradients: Floats,
        initial: InitialState,
        points: Spots | None = None,
        per_layer: bool = False,
    ) -> MeshPrecession:
        return MeshPrecession(pieces, marks, gradients, initial, points, per_layer)


def unit_vectors(aim: Floats) -> Floats:
    return aim if aim.ndim > 1 else np.c_[np.cos(aim), np.sin(aim), 0 * aim]
