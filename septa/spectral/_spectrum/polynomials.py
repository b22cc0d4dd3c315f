"""Ritz modes from polynomials alone, for layers that are only a few diffusion lengths wide.

There the corrections of `ModalBasis` would do nearly all the work, and finding exact modes for
them to correct would cost several times more than the signal.
"""

from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg import block_diag
from scipy.linalg.lapack import dsygv

from septa.model._basics.checks import Floats, Indices
from septa.model._basics.work import count_work
from septa.model._stacks.geometry import Points
from septa.model._stacks.measure import area
from septa.model._stacks.medium import Medium
from septa.spectral._spectrum.basis import Basis

_SPARE_POINTS = 3


class _Tables(NamedTuple):
    """Gauss points, as a `layer` and a `share` of it, with their `weights`. `roots` has a row for
    each function: its values there, its slopes there, and its jumps across the links. `sums` makes
    those functions of each layer's hats and bubbles."""

    layer: Indices
    share: Floats
    weights: Floats
    roots: Floats
    sums: Floats


def _series(degree: int) -> Floats:
    """Return the Legendre series, as columns, of two hats and the bubbles Pₙ − Pₙ₋₂."""
    found = np.eye(degree + 1) - np.eye(degree + 1, k=2)
    found[:2, :2] = [[0.5, 0.5], [-0.5, 0.5]]
    return found


@lru_cache(256)
def _tables(degrees: tuple[int, ...], is_tied: tuple[bool, ...], is_wound: bool) -> _Tables:
    """A link that `is_tied` allows no jump. If it `is_wound`, a wave multiplies the functions."""
    counts = [each + _SPARE_POINTS + is_wound * (each // 2 + 1) for each in degrees]
    nodes, weights = zip(*map(legendre.leggauss, counts), strict=True)
    pairs = list(zip(nodes, map(_series, degrees), strict=True))
    values = block_diag(*(legendre.legval(x, series) for x, series in pairs))
    slopes = block_diag(*(legendre.legval(x, legendre.legder(k, scl=2)) for x, k in pairs))
    layers, firsts = np.arange(len(degrees)), np.cumsum([0, *np.add(degrees[:-1], 1)], dtype=int)
    jumps = np.zeros((len(values), len(is_tied)))
    jumps[firsts, layers], jumps[firsts + 1, layers + 1] = -1, 1
    is_free = ~jumps[:, list(is_tied)].any(axis=1)
    joined = np.abs(jumps[:, 1:-1][:, np.array(is_tied[1:-1], bool)]).T
    sums = np.vstack([np.eye(len(values))[is_free], joined])
    roots, share = sums @ np.hstack([values, slopes, jumps]), (1 + np.concatenate(nodes)) / 2
    return _Tables(np.repeat(layers, counts), share, np.concatenate(weights) / 2, roots, sums)


class PolynomialBasis(Basis):
    """Of these `degrees`. Rates near the `shift` keep the most digits."""

    def __init__(
        self, medium: Medium, degrees: tuple[int, ...], shift: float, is_wound: bool
    ) -> None:
        links = [medium.left, *medium.permeability.tolist(), medium.right]
        self._tables = _tables(degrees, tuple(each == np.inf for each in links), is_wound)
        layer, share, weights, roots, _ = self._tables
        widths, floor = medium.widths[layer], min(medium.decay.tolist())
        self.medium, self.nodes, self._degrees = medium, Points(layer, share * widths), degrees
        masses = weights * (medium.widths * medium.capacity)[layer]
        masses *= area(medium, medium.edges[layer] + self.nodes.depth)
        passing = area(medium, medium.edges) * [each if each < np.inf else 0.0 for each in links]
        self.root_weights = np.sqrt(masses)
        rates = medium.decay + (shift - floor), medium.diffusivity / medium.widths**2
        factors = np.concatenate([masses * rates[0][layer], masses * rates[1][layer], passing])
        values = roots[:, : len(layer)] * self.root_weights
        # It is 1/(λ + shift) that is found, since the stiffest rates would round the slowest away.
        inverses, vectors, failure = dsygv(values @ values.T, (roots * factors) @ roots.T)
        if failure:
            raise np.linalg.LinAlgError
        self._mixing = (vectors / np.sqrt(inverses)).T[::-1]
        self.rates, self.samples = 1 / inverses[::-1] + (floor - shift), self._mixing @ values
        count_work(100 + 1e-2 * len(values) ** 3)

    def at(self, points: Points) -> Floats:
        coefficients = self._mixing @ self._tables.sums
        found, first = np.empty((len(coefficients), len(points.layer))), 0
        for layer, degree in enumerate(self._degrees):
            own, is_own = (
                coefficients[:, first : (first := first + degree + 1)],
                points.layer == layer,
            )
            x = 2 * points.depth[is_own] / self.medium.widths[layer] - 1
            found[:, is_own] = own @ (legendre.legvander(x, degree) @ _series(degree)).T
        return found

    @cached_property
    def sides(self) -> Floats:
        firsts = np.cumsum([0, *np.add(self._degrees[:-1], 1)], dtype=int)
        return self._mixing @ self._tables.sums[:, np.concatenate([firsts, firsts + 1])]

    @cached_property
    def slopes(self) -> Floats:
        count, widths = len(self.root_weights), self.medium.widths[self.nodes.layer]
        return (
            self._mixing @ self._tables.roots[:, count : 2 * count] * (self.root_weights / widths)
        )
