"""Eigenmodes as functions."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from septa.model._basics.checks import Floats, Indices, Side, within_size_limit
from septa.model._basics.docstrings import with_shared_entries
from septa.model._basics.guard import Guarded
from septa.model._stacks.geometry import Points, locate
from septa.model._stacks.medium import Medium


class Samples(NamedTuple):
    """Each as functions × points."""

    values: Floats
    flux: Floats


class ModeShapes(ABC):
    """A method's own form of the modes, which the rest of the package evaluates at `Points`."""

    medium: Medium
    eigenvalues: Floats
    harmonics: Indices

    @abstractmethod
    def at(self, points: Points) -> Samples: ...

    def kinks(self) -> Points:
        """Where the modes are not smooth inside layers, for quadrature."""
        return locate(self.medium, [])


class Part(NamedTuple):
    """Modes of the layers in `span`: those numbered `own` take these `rows` in a larger set."""

    span: slice
    shapes: ModeShapes
    own: Indices
    rows: Indices


class Gathered(ModeShapes):
    """The lowest of several sets of modes, each with its layers and its multiplicity. A mode is
    zero outside its own layers."""

    def __init__(
        self, medium: Medium, found: list[tuple[slice, ModeShapes, int]], count: int
    ) -> None:
        owns = [np.repeat(np.arange(len(shapes.eigenvalues)), times) for _, shapes, times in found]
        values = np.concatenate(
            [each.eigenvalues[own] for (_, each, _), own in zip(found, owns, strict=True)]
        )
        ranks = np.split(
            np.argsort(np.argsort(values, kind="stable")), np.cumsum([len(own) for own in owns])
        )
        self.medium, self.eigenvalues = medium, np.sort(values)[:count]
        self.harmonics, self._parts = np.empty(len(self.eigenvalues), int), []
        for (span, shapes, _), own, rank in zip(found, owns, ranks, strict=False):
            if (kept := rank < count).any():
                self._parts.append(Part(span, shapes, own[kept], rank[kept]))
                self.harmonics[rank[kept]] = shapes.harmonics[own[kept]]

    def at(self, points: Points) -> Samples:
        tables = np.zeros((2, len(self.eigenvalues), len(points.layer)))
        for span, shapes, own, rows in self._parts:
            inside = np.flatnonzero((points.layer >= span.start) & (points.layer < span.stop))
            local = shapes.at(Points(points.layer[inside] - span.start, points.depth[inside]))
            tables[:, rows[:, None], inside] = np.array(local)[:, own]
        return Samples(*tables)

    def kinks(self) -> Points:
        found = [(part.span.start, part.shapes.kinks()) for part in self._parts]
        layers = np.concatenate([first + each.layer for first, each in found])
        return Points(layers, np.concatenate([each.depth for _, each in found]))


class Modes(Guarded):
    """The first eigenmodes of a medium, as a function of x. A solver's `eigenmodes` returns it.

    They are orthonormal with weight w, and `len(modes)` counts them. In a cylinder or a sphere they
    are the radial factors; the angular factors have a mean square of 1.

    Attributes
    ----------
    medium : Medium
        Whose modes they are.
    eigenvalues : ndarray of shape (modes,)
        Ascending [1/time].
    harmonics : ndarray of int, shape (modes,)
        The harmonic of each mode; 0 in a slab.
    """

    def __init__(self, medium: Medium, shapes: ModeShapes) -> None:
        self._shapes, self.medium, self.eigenvalues = shapes, medium, shapes.eigenvalues
        self.harmonics = shapes.harmonics

    @with_shared_entries
    def __call__(self, x: ArrayLike, side: Side = "right", *, region: str | None = None) -> Floats:
        """The values of the modes.

        Parameters
        ----------
        {x}
        {side}
        {region}

        Returns
        -------
        ndarray of shape (modes, *x.shape)
            Scaled so that ∫ w u² = 1 over the body.
        """
        return self._sample(x, side, region).values

    @with_shared_entries
    def flux(self, x: ArrayLike, side: Side = "right", *, region: str | None = None) -> Floats:
        """The flux J = −w D u' of the modes.

        Parameters
        ----------
        {x}
        {side}
        {region}

        Returns
        -------
        ndarray of shape (modes, *x.shape)
            Per area, towards larger x [w·length/time, times the unit of the modes].
        """
        return self._sample(x, side, region).flux

    def _sample(self, x: ArrayLike, side: Side, region: str | None) -> Samples:
        points = locate(self.medium, x, side, region=region)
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
