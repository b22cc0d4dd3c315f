"""Eigenmodes as functions."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from septa.model._checks import Floats, Side, within_size_limit
from septa.model._geometry import Points, locate
from septa.model._medium import Medium


class Modes(ABC):
    """The first eigenmodes of a medium, orthonormal with weight w.

    `modes(x)` and `modes.flux(x)` have one row per mode. On a barrier, `side` picks the limit.
    """

    medium: Medium
    eigenvalues: Floats

    @abstractmethod
    def _at(self, points: Points) -> tuple[Floats, Floats]:
        """Values and flux, each as modes × points."""

    def _kinks(self) -> Points:
        """Where the modes are not smooth inside layers, for quadrature."""
        return locate(self.medium, [])

    def __call__(self, x: ArrayLike, side: Side = "right") -> Floats:
        return self._evaluate(x, side, 0)

    def flux(self, x: ArrayLike, side: Side = "right") -> Floats:
        """J = −w D u'."""
        return self._evaluate(x, side, 1)

    def _evaluate(self, x: ArrayLike, side: Side, which: int) -> Floats:
        points = locate(self.medium, x, side)
        within_size_limit("modes × x", len(self) * len(points.layer))
        return self._at(points)[which].reshape(len(self), *np.shape(x))

    def __len__(self) -> int:
        return len(self.eigenvalues)

    def __repr__(self) -> str:
        first, last = self.eigenvalues[[0, -1]]
        return (
            f"<{len(self)} modes of {self.medium.layers} layers, λ from {first:.6g} to {last:.6g}>"
        )
