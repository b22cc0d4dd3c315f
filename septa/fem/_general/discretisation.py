"""What a stack or a mesh must supply: cells with nodes, and points of quadrature."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from septa.model._basics.checks import Array, Floats, Indices
from septa.model._equations.problem import Datum

# The values of a datum at some times, as times × points.
Sampler = Callable[[Floats], Floats]


class Sites(NamedTuple):
    """Points in rows, one row for each cell or facet of that `label`. It lies in the region or on
    the wall that is its `owner`.

    For each side, a row has a cell and that cell's `shapes`, as points × nodes. In cells the
    `vectors` are their gradients, and on walls the normals. The `weights` have the measure in them.
    """

    label: Indices
    owner: Indices
    points: Floats
    weights: Floats
    vectors: Floats
    cells: tuple[Indices, ...]
    shapes: tuple[Floats, ...]

    def take(self, rows: Indices) -> "Sites":
        if len(rows) == len(self.label):
            return self
        sided = (tuple(each[rows] for each in own) for own in (self.cells, self.shapes))
        return Sites(*(each[rows] for each in self[:5]), *sided)  # type: ignore[arg-type]


def tabulated(basis: Any) -> tuple[Floats, Floats]:
    """Return the shape functions as cells × points × nodes, and their gradients."""
    shapes = np.stack([np.asarray(each[0])[0] for each in basis.basis], axis=-1)
    gradients = np.stack([each[0].grad for each in basis.basis], axis=-1)
    return np.broadcast_to(shapes, gradients.shape[1:]), np.moveaxis(gradients, 0, -1)


class Discretisation(ABC):
    """Each field has the `numbers` of its unknowns, as cells × nodes. None is shared across a
    wall. The body is about of that `length`."""

    numbers: Mapping[str, Indices]
    interior: Sites
    length: float
    # Whether it serves only for scales, and so may undershoot by any amount.
    is_rough = False
    # The share by which its integrals may leave sources that balance, where it is not refined.
    imbalance = 0.0

    @abstractmethod
    def on_walls(self, field: str, at_nodes: bool) -> Sites:
        """Return points of quadrature, or else the nodes. Outside there is no cell, but −1."""

    @abstractmethod
    def sampler(self, datum: Datum, sites: Sites, is_interior: bool) -> Sampler: ...

    @abstractmethod
    def ranks(self, pattern: Callable[[], sparse.csr_array]) -> Floats:
        """Return for each unknown how late it is to be eliminated, one field after another."""

    @abstractmethod
    def doubt(self, values: Floats) -> Floats:
        """Return how far each cell may be off, from values as … × cells × nodes."""

    def largest(self, errors: Floats, values: Floats) -> float:
        """Return the error that counts most, of fields × cells that have these `values`."""
        return float(errors.max())

    def refined(self, values: Floats, relevance: float, worth: Floats | float = 0) -> Self | None:
        """Return a finer one if the `values` need it. They are fields × cells × nodes, in units of
        the error that is allowed. Early on, errors have a `relevance` below 1. But what has
        passed a wall stays, so there an error also counts as an amount: see `Scales.worth`."""
        return None

    def halved(self, is_chosen: Array) -> Self | None:
        """Return a finer one, if any of these cells can be cut."""
        return None

    def narrowed(self, depths: Floats) -> Self | None:
        """Return a finer one if it cannot hold boundary layers this deep, at cells × nodes."""
        return None

    def cut_for(self, steepness: Callable[[], Floats]) -> Self | None:
        """Return a finer one if a boundary layer so steep, in each cell, would leave no trace."""
        return None

    def coarsened(self, values: Floats) -> Self | None:
        return None

    def parents_of(self, other: Self) -> Indices | None:
        """Return the cell from which each of the `other`'s was cut; or None if those are merged."""
        raise NotImplementedError

    def calmed(self, values: Floats, carried: Floats, other: Self) -> Floats:
        """Return what was `carried` of these values to the `other`, but without the waves that a
        cell has between its nodes if it is too coarse."""
        raise NotImplementedError

    def carried(self, values: Floats, other: Self) -> Floats:
        """Return the values on an `other` that was adapted from this."""
        raise NotImplementedError
