"""Λ, x and D in a basis of a slab's modes."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from septa.model._checks import Array, Complexes, Floats, Indices
from septa.model._data import Profile
from septa.model._geometry import positions
from septa.model._medium import Medium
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
