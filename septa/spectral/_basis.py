"""Exact modes, and a correction for the ones that are dropped.

Truncated at N modes, the Bloch–Torrey matrices converge like N⁻⁵, and like N⁻³ at an angle: x u and
D u break the barrier conditions that every mode obeys. What the dropped modes add up to is nearly
polynomial in each layer. So the basis gains the part of each layer's polynomials that the kept
modes miss, diagonalised by Rayleigh–Ritz. Λ stays diagonal, and its exact entries stay exact.
"""

from functools import cache

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse
from scipy.linalg import svd
from scipy.special import roots_legendre

from septa.model._checks import Array, Floats, Indices
from septa.model._data import Profile
from septa.model._medium import Medium, Points, segments
from septa.spectral._modes import ExactModes

# A unit polynomial that the modes match to this is rounding noise once they are taken out.
_DEPENDENT = 1e-10
# A barrier or end this much stiffer than the layers beside it needs no correction to its jump.
_STIFF = 1e12
_gauss = cache(roots_legendre)


class Basis:
    """Orthonormal functions with `rates` Λ, sampled at `nodes` and times `root_weights`.

    `degrees` gives each layer's polynomials (none: plain truncation). The quadrature is exact for
    products of two functions and a wave of the given `wavenumber`, and respects `cuts`.
    """

    def __init__(
        self, medium: Medium, count: int, degrees: Indices | None, wavenumber: float, *cuts: Points
    ) -> None:
        self.medium, self._modes = medium, ExactModes(medium, count)
        self.rates, self._degrees = self._modes.eigenvalues, degrees
        self.nodes, weights = _quadrature(medium, self.rates, degrees, wavenumber, cuts)
        self.root_weights = np.sqrt(weights * medium.capacity[self.nodes.layer])
        values, flux = self._modes._at(self.nodes)
        self.samples = values * self.root_weights
        if degrees is not None:
            self._correct(degrees, values, flux)

    def _correct(self, degrees: Indices, values: Floats, flux: Floats) -> None:
        self._joined = _conforming(self.medium, degrees)
        polynomials, polynomial_flux = self._polynomials(self.nodes)
        missed = polynomials * self.root_weights
        norms = np.linalg.norm(missed, axis=1)[:, None]
        missed /= norms
        self._known = np.zeros((len(missed), len(self.rates)))
        for _ in range(2):
            known = missed @ self.samples.T
            missed -= known @ self.samples
            self._known += known * norms
        mixing, sizes, samples = svd(missed, full_matrices=False, check_finite=False)
        kept = sizes > _DEPENDENT
        mixing = (mixing[:, kept] / sizes[kept] / norms).T
        energy = self._energy_roots(polynomials, polynomial_flux, values, flux)
        rotation, roots, _ = svd(mixing @ energy, full_matrices=False, check_finite=False)
        self._mixing = rotation.T @ mixing
        self.samples = np.vstack([self.samples, rotation.T @ samples[kept]])
        self.rates = np.r_[
            self.rates, np.maximum(roots**2 + self.medium.decay.min(), self.rates[-1])
        ]

    def _energy_roots(
        self, polynomials: Floats, polynomial_flux: Floats, values: Floats, flux: Floats
    ) -> Floats:
        """For each polynomial less its known part, the terms whose squares sum to its energy."""
        medium, layer = self.medium, self.nodes.layer
        stiffness = medium.capacity * np.sqrt(medium.diffusivity)
        terms = [(polynomial_flux - self._known @ flux) * (self.root_weights / stiffness[layer])]
        if (excess := medium.decay - medium.decay.min()).any():
            missed = polynomials - self._known @ values
            terms.append(missed * (self.root_weights * np.sqrt(excess[layer])))
        every = np.arange(medium.layers)
        sides = Points(np.r_[every, every], np.r_[0 * medium.widths, medium.widths])

        def jumps(at_sides: Floats) -> Floats:
            first, last = np.split(at_sides, 2, axis=1)
            return np.c_[0 * first[:, 0], last] - np.c_[first, 0 * last[:, 0]]

        mode_values, mode_flux = self._modes._at(sides)
        permeability, stiff = _links(medium)
        # Across a good contact, the flux knows the jump better than the values do.
        mode_jumps = jumps(mode_values)
        good = stiff > 1
        mode_jumps[:, good] = mode_flux[:, np.r_[every, -1]][:, good] / permeability[good]
        missed = jumps(self._polynomials(sides)[0]) - self._known @ mode_jumps
        terms.append(missed[:, stiff < _STIFF] * np.sqrt(permeability[stiff < _STIFF]))
        return np.hstack(terms)

    def _polynomials(self, points: Points) -> tuple[Floats, Floats]:
        """Values and flux. Each layer has two linear hats, then bubbles Pₙ − Pₙ₋₂."""
        assert self._degrees is not None
        medium, top = self.medium, int(self._degrees.max())
        xi = 2 * points.depth / medium.widths[points.layer] - 1
        table, orders = legendre.legvander(xi, top), np.arange(top + 1)
        values = np.c_[(1 - xi) / 2, (1 + xi) / 2, table[:, 2:] - table[:, :-2]]
        slopes = np.c_[0 * xi - 0.5, 0 * xi + 0.5, (2 * orders[2:] - 1) * table[:, 1:-1]]
        conductance = 2 * medium.capacity * medium.diffusivity / medium.widths
        point, order = np.nonzero(orders <= self._degrees[points.layer, None])
        rows = _first_rows(self._degrees)[points.layer[point]] + order
        local = np.zeros((2, self._joined.shape[1], len(xi)))
        local[0, rows, point] = values[point, order]
        local[1, rows, point] = -conductance[points.layer[point]] * slopes[point, order]
        return self._joined @ local[0], self._joined @ local[1]

    def at(self, points: Points) -> Floats:
        """The functions' values, as functions × points."""
        values = self._modes._at(points)[0]
        if self._degrees is None:
            return values
        missed = self._polynomials(points)[0] - self._known @ values
        return np.vstack([values, self._mixing @ missed])

    def project(self, profile: Profile, t: Floats | None = None) -> Array:
        return (self.samples * self.root_weights) @ profile(self.nodes, t)

    def matrix(self, factor: Floats) -> Floats:
        """∫ w uₙ · factor · uₙ′, for a factor given at the nodes."""
        return (self.samples * factor) @ self.samples.T


