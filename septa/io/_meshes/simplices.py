"""A file's cells as triangles or tetrahedra.

Other shapes are cut by pulling: a cell is the cones from its lowest-numbered corner to the faces
that lack that corner, and each face is cut in the same way. A face's cut then depends on its own
corners alone, so neighbours conform.
"""

from typing import NamedTuple

import numpy as np

from septa.io._datasets import dataset
from septa.io._datasets.dataset import CellBlock, Dataset, Shape, sides_of
from septa.model._basics.checks import Indices
from septa.model._basics.errors import InputError

# By the number of nodes of a quadratic cell: where they go in the order of `node_places`.
_QUADRATIC = {
    (dataset.TRIANGLE, 6): [0, 1, 2, 3, 5, 4],
    (dataset.TETRAHEDRON, 10): [0, 1, 2, 3, 4, 6, 7, 5, 8, 9],
}


class Simplices(NamedTuple):
    """Their `nodes`, the file's `cell` that each is part of, and the shapes that were `cut`."""

    nodes: Indices
    cell: Indices
    cut: tuple[Shape, ...] = ()


def cells_of(given: Dataset) -> Simplices:
    """Of the highest dimension, with the middles of their edges if they are quadratic."""
    dimension = given.dimension
    blocks = list(given.numbered(dimension))
    kinds = {(shape, nodes.shape[1]) for (shape, nodes), _ in blocks}
    if len(kinds) == 1 and (order := _QUADRATIC.get(next(iter(kinds)))):
        nodes = np.vstack([block.nodes[:, order] for block, _ in blocks])
        return Simplices(nodes, np.concatenate([cells for _, cells in blocks]))
    for shape, count in sorted(kinds) or [(dataset.VERTEX, 1)]:
        if dimension < 2 or count != shape.corners:
            raise InputError(
                f"the cell type {shape.name} with {count} nodes is unsupported here: a mesh has "
                "straight triangles, quadrilaterals, tetrahedra, pyramids, wedges and hexahedra; "
                "or only quadratic triangles or tetrahedra"
            )
    cut = tuple(sorted(shape for shape, _ in kinds if shape.corners > dimension + 1))
    return simplices_of(given, dimension)._replace(cut=cut)


def simplices_of(given: Dataset, dimension: int) -> Simplices:
    """By their corners."""
    nodes, cells = [np.empty((0, dimension + 1), int)], [np.empty(0, int)]
    for block, own in given.numbered(dimension):
        parts, owner = _pulled(block)
        nodes.append(parts)
        cells.append(own[owner])
    return Simplices(np.vstack(nodes), np.concatenate(cells))


def _pulled(block: CellBlock) -> tuple[Indices, Indices]:
    """The simplices, and the row of the block that each comes from."""
    shape, corners = block.shape, block.corners
    if shape.corners == shape.dimension + 1:
        return corners, np.arange(len(corners))
    apex, parts, owners = corners.min(axis=1), [], []
    for face in sides_of(block):
        away = np.flatnonzero((face.nodes != apex[:, None]).all(axis=1))
        bases, owner = _pulled(face._replace(nodes=face.nodes[away]))
        parts.append(np.c_[apex[away[owner]], bases])
        owners.append(away[owner])
    found, owner = np.vstack(parts), np.concatenate(owners)
    # A wedge may be written as a hexahedron that names corners twice.
    is_whole = np.diff(np.sort(found, axis=1)).all(axis=1)
    return found[is_whole], owner[is_whole]
