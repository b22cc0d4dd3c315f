"""A large round body, as a chain of sealed rings that each measure r from their own centre c.

Each ring holds m exp(i q c μ), with q = G ∫f and μ the cosine of the angle to the gradient. That
varies slowly with μ, so neither the harmonics that it needs nor the steps grow with the radius.
In exchange, the angular energy A of a harmonic becomes A + i q c [μ, A] + q² c² (1 − μ²).
"""

import math
from collections.abc import Callable, Sequence
from functools import partial, reduce

import numpy as np

from septa.model._basics.checks import Array, Complexes, Floats, Indices
from septa.model._stacks.data import Profile
from septa.model._stacks.geometry import positions, substack
from septa.model._stacks.measure import angular_eigenvalue
from septa.model._stacks.medium import Medium
from septa.questions._layered.harmonics import Harmonics
from septa.questions._layered.problems import Precession
from septa.spectral._signals.chain import Chain, blocks_of
from septa.spectral._signals.gradients import Gradients
from septa.spectral._signals.matrices import Turn, by_part, real_times
from septa.spectral._signals.round_matrices import radial_modes, require_memory, times_plane_wave
from septa.spectral._spectrum.basis import Basis

# Empirical: the largest c/r, since the terms in q are iterated on; and their pace as an exchange.
_FARTHEST_CENTRE, _PACE = 1.5, 0.2
# Empirical: the factor in harmonics, and in work, that repays those terms.
_WORTH = 2.0


def _inset_of(block: Medium) -> float:
    return min(block.length / 2, (_FARTHEST_CENTRE - 1) * block.inner_radius)


def reach_of(ring: Medium) -> float:
    return ring.length - _inset_of(ring)


def phase_deviation(medium: Medium, problem: Precession) -> float:
    """A bound on the rms phase that diffusion gives a spin."""
    return math.sqrt(2 * problem.weighting * medium.diffusivity.max())


def _damping(medium: Medium, problem: Precession) -> float:
    return problem.wavenumber**2 * medium.diffusivity.max()


def rings_of(medium: Medium, problem: Precession, only_moments: bool) -> list[slice]:
    """The blocks of a chain, or else the whole as one ring; none unless that saves work."""
    # What passes between rings is rewound about one fixed direction.
    spans = ([] if problem.turns else blocks_of(medium, problem)) or [slice(0, medium.layers)]
    reach, radius = max(reach_of(substack(medium, span)) for span in spans), medium.edges[-1]
    wound = problem.wavenumber * radius
    unwound = _WORTH * (problem.wavenumber * reach + phase_deviation(medium, problem))
    if not (problem.refocuses and wound > unwound):
        return []
    # The work is harmonics × steps × modes. With only instant pulses, a wound body takes no steps.
    steps = problem.sweep * reach + _damping(medium, problem) * problem.times[-1]
    saves = wound * (1 + problem.sweep * radius) * len(spans) > unwound * steps
    return spans if saves or only_moments else []


