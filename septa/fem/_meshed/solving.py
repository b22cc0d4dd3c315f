"""Solve (s M + K + Σ cᵢ Aᵢ) u = load for several s: the stepper's `Operator` on a mesh.

Where the factors are small, as in 2D or in a thin body, each system is factorised once. In a large
compact body five complex factors would be slow or would not fit, and `krylov` takes their place.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from septa.fem._meshed.factors import Elimination, Factor
from septa.fem._meshed.krylov import KrylovSolver
from septa.fem._meshed.system import System
from septa.fem._stepping.radau import Solution
from septa.model._basics.checks import Array, Complexes
from septa.model._basics.errors import UnresolvedError
from septa.model._basics.limits import MAX_FACTOR_BYTES

# Empirical: up to so many entries of a factor for each unknown, complex factors are quicker.
_DIRECT_UP_TO = 120
# The factors that one step needs, and those that are kept for the second lobe if there is room.
_AT_ONCE, _KEPT = 5, 10
# Beyond this ratio of the fastest rate to s, rounding shows, and solutions are refined.
_ILL_CONDITIONED, _REFINEMENTS, _REFINED = 1e6, 30, 1e-11


class Solves:
    """The systems of one `System`, with the further matrices Aᵢ in `terms`."""

    def __init__(
        self, system: System, terms: list[sparse.csr_array], accuracy: float, order: Elimination
    ) -> None:
        self.system, self.terms, self.order = system, terms, order
        self._fastest = (system.bulk.diagonal() / system.mass.diagonal()).max()
        self._spare = min(MAX_FACTOR_BYTES // max(2 * order.bytes, 1) - 2 * _AT_ONCE, _KEPT)
        is_large = order.fill > _DIRECT_UP_TO * system.size or self._spare < 0
        self._krylov = KrylovSolver(system, terms, order, accuracy) if is_large else None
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
        times = partial(self.times, shifts, coefficients)
        solve = (
            partial(self._krylov.solve, shifts, coefficients, times)
            if self._krylov
            else self._direct(shifts, coefficients)
        )
        if self._fastest < _ILL_CONDITIONED * np.abs(shifts).min():
            return solve
        return partial(refined_solution, solve, times)

    def _direct(self, shifts: Complexes, coefficients: Complexes) -> Callable[[Array], Array]:
        """The conjugate of a system needs no factor of its own: the second lobe of a pulse pair, or
        the conjugate stage of a real problem."""
        rest = self.system.stiffness + sum(
            c * term for c, term in zip(coefficients, self.terms, strict=True) if c
        )
        chosen, earlier = [], dict(list(self._factors.items())[-max(self._spare, _AT_ONCE) :])
        self._factors = earlier
        for shift in shifts:
            key = _rounded(np.r_[shift, coefficients])
            mirrored = _rounded(np.r_[shift, coefficients].conj())
            is_mirrored = key not in earlier and mirrored in earlier
            if key not in earlier and not is_mirrored:
                earlier[key] = Factor((rest + shift * self.system.mass).tocsr(), self.order)
            chosen.append(
                (earlier[mirrored if is_mirrored else key], np.conj if is_mirrored else np.asarray)
            )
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
