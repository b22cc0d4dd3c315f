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
from septa.model._basics.checks import Indices
from septa.model._basics.errors import InputError


class SideSet(NamedTuple):
    """Its `cells` count from 0, and its `sides` from 1."""

    name: str
    cells: Indices
    sides: Indices


def facets_of(
    mesh: Dataset, types: list[str], side_sets: list[SideSet]
) -> Iterator[tuple[str, CellBlock]]:
    """Yields each set's facets, in parts. `types` are the element types of the blocks."""
    for name, cells, _ in side_sets:
        if ((cells < 0) | (cells >= mesh.cell_count)).any():
            raise InputError(f"the side set {name} names an element that the file does not have")
    are_shells = mesh.points.shape[1] == 3 and _triangles_are_shells(mesh, types, side_sets)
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


def _triangles_are_shells(mesh: Dataset, types: list[str], side_sets: list[SideSet]) -> bool:
    """A side above 3 settles it. Otherwise the edges do, since those of a true side set run along
    the border of a block or join up, while the wrong ones stick out into it."""
    triangles = [
        (block.corners, own)
        for block, kind, own in zip(mesh.blocks, types, _by_block(mesh, side_sets), strict=True)
        if block.shape == dataset.TRIANGLE and "SHELL" not in kind
    ]
    sides = np.concatenate([[], *(each.sides for _, own in triangles for each in own)])
    if mesh.dimension == 3 or not sides.size or sides.max() > 3:
        return True
    from_1, from_3 = (
        np.sum([_misfit(*each, first) for each in triangles], axis=0).tolist() for first in (1, 3)
    )
    return bool(from_3 < from_1 or (from_3 == from_1 and sides.min() == 3))


def _misfit(corners: Indices, side_sets: list[SideSet], first: int) -> Indices:
    """With edges that count from `first`, returns how many loose ends the sets have inside the
    block, and how many of their sides 3 lie inside it."""
    edges = np.sort(np.stack([corners, np.roll(corners, -1, axis=1)], axis=2))
    keys = edges @ [corners.max(initial=0) + 1, 1]
    _, kind, counts = np.unique(keys, return_inverse=True, return_counts=True)
    is_inside, found = counts[kind].reshape(keys.shape) > 1, np.zeros(2, int)
    for _, cells, sides in side_sets:
        named = edges[cells[sides >= first], sides[sides >= first] - first]
        ends, uses = np.unique(np.unique(named, axis=0), return_counts=True)
        loose = np.setdiff1d(ends[uses == 1], edges[~is_inside])
        found += len(loose), is_inside[cells[sides == 3], 3 - first].sum()
    return found
