"""The size of a Cholesky factor, before it is computed (Gilbert, Ng and Peyton, 1994).

Row i of the factor holds the paths of the elimination tree from the entries of that row up to i.
Taken in the tree's preorder, each path adds its part below where it meets the one before.
"""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from septa.model._basics.checks import Indices


def fill_of(graph: sparse.csr_array) -> int:
    """The entries of L, for a symmetric pattern that is eliminated in its own order."""
    size = graph.shape[0]
    lower = sparse.tril(graph, -1, "coo")
    parent, depth = _elimination_tree(lower), [0] * (size + 1)
    for node in reversed(range(size)):
        depth[node] = depth[parent[node]] + 1
    tree = sparse.coo_array((np.ones(size), (parent, range(size))), shape=(size + 1,) * 2)
    preorder = csgraph.depth_first_order(tree, size, return_predecessors=False)
    rank, depths = np.argsort(preorder), np.array(depth, np.int32)[preorder]
    # Each row starts with its diagonal, which is above all its other entries in the tree.
    rows, columns = np.r_[lower.row, :size], rank[np.r_[lower.col, :size]]
    rows, columns = np.divmod(np.sort(rows.astype(np.int64) * (size + 1) + columns), size + 1)
    before, after = (each[rows[1:] == rows[:-1]] for each in (columns[:-1], columns[1:]))
    meeting = _least_between(depths, before + 1, after) - 1
    return size + int((depths[after] - meeting).sum(dtype=np.int64))


def _elimination_tree(lower: sparse.coo_array) -> list[int]:
    """Each node's parent; roots have one more node as theirs. The links that first join two parts
    are a spanning tree, which has the same elimination tree as the whole."""
    size = lower.shape[0]
    by_row = sparse.coo_array((lower.row.astype(float), lower.coords), lower.shape)
    links = csgraph.minimum_spanning_tree(by_row).tocoo()
    parent, top = [size] * size, list(range(size))
    for row, node in sorted(np.sort(links.coords, axis=0)[::-1].T.tolist()):
        while top[node] != node:
            top[node] = top[top[node]]
            node = top[node]
        parent[node] = top[node] = row
    return parent


def _least_between(values: Indices, first: Indices, last: Indices) -> Indices:
    """Over ranges that include both ends, each as two that overlap and are a power of 2 long."""
    powers, least = np.frexp(last - first + 1)[1] - 1, np.empty(len(first), values.dtype)
    for power in range(powers.max(initial=0) + 1):
        own, width = powers == power, 2**power
        least[own] = np.minimum(values[first[own]], values[last[own] - width + 1])
        values = np.minimum(values[:-width], values[width:])
    return least
