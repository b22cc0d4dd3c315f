"""Λ, x and D in a round body, whose harmonics all draw their modes from one radial basis."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.linalg import null_space, qr, solve_triangular, svd

from septa.model._basics.checks import Complexes, Floats, Indices
from septa.model._basics.errors import UnresolvedError
from septa.model._basics.limits import MAX_VALUES
from septa.model._stacks.geometry import Points, positions
from septa.model._stacks.links import links
from septa.model._stacks.measure import angular_eigenvalue, is_solid
from septa.model._stacks.medium import Medium
from septa.model._stacks.mixing import is_mixed
from septa.questions._layered.harmonics import Harmonics
from septa.spectral._signals.matrices import Matrices, Turn, by_part, real_times
from septa.spectral._spectrum.basis import Basis

_ROUNDING = 1e-16


class RoundMatrices(Matrices):
    """A state has equally many rows for each harmonic; those that a harmonic lacks stay zero."""

    def __init__(self, basis: Basis, harmonics: Harmonics, duration: float) -> None:
        self.basis, self._harmonics, medium, size = basis, harmonics, basis.medium, len(basis.rates)
        self.centre, self.reach, self.cost_per_row = 0.0, float(medium.edges[-1]), 2 * size
        require_memory(len(harmonics.degree), size, copies=3)
        self._x = positions(medium, basis.nodes)
        rates, self._rotations = radial_modes(basis, int(harmonics.degree[-1]), 1 / duration)
        self.rates = rates[harmonics.degree].ravel()
        # r from each degree to the one above, and nothing from the last.
        steps = self._rotations[:-1] @ basis.matrix(self._x) @ self._rotations[1:].swapaxes(1, 2)
        steps = np.concatenate([steps, np.zeros((1, size, size))])
        self._radial = np.concatenate(
            [steps[harmonics.degree], steps.swapaxes(1, 2)[harmonics.degree - 1]]
        )
        halves = [
            sparse.vstack([sparse.triu(each), sparse.tril(each)]) for each in harmonics.couplings
        ]
        self._angular = sparse.hstack(halves, format="csr")

    def times_position(self, values: Complexes, components: Floats) -> Complexes:
        scaled = (components[:, None] * values).reshape(self._angular.shape[1], -1)
        parts = by_part(self._radial, real_times(self._angular, scaled))
        return parts.reshape(2, *values.shape).sum(axis=0)

    def multiplier(self, per_layer: Floats) -> Callable[[Complexes], Complexes]:
        plain = self.basis.matrix(per_layer[self.basis.nodes.layer])
        each = (self._rotations @ plain @ self._rotations.swapaxes(1, 2))[self._harmonics.degree]
        return lambda values: by_part(each, values).reshape(values.shape)

    def _sampled(self, functions: Floats, state: Complexes) -> Complexes:
        return functions.T @ by_part(self._rotations.swapaxes(1, 2), state)

    def _turned(self, values: Complexes, phases: Floats, turn: Turn) -> Complexes:
        return times_plane_wave(self._harmonics, values, phases[:, None], turn)

    def _projected(self, values: Complexes) -> Complexes:
        return by_part(self._rotations, self.basis.samples @ values).reshape(len(self.rates), -1)


def times_plane_wave(
    harmonics: Harmonics, values: Complexes, phases: Floats, turn: Turn
) -> Complexes:
    """Times exp(−i G φ x/r), for values with a first axis of harmonics."""
    cosines, mixing = harmonics.plane_wave()
    turned = turn(real_times(mixing.T, values), np.multiply.outer(cosines, phases))
    return real_times(mixing, turned)


def require_memory(harmonics: int, modes: int, copies: int) -> None:
    if copies * harmonics * modes**2 > MAX_VALUES:
        raise UnresolvedError(
            f"signal: {harmonics} harmonics of {modes} modes each exceed the memory limit; "
            "the gradient is too strong or the time too short for this body"
        )


def radial_modes(basis: Basis, top: int, shift: float) -> tuple[Floats, Floats]:
    """Λ of each degree, and its modes as rows of coefficients in the basis, by Rayleigh–Ritz.

    A harmonic above 0 adds D/r² times its angular eigenvalue, and vanishes on the axis and in
    well-mixed layers. The energies span many decades, and the stiffest would round the slowest
    away. So the functions are scaled to unit energy, and it is 1/√(λ + shift) that is found.
    """
    medium, size, mixed = basis.medium, len(basis.rates), is_mixed(basis.medium)
    x = positions(medium, basis.nodes)
    centrifugal = basis.samples * (
        np.sqrt(np.where(mixed, 0.0, medium.diffusivity))[basis.nodes.layer] / x
    )
    scale = 1 / np.sqrt(np.maximum(basis.rates - basis.rates[0], 0) + shift)
    held, free = _layers_to_hold(medium), np.eye(size)
    if held.size:
        values = basis.at(Points(held, np.zeros(len(held)))).T * scale
        free = null_space(values / np.abs(values).max(axis=1, keepdims=True))
    functions, count = scale[:, None] * free, free.shape[1]
    centrifugal = np.linalg.qr(centrifugal.T @ functions, mode="r")
    rates, rotations = np.tile(basis.rates, (top + 1, 1)), np.zeros((top + 1, size, size))
    rotations[0] = np.eye(size)
    for degree in range(1, top + 1 if count else 0):
        energy = np.vstack(
            [np.eye(count), np.sqrt(angular_eigenvalue(medium, degree)) * centrifugal]
        )
        # All by SciPy: its threads and NumPy's, used in turn, wait on each other.
        inverse = solve_triangular(qr(energy, mode="r")[0][:count], functions.T, trans="T")
        _, roots, rotations[degree, :count] = svd(inverse, full_matrices=False)
        added = np.maximum(roots, _ROUNDING * roots[0]) ** -2 - shift
        rates[degree, :count] = basis.rates[0] + np.maximum(added, 0)
    return rates, rotations


def _layers_to_hold(medium: Medium) -> Indices:
    """The layers at whose start a harmonic must be made to vanish.

    Well-mixed layers in perfect contact count once, and not at all if an end holds them: the
    basis obeys such a condition already, and its rounding would pass for another.
    """
    level = np.r_[True, is_mixed(medium), True]
    joined = np.isinf(links(medium).permeability) & level[:-1] & level[1:]
    held_by_right_end = np.logical_and.accumulate(joined[::-1])[::-1][1:]
    held = is_mixed(medium) & ~joined[:-1]
    held[0] |= is_solid(medium)
    return np.flatnonzero(held & ~held_by_right_end)
