"""Unknowns that are continuous within regions, and jump at barriers."""

import numpy as np
from scipy import sparse

from septa.fem._meshed.elements import Elements
from septa.model._basics.checks import Array, Indices
from septa.model._meshes.mesh import SAME_PLACE
from septa.model._meshes.simplex import components


def matching_nodes(elements: Elements, facets: Indices) -> tuple[Indices, Indices, Indices]:
    """For each node on these inner facets: which facet, and its place in either of the cells."""
    mesh, shared = elements.mesh, elements.shared_numbers
    cells, opposite = (each[facets] for each in mesh.facets)
    is_same = shared[cells[:, 0], :, None] == shared[cells[:, 1], None, :]
    if (seams := mesh.is_seam[facets]).any():
        # From the middle of its facet, a node lies alike on both sides.
        first, second = (
            elements.places @ mesh.nodes[own, : mesh.dimension + 1]
            - mesh.middles_of(own, corner)[:, None]
            for own, corner in zip(cells[seams].T, opposite[seams].T, strict=True)
        )
        gaps = np.linalg.norm(first[:, :, None] - second[:, None], axis=-1)
        is_same[seams] = gaps < 2 * SAME_PLACE * mesh.sizes[cells[seams, 0], None, None]
    pair, first, second = np.nonzero(is_same)
    return pair, first, second


def numbered(elements: Elements, joining: Indices) -> Indices:
    """Each cell's unknowns. Cells share one only through the `joining` facets, so regions that meet
    in a point or an edge stay apart."""
    pair, first, second = matching_nodes(elements, joining)
    joined, (count, nodes) = elements.mesh.facets.cells[joining], elements.shared_numbers.shape
    return components(
        count * nodes, joined[pair, 0] * nodes + first, joined[pair, 1] * nodes + second
    ).reshape(count, nodes)


def in_jumps(numbers: Indices, tied: Indices, held: Array) -> sparse.csr_array:
    """The nodal values from unknowns of which some are jumps: those that `tied` numbers alike.

    A very permeable barrier then multiplies only its jumps, and costs the values no digits.
    """
    size, group = len(held), np.empty(len(held), int)
    group[numbers] = tied
    _, first = np.unique(group, return_index=True)
    is_jump = (first[group] != np.arange(size)) & ~np.isin(group, group[held])
    extra = sparse.coo_array(
        (np.ones(is_jump.sum()), (np.flatnonzero(is_jump), first[group][is_jump])),
        shape=(size, size),
    )
    return (sparse.eye_array(size) + extra).tocsr()
