"""A medium as the general questions see it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from septa.model._checks import Floats, Grid, Side, numbers
from septa.model._data import InSpace, Profile, profile
from septa.model._errors import InputError
from septa.model._geometry import Points, locate
from septa.model._medium import Medium
from septa.model._pieces import Piece
from septa.model._sequence import Sequence, course_of
from septa.questions._layered.problems import Precession

# Below this, the sine or cosine of an angle is the rounding of 0.
_ROUNDED_ZERO = 1e-15


class LayeredBody(NamedTuple):
    """See `Body`."""

    medium: Medium

    @property
    def diffusivity(self) -> Floats:
        return self.medium.diffusivity

    def grid(self, x: ArrayLike, t: Floats, side: Side) -> tuple[Grid, Points]:
        grid = Grid(numbers("x", x), t)
        return grid, locate(self.medium, grid.places, side)

    def initial_magnetisation(self, given: InSpace) -> Profile:
        return profile("initial", given, self.medium, real=False)

    def gradients(self, sequence: Sequence, strength: Floats, angle: Floats) -> Floats:
        """G along the normal, and G² along the layers."""
        if course_of(sequence).is_vector:
            if angle.any():
                raise InputError("angle must be 0 for a waveform with three components")
            return np.stack([strength, strength**2])
        # Without this, sin(π) and cos(π/2) would pose another problem than 0 does.
        cosine, sine = (
            np.where(abs(part) < _ROUNDED_ZERO, 0.0, part)
            for part in (np.cos(angle), np.sin(angle))
        )
        return np.stack([strength * cosine + 0.0, (strength * sine) ** 2])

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
        return Precession(pieces, marks, normal, transverse, initial, points, per_layer)
