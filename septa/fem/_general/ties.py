"""Which equations are added up, and which give way to a condition on u.

Where κ or K is inf, the flux between two nodes is unknown. It drops out of the sum of their
equations, and the tie between their values takes the row that this frees. A node that is held adds
its equation to the account of its boundary, which so gets the flux that holds it.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from septa.model._basics.checks import Floats, Indices
from septa.model._meshes.simplex import components


class Ties(NamedTuple):
    """The `row` to which each equation is added; and as 2 × ties, the `shares` with which each tie
    enters the row of its first and of its second unknown."""

    row: Indices
    shares: Floats


def ties_between(first: Indices, second: Indices, size: int, first_account: int) -> Ties:
    """Where barriers meet, the ties have loops, so only those of a spanning forest are kept. A node
    that several facets hold takes the mean of their values."""
    if not first.size:
        return Ties(np.arange(size), np.zeros((2, 0)))
    ground, top = size, size + 1
    other = np.where(second >= first_account, ground, second)
    part = components(size + 1, first, other)
    roots = np.zeros(part.max() + 1, int)
    roots[part] = np.arange(size + 1)
    starts, stops = np.r_[first, 0 * roots + top], np.r_[other, roots]
    graph = sparse.csr_array((np.ones(len(starts)), (starts, stops)), shape=(size + 2,) * 2)
    parent = breadth_first_order(graph, top, directed=False)[1]
    leads = np.array([parent[first] == other, parent[other] == first])
    child = np.array([first, other])
    shares = leads / np.maximum(np.bincount(child[leads], minlength=size + 1)[child], 1)
    row = np.where(parent[:size] == top, np.arange(size), parent[:size])
    row[first[other == ground]] = second[other == ground]
    while not np.array_equal(row, further := row[row]):
        row = further
    return Ties(row, shares)


def with_balances(
    row: Indices, compartment: Indices, ranks: Floats, first_account: int
) -> tuple[sparse.csr_array, Floats]:
    """Return the matrix that adds up the equations, and the ranks that suit it.

    Rounding gives a constant some stiffness, which would swamp a weak barrier or a long step. So
    one row of each `compartment` is the sum of all its equations, in which the stiffness is exactly
    0. That row is eliminated last. A compartment that is held somewhere needs none.
    """
    size, count = len(row), compartment.max() + 1
    every = np.arange(size)
    is_alone = np.bincount(row, minlength=size)[row] == 1
    chosen = np.full(count, -1)
    chosen[compartment[is_alone]] = every[is_alone]
    chosen[compartment[row >= first_account]] = -1
    chosen[np.bincount(compartment) == 1] = -1
    summed = sparse.csr_array((np.ones(size), (row, every)), shape=(size, size))
    if not (members := np.flatnonzero(chosen[compartment] >= 0)).size:
        return summed, ranks
    pairs = np.unique(chosen[compartment[members]] * size + row[members])
    rows, columns = np.divmod(np.union1d(pairs, every * (size + 1)), size)
    mixing = sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=(size, size)) @ summed
    latest = np.maximum.reduceat(ranks[mixing.indices], mixing.indptr[own := np.unique(row)])
    ranks, is_balance = ranks.astype(float), np.isin(own, chosen)
    ranks[own[is_balance]] = latest[is_balance] + 0.5
    return mixing, ranks
