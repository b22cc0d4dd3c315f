"""Solve (s M + K + Σ cᵢ Aᵢ) u = load for several s: the stepper's `Operator` on a mesh.

Where they fit in memory, each system is factorised once. In a large 3D mesh five complex factors
would not fit. There one real factor builds a subspace, which is enlarged until every residual is
small, and which serves all later steps.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, cast

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from septa.fem._meshed.system import System
from septa.fem._stepping.radau import Solution
from septa.model._checks import Array, Complexes, Floats, Indices
from septa.model._errors import UnresolvedError

# Empirical: the unknowns up to which complex factors are quicker, by dimension.
_DIRECT_UP_TO = {2: 60_000, 3: 4000}
# Beyond this ratio of the fastest rate to s, rounding shows, and solutions are refined.
_ILL_CONDITIONED, _REFINEMENTS, _REFINED = 1e6, 30, 1e-11
# Empirical: the real factor serves shifts within this factor of its own.
_SHIFT_RANGE = 30.0
# Empirical: directions of the residual added at once, and the least of them beside the largest.
_ADDED, _LEAST_ADDED = 4, 0.02
_ROUNDING = 1e-14
_SUBSPACE_NUMBERS, _LARGEST_SUBSPACE, _ENLARGEMENTS = 5e7, 600, 300


class Factor:
    """Of a symmetric matrix with a positive real part, so that the diagonal serves as pivots."""

    def __init__(self, matrix: sparse.csr_array, order: Indices) -> None:
        self._order = order
        try:
            self._lu = splu(
                matrix[order][:, order].tocsc(),
                "NATURAL",
                diag_pivot_thresh=0.0,
                options={"SymmetricMode": True},
            )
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


class Solves:
    """The systems of one `System`, with the further matrices Aᵢ in `terms`."""

    def __init__(
        self, system: System, terms: list[sparse.csr_array], accuracy: float, order: Indices
    ) -> None:
        self.system, self.terms, self.order = system, terms, order
        self._fastest = (system.bulk.diagonal() / system.mass.diagonal()).max()
        self._subspace = (
            _Subspace(self, accuracy)
            if system.size > _DIRECT_UP_TO[system.mesh.dimension]
            else None
        )
        self._factors: dict[tuple[complex, ...], Factor] = {}

    def operator(self, decay: float, *coefficients: complex) -> "_Operator":
        return _Operator(self, decay, np.array(coefficients or [0.0] * len(self.terms), complex))

    def times(self, shifts: Complexes, coefficients: Complexes, u: Array) -> Array:
        """For u as unknowns × systems × columns."""
        flat = u.reshape(len(u), -1)
        total = self.system.times_stiffness(flat) + sum(
            c * (term @ flat) for c, term in zip(coefficients, self.terms, strict=True) if c
        )
        return total.reshape(u.shape) + shifts[:, None] * (self.system.mass @ flat).reshape(u.shape)

    def solver(self, shifts: Complexes, coefficients: Complexes) -> Callable[[Array], Array]:
        """For loads as unknowns × systems × columns, with the held unknowns at 0."""
        solve = (
            partial(self._subspace.solve, shifts, coefficients)
            if self._subspace
            else self._direct(shifts, coefficients)
        )
        if self._fastest < _ILL_CONDITIONED * np.abs(shifts).min():
            return solve
        return partial(refined_solution, solve, partial(self.times, shifts, coefficients))

    def _direct(self, shifts: Complexes, coefficients: Complexes) -> Callable[[Array], Array]:
        """The conjugate of a system needs no factor of its own: the second lobe of a pulse pair, or
        the conjugate stage of a real problem."""
        rest = self.system.stiffness + sum(
            c * term for c, term in zip(coefficients, self.terms, strict=True) if c
        )
        chosen, earlier = [], dict(list(self._factors.items())[-2 * len(shifts) :])
        for shift in shifts:
            key, mirrored = (
                _rounded(np.r_[shift, coefficients]),
                _rounded(np.r_[shift, coefficients].conj()),
            )
            is_mirrored = key not in earlier and mirrored in earlier
            if key not in earlier and not is_mirrored:
                earlier[key] = Factor((rest + shift * self.system.mass).tocsr(), self.order)
            chosen.append(
                (earlier[mirrored if is_mirrored else key], np.conj if is_mirrored else np.asarray)
            )
        self._factors = earlier
        return lambda load: np.stack(
            [turn(factor.solve(turn(load[:, k] + 0j))) for k, (factor, turn) in enumerate(chosen)],
            axis=1,
        )


def _rounded(values: Complexes) -> tuple[complex, ...]:
    """To 13 digits of each one's size, so that systems which differ by rounding are one."""
    units = 2.0 ** np.frexp(np.abs(values))[1]
    return tuple((np.round(values / units, 13) * units).tolist())


