"""Exact modes, and a correction for the ones that are dropped.

Truncated at N modes, the Bloch–Torrey matrices converge like N⁻⁵, and like N⁻³ at an angle: x u and
D u break the barrier conditions that every mode obeys. The dropped modes add up to simple shapes
beside the barriers. So the basis gains the part of a few such shapes that the kept modes miss,
diagonalised by Rayleigh–Ritz. Λ stays diagonal, and its exact entries stay exact.
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from septa.model._basics.checks import Array, Floats
from septa.model._basics.work import count_work
from septa.model._stacks.data import Profile
from septa.model._stacks.geometry import Points, effusivities
from septa.model._stacks.links import jumps, layer_sides, links
from septa.model._stacks.measure import area, is_round
from septa.model._stacks.medium import Medium
from septa.model._stacks.mixing import is_mixed
from septa.model._stacks.modes import Samples
from septa.spectral._spectrum.corrections import STIFF, Corrections
from septa.spectral._spectrum.modes import ExactModes
from septa.spectral._spectrum.quadrature import rule_for

# A unit shape that the modes match to this is rounding noise once they are taken out.
_DEPENDENT = 1e-11
# Empirical: to vanish in a well-mixed layer, a harmonic draws on every shape, and on its noise.
_DEPENDENT_IF_HELD = 1e-9


class Basis(ABC):
    """Orthonormal functions with `rates` Λ. Their `samples` and `slopes` at the `nodes` are times
    the `root_weights`; `sides` are their values at `layer_sides`."""

    medium: Medium
    rates: Floats
    nodes: Points
    root_weights: Floats
    samples: Floats

    @property
    @abstractmethod
    def slopes(self) -> Floats: ...

    @property
    @abstractmethod
    def sides(self) -> Floats: ...

    @abstractmethod
    def at(self, points: Points) -> Floats:
        """The functions' values, as functions × points."""

    def project(self, profile: Profile, t: Floats | None = None) -> Array:
        return (self.samples * self.root_weights) @ profile(self.nodes, t)

    def matrix(self, factor: Floats) -> Floats:
        """∫ w uₙ · factor · uₙ′, for a factor given at the nodes."""
        return (self.samples * factor) @ self.samples.T


class ModalBasis(Basis):
    """The quadrature is exact for products of two functions and a wave of the given `wavenumber`,
    and respects `cuts`."""

    def __init__(
        self,
        medium: Medium,
        count: int,
        corrections: Corrections | None,
        wavenumber: float,
        *cuts: Points,
    ) -> None:
        self.medium, self._modes, self._corrections = medium, ExactModes(medium, count), corrections
        self.rates = self._modes.eigenvalues
        self.nodes, weights = rule_for(medium, self.rates, corrections, wavenumber, cuts)
        count_work(2000 + 1e-3 * len(weights) * count**2)
        self.root_weights = np.sqrt(weights * self.medium.capacity[self.nodes.layer])
        with_sides = Points(
            *map(np.concatenate, zip(self.nodes, layer_sides(self.medium), strict=True))
        )
        sampled = self._modes.at(with_sides)
        self.samples = sampled.values[:, : len(weights)] * self.root_weights
        if corrections is not None and corrections.count:
            self._correct(corrections.at(with_sides), sampled)
        else:
            self._corrections = None

    def _correct(self, shapes: Samples, modes: Samples) -> None:
        missed = shapes.values[:, : len(self.root_weights)] * self.root_weights
        norms = np.linalg.norm(missed, axis=1)[:, None]
        missed /= norms
        self._known = np.zeros((len(missed), len(self.rates)))
        for _ in range(2):
            known = missed @ self.samples.T
            missed -= known @ self.samples
            self._known += known * norms
        samples, sizes, mixing = np.linalg.svd(missed.T, full_matrices=False)
        is_held = is_round(self.medium) and is_mixed(self.medium).any()
        kept = sizes > (_DEPENDENT_IF_HELD if is_held else _DEPENDENT)
        if not kept.any():
            self._corrections = None
            return
        mixing = mixing[kept] / sizes[kept, None] / norms.T
        energy = self._energy_roots(shapes, modes)
        # Singular values, not the eigenvalues of their squares: the energies span many decades.
        _, roots, rotation = np.linalg.svd(np.linalg.qr((mixing @ energy).T, mode="r"))
        self._mixing = rotation @ mixing
        samples = rotation @ samples.T[kept]
        samples -= (samples @ self.samples.T) @ self.samples  # normalising has magnified rounding
        self.samples = np.vstack([self.samples, samples])
        added = np.maximum(roots**2 + self.medium.decay.min(), self.rates[-1])
        self.rates = np.concatenate([self.rates, added])

    def _energy_roots(self, shapes: Samples, modes: Samples) -> Floats:
        """For what the modes miss of each shape, the terms whose squares sum to its energy."""
        medium, layer, inner = self.medium, self.nodes.layer, len(self.root_weights)
        effusivity = effusivities(medium)
        flux = shapes.flux[:, :inner] - self._known @ modes.flux[:, :inner]
        terms = [flux * (self.root_weights / effusivity[layer])]
        if (excess := medium.decay - medium.decay.min()).any():
            values = shapes.values[:, :inner] - self._known @ modes.values[:, :inner]
            terms.append(values * (self.root_weights * np.sqrt(excess[layer])))
        permeability, stiffness = links(medium)
        across = jumps(medium, shapes.values[:, inner:]) * (stiffness < STIFF)
        across -= self._known @ jumps(medium, modes.values[:, inner:], modes.flux[:, inner:])
        passing = np.where(permeability < np.inf, permeability, 0) * area(medium, medium.edges)
        terms.append(across * np.sqrt(passing))
        return np.hstack(terms)

    def _sampled(self, points: Points, part: int) -> Floats:
        """Return that part of the functions' `Samples`."""
        own = self._modes.at(points)[part]
        if self._corrections is None:
            return own
        missed = self._corrections.at(points)[part] - self._known @ own
        return np.vstack([own, self._mixing @ missed])

    def at(self, points: Points) -> Floats:
        return self._sampled(points, 0)

    @cached_property
    def sides(self) -> Floats:
        return self.at(layer_sides(self.medium))

    @cached_property
    def slopes(self) -> Floats:
        conductivity = (self.medium.capacity * self.medium.diffusivity)[self.nodes.layer]
        return self._sampled(self.nodes, 1) * (-self.root_weights / conductivity)
