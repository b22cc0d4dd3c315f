"""Exact modes, and a correction for the ones that are dropped.

Truncated at N modes, the Bloch–Torrey matrices converge like N⁻⁵, and like N⁻³ at an angle: x u and
D u break the barrier conditions that every mode obeys. The dropped modes add up to simple shapes
beside the barriers. So the basis gains the part of a few such shapes that the kept modes miss,
diagonalised by Rayleigh–Ritz. Λ stays diagonal, and its exact entries stay exact.
"""

from functools import cache

import numpy as np
from scipy.special import roots_legendre

from septa.model._checks import Array, Floats
from septa.model._data import Profile
from septa.model._geometry import Points, segments
from septa.model._links import jumps, layer_sides, links
from septa.model._medium import Medium
from septa.model._modes import Samples
from septa.model._smooth import DEGREE
from septa.spectral._spectrum.corrections import STIFF, Corrections
from septa.spectral._spectrum.modes import ExactModes

# A unit shape that the modes match to this is rounding noise once they are taken out.
_DEPENDENT = 1e-11
_gauss = cache(roots_legendre)

# Panels for exponentials start this many decay lengths deep, grow fourfold, and stop short of the
# layer's middle. Then a bounded number of points resolves any steepness.
_FIRST_PANEL = 8
_PANEL_GROWTH = 4.0 ** np.arange(24)
_SKIN_SHARE = 0.4
# Gauss points. A wave of phase φ needs φ/2 and then a transition ∝ ∛φ, and an exponential of depth
# d needs ∝ √d: those laws are Bessel asymptotics, and the factors are empirical.
_TRANSITION = 4
_PER_ROOT_DEPTH = 4.5
_MOST_FOR_SKIN = 20
_SPARE_POINTS = 3
# Derived: n more points integrate 2n more degrees, here those of a profile's pieces.
_FOR_DATA = (DEGREE + 1) // 2


class Basis:
    """Orthonormal functions with `rates` Λ, sampled at `nodes` and times `root_weights`.

    The quadrature is exact for products of two functions and a wave of the given `wavenumber`,
    and respects `cuts`.
    """

    def __init__(
        self,
        medium: Medium,
        count: int,
        corrections: Corrections | None,
        wavenumber: float,
        *cuts: Points,
    ) -> None:
        self.medium, self._modes = medium, ExactModes(medium, count)
        self.rates, self._corrections = self._modes.eigenvalues, corrections
        self.nodes, weights = _quadrature(medium, self.rates, corrections, wavenumber, cuts)
        self.root_weights = np.sqrt(weights * medium.capacity[self.nodes.layer])
        with_sides = Points(*map(np.concatenate, zip(self.nodes, layer_sides(medium), strict=True)))
        modes = self._modes.at(with_sides)
        self.samples = modes.values[:, : len(weights)] * self.root_weights
        if corrections is not None:
            self._correct(corrections.at(with_sides), modes)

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
        kept = sizes > _DEPENDENT
        if not kept.any():
            self._corrections = None
            return
        mixing = mixing[kept] / sizes[kept, None] / norms.T
        energy = self._energy_roots(*shapes, exact=False)
        energy -= self._known @ self._energy_roots(*modes, exact=True)
        # Singular values, not the eigenvalues of their squares: the energies span many decades.
        _, roots, rotation = np.linalg.svd(np.linalg.qr((mixing @ energy).T, mode="r"))
        self._mixing = rotation @ mixing
        samples = rotation @ samples.T[kept]
        samples -= (samples @ self.samples.T) @ self.samples  # normalising has magnified rounding
        self.samples = np.vstack([self.samples, samples])
        added = np.maximum(roots**2 + self.medium.decay.min(), self.rates[-1])
        self.rates = np.r_[self.rates, added]

    def _energy_roots(self, values: Floats, flux: Floats, exact: bool) -> Floats:
        """For each function, the terms whose squares sum to its energy."""
        medium, layer, inner = self.medium, self.nodes.layer, len(self.root_weights)
        effusivity = medium.capacity * np.sqrt(medium.diffusivity)
        terms = [flux[:, :inner] * (self.root_weights / effusivity[layer])]
        if (excess := medium.decay - medium.decay.min()).any():
            terms.append(values[:, :inner] * (self.root_weights * np.sqrt(excess[layer])))
        across = jumps(medium, values[:, inner:], flux[:, inner:] if exact else None)
        permeability, stiffness = links(medium)
        terms.append(across[:, stiffness < STIFF] * np.sqrt(permeability[stiffness < STIFF]))
        return np.hstack(terms)

    def at(self, points: Points) -> Floats:
        """The functions' values, as functions × points."""
        values = self._modes.at(points).values
        if self._corrections is None:
            return values
        missed = self._corrections.at(points).values - self._known @ values
        return np.vstack([values, self._mixing @ missed])

    def project(self, profile: Profile, t: Floats | None = None) -> Array:
        return (self.samples * self.root_weights) @ profile(self.nodes, t)

    def matrix(self, factor: Floats) -> Floats:
        """∫ w uₙ · factor · uₙ′, for a factor given at the nodes."""
        return (self.samples * factor) @ self.samples.T


def _quadrature(
    medium: Medium,
    rates: Floats,
    corrections: Corrections | None,
    wavenumber: float,
    cuts: tuple[Points, ...],
) -> tuple[Points, Floats]:
    """Gauss points on each layer, with finer panels at the edges of those that have a skin."""
    lowest, highest = (rates[[0, -1], None] - medium.decay) / medium.diffusivity
    waving, steepest = np.sqrt(np.maximum(highest, 0)), np.sqrt(np.maximum(-lowest, 0))
    degrees = 0 * medium.widths
    if corrections is not None:
        steepest, degrees = np.maximum(steepest, corrections.steepest), corrections.degrees
    depths = np.outer(_FIRST_PANEL / np.maximum(steepest, 1e-200), _PANEL_GROWTH)
    skinned, level = np.nonzero(depths < _SKIN_SHARE * medium.widths[:, None])
    depth = depths[skinned, level]
    skins = Points(np.r_[skinned, skinned], np.r_[depth, medium.widths[skinned] - depth])
    layer, start, stop = segments(medium, skins, *cuts)
    phases = (2 * waving[layer] + wavenumber) * (stop - start) / 2
    for_waves = phases / 2 + _TRANSITION * np.cbrt(phases)
    for_skins = np.minimum(
        _PER_ROOT_DEPTH * np.sqrt(steepest[layer] * (stop - start)), _MOST_FOR_SKIN
    )
    counts = for_waves + np.maximum(degrees[layer], for_skins) + _SPARE_POINTS
    counts += _FOR_DATA * any(len(points.layer) for points in cuts)
    nodes, weights = zip(*(_gauss(2 * int(count / 2 + 1)) for count in counts), strict=True)
    sizes = [len(each) for each in nodes]
    half = np.repeat(stop - start, sizes) / 2
    depth = np.repeat(start, sizes) + half * (1 + np.concatenate(nodes))
    return Points(np.repeat(layer, sizes), depth), half * np.concatenate(weights)
