"""Unknowns that are continuous within regions, and jump at barriers."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from septa.model._basics.checks import Array, Indices


def matching_nodes(shared: Indices, cells: Indices) -> tuple[Indices, Indices, Indices]:
    """For each node that a pair of `cells` shares: the pair, and its place in either cell."""
    pair, first, second = np.nonzero(shared[cells[:, 0], :, None] == shared[cells[:, 1], None, :])
    return pair, first, second


def components(size: int, first: Indices, second: Indices) -> Indices:
    graph = sparse.coo_array((np.ones(len(first), bool), (first, second)), shape=(size, size))
    return connected_components(graph, directed=False)[1]


def numbered(shared: Indices, joined: Indices) -> Indices:
    """Each cell's unknowns. Cells share one only through facets that `joined` them, so regions that
    meet in a point or an edge stay apart."""
    pair, first, second = matching_nodes(shared, joined)
    nodes = shared.shape[1]
    return components(
        shared.size, joined[pair, 0] * nodes + first, joined[pair, 1] * nodes + second
    ).reshape(shared.shape)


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
