"""A domain as the general questions see it, and the Bloch–Torrey problem on it."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from septa.model._basics.checks import Floats, Grid, Side
from septa.model._basics.errors import InputError
from septa.model._meshes.data import MeshData, OnMesh
from septa.model._meshes.field import spots_in
from septa.model._meshes.locating import Spots
from septa.model._meshes.mesh import Mesh
from septa.model._meshes.regions import Regions, mesh_of
from septa.model._sequences.acquisition import Acquisition
from septa.model._sequences.pieces import Piece
from septa.model._sequences.sequence import Sequence, effective_gradient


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

    def in_cells(self, points: Floats, cells: Any = slice(None)) -> Floats:
        return self.data.at(
            points, lambda name: self.mesh.region[cells] == self.mesh.names.index(name)
        )

    def __call__(self, spots: Spots) -> Floats:
        return self.in_cells(
            self.mesh.positions(spots.place[:, None], spots.cell)[:, 0], spots.cell
        )


class MeshedBody(NamedTuple):
    """See `Body`. An angle is a direction; or as one number, that from x towards y."""

    domain: Regions

    @property
    def diffusivity(self) -> Floats:
        return self.domain.diffusivity

    def grid(self, x: ArrayLike, t: Floats, side: Side) -> tuple[Grid, Spots]:
        spots, shape = spots_in(self.domain, x)
        return Grid(np.arange(float(len(spots.cell))).reshape(shape), t), spots

    def initial_magnetisation(self, given: OnMesh) -> InitialState:
        return InitialState(
            mesh_of(self.domain), MeshData("initial", given, self.domain.regions, "region")
        )

    def orientations(self, acquisition: Acquisition) -> Floats:
        if acquisition.directions is None:
            return acquisition.angle
        is_vector = np.array([effective_gradient(each).is_vector for each in acquisition.sequences])
        return np.where(is_vector[:, None], 0.0, acquisition.directions)

    def gradients(self, sequence: Sequence, strength: Floats, angle: Floats) -> Floats:
        if effective_gradient(sequence).is_vector:
            if angle.ndim < 3 and angle.any():
                raise InputError(
                    "a waveform with three components has its own directions: direction may "
                    "only be a 3 × 3 matrix that turns them"
                )
            angle = angle if angle.ndim == 3 else np.tile(np.eye(3), (len(angle), 1, 1))
        elif angle.ndim == 1:
            angle = np.c_[np.cos(angle), np.sin(angle), 0 * angle]
        return strength * angle.reshape(len(angle), -1).T + 0.0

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
