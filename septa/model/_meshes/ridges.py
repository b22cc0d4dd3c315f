"""Where two facets of a cell meet: a triangle's corners, and a tetrahedron's edges."""

from typing import NamedTuple

import numpy as np

from septa.model._basics.checks import Floats, Indices
from septa.model._meshes.mesh import Mesh
from septa.model._meshes.simplex import edges_of

# No facet of a usual mesh is parallel or normal to this.
_ASKEW = np.array([1, np.sqrt(2) - 0.9, np.pi / 11])


class Wedges(NamedTuple):
    """Each has the `angle` between two facets of a `cell`, which lie opposite its corners `sides`.
    `ranks` say which of either facet's ridges it is, alike from both sides and across a seam."""

    cell: Indices
    sides: Indices
    ranks: Indices
    angle: Floats


def facet_normals(mesh: Mesh, places: Floats, cells: Indices) -> Floats:
    """At a place in each cell, the slope of each corner's weight: normal to the opposite facet."""
    slopes = np.linalg.inv(mesh.jacobians(places[:, None], cells)[:, 0])
    return np.concatenate([-slopes.sum(axis=1, keepdims=True), slopes], axis=1)


def outward_normals(mesh: Mesh, facets: Indices, places: Floats) -> Floats:
    """Of unit length, out of the facets' first cells, at places as facets × nodes × weights."""
    cells, opposite = (np.repeat(each[facets, 0], places.shape[1]) for each in mesh.facets)
    inwards = facet_normals(mesh, places.reshape(-1, mesh.dimension + 1), cells)[
        np.arange(len(cells)), opposite
    ]
    unit = -inwards / np.linalg.norm(inwards, axis=1, keepdims=True)
    return unit.reshape(*places.shape[:2], mesh.dimension)


def wedges_of(mesh: Mesh) -> Wedges:
    dimension, pairs = mesh.dimension, np.array(edges_of(mesh.dimension))
    cell = np.repeat(np.arange(len(mesh.region)), len(pairs))
    sides, rows = np.tile(pairs, (len(mesh.region), 1)), np.arange(len(cell))[:, None]
    on_ridge = (np.arange(dimension + 1) != sides[..., None]).all(axis=1)
    normals = facet_normals(mesh, on_ridge / (dimension - 1), cell)[rows, sides]
    normals /= np.linalg.norm(normals, axis=2, keepdims=True)
    angle = np.arccos(np.clip(-(normals[:, 0] * normals[:, 1]).sum(axis=1), -1, 1))
    # A ridge is known by the corner of the facet that it lacks.
    heights = (mesh.nodes[:, : dimension + 1] @ _ASKEW[:dimension])[cell]
    ranks = (on_ridge[:, None] & (heights[:, None] < heights[rows, sides[:, ::-1], None])).sum(
        axis=2
    )
    return Wedges(cell, sides, ranks, np.maximum(angle, 1e-9))
