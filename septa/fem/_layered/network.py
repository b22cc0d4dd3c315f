"""Solve (K + Z) u = load, where K holds the stiffness and the barrier and end terms.

Assembled in the usual way, K loses a permeability of 1e-12 against a stiffness of 1. Instead each
element's bubbles are condensed, which leaves a ladder of conductances and shunts, and the flux in
each link is an unknown beside u at the nodes. The system is tridiagonal, no weak entry is added to
a strong one, and κ = 0 and κ = inf are ordinary values.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import get_lapack_funcs

from septa.fem._layered.space import Space
from septa.fem._stepping.radau import Solution
from septa.model._basics.checks import Array, Complexes, Floats, Indices
from septa.model._stacks.measure import angular_eigenvalue, area, end_areas, walls

# Stand-ins that keep logarithms and products finite: for a shunt of 0, and for a link of inf.
_NO_SHUNT, _PERFECT = 1e-30, 1e150


class Ladder(NamedTuple):
    """The stepper's `Operator`, with Z = `reaction`."""

    space: Space
    reaction: Array

    def times_mass(self, field: Array) -> Array:
        return self.space.mass @ field

    def factorised(self, shifts: Complexes) -> "Network":
        return Network(self.space, shifts[:, None, None, None] * self.space.mass + self.reaction)


class Ladders(NamedTuple):
    """The same, for fields with a first axis of harmonics, of these `degrees`."""

    space: Space
    reaction: Array
    degrees: Indices

    def times_mass(self, field: Array) -> Array:
        return self.space.mass @ field

    def factorised(self, shifts: Complexes) -> "_Networks":
        space, reaction = self.space, self.reaction[None]
        if self.degrees.any():
            angular = angular_eigenvalue(space.medium, self.degrees)
            reaction = reaction + angular[:, None, None, None] * space.centrifugal
        matrices = shifts[:, None, None, None, None] * space.mass + reaction
        ends = np.tile([walls(space.medium, degree) for degree in self.degrees], (len(shifts), 1))
        return _Networks(Network(space, matrices.reshape(-1, *space.mass.shape), ends))


class _Networks(NamedTuple):
    network: "Network"

    def solve(self, load: Array, values: Array | None, inflow: Array | None) -> Solution:
        fields, outflow = self.network.solve(load.reshape(-1, *load.shape[2:]))
        return Solution(fields.reshape(load.shape), outflow.reshape(len(load), -1))


