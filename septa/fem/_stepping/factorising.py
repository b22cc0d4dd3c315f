"""Sparse LU in a given order."""

from typing import Any

from scipy import sparse
from scipy.sparse.linalg import splu

from septa.model._basics.errors import UnresolvedError

# Empirical: a matrix with fewer entries is small.
_SMALL = 20_000


class SingularError(UnresolvedError):
    """A finite-element system has no factors."""


def on_the_diagonal(matrix: sparse.csc_array) -> Any:
    """The diagonal serves as pivots wherever it is not 0. So the order keeps its small fill, and
    the units of the rows do not matter."""
    # Panels of several columns repay their overhead only in larger factors.
    panels = {"panel_size": 1, "relax": 1} if matrix.nnz < _SMALL else {}
    try:
        return splu(
            matrix, "NATURAL", diag_pivot_thresh=0.0, **panels, options={"SymmetricMode": True}
        )
    except RuntimeError as error:
        raise SingularError(f"the finite-element system cannot be factorised: {error}") from None
