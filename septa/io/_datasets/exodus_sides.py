"""The facets that Exodus's side sets name, each by an element and the number of a side.

A shell's sides 1 and 2 are its faces, and its edges count from 3. A triangle in a file with three
coordinates is a shell too. But libMesh, and so MOOSE, counts such a triangle's edges from 1, and
the file does not say who wrote it.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from septa.io._datasets import dataset
from septa.io._datasets.dataset import CellBlock, Dataset, sides_of
from septa.model._basics.checks import Array, Indices
from septa.model._basics.errors import InputError

# A count is beyond doubt if the other leaves so many times as many loose ends, and more than the
# two of a crack.
_CLEAR, _OF_A_CRACK = 3, 2


class SideSet(NamedTuple):
    """Its `cells` count from 0, and its `sides` from 1."""

    name: str
    cells: Indices
    sides: Indices


def facets_of(
    mesh: Dataset, types: list[str], side_sets: list[SideSet], are_shells: bool
) -> Iterator[tuple[str, CellBlock]]:
    """Yields each set's facets, in parts. `types` are the element types of the blocks."""
    for name, cells, _ in side_sets:
        if ((cells < 0) | (cells >= mesh.cell_count)).any():
            raise InputError(f"the side set {name} names an element that the file does not have")
    for block, kind, own in zip(mesh.blocks, types, _by_block(mesh, side_sets), strict=True):
        has_faces = "SHELL" in kind or kind.startswith("BEA")
        has_faces |= are_shells and block.shape == dataset.TRIANGLE
        parts = [block, block] * has_faces + sides_of(block)
        for name, cells, sides in own:
            wrong = sides[(sides < 1) | (sides > len(parts))]
            if wrong.size and block.shape.dimension > 1:
                raise InputError(f"the side set {name} names the side {wrong[0]} of a {kind}")
            for side, (shape, nodes) in enumerate(parts, 1):
                if shape.dimension == mesh.dimension - 1 and (sides == side).any():
                    yield name, CellBlock(shape, nodes[cells[sides == side]])


def _by_block(mesh: Dataset, side_sets: list[SideSet]) -> Iterator[list[SideSet]]:
    """Yields the sets as each block has them, with its own cells counted from 0."""
    start = 0
    for _, nodes in mesh.blocks:
        inside = [(each.cells >= start) & (each.cells < start + len(nodes)) for each in side_sets]
        yield [
            SideSet(name, cells[own] - start, sides[own])
            for (name, cells, sides), own in zip(side_sets, inside, strict=True)
        ]
        start += len(nodes)


def triangles_are_shells(
    mesh: Dataset, types: list[str], side_sets: list[SideSet]
) -> tuple[bool, list[str]]:
    """Returns that, and any doubt of it. A side above 3 settles it. Otherwise the sets do, since a
    true one runs along the border of a block or joins up, while a wrong one falls to pieces."""
    if mesh.points.shape[1] < 3:
        return False, []
    triangles = [
        (block.corners, own)
        for block, kind, own in zip(mesh.blocks, types, _by_block(mesh, side_sets), strict=True)
        if block.shape == dataset.TRIANGLE and "SHELL" not in kind
    ]
    sides = np.concatenate([[], *(each.sides for _, own in triangles for each in own)])
    if mesh.dimension == 3 or not sides.size or sides.max() > 3:
        return True, []
    from_1, from_3 = (sum(_loose_ends(*each, first) for each in triangles) for first in (1, 3))
    are_shells = bool(from_3 < from_1 or (from_3 == from_1 and sides.min() == 3))
    doubt = (
        "it does not show whether its side sets count a triangle's edges from 1, as MOOSE does, or "
        f"from 3, as Cubit does. They are counted from {3 if are_shells else 1}. To leave no "
        "doubt, write the mesh with two coordinates, or as TRISHELL elements"
    )
    is_clear = max(from_1, from_3) > _CLEAR * min(from_1, from_3) + _OF_A_CRACK
    return are_shells, [] if is_clear else [doubt]


def _loose_ends(corners: Indices, side_sets: list[SideSet], first: int) -> int:
    """With edges that count from `first`, returns how many of them end inside the block, and how
    many more pieces than one each set of faces has at least."""
    edges = np.sort(np.stack([corners, np.roll(corners, -1, axis=1)], axis=2))
    keys = edges @ [corners.max(initial=0) + 1, 1]
    border, found = edges[~_is_shared(keys)], 0
    for _, cells, sides in side_sets:
        named = edges[cells[sides >= first], sides[sides >= first] - first]
        ends, uses = np.unique(np.unique(named, axis=0), return_counts=True)
        found += len(np.setdiff1d(ends[uses == 1], border))
        faces = np.unique(cells[sides < first])
        found += max(len(faces) - int(_is_shared(keys[faces]).sum()) // 2 - 1, 0)
    return found


def _is_shared(keys: Indices) -> Array:
    _, kind, counts = np.unique(keys, return_inverse=True, return_counts=True)
    return counts[kind].reshape(keys.shape) > 1