class Network:
    """The factorised systems for a stack of matrices Z, as systems × elements × rows × columns."""

    def __init__(self, space: Space, reaction: Array, ends: Floats | None = None) -> None:
        matrix = reaction + space.stiffness
        self._bubbles = np.linalg.inv(matrix[..., 2:, 2:])
        self._lift = self._bubbles @ matrix[..., 2:, :2]
        schur = matrix[..., :2, :2] - matrix[..., :2, 2:] @ self._lift
        even, mixed, odd = schur[..., 0, 0], schur[..., 0, 1], schur[..., 1, 1]
        self._series = (odd - even) / 4
        self._through = np.abs(self._series) > np.abs(even)
        # Fluxes are measured in a typical admittance, so that pivoting ignores the units.
        stirred = space.is_stirred
        typical = np.log(np.abs(even * odd) + np.abs(odd) ** 2 * _NO_SHUNT)[
            :, ~stirred | stirred.all()
        ]
        self._unit = np.exp(typical.mean(axis=1, keepdims=True) / 2)
        self._areas = end_areas(space.medium)[:, None]

        # Unknowns along the ladder: J into an element, u at its left, J through it, u at its right.
        strength = np.empty((len(matrix), 4 * space.shape[0] + 1), matrix.dtype)
        strength[:, 0::4] = np.minimum(ladder_links(space, ends), _PERFECT * self._unit)
        strength[:, 1::4], strength[:, 3::4] = (even - mixed) / 2, (even + mixed) / 2
        strength[:, 2::4] = self._series
        strength /= self._unit
        self._scale = 1 / np.maximum(np.abs(strength), 1)
        strength *= self._scale
        # A link says g (u_before − u_after) = J, and a node says y u + J_after − J_before = load.
        diagonal, upper = strength.copy(), self._scale.astype(matrix.dtype)
        diagonal[:, 0::2], upper[:, 0::2] = -self._scale[:, 0::2], -strength[:, 0::2]
        lower = -upper
        self._reservoirs = strength[:, [0, -1], None] * [[-1], [1]]
        upper[:, -1] = lower[:, 0] = 0
        self._dtype = matrix.dtype
        self._bands = lower.ravel()[1:], diagonal.ravel(), upper.ravel()[:-1]
        factorise, self._substitute = get_lapack_funcs(("gttrf", "gttrs"), self._bands)
        *self._factors, singular = factorise(*self._bands)
        if singular:
            raise np.linalg.LinAlgError("the finite-element system is singular")

    def solve(
        self, load: Array, values: Array | None = None, inflow: Array | None = None
    ) -> Solution:
        """The fields, and the total net outflow at both ends. Each array has a last axis of
        columns.

        `values` and `inflow` are the data at the two ends, as systems × 2 × columns.
        """
        condensed = load[:, :, :2] - self._lift.swapaxes(2, 3) @ load[:, :, 2:]
        right = np.zeros((*self._scale.shape, load.shape[-1]), self._dtype)
        right[:, 1::4] = (condensed[:, :, 0] - condensed[:, :, 1]) / 2
        right[:, 3::4] = (condensed[:, :, 0] + condensed[:, :, 1]) / 2
        if inflow is not None:
            inflow = inflow * self._areas
            right[:, [1, -2]] += inflow
        right *= (self._scale / self._unit)[..., None]
        if values is not None:
            right[:, [0, -1]] = self._reservoirs * values
        ladder = self._solve_ladder(right.reshape(-1, right.shape[-1])).reshape(right.shape)
        first, last, flux = ladder[:, 1::4], ladder[:, 3::4], ladder[:, 2::4]
        field = np.empty((*first.shape[:2], *load.shape[2:]), right.dtype)
        field[:, :, 0], field[:, :, 1] = (last + first) / 2, (last - first) / 2
        # Where the element conducts well, its flux knows the slope better than its two values do.
        drop = -self._unit / np.where(self._through, 2 * self._series, 1)
        np.copyto(field[:, :, 1], drop[..., None] * flux, where=self._through[..., None])
        field[:, :, 2:] = self._bubbles @ load[:, :, 2:] - self._lift @ field[:, :, :2]
        outflow = ladder[:, [0, -1]] * (self._unit * [-1, 1])[..., None]
        return Solution(field, outflow if inflow is None else outflow - inflow)

    def _solve_ladder(self, right: Array) -> Array:
        """One step of refinement makes the error small in every entry, not only the largest."""
        lower, diagonal, upper = (band[:, None] for band in self._bands)
        solution, _ = self._substitute(*self._factors, right)
        residual = right - diagonal * solution
        residual[1:] -= lower * solution[:-1]
        residual[:-1] -= upper * solution[1:]
        correction, _ = self._substitute(*self._factors, residual)
        return solution + correction


def ladder_links(space: Space, ends: Floats | None) -> Floats:
    """The conductance before each element and after the last: K₋, κ or perfect contact, K₊; each
    times its area. `ends` may differ between the systems."""
    medium, ends = (
        space.medium,
        np.atleast_2d(walls(space.medium, space.harmonic) if ends is None else ends),
    )
    links = np.full((len(ends), space.shape[0] + 1), np.inf)
    links[:, 1 + np.flatnonzero(np.diff(space.cells.layer))] = medium.permeability * area(
        medium, medium.edges[1:-1]
    )
    links[:, [0, -1]] = ends * np.where(np.isinf(ends), 1.0, end_areas(medium))
    return links