def _first_rows(degrees: Indices) -> Indices:
    return np.r_[0, np.cumsum(degrees + 1)]


def _links(medium: Medium) -> tuple[Floats, Floats]:
    """K₋, each κ and K₊, and their ratios to the lesser conductance w D / l beside them."""
    permeability = np.r_[medium.left, medium.permeability, medium.right]
    conductance = np.r_[np.inf, medium.capacity * medium.diffusivity / medium.widths, np.inf]
    return permeability, permeability / np.minimum(conductance[:-1], conductance[1:])


def _conforming(medium: Medium, degrees: Indices) -> sparse.csr_array:
    """Combinations of the layers' polynomials that have finite energy."""
    first, can_jump = _first_rows(degrees), _links(medium)[1] < _STIFF
    masses = np.r_[np.inf, medium.capacity * medium.widths, np.inf]
    groups = [[row] for i in range(medium.layers) for row in range(first[i] + 2, first[i + 1])]
    for link in range(medium.layers + 1):
        before, after = first[link - 1] + 1, first[link]
        if 0 < link < medium.layers:
            groups.append([before, after])
        if can_jump[link]:  # the lighter hat alone, which is far from the joined one
            groups.append([before if masses[link] < masses[link + 1] else after])
    pointers = np.cumsum([0, *map(len, groups)])
    entries = (np.ones(pointers[-1]), np.concatenate(groups), pointers)
    return sparse.csr_array(entries, shape=(len(groups), first[-1]))


def _quadrature(
    medium: Medium,
    rates: Floats,
    degrees: Indices | None,
    wavenumber: float,
    cuts: tuple[Points, ...],
) -> tuple[Points, Floats]:
    variation = np.sqrt(np.abs(rates[[0, -1], None] - medium.decay) / medium.diffusivity)
    fastest = variation.max(axis=0)
    # In a strong sink every mode dies within a thin skin, and only that needs fine sampling.
    skin = np.where(medium.decay > rates[-1], 40 / np.maximum(variation[1], 1e-300), np.inf)
    sinks = np.flatnonzero(skin < medium.widths / 2)
    skins = Points(np.r_[sinks, sinks], np.r_[skin[sinks], medium.widths[sinks] - skin[sinks]])
    layer, start, stop = segments(medium, skins, *cuts)
    dead = (start >= skin[layer]) & (stop <= medium.widths[layer] - skin[layer])
    phases = (np.where(dead, 0, 2 * fastest[layer]) + wavenumber) * (stop - start) / 2
    data_degree = 6 * any(len(points.layer) for points in cuts)
    powers = 0 if degrees is None else degrees[layer]
    counts = phases / 2 + 4 * np.cbrt(phases) + powers + 4 + data_degree
    depths, weights = [], []
    for begin, end, count in zip(start, stop, 4 * np.ceil(counts / 4).astype(int), strict=True):
        nodes, factors = _gauss(count)
        depths.append(begin + (end - begin) * (1 + nodes) / 2)
        weights.append((end - begin) / 2 * factors)
    layers = np.repeat(layer, [len(each) for each in depths])
    return Points(layers, np.concatenate(depths)), np.concatenate(weights)
