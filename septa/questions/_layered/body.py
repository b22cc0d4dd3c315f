"""A medium as the general questions see it."""

from typing import NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from septa.model._basics.checks import Floats, Grid, Side, numbers
from septa.model._basics.errors import InputError
from septa.model._meshes.data import OnMesh
from septa.model._sequences.acquisition import Acquisition, aimed, angles_of, frame_of, warn_of_axis
from septa.model._sequences.pieces import Piece, is_vector, line_of, turned
from septa.model._stacks.data import InSpace, Profile, profile
from septa.model._stacks.geometry import Points, locate
from septa.model._stacks.medium import Medium
from septa.model._stacks.mixing import is_mixed
from septa.questions._body import Symmetry
from septa.questions._layered.problems import Axes, Precession

# Below this, the sine or cosine of an angle is the rounding of 0.
_ROUNDED_ZERO = 1e-15
# Of three components, the first is along a slab's normal, or along a cylinder's axis.
_AXES = {"slab": Axes([0], [1, 2]), "cylinder": Axes([1, 2], [0]), "sphere": Axes([0, 1, 2], [])}


class LayeredBody(NamedTuple):
    """See `Body`."""

    medium: Medium

    @property
    def diffusivity(self) -> Floats:
        return self.medium.diffusivity

    @property
    def frame(self) -> Floats:
        return frame_of(self.medium.geometry)

    @property
    def symmetry(self) -> Symmetry:
        return "all" if self.medium.geometry == "sphere" else "axis"

    def grid(self, x: ArrayLike, t: Floats, side: Side, region: str | None) -> tuple[Grid, Points]:
        grid = Grid(numbers("x", x), t)
        return grid, locate(self.medium, grid.places, side, region=region)

    def initial_magnetisation(self, given: InSpace | OnMesh) -> Profile:
        return profile("initial", cast(InSpace, given), self.medium, real=False)

    def gradients(self, pieces: tuple[Piece, ...], strength: Floats, aim: Floats) -> Floats:
        """G across the layers, and G² along those directions in which nothing changes."""
        geometry = self.medium.geometry
        if is_vector(pieces):
            is_oblique = any(piece.weightings[_AXES[geometry].free].any() for piece in pieces)
            found = np.stack([strength, strength**2 if is_oblique else 0 * strength])
        elif geometry == "sphere":
            found = np.stack([strength, 0 * strength])
        else:
            angle = aim if aim.ndim == 1 else angles_of(aim @ self.frame, geometry)
            # Without this, sin(π) and cos(π/2) would pose another problem than 0 does.
            cosine, sine = (
                np.where(abs(part) < _ROUNDED_ZERO, 0.0, part)
                for part in (np.cos(angle), np.sin(angle))
            )
            found = np.stack([strength * cosine + 0.0, (strength * sine) ** 2])
        if found[1].any() and is_mixed(self.medium).any():
            raise InputError(
                "a gradient along a well-mixed layer has no meaning, since that layer has no bound "
                "there: keep the gradient across the layers, or give a finite diffusivity"
            )
        # A round body looks the same from either side.
        return found if geometry == "slab" else np.abs(found)

    def aims(self, acquisition: Acquisition) -> Floats:
        warn_of_axis(acquisition, self.medium.geometry)
        return aimed(acquisition, self.medium.geometry).angle

    def precession(
        self,
        pieces: tuple[Piece, ...],
        marks: list[int],
        gradients: Floats,
        initial: Profile,
        points: Points | None = None,
        per_layer: bool = False,
    ) -> Precession:
        normal, transverse = gradients
        axes = _AXES[self.medium.geometry] if is_vector(pieces) else Axes([0], [0])
        if len(axes.across) > 1:
            pieces, axes = _straightened(pieces, axes)
        return Precession(pieces, marks, normal, transverse, initial, points, per_layer, axes)


def _straightened(pieces: tuple[Piece, ...], axes: Axes) -> tuple[tuple[Piece, ...], Axes]:
    """If the gradient keeps to one line across a round body, make that line a component."""
    across = axes.across
    if (lines := line_of(pieces, across)) is None:
        return pieces, axes
    rotation = np.eye(3)
    rotation[np.ix_(across, across)] = lines
    return turned(pieces, rotation), axes._replace(across=across[:1])
