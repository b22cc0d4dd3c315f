"""Complex systems solved with one real factor, in a subspace that grows until residuals are small.

The same subspace then serves the later steps, which need few new directions.
"""

import math
from collections.abc import Callable
from typing import cast

import numpy as np
from scipy import sparse

from septa.fem._meshed.factors import Elimination, Factor
from septa.fem._meshed.system import System
from septa.model._basics.checks import Array, Complexes, Floats
from septa.model._basics.errors import UnresolvedError

# Empirical: the real factor serves shifts within this factor of its own.
_SHIFT_RANGE = 30.0
# Empirical: directions of the residual added at once, and the least of them beside the largest.
_ADDED, _LEAST_ADDED = 4, 0.02
_ROUNDING = 1e-14
_SUBSPACE_NUMBERS, _LARGEST_SUBSPACE, _ENLARGEMENTS = 5e7, 600, 300


class KrylovSolver:
    """Galerkin solutions in M-orthonormal real vectors, the rows of `_vectors`."""

    def __init__(
        self, system: System, terms: list[sparse.csr_array], order: Elimination, accuracy: float
    ) -> None:
        self._system, self._order, self._accuracy = system, order, accuracy
        self._matrices, self._shift, self._count = [system.stiffness, *terms], 0.0, 0
        most = int(min(_SUBSPACE_NUMBERS / system.size, _LARGEST_SUBSPACE))
        self._vectors = np.empty((most, system.size))
        self._projected = np.empty((len(self._matrices), most, most))
        self._factor: Factor | None = None

    def solve(
        self,
        shifts: Complexes,
        coefficients: Complexes,
        times: Callable[[Array], Array],
        load: Array,
    ) -> Array:
        """`times` applies the systems in full."""
        system, typical = self._system, float(np.abs(shifts).mean())
        if not self._shift / _SHIFT_RANGE < typical < self._shift * _SHIFT_RANGE:
            self._factor = None  # before the next one takes its memory
            self._factor = Factor(system.stiffness + typical * system.mass, self._order)
            self._shift = typical
        scaling = (
            ~system.held / np.sqrt(system.stiffness.diagonal() + typical * system.mass.diagonal())
        )[:, None, None]
        # Rounding leaves a residual in proportion to the solution, however small the load.
        u = np.zeros(load.shape, complex)
        residual = load + 0j
        allowed = self._accuracy * np.linalg.norm(scaling * load)
        for _ in range(_ENLARGEMENTS):
            vectors, count = self._vectors[: self._count], self._count
            reduced = np.tensordot(
                np.r_[1, coefficients], self._projected[:, :count, :count], 1
            ) + shifts[:, None, None] * np.eye(count)
            amounts = np.linalg.solve(reduced, _real_times(vectors, residual).swapaxes(0, 1))
            u += _real_times(vectors.T, amounts.swapaxes(0, 1))
            residual = load - times(u)
            rounding = _ROUNDING * np.linalg.norm(
                u * (scaling > 0) / np.where(scaling > 0, scaling, 1)
            )
            if np.linalg.norm(scaling * residual) <= max(allowed, rounding):
                return u
            flat = np.ascontiguousarray(scaling * residual).reshape(len(load), -1).view(float)
            sizes, mixing = np.linalg.eigh(flat.T @ flat)
            chosen = mixing[:, sizes > _LEAST_ADDED**2 * sizes[-1]][:, -_ADDED:]
            directions = np.ascontiguousarray(residual).reshape(len(load), -1).view(float) @ chosen
            self._enlarge(cast(Factor, self._factor).solve(directions))
        raise UnresolvedError("the iteration for a time step does not converge on this mesh")

    def _enlarge(self, new: Floats) -> None:
        mass = self._system.mass
        if self._count + new.shape[1] > len(self._vectors):
            self._count = 0
        old = self._vectors[: self._count]
        for _ in range(2):
            new = new - old.T @ (old @ (mass @ new))
            sizes, mixing = np.linalg.eigh(new.T @ (mass @ new))
            kept = sizes > 1e-12 * sizes[-1]
            new = new @ (mixing[:, kept] / np.sqrt(sizes[kept]))
        added = slice(self._count, self._count + new.shape[1])
        self._vectors[added], self._count = new.T, added.stop
        images = [
            self._system.times_stiffness(new),
            *(matrix @ new for matrix in self._matrices[1:]),
        ]
        signs = [1, *self._system.symmetries][: len(images)]
        for sign, projected, columns in zip(
            signs,
            self._projected,
            np.split(self._vectors[: added.stop] @ np.hstack(images), len(images), axis=1),
            strict=True,
        ):
            projected[: added.stop, added], projected[added, : added.stop] = (
                columns,
                sign * columns.T,
            )


def _real_times(matrix: Floats, values: Complexes) -> Complexes:
    flat = (
        np.ascontiguousarray(values).reshape(len(values), math.prod(values.shape[1:])).view(float)
    )
    return (matrix @ flat).view(complex).reshape(len(matrix), *values.shape[1:])
