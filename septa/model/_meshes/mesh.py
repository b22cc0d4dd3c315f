"""A mesh of simplices, straight or quadratic, with named regions and boundaries."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from septa.model._basics.checks import Array, Floats, Indices
from septa.model._basics.errors import InputError
from septa.model._meshes.packing import Packing
from septa.model._meshes.simplex import edges_of, shape_slopes, shape_values, unique_rows

# Across a seam, places this near are the same, as a share of their cell.
SAME_PLACE = 1e-4


class Facets(NamedTuple):
    """Each facet's `cells`, the second −1 on the outside, and their `opposite` corners. The two
    sides of a periodic mesh's seam are one facet."""

    cells: Indices
    opposite: Indices

    @property
    def is_outer(self) -> Array:
        return self.cells[:, 1] < 0


class Seam(NamedTuple):
    """Of these outer `facets`, given by their vertices, those that lie a `period` apart are one."""

    facets: Indices
    period: Floats


@dataclass(frozen=True, eq=False)
class Mesh:
    """`corners` numbers each cell's vertices in ascending order, so that neighbours see a shared
    edge alike. `nodes` holds its geometry, as cells × nodes × coordinates (see `node_places`).
    `boundaries` gives named facets by their vertices, also those inside. `notes` say how the mesh
    differs from its file's. It may be the mesh of a `packing`.
    """

    corners: Indices
    nodes: Floats
    region: Indices
    names: tuple[str, ...]
    boundaries: Mapping[str, Indices] = field(default_factory=dict)
    seams: Sequence[Seam] = ()
    notes: Sequence[str] = ()
    packing: Packing | None = None

    @classmethod
    def of_cells(cls, corners: Indices, nodes: Floats, *others: Any) -> "Mesh":
        """From corners in any order."""
        dimension = corners.shape[1] - 1
        order = np.argsort(corners, axis=1)
        cell = np.arange(len(corners))[:, None]
        place = np.zeros((dimension + 1, dimension + 1), int)
        first, second = np.transpose(edges_of(dimension))
        place[first, second] = place[second, first] = dimension + 1 + np.arange(len(first))
        chosen = np.c_[order, place[order[:, first], order[:, second]]][:, : nodes.shape[1]]
        return cls(corners[cell, order], nodes[cell, chosen], *others)

    @property
    def dimension(self) -> int:
        return self.nodes.shape[2]

    @property
    def is_curved(self) -> bool:
        return self.nodes.shape[1] > self.dimension + 1

    @cached_property
    def bounds(self) -> Floats:
        return np.array([self.nodes.min(axis=(0, 1)), self.nodes.max(axis=(0, 1))])

    @cached_property
    def sizes(self) -> Floats:
        """Each cell's longest edge."""
        first, second = np.transpose(edges_of(self.dimension))
        return np.linalg.norm(self.nodes[:, first] - self.nodes[:, second], axis=2).max(axis=1)

    @cached_property
    def centres(self) -> Floats:
        return self.positions(np.full((1, self.dimension + 1), 1 / (self.dimension + 1)))[:, 0]

    def positions(self, places: Floats, cells: Any = slice(None)) -> Floats:
        """As cells × places × coordinates. The places may differ between the cells."""
        nodes = self.nodes[cells]
        return nodes[:, :1] + shape_values(places, self.is_curved) @ (nodes - nodes[:, :1])

    def jacobians(self, places: Floats, cells: Any = slice(None)) -> Floats:
        nodes = self.nodes[cells]
        return (nodes - nodes[:, :1]).swapaxes(1, 2)[:, None] @ shape_slopes(places, self.is_curved)

    def vertices_of(self, cells: Indices, opposite: Indices) -> Indices:
        """Of the facets that lie opposite these corners."""
        keep = np.arange(self.dimension + 1) != opposite[:, None]
        return self.corners[cells][keep].reshape(-1, self.dimension)

    @cached_property
    def facets(self) -> Facets:
        cell, opposite = np.divmod(np.arange(self.corners.size), self.dimension + 1)
        first, facet = unique_rows(self.vertices_of(cell, opposite))
        if (counts := np.bincount(facet)).max() > 2:
            where = self.describe(cell[first[np.argmax(counts)]])
            raise InputError(f"cells overlap: {counts.max()} share one facet, of {where}")
        others = np.setdiff1d(np.arange(len(cell)), first)
        sides = np.c_[first, np.full(len(first), -1)]
        sides[facet[others], 1] = others
        for seam in self.seams:
            one, other = (facet[each] for each in self._paired_sides(seam))
            is_open = (sides[one, 1] < 0) & (sides[other, 1] < 0) & (sides[other, 0] >= 0)
            sides[one[is_open], 1], sides[other[is_open], 0] = sides[other[is_open], 0], -1
        sides = sides[sides[:, 0] >= 0]
        return Facets(np.where(sides < 0, -1, cell[sides]), opposite[sides])

    def _paired_sides(self, seam: Seam) -> tuple[Indices, Indices]:
        from scipy.spatial import KDTree

        sides = self.find_sides(seam.facets)
        cell, opposite = np.divmod(sides, self.dimension + 1)
        middles = self.middles_of(cell, opposite)
        gap, partner = KDTree(middles).query(middles + seam.period)
        is_paired = gap < SAME_PLACE * self.sizes[cell]
        return sides[is_paired], sides[partner[is_paired]]

    def middles_of(self, cells: Indices, opposite: Indices) -> Floats:
        """The means of the corners of the facets that lie opposite these."""
        corners = self.nodes[cells, : self.dimension + 1]
        return (corners.sum(axis=1) - corners[np.arange(len(cells)), opposite]) / self.dimension

    @cached_property
    def is_seam(self) -> Array:
        """For each facet."""
        (cells, opposite), is_inner = self.facets, ~self.facets.is_outer
        if not self.seams:
            return np.zeros(len(cells), bool)
        first, second = (self.vertices_of(cells[:, k], opposite[:, k]) for k in range(2))
        return is_inner & (first != second).any(axis=1)

    def facet_places(self, facets: Indices) -> Floats:
        """The middle of each facet, as a place in its first cell."""
        return (
            np.arange(self.dimension + 1) != self.facets.opposite[facets, :1, None]
        ) / self.dimension

    def find_sides(self, vertices: Indices) -> Indices:
        """For facets by their vertices, a place in the flat `corners` opposite each; or −1."""
        own = self.vertices_of(*np.divmod(np.arange(self.corners.size), self.dimension + 1))
        first, kind = unique_rows(np.vstack([own, np.sort(vertices, axis=1)]))
        return np.where(first < len(own), first, -1)[kind[len(own) :]]

    def find_facets(self, vertices: Indices) -> Indices:
        """Their numbers, or −1."""
        return np.r_[self.facet_opposite.ravel(), -1][self.find_sides(vertices)]

    @cached_property
    def facet_opposite(self) -> Indices:
        """The number of the facet opposite each corner."""
        (cells, opposite), numbers = self.facets, np.empty(self.corners.shape, int)
        facet, side = np.nonzero(cells >= 0)
        numbers[cells[facet, side], opposite[facet, side]] = facet
        return numbers

    def with_boundaries(self, facets: Mapping[str, Indices]) -> "Mesh":
        """From facets by their numbers."""
        cells, opposite = self.facets
        named = {
            k: self.vertices_of(cells[f, 0], opposite[f, 0]) for k, f in facets.items() if len(f)
        }
        return replace(self, boundaries=named)

    def describe(self, cell: Any) -> str:
        centre = ", ".join(f"{each:.6g}" for each in self.centres[cell])
        return f"the cell at ({centre}) in the region {self.names[self.region[cell]]!r}"
