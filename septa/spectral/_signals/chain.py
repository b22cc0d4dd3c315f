"""A long stack with weak barriers, as a chain of short blocks that are each sealed.

Each block has its own modes, and measures x from its own centre. What passes the barriers between
blocks is a small term, with the phase that the winding puts between their centres. So neither the
size of a matrix nor the number of steps grows with the stack.
"""

from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise

import numpy as np

from septa.model._basics.checks import Array, Complexes, Floats, Indices
from septa.model._stacks.data import Profile
from septa.model._stacks.geometry import effusivities
from septa.model._stacks.measure import area
from septa.model._stacks.medium import Medium
from septa.questions._layered.problems import Precession
from septa.spectral._signals.gradients import Gradients
from septa.spectral._signals.matrices import Matrices, Turn, by_part, layer_integrals, real_times
from septa.spectral._spectrum.basis import Basis

# Empirical: the layers of a block, at least and at most; and of a stack that is worth cutting.
_FEWEST, _MOST, _LONG = 4, 8, 12
# Empirical: a barrier is weak if it exchanges m at most so many times within the sequence.
_WEAK = 8.0


def exchange_rates(medium: Medium) -> Floats:
    """Of each barrier: by emptying a thin layer, or the skin of a thick one."""
    masses = medium.capacity * medium.widths
    effusivity = effusivities(medium)
    thin, thick = (
        medium.permeability * (1 / each[:-1] + 1 / each[1:]) for each in (masses, effusivity)
    )
    return np.maximum(thin, thick**2)


def blocks_of(medium: Medium, problem: Precession) -> list[slice]:
    """None if the stack is short, or has too few weak barriers."""
    if medium.layers < _LONG:
        return []
    cuts = [0]
    for layer in 1 + np.flatnonzero(exchange_rates(medium) * problem.times[-1] <= _WEAK):
        if cuts[-1] + _FEWEST <= layer < medium.layers - 1:
            cuts.append(int(layer))
    cuts.append(medium.layers)
    return [slice(*ends) for ends in pairwise(cuts)] if np.diff(cuts).max() <= _MOST else []


class Chain(Matrices):
    """A state has equally many rows for each block; those that a block lacks stay zero."""

    def __init__(self, medium: Medium, spans: Sequence[slice], bases: list[Basis]) -> None:
        self._medium, self._spans, self._bases, self.parts = medium, spans, bases, len(spans)
        self._size = self.cost_per_row = max(len(each.rates) for each in bases)
        padded = [np.pad(each.rates, (0, self._size - len(each.rates)), "edge") for each in bases]
        self.rates = np.concatenate(padded)
        starts = np.array([span.start for span in spans])
        lengths = np.array([each.medium.length for each in bases])
        insets = np.array([self._inset_of(each.medium) for each in bases])
        self._centres = medium.edges[starts] + insets
        self._apart = lengths[:-1] - insets[:-1] + insets[1:]
        self.reach, cuts = lengths.max(), starts[1:]
        self._conductance = medium.permeability[cuts - 1] * area(medium, medium.edges[cuts])
        self.exchange_rate = float(exchange_rates(medium)[cuts - 1].max(initial=0.0))
        self._places = [
            np.r_[0.0, np.cumsum(each.medium.widths)][each.nodes.layer] + each.nodes.depth - inset
            for each, inset in zip(bases, insets, strict=True)
        ]
        self._position = self._padded(
            each.matrix(x) for each, x in zip(bases, self._places, strict=True)
        )
        self._edges = np.zeros((len(bases), 2, self._size))
        for edges, each in zip(self._edges, bases, strict=True):
            edges[:, : len(each.rates)] = each.sides[:, [0, -1]].T

    @staticmethod
    def _inset_of(block: Medium) -> float:
        """From the start of a block to its centre."""
        return block.length / 2

    def _padded(self, matrices: Iterable[Floats]) -> Floats:
        found = np.zeros((self.parts, self._size, self._size))
        for target, each in zip(found, matrices, strict=True):
            target[: len(each), : len(each)] = each
        return found

    @property
    def medium(self) -> Medium:
        return self._medium

    def start(self, initial: Profile) -> Array:
        parts = (
            each.project(initial.within(span))
            for each, span in zip(self._bases, self._spans, strict=True)
        )
        return np.concatenate([np.pad(each, (0, self._size - len(each))) for each in parts])

    def reader(self, problem: Precession, core: Indices) -> Callable[[Complexes], Complexes]:
        integrals = [layer_integrals(each) for each in self._bases]

        def read(state: Complexes) -> Complexes:
            pairs = zip(integrals, np.split(state, self.parts), strict=True)
            return np.vstack([each @ own[: each.shape[1]] for each, own in pairs])[core]

        return read

    def centres(self, problem: Precession) -> Floats | float:
        return (
            problem.initial.origin
            + np.repeat(self._centres, [span.stop - span.start for span in self._spans])[:, None]
        )

    def times_position(self, values: Complexes, components: Floats) -> Complexes:
        return by_part(self._position, components[0] * values).reshape(values.shape)

    def _matrices_of(self, per_layer: Floats) -> Floats:
        return self._padded(
            each.matrix(per_layer[span][each.nodes.layer])
            for each, span in zip(self._bases, self._spans, strict=True)
        )

    def multiplier(self, per_layer: Floats) -> Callable[[Complexes], Complexes]:
        matrices = self._matrices_of(per_layer)
        return lambda values: by_part(matrices, values).reshape(values.shape)

    def kicked(self, state: Complexes, area: float, turn: Turn) -> Complexes:
        state = state.copy()
        for own, each, x in zip(
            np.split(state, self.parts), self._bases, self._places, strict=True
        ):
            rows = slice(len(each.rates))
            own[rows] = real_times(
                each.samples, turn(real_times(each.samples.T, own[rows]), area * x[:, None])
            )
        return state

    def driven(
        self, values: Complexes, components: Floats, moments: Floats, gradients: Gradients
    ) -> Complexes:
        edges = by_part(self._edges, values).reshape(self.parts, 2, *values.shape[1:])
        flow = self._flow(edges, moments, gradients.turn)
        total = by_part(self._edges.swapaxes(1, 2), flow).reshape(values.shape)
        if components.any():
            total += self.times_position(gradients.along(values), components)
        return total

    def _flow(self, edges: Complexes, moments: Floats, turn: Turn) -> Complexes:
        """−κ [m] into each edge of each block, from m as blocks × 2 × … × stages × gradients."""
        flow = np.zeros_like(edges)
        if self.parts > 1:
            phase = np.outer(self._apart, moments[0])[..., None]
            jump = self._across(edges[1:, 0], phase, turn) - edges[:-1, 1]
            flow[:-1, 1] = (self._conductance * jump.T).T
            flow[1:, 0] = -self._across(flow[:-1, 1], -phase, turn)
        return flow

    def _across(self, values: Complexes, phases: Floats, turn: Turn) -> Complexes:
        """m as the neighbouring block holds it."""
        return turn(values, phases)