def refined_solution(
    solve: Callable[[Array], Array], times: Callable[[Array], Array], load: Array
) -> Array:
    """Against residuals that keep the weak couplings, which the factor has rounded."""
    u = solve(load)
    for _ in range(_REFINEMENTS):
        u += (change := solve(load - times(u)))
        if np.abs(change).max() <= _REFINED * np.abs(u).max():
            return u
    raise UnresolvedError(
        "a barrier or boundary is so weak that it is lost in the rounding of this mesh"
    )


class _Operator(NamedTuple):
    solves: Solves
    decay: float
    coefficients: Complexes

    def times_mass(self, field: Array) -> Array:
        return self.solves.system.mass @ field

    def factorised(self, shifts: Complexes) -> "_Systems":
        shifts = shifts + self.decay
        return _Systems(
            self.solves.solver(shifts, self.coefficients),
            partial(self.solves.times, shifts, self.coefficients),
        )


class _Systems(NamedTuple):
    inverse: Callable[[Array], Array]
    times: Callable[[Array], Array]

    def solve(self, load: Array, values: Array | None, inflow: Array | None) -> Solution:
        """`values` are fields that have the held unknowns' values."""
        load, lifted = load.swapaxes(0, 1), None if values is None else values.swapaxes(0, 1)
        u = (
            self.inverse(load)
            if lifted is None
            else lifted + self.inverse(load - self.times(lifted))
        )
        return Solution(u.swapaxes(0, 1), np.zeros((u.shape[1], 1)))


class _Subspace:
    """Galerkin solutions in M-orthonormal real vectors, the rows of `_vectors`."""

    def __init__(self, solves: Solves, accuracy: float) -> None:
        system, self._solves, self._accuracy = solves.system, solves, accuracy
        self._matrices, self._shift, self._count = [system.stiffness, *solves.terms], 0.0, 0
        most = int(min(_SUBSPACE_NUMBERS / system.size, _LARGEST_SUBSPACE))
        self._vectors, self._projected = (
            np.empty((most, system.size)),
            np.empty((len(self._matrices), most, most)),
        )
        self._factor: Factor | None = None

    def solve(self, shifts: Complexes, coefficients: Complexes, load: Array) -> Array:
        system, typical = self._solves.system, float(np.abs(shifts).mean())
        if not self._shift / _SHIFT_RANGE < typical < self._shift * _SHIFT_RANGE:
            self._factor = None  # before the next one takes its memory
            self._factor, self._shift = (
                Factor(system.stiffness + typical * system.mass, self._solves.order),
                typical,
            )
        scaling = (
            ~system.held / np.sqrt(system.stiffness.diagonal() + typical * system.mass.diagonal())
        )[:, None, None]
        # Rounding leaves a residual in proportion to the solution, however small the load.
        u, residual, allowed = (
            np.zeros(load.shape, complex),
            load + 0j,
            self._accuracy * np.linalg.norm(scaling * load),
        )
        for _ in range(_ENLARGEMENTS):
            vectors, count = self._vectors[: self._count], self._count
            reduced = np.tensordot(
                np.r_[1, coefficients], self._projected[:, :count, :count], 1
            ) + shifts[:, None, None] * np.eye(count)
            amounts = np.linalg.solve(reduced, _real_times(vectors, residual).swapaxes(0, 1))
            u += _real_times(vectors.T, amounts.swapaxes(0, 1))
            residual = load - self._solves.times(shifts, coefficients, u)
            rounding = _ROUNDING * np.linalg.norm(
                u * (scaling > 0) / np.where(scaling > 0, scaling, 1)
            )
            if np.linalg.norm(scaling * residual) <= max(allowed, rounding):
                return u
            flat = np.ascontiguousarray(scaling * residual).reshape(len(load), -1).view(float)
            sizes, mixing = np.linalg.eigh(flat.T @ flat)
            chosen = mixing[:, sizes > _LEAST_ADDED**2 * sizes[-1]][:, -_ADDED:]
            self._enlarge(
                cast(Factor, self._factor).solve(
                    np.ascontiguousarray(residual).reshape(len(load), -1).view(float) @ chosen
                )
            )
        raise UnresolvedError("the iteration for a time step does not converge on this mesh")

    def _enlarge(self, new: Floats) -> None:
        mass = self._solves.system.mass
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
            self._solves.system.times_stiffness(new),
            *(matrix @ new for matrix in self._matrices[1:]),
        ]
        for projected, columns in zip(
            self._projected,
            np.split(self._vectors[: added.stop] @ np.hstack(images), len(images), axis=1),
            strict=True,
        ):
            projected[: added.stop, added], projected[added, : added.stop] = columns, columns.T


def _real_times(matrix: Floats, values: Complexes) -> Complexes:
    flat = (
        np.ascontiguousarray(values).reshape(len(values), math.prod(values.shape[1:])).view(float)
    )
    return (matrix @ flat).view(complex).reshape(len(matrix), *values.shape[1:])
