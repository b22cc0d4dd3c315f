"""The centroids of cells, where the mean of a linear field over each is also its value.

The mean of the corners misses the centroid of an irregular cell by a share of its size, which
would make any method seem to be of the first order.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np

from septa.io._datasets import dataset
from septa.io._datasets.dataset import CellBlock, Dataset, Faces, Shape, sides_of
from septa.model._basics.checks import Array, Floats, Indices

# Each shape is a square or a cube, some of whose corners fall together. These are the shape's
# corners at (0, 0, 0), (0, 0, 1), (0, 1, 0) and so on.
_AS_BOX = {
    dataset.TRIANGLE: "0212",
    dataset.QUADRILATERAL: "0312",
    dataset.TETRAHEDRON: "03231323",
    dataset.PYRAMID: "04341424",
    dataset.WEDGE: "03251425",
    dataset.HEXAHEDRON: "04371526",
}
# So many cells are integrated at once, and so many show which nodes lie on which edge.
_BATCH, _SAMPLE = 5000, 200
# A shift by this share of a cell's size is only rounding.
_ROUNDING = 1e-13


def centroids(given: Dataset) -> Floats:
    """Returns a point in three dimensions for each cell, block by block."""
    points = np.pad(given.points.astype(float), [(0, 0), (0, 3 - given.points.shape[1])])
    found = np.vstack([np.empty((0, 3)), *(_of_block(points, each) for each in given.blocks)])
    return found + _polyhedron_shifts(points, found, given.faces) if given.faces else found


def _of_block(points: Floats, block: CellBlock) -> Floats:
    means = points[block.corners].mean(axis=1)
    if block.shape.dimension < 2 or block.shape == dataset.POLYHEDRON or not len(means):
        return means
    curves = {} if block.shape == dataset.POLYGON else _nodes_on_edges(points, block)
    if not curves and block.shape.corners == block.shape.dimension + 1:
        return means
    for start in range(0, len(means), _BATCH):
        rows = slice(start, start + _BATCH)
        nodes = points[block.nodes[rows]] - means[rows, None]
        if block.shape == dataset.POLYGON:
            places, areas = _fan(nodes)
            measures = _along_their_sum(areas)
        else:
            places, measures = _quadrature(block.shape, nodes, curves)
        shifts = _ratio(np.einsum("cq,cqx->cx", measures, places), measures.sum(axis=1))
        means[rows] += shifts * (np.abs(shifts) > _ROUNDING * np.abs(nodes).max((1, 2))[:, None])
    return means


def _ratio(moments: Floats, sizes: Floats) -> Floats:
    """A cell of no size stays at the mean of its corners."""
    return np.divide(moments, sizes[:, None], np.zeros(moments.shape), where=sizes[:, None] != 0)


def _fan(corners: Floats) -> tuple[Floats, Floats]:
    """Returns the centroids and twice the vector areas of the triangles from 0 to each edge."""
    following = np.roll(corners, -1, axis=1)
    return (corners + following) / 3, np.cross(corners, following)


def _along_their_sum(areas: Floats) -> Floats:
    """Signed areas, up to a factor, so that a cell need not be convex."""
    return np.einsum("cqx,cx->cq", areas, areas.sum(axis=1))


def _edges(shape: Shape) -> list[tuple[int, int]]:
    sides = sides_of(CellBlock(shape, np.arange(shape.corners)[None]))
    rings = [side.nodes[0].tolist() for side in sides]
    return sorted(
        {(min(r[k - 1], r[k]), max(r[k - 1], r[k])) for r in rings for k in range(len(r))}
    )


def _nodes_on_edges(points: Floats, block: CellBlock) -> dict[tuple[int, int], Indices]:
    """Every format lists them edge by edge after the corners, but each has its own order of the
    edges, and the number of nodes need not tell how many an edge has. So their places show both."""
    from scipy.optimize import linear_sum_assignment

    shape, edges = block.shape, _edges(block.shape)
    nodes = points[block.nodes[:: 1 + len(block.nodes) // _SAMPLE]]
    ends, least, found = nodes[:, np.array(edges)], np.inf, {}
    for each in range(1, (nodes.shape[1] - shape.corners) // len(edges) + 1):
        runs = shape.corners + np.arange(len(edges) * each).reshape(-1, each)
        gaps = nodes[:, runs].mean(axis=2)[:, None] - ends.mean(axis=2)[:, :, None]
        misfits = (gaps**2).sum(axis=(0, 3))
        own, chosen = linear_sum_assignment(misfits)
        if (misfit := misfits[own, chosen].sum()) < least:
            least, found = misfit, dict(zip(edges, runs[chosen], strict=True))
    return found


def _quadrature(
    shape: Shape, nodes: Floats, curves: dict[tuple[int, int], Indices]
) -> tuple[Floats, Floats]:
    """Returns Gauss's points in each cell, and their weights. A curved edge is a parabola."""
    terms = [nodes[:, : shape.corners]]
    for edge, run in curves.items():
        height = 2 * (len(run) + 2) / (3 * (len(run) + 1))  # the mean of 4 s (1 − s) at its nodes
        terms.append((nodes[:, run].mean(axis=1) - nodes[:, edge].mean(axis=1))[:, None] / height)
    line, weights = np.polynomial.legendre.leggauss(5 if curves else 2)
    grid = np.array(list(product(range(len(line)), repeat=shape.dimension)))
    at, weighted = (line[grid] + 1) / 2, np.hstack(terms)
    # A step along the imaginary axis gives a derivative with no cancellation.
    basis = [_basis(shape, list(curves), at + 1e-20j * step) for step in np.eye(shape.dimension)]
    first, second, *third = (1e20 * each.imag @ weighted for each in basis)
    areas = np.cross(first, second) * weights[grid].prod(axis=1)[:, None]
    measures = (areas * third[0]).sum(axis=2) if third else _along_their_sum(areas)
    return basis[0].real @ weighted, measures


