"""Eigenmodes as functions."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from septa.model._checks import Floats, Side, within_size_limit
from septa.model._geometry import Points, locate
from septa.model._medium import Medium


class Samples(NamedTuple):
    """Each as functions × points."""

    values: Floats
    flux: Floats


class ModeShapes(ABC):
    """A method's own form of the modes, which the rest of the package evaluates at `Points`."""

    medium: Medium
    eigenvalues: Floats

    @abstractmethod
    def at(self, points: Points) -> Samples: ...

    def kinks(self) -> Points:
        """Where the modes are not smooth inside layers, for quadrature."""
        return locate(self.medium, [])


class Modes:
    """The first eigenmodes of a medium, orthonormal with weight w.

    `modes(x)` and `modes.flux(x)` have one row per mode. On a barrier, `side` picks the limit.
    """

    def __init__(self, shapes: ModeShapes) -> None:
        self._shapes, self.medium, self.eigenvalues = shapes, shapes.medium, shapes.eigenvalues

    def __call__(self, x: ArrayLike, side: Side = "right") -> Floats:
        return self._sample(x, side).values

    def flux(self, x: ArrayLike, side: Side = "right") -> Floats:
        """J = −w D u'."""
        return self._sample(x, side).flux

    def _sample(self, x: ArrayLike, side: Side) -> Samples:
        points = locate(self.medium, x, side)
        within_size_limit("modes × x", len(self) * len(points.layer))
        return Samples(*(each.reshape(len(self), *np.shape(x)) for each in self._shapes.at(points)))

    def __len__(self) -> int:
        return len(self.eigenvalues)

    def __repr__(self) -> str:
        first, last = self.eigenvalues[[0, -1]]
        return (
            f"<{len(self)} modes of {self.medium.layers} layers, λ from {first:.6g} to {last:.6g}>"
        )


def shapes_of(modes: Modes) -> ModeShapes:
    """A function, so that it stays off the public face of the class."""
    return modes._shapes  # noqa: SLF001
