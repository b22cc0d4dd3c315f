"""Sparse factors, in an order that keeps them small."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from septa.fem._meshed.fill import fill_of
from septa.fem._stepping.factorising import on_the_diagonal
from septa.model._basics.checks import Array, Indices
from septa.model._basics.errors import InputError
from septa.model._basics.limits import MAX_FACTOR_BYTES

# What SuperLU takes at its peak for each entry of L, with its twin in U, if they are real.
_BYTES_EACH = 30


class Elimination(NamedTuple):
    """The `order` of the unknowns, and the entries that it leaves in a triangular factor."""

    order: Indices
    fill: int

    @property
    def bytes(self) -> int:
        """Of a real factorisation. A complex one takes twice as many."""
        return _BYTES_EACH * self.fill


class Factor:
    """Of a matrix with a positive Hermitian part, so that the diagonal serves as pivots."""

    def __init__(self, matrix: sparse.csr_array, elimination: Elimination) -> None:
        self._order = order = elimination.order
        self._lu = on_the_diagonal(matrix[order][:, order].tocsc())

    def solve(self, load: Array) -> Array:
        """The unknowns that are not in the order stay 0."""
        solution = np.zeros_like(load)
        solution[self._order] = self._lu.solve(load[self._order])
        return solution


def elimination_of(matrix: sparse.csr_array, free: Array, factors: int = 1) -> Elimination:
    """The `free` unknowns by nested dissection, which in 3D is far better than SuperLU's own.
    So many real `factors` must fit at once."""
    import pymetis

    chosen = np.flatnonzero(free)
    graph = sparse.triu(abs(matrix[chosen][:, chosen]), 1, "csr")
    if not graph.nnz:
        return Elimination(chosen, len(chosen))
    graph = (graph + graph.T).tocsr()
    order, _ = pymetis.nested_dissection(
        pymetis.CSRAdjacency(graph.indptr.astype(np.int64), graph.indices.astype(np.int64))
    )
    order = np.asarray(order)
    found = Elimination(chosen[order], fill_of(graph[order][:, order]))
    if (needed := factors * found.bytes) > MAX_FACTOR_BYTES:
        raise InputError(
            f"the factors of this mesh's {len(chosen)} unknowns would take {needed / 1e9:.1f} "
            f"GB, and the limit is {MAX_FACTOR_BYTES / 1e9:g}: coarsen it, or lower the order"
        )
    return found