class Rings(Chain):
    """A state is rings × harmonics × modes. Each harmonic has its own modes, and the operators
    act in the ring's radial basis, from which all those are drawn."""

    _inset_of = staticmethod(_inset_of)

    def __init__(
        self,
        medium: Medium,
        spans: Sequence[slice],
        bases: list[Basis],
        harmonics: Harmonics,
        problem: Precession,
    ) -> None:
        super().__init__(medium, spans, bases)
        self._shape = len(bases), len(harmonics.degree), self._size
        require_memory(len(harmonics.degree), self._size, copies=len(bases))
        self.reach = max(reach_of(each.medium) for each in bases)
        self.exchange_rate += _PACE * _damping(medium, problem)
        rates, self._rotations = np.zeros(self._shape), np.zeros((*self._shape, self._size))
        for own, rotations, each in zip(rates, self._rotations, bases, strict=True):
            size, degree = len(each.rates), harmonics.degree
            by_degree, rotated = radial_modes(each, int(degree[-1]), 1 / problem.times[-1])
            own[:, :size], own[:, size:] = by_degree[degree], each.rates[-1]
            rotations[:, :size, :size] = rotated[degree]
        self.rates = rates.ravel()
        self._edges = (self._edges[:, None] @ self._rotations.mT).reshape(-1, 2, self._size)
        self._harmonics = harmonics
        self._centrifugal = self._padded(
            each.matrix(
                each.medium.diffusivity[each.nodes.layer] / positions(each.medium, each.nodes) ** 2
            )
            for each in bases
        )

    def _by_ring(self, act: Callable[[int, Complexes], Complexes], values: Complexes) -> Complexes:
        """`act` takes a ring's index, and its values as harmonics × radial functions × the rest.

        One ring at a time stays within the processor's cache.
        """
        found, shape = np.empty_like(values), (*self._shape[1:], *values.shape[1:])
        rings = zip(np.split(values, self.parts), np.split(found, self.parts), strict=True)
        for ring, (own, target) in enumerate(rings):
            plain = by_part(self._rotations[ring].swapaxes(1, 2), own).reshape(shape)
            target[:] = by_part(self._rotations[ring], act(ring, plain)).reshape(own.shape)
        return found

    def start(self, initial: Profile) -> Array:
        own = super().start(initial).reshape(self.parts, 1, -1)
        return np.pad(own, [(0, 0), (0, self._shape[1] - 1), (0, 0)]).ravel()

    def reader(self, problem: Precession, core: Indices) -> Callable[[Complexes], Complexes]:
        read = super().reader(problem, core)
        return lambda state: read(state.reshape(*self._shape, -1)[:, 0].reshape(-1, state.shape[1]))

    def centres(self, problem: Precession) -> float:
        """A reading is taken only where q is 0."""
        return 0.0

    def multiplier(self, per_layer: Floats) -> Callable[[Complexes], Complexes]:
        matrices = self._matrices_of(per_layer)
        return partial(self._by_ring, lambda ring, plain: _radially(matrices[ring], plain))

    def kicked(self, state: Complexes, area: float, turn: Turn) -> Complexes:
        def act(ring: int, plain: Complexes) -> Complexes:
            samples = self._bases[ring].samples
            values, phases = samples.T @ plain[:, : len(samples)], area * self._places[ring]
            turned = times_plane_wave(self._harmonics, values, phases[:, None], turn)
            plain[:, : len(samples)] = samples @ turned
            return plain

        return self._by_ring(act, state)

    def driven(
        self, values: Complexes, components: Floats, moments: Floats, gradients: Gradients
    ) -> Complexes:
        def act(ring: int, plain: Complexes) -> Complexes:
            once, wound = gradients.along(plain), self._centres[ring] * moments[..., None]
            turned, twice = self._cosines(wound, once), gradients.along(once)
            bent = self._cosines(wound, energies * once - gradients.along(turned))
            bent += (wound**2).sum(axis=0) * twice - energies * turned
            total = _radially(self._centrifugal[ring], bent)
            if components.any():
                total += _radially(self._position[ring], self._cosines(components, once))
            return total

        energies = angular_eigenvalue(self.medium, self._harmonics.degree).reshape(-1, 1, 1, 1)
        total = self._by_ring(act, values)
        edges = by_part(self._edges, values).reshape(*self._shape[:2], 2, *values.shape[1:])
        flow = self._flow(edges.swapaxes(1, 2), moments, gradients.turn).swapaxes(1, 2)
        total += by_part(self._edges.swapaxes(1, 2), flow).reshape(values.shape)
        return total

    def _cosines(self, vector: Floats, values: Complexes) -> Complexes:
        """Times vector · x/r, for a vector as components × stages × 1."""
        pairs = zip(self._harmonics.couplings, vector, strict=True)
        return reduce(np.add, (real_times(matrix, values) * part for matrix, part in pairs))

    def _across(self, values: Complexes, phases: Floats, turn: Turn) -> Complexes:
        return times_plane_wave(self._harmonics, values.swapaxes(0, 1), phases, turn).swapaxes(0, 1)


def _radially(matrix: Floats, values: Complexes) -> Complexes:
    flat = values.reshape(*values.shape[:2], -1).view(float)
    return (matrix @ flat).view(complex).reshape(values.shape)
