"""Λ, x and D in a basis: of a slab's modes, or of each harmonic's modes in a round body."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from septa.model._checks import Complexes, Floats, within_size_limit
from septa.model._geometry import positions
from septa.questions._layered.harmonics import Harmonics
from septa.spectral._spectrum.basis import Basis

# Multiplies values by exp(−i G φ), given φ.
Turn = Callable[[Complexes, Floats], Complexes]


def real_times(matrix: Any, values: Complexes) -> Complexes:
    """A real matrix on the first axis, in real arithmetic."""
    flat = np.ascontiguousarray(values).reshape(len(values), -1).view(float)
    return (matrix @ flat).view(complex).reshape(matrix.shape[0], *values.shape[1:])


class Matrices:
    """For a slab. x is measured from `centre`, and is at most `reach`. Only what varies across the
    stack needs matrices; the rest is applied at the reading.

    The first rows of a state are in `basis`, which is all that a reading needs.
    """

    def __init__(self, basis: Basis) -> None:
        self.basis, self.rates, medium = basis, basis.rates, basis.medium
        self.centre = self.reach = medium.length / 2
        self.cost_per_row = len(self.rates)
        self._x = positions(medium, basis.nodes) - self.centre
        self._position = basis.matrix(self._x)

    def times_position(self, values: Complexes, components: Floats) -> Complexes:
        """f · x times values, given f as components × stages × 1."""
        return real_times(self._position, components[0] * values)

    def multiplier(self, per_layer: Floats) -> Callable[[Complexes], Complexes]:
        return partial(real_times, self.basis.matrix(per_layer[self.basis.nodes.layer]))

    def kicked(self, state: Complexes, area: float, turn: Turn) -> Complexes:
        samples = self.basis.samples
        return real_times(samples, turn(real_times(samples.T, state), area * self._x[:, None]))


class Radial(NamedTuple):
    """The functions of one harmonic, at the nodes of harmonic 0."""

    rates: Floats
    samples: Floats


class RoundMatrices(Matrices):
    """A state has equally many rows for each harmonic; those that a harmonic lacks stay zero."""

    def __init__(self, basis: Basis, higher: list[Radial], harmonics: Harmonics) -> None:
        self.basis, self._harmonics, medium = basis, harmonics, basis.medium
        self.centre, self.reach = 0.0, float(medium.edges[-1])
        radials = [Radial(basis.rates, basis.samples), *higher]
        self._size = size = max(len(each.rates) for each in radials)
        within_size_limit("harmonics × modes²", 3 * len(harmonics.degree) * size**2)
        self._samples = np.array(
            [np.pad(each.samples, [(0, size - len(each.rates)), (0, 0)]) for each in radials]
        )
        rates = [
            np.pad(each.rates, (0, size - len(each.rates)), constant_values=basis.rates[-1])
            for each in radials
        ]
        self.rates, self.cost_per_row = np.array(rates)[harmonics.degree].ravel(), 2 * size
        self._x = positions(medium, basis.nodes)
        # r from each degree to the one above, and nothing from the last.
        steps = (self._samples[:-1] * self._x) @ self._samples[1:].swapaxes(1, 2)
        steps = np.concatenate([steps, np.zeros((1, size, size))])
        self._radial = np.concatenate(
            [steps[harmonics.degree], steps.swapaxes(1, 2)[harmonics.degree - 1]]
        )
        halves = [
            sparse.vstack([sparse.triu(each), sparse.tril(each)]) for each in harmonics.couplings
        ]
        self._angular = sparse.hstack(halves, format="csr")

    def _by_harmonic(self, matrices: Floats, values: Complexes) -> Complexes:
        flat = (
            np.ascontiguousarray(values).reshape(len(matrices), matrices.shape[2], -1).view(float)
        )
        return (matrices @ flat).view(complex)

    def times_position(self, values: Complexes, components: Floats) -> Complexes:
        scaled = (components[:, None] * values).reshape(self._angular.shape[1], -1)
        parts = self._by_harmonic(self._radial, real_times(self._angular, scaled))
        return parts.reshape(2, *values.shape).sum(axis=0)

    def multiplier(self, per_layer: Floats) -> Callable[[Complexes], Complexes]:
        matrices = (self._samples * per_layer[self.basis.nodes.layer]) @ self._samples.swapaxes(
            1, 2
        )
        each = matrices[self._harmonics.degree]
        return lambda values: self._by_harmonic(each, values).reshape(values.shape)

    def kicked(self, state: Complexes, area: float, turn: Turn) -> Complexes:
        cosines, rotation = self._harmonics.plane_wave()
        at_nodes = real_times(rotation.T, self._by_harmonic(self._samples.swapaxes(1, 2), state))
        turned = turn(at_nodes, area * np.outer(cosines, self._x)[..., None])
        return self._by_harmonic(self._samples, real_times(rotation, turned)).reshape(state.shape)