def _basis(shape: Shape, edges: list[tuple[int, int]], at: Array) -> Array:
    """Returns the shape functions of the corners, and then of the middles of these edges."""
    box = np.array(list(product((False, True), repeat=shape.dimension)))
    linear = np.where(box, at[:, None], 1 - at[:, None]).prod(axis=2)
    linear = linear @ np.eye(shape.corners)[list(map(int, _AS_BOX[shape]))]
    columns = [linear]
    for edge in edges:
        # The edge's own corners, and those that make a triangle with it.
        near = [{k for other in edges if end in other for k in other} for end in edge]
        share = linear[:, sorted(near[0] & near[1])].sum(axis=1)
        columns.append(4 * linear[:, edge].prod(axis=1) / share)
    return np.column_stack(columns)


def _polyhedron_shifts(points: Floats, means: Floats, faces: Sequence[Faces]) -> Floats:
    """Sums the tetrahedra from the mean of a cell's corners to the fans of its faces. Their volumes
    have signs if its faces all turn one way; otherwise it is taken to be star-shaped."""
    # Where faces turn one way, each edge is run both ways, and these terms cancel.
    left, right = np.random.default_rng(0).integers(2**20, size=(2, len(points)))
    unmatched = np.zeros(len(means), int)
    for cells, nodes in faces:
        after = np.roll(nodes, -1, axis=1)
        np.add.at(
            unmatched, cells, (left[nodes] * right[after] - left[after] * right[nodes]).sum(1)
        )
    moments, sizes = np.zeros(means.shape), np.zeros(len(means))
    for cells, nodes in faces:
        corners = points[nodes] - means[cells, None]
        middles = corners.mean(axis=1, keepdims=True)
        places, areas = _fan(corners - middles)
        volumes = (areas * middles).sum(axis=2)
        volumes *= np.where(unmatched[cells], np.sign(volumes.sum(axis=1)), 1)[:, None]
        np.add.at(moments, cells, np.einsum("cq,cqx->cx", volumes, 0.75 * (places + middles)))
        np.add.at(sizes, cells, volumes.sum(axis=1))
    return _ratio(moments, sizes)
