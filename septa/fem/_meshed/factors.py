"""Sparse factors, in an order that keeps them small."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from septa.model._basics.checks import Array, Indices
from septa.model._basics.errors import UnresolvedError


class Factor:
    """Of a symmetric matrix with a positive real part, so that the diagonal serves as pivots."""

    def __init__(self, matrix: sparse.csr_array, order: Indices) -> None:
        self._order = order
        try:
            ordered, symmetric = matrix[order][:, order].tocsc(), {"SymmetricMode": True}
            self._lu = splu(ordered, "NATURAL", diag_pivot_thresh=0.0, options=symmetric)
        except RuntimeError as error:
            raise UnresolvedError(
                f"the finite-element system cannot be factorised: {error}"
            ) from None

    def solve(self, load: Array) -> Array:
        """The unknowns that are not in the order stay 0."""
        solution = np.zeros_like(load)
        solution[self._order] = self._lu.solve(load[self._order])
        return solution


def elimination_order(matrix: sparse.csr_array, free: Array) -> Indices:
    """The `free` unknowns by nested dissection, which in 3D is far better than SuperLU's own."""
    import pymetis

    chosen = np.flatnonzero(free)
    graph = sparse.triu(abs(matrix[chosen][:, chosen]), 1, "csr")
    if not graph.nnz:
        return chosen
    graph = (graph + graph.T).tocsr()
    order, _ = pymetis.nested_dissection(
        pymetis.CSRAdjacency(graph.indptr.astype(np.int64), graph.indices.astype(np.int64))
    )
    return chosen[np.asarray(order)]
