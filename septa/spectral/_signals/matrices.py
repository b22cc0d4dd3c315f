"""Λ, x and D in a basis of a slab's modes."""

from collections.abc import Callable, Hashable
from functools import cached_property, partial
from typing import Any

import numpy as np

from septa.model._basics.checks import Array, Complexes, Floats, Indices
from septa.model._stacks.data import Profile
from septa.model._stacks.geometry import positions
from septa.model._stacks.medium import Medium
from septa.questions._layered.harmonics import FLAT
from septa.questions._layered.problems import Precession
from septa.spectral._signals.gradients import Gradients
from septa.spectral._spectrum.basis import Basis

# Multiplies values by exp(−i G φ), given φ.
Turn = Callable[[Complexes, Floats], Complexes]


def real_times(matrix: Any, values: Complexes) -> Complexes:
    """A real matrix on the first axis, in real arithmetic."""
    flat = np.ascontiguousarray(values).reshape(len(values), -1).view(float)
    return (matrix @ flat).view(complex).reshape(-1, *values.shape[1:])


def layer_integrals(basis: Basis) -> Floats:
    """∫ w of each function, as layers × functions."""
    return _over_layers(basis, basis.samples)


def _over_layers(basis: Basis, samples: Array) -> Array:
    firsts = np.searchsorted(basis.nodes.layer, np.arange(basis.medium.layers))
    return np.add.reduceat(samples * basis.root_weights, firsts, axis=1).T


def _as_asked(problem: Precession, by_layer: Array) -> Array:
    return by_layer if problem.per_layer else by_layer.sum(axis=0, keepdims=True)


def by_part(matrices: Floats, values: Complexes) -> Complexes:
    """A real matrix for each run of rows."""
    flat = np.ascontiguousarray(values).reshape(len(matrices), matrices.shape[2], -1).view(float)
    return (matrices @ flat).view(complex)


class Matrices:
    """For a slab. x is measured from `centre`, and is at most `reach` in a part.
    Only what varies across the stack needs matrices; the rest is applied at the reading.

    The first rows of a state are in `basis`, which is all that a reading needs.
    """

    # How fast parts that are solved apart exchange m; here there is only one.
    exchange_rate, parts = 0.0, 1
    # What multiplies by x, if the gradient keeps to one line.
    position: Any = None
    # All that they are made from, if a solver may keep them.
    key: Hashable = None
    harmonics = FLAT
    # Whether the body is its own mirror image, so that a real start gives a real signal.
    is_mirrored = False

    def __init__(self, basis: Basis) -> None:
        self.basis, self.rates, medium = basis, basis.rates, basis.medium
        self.centre = self.reach = medium.length / 2
        self.cost_per_row = len(self.rates)
        self.x = positions(medium, basis.nodes) - self.centre
        self.position = basis.matrix(self.x)

    @property
    def medium(self) -> Medium:
        return self.basis.medium

    @cached_property
    def slowest(self) -> float:
        return float(self.rates.min())

    def start(self, initial: Profile) -> Array:
        own = self.basis.project(initial)
        return np.concatenate([own, np.zeros(len(self.rates) - len(own))])

    def reader(self, problem: Precession, core: Indices) -> Callable[[Complexes], Complexes]:
        """From a state to m at the points; or else to ∫ w m of the `core` layers, or of each."""
        if problem.points is not None:
            outputs = self.basis.at(problem.points).T
        else:
            outputs = _as_asked(problem, layer_integrals(self.basis)[core])
        return lambda state: outputs @ state[: outputs.shape[1]]

    def centres(self, problem: Precession) -> Floats | float:
        """From where x is measured, for each output."""
        return problem.initial.origin + self.centre

    def driven(
        self, values: Complexes, components: Floats, moments: Floats, gradients: Gradients
    ) -> Complexes:
        """V m but for the free directions: values are rows × stages × gradients, `components` are
        those of f as for `times_position`, and `moments` those of ∫f at each stage."""
        if not components.any():
            return np.zeros_like(values)
        return self.times_position(gradients.along(values), components)

    def times_position(self, values: Complexes, components: Floats) -> Complexes:
        """f · x times values, given f as components × stages × 1."""
        return real_times(self.position, components[0] * values)

    def multiplier(self, per_layer: Floats) -> Callable[[Complexes], Complexes]:
        return partial(real_times, self.basis.matrix(per_layer[self.basis.nodes.layer]))

    def kicked(self, state: Complexes, area: float, turn: Turn) -> Complexes:
        values = self.sampled(self.basis.samples, state)
        return self.projected(self.turned(values, area * self.x, turn))

    def kicked_start(self, initial: Profile, area: float, gradients: Gradients) -> Complexes:
        """The state after a pulse at t = 0, from the profile itself and not from its projection.

        The pulse acts before a well-mixed layer levels m. And beside such a layer, the basis
        matches a wave only slowly, so the error of a projection would not drop out.
        """
        basis = self.basis
        own = gradients.start(basis.root_weights * initial(basis.nodes))
        values = np.zeros((len(self.rates) // len(basis.rates), *own.shape), complex)
        values[0] = own
        return self.projected(self.turned(values, area * self.x, gradients.turn))

    def kicked_reading(
        self, state: Complexes, area: float, turn: Turn, problem: Precession, core: Indices
    ) -> Complexes:
        """Likewise what `reader` gives just after a pulse, with no projection between."""
        basis, points = self.basis, problem.points
        if points is not None:
            x = positions(basis.medium, points) - self.centre
            return self.turned(self.sampled(basis.at(points), state), area * x, turn)[0]
        values = self.turned(self.sampled(basis.samples, state), area * self.x, turn)[0]
        return _as_asked(problem, _over_layers(basis, values.T)[core])

    def of_harmonics(self, functions: Floats) -> Floats:
        """From the basis's `functions` at some places, return harmonics × places × modes."""
        return functions.T[None]

    def sampled(self, functions: Floats, state: Complexes) -> Complexes:
        """m where the basis's `functions` are given, as harmonics × places × gradients."""
        return by_part(self.of_harmonics(functions), state)

    def turned(self, values: Complexes, phases: Floats, turn: Turn) -> Complexes:
        return turn(values, phases[:, None])

    def projected(self, values: Complexes) -> Complexes:
        return real_times(self.basis.samples, values[0])
