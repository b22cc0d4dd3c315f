"""The linearised equation M ẏ + J y = load: the stepper's `Operator`."""

from typing import Any

import numpy as np
from scipy import sparse

from septa.fem._stepping.factorising import on_the_diagonal
from septa.fem._stepping.radau import Solution
from septa.model._basics.checks import Array, Complexes, Floats, Indices
from septa.model._basics.work import count_work

# A pole whose imaginary part is below this share of it is real.
_REAL = 1e-9


class Pencil:
    """`both` is the transpose of J + i M, with the unknowns in the `order` of their elimination."""

    def __init__(self, both: sparse.csr_array, order: Indices) -> None:
        both.sort_indices()
        self._both, self.order = both, order
        self.factors = Factors(self, np.empty(0, complex))

    def matrix(self, of_stiffness: float, of_mass: complex) -> sparse.csc_array:
        both = self._both
        entries = of_stiffness * both.data.real + of_mass * both.data.imag
        return sparse.csc_array((entries, both.indices, both.indptr), shape=both.shape)

    def times_mass(self, field: Array) -> Array:
        found = np.empty_like(field)
        found[self.order] = self.matrix(0, 1) @ field[self.order]
        return found

    def factorised(self, shifts: Complexes) -> "Factors":
        self.factors = Factors(self, shifts)
        return self.factors


class Factors:
    """For real loads, a pole's conjugate needs no solve of its own."""

    def __init__(self, pencil: Pencil, shifts: Complexes) -> None:
        self._order, self._back = pencil.order, np.argsort(pencil.order)
        self._factors: dict[int, tuple[Any, int]] = {}
        for k, shift in enumerate(shifts.tolist()):
            if abs(shift.imag) < _REAL * abs(shift):
                self._real = matrix = pencil.matrix(1, shift.real)
                self._of_real = factor_of(matrix)
                self._factors[k] = self._of_real, k
            elif shift.imag > 0:
                partner = int(np.abs(shifts - shift.conjugate()).argmin())
                self._factors[k] = factor_of(pencil.matrix(1, shift)), partner

    def solve(self, load: Array, values: Array | None, inflow: Array | None) -> Solution:
        found, load = np.empty_like(load), load.take(self._order, 1)
        for k, (factor, partner) in self._factors.items():
            found[k] = factor.solve(load[k].real if k == partner else load[k])
            found[partner] = found[k].conj()
        return Solution(found.take(self._back, 1), np.zeros((len(load), 0)))

    def filtered(self, load: Floats) -> Floats:
        """Solve the system of the real pole."""
        return self._of_real.solve(load[self._order])[self._back]

    def sensitivity(self, sizes: Floats) -> Floats:
        return sensitivity(self._real, self._of_real, sizes[self._order])[self._back]


def factor_of(matrix: sparse.csc_array) -> Any:
    factor = on_the_diagonal(matrix)
    count_work(150 + 0.03 * factor.nnz * (1 + (factor.nnz / matrix.shape[0]) / 30))
    return factor


def sensitivity(matrix: sparse.csc_array, factor: Any, sizes: Floats) -> Floats:
    """Return about how far the rounding of the matrix can move a solution of these `sizes`. Errors
    that are all alike could cancel, as in two balances that say the same."""
    signs = np.c_[np.ones(len(sizes)), np.random.default_rng(0).uniform(-1, 1, (len(sizes), 2))]
    errors = np.finfo(float).eps * (abs(matrix) @ sizes)
    return np.abs(factor.solve(errors[:, None] * signs)).max(axis=1)
