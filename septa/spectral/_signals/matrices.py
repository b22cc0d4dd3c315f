"""Λ, x and D in a basis: of a slab's modes, or of each harmonic's modes in a round body."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import null_space

from septa.model._checks import Array, Complexes, Floats, Indices, within_size_limit
from septa.model._data import Profile
from septa.model._geometry import Points, positions
from septa.model._measure import angular_eigenvalue, is_solid
from septa.model._medium import Medium
from septa.model._mixing import is_mixed
from septa.questions._layered.harmonics import Harmonics
from septa.questions._layered.problems import Precession
from septa.spectral._spectrum.basis import Basis

# Multiplies values by exp(−i G φ), given φ.
Turn = Callable[[Complexes, Floats], Complexes]


def real_times(matrix: Any, values: Complexes) -> Complexes:
    """A real matrix on the first axis, in real arithmetic."""
    flat = np.ascontiguousarray(values).reshape(len(values), -1).view(float)
    return (matrix @ flat).view(complex).reshape(matrix.shape[0], *values.shape[1:])


def layer_integrals(basis: Basis) -> Floats:
    """∫ w of each function, as layers × functions."""
    firsts = np.searchsorted(basis.nodes.layer, np.arange(basis.medium.layers))
    return np.add.reduceat(basis.samples * basis.root_weights, firsts, axis=1).T


def by_part(matrices: Floats, values: Complexes) -> Complexes:
    """A real matrix for each run of rows."""
    flat = np.ascontiguousarray(values).reshape(len(matrices), matrices.shape[2], -1).view(float)
    return (matrices @ flat).view(complex)


class Matrices:
    """For a slab. x is measured from `centre`, and is at most `reach`. Only what varies across the
    stack needs matrices; the rest is applied at the reading.

    The first rows of a state are in `basis`, which is all that a reading needs.
    """

    # How fast parts that are solved apart exchange m; here there is only one.
    exchange_rate, parts = 0.0, 1
    # x, if it is one plain matrix.
    position: Floats | None = None

    def __init__(self, basis: Basis) -> None:
        self.basis, self.rates, medium = basis, basis.rates, basis.medium
        self.centre = self.reach = medium.length / 2
        self.cost_per_row = len(self.rates)
        self._x = positions(medium, basis.nodes) - self.centre
        self.position = basis.matrix(self._x)

    @property
    def medium(self) -> Medium:
        return self.basis.medium

    def start(self, initial: Profile) -> Array:
        own = self.basis.project(initial)
        return np.concatenate([own, np.zeros(len(self.rates) - len(own))])

    def reader(self, problem: Precession, core: Indices) -> Callable[[Complexes], Complexes]:
        """From a state to m at the points; or else to ∫ w m of the `core` layers, or of each."""
        if problem.points is not None:
            outputs = self.basis.at(problem.points).T
        else:
            outputs = layer_integrals(self.basis)[core]
            outputs = outputs if problem.per_layer else outputs.sum(axis=0, keepdims=True)
        return lambda state: outputs @ state[: outputs.shape[1]]

    def centres(self, problem: Precession) -> Any:
        """From where x is measured, for each output."""
        return problem.initial.origin + self.centre

    def exchanged(self, values: Complexes, moments: Floats, turn: Turn) -> Complexes:
        return np.zeros_like(values)

    def times_position(self, values: Complexes, components: Floats) -> Complexes:
        """f · x times values, given f as components × stages × 1."""
        return real_times(self.position, components[0] * values)

    def multiplier(self, per_layer: Floats) -> Callable[[Complexes], Complexes]:
        return partial(real_times, self.basis.matrix(per_layer[self.basis.nodes.layer]))

    def kicked(self, state: Complexes, area: float, turn: Turn) -> Complexes:
        samples = self.basis.samples
        return real_times(samples, turn(real_times(samples.T, state), area * self._x[:, None]))


class RoundMatrices(Matrices):
    """A state has equally many rows for each harmonic; those that a harmonic lacks stay zero."""

    def __init__(self, basis: Basis, harmonics: Harmonics) -> None:
        self.basis, self._harmonics, medium, size = basis, harmonics, basis.medium, len(basis.rates)
        self.centre, self.reach, self.cost_per_row = 0.0, float(medium.edges[-1]), 2 * size
        within_size_limit("harmonics × modes²", 3 * len(harmonics.degree) * size**2)
        self._x = positions(medium, basis.nodes)
        rates, self._rotations = _radial_modes(basis, int(harmonics.degree[-1]))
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

    def kicked(self, state: Complexes, area: float, turn: Turn) -> Complexes:
        (cosines, mixing), samples = self._harmonics.plane_wave(), self.basis.samples
        plain = real_times(mixing.T, by_part(self._rotations.swapaxes(1, 2), state))
        turned = turn(samples.T @ plain, area * np.outer(cosines, self._x)[..., None])
        return by_part(self._rotations, real_times(mixing, samples @ turned)).reshape(state.shape)


def _radial_modes(basis: Basis, top: int) -> tuple[Floats, Floats]:
    """Λ of each degree, and its modes as rows of coefficients in the basis, by Rayleigh–Ritz.

    A harmonic above 0 adds D/r² times its angular eigenvalue, and vanishes on the axis and in
    well-mixed layers.
    """
    medium, size, mixed = basis.medium, len(basis.rates), is_mixed(basis.medium)
    held = np.flatnonzero(mixed | (is_solid(medium) & (np.arange(medium.layers) == 0)))
    free = null_space(basis.at(Points(held, np.zeros(len(held)))).T) if held.size else np.eye(size)
    factor = np.sqrt(np.where(mixed, 0.0, medium.diffusivity)[basis.nodes.layer]) / positions(
        medium, basis.nodes
    )
    # Singular values, not the eigenvalues of their squares: the energies span many decades.
    turning = np.linalg.qr((basis.samples * factor).T @ free, mode="r")
    radial = np.sqrt(np.maximum(basis.rates - basis.rates[0], 0))[:, None] * free
    rates, rotations = np.tile(basis.rates, (top + 1, 1)), np.zeros((top + 1, size, size))
    rotations[0], count = np.eye(size), free.shape[1]
    for degree in range(1, top + 1 if count else 0):
        energy = np.vstack([radial, np.sqrt(angular_eigenvalue(medium, degree)) * turning])
        _, roots, rotation = np.linalg.svd(np.linalg.qr(energy, mode="r"))
        rates[degree, :count] = basis.rates[0] + roots**2
        rotations[degree, :count] = rotation @ free.T
    return rates, rotations
