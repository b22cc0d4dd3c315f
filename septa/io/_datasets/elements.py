"""The Lagrange element that a block of cells has, with a rule to integrate over it.

Every format orders the nodes of a cell in its own way. So their order is not looked up: their
places among the corners show it.
"""

import math
from functools import reduce
from itertools import product
from typing import NamedTuple

import numpy as np

from septa.io._datasets import dataset
from septa.io._datasets.dataset import Shape
from septa.model._basics.checks import Floats, Indices

# Each shape is a product of simplices of these dimensions, and has these corners.
_SHAPES = {
    dataset.LINE: ((1,), "0 1"),
    dataset.TRIANGLE: ((2,), "00 10 01"),
    dataset.QUADRILATERAL: ((1, 1), "00 10 11 01"),
    dataset.TETRAHEDRON: ((3,), "000 100 010 001"),
    dataset.WEDGE: ((2, 1), "000 100 010 001 101 011"),
    dataset.HEXAHEDRON: ((1, 1, 1), "000 100 110 010 001 101 111 011"),
}
# So many cells show where the nodes lie. Within this share of a cell, they lie alike in each.
_SAMPLE, _ALIKE = 200, 1e-3
_HIGHEST_ORDER = 8


class Element(NamedTuple):
    """At the points of its rule: the `weights`, each node's shape function as points × nodes, and
    the `slopes` of those as points × dimensions × nodes."""

    weights: Floats
    shapes: Floats
    slopes: Floats


def element_of(shape: Shape, nodes: Floats) -> Element | None:
    """`nodes` are cells × nodes × coordinates. Return None if the cells are no such elements."""
    if shape not in _SHAPES:
        return None
    factors, written = _SHAPES[shape]
    corners = np.array([list(map(float, each)) for each in written.split()])
    counts = [math.prod(math.comb(k + d, d) for d in factors) for k in range(_HIGHEST_ORDER + 1)]
    order = int(np.searchsorted(counts, nodes.shape[1]))
    places = _places(_Basis(factors, corners, 1), nodes[:: 1 + len(nodes) // _SAMPLE], order)
    if order > _HIGHEST_ORDER or len((basis := _Basis(factors, places, order)).powers) < len(
        places
    ):
        return None
    points, weights = _rule(factors, order + 2)
    return Element(weights, basis.values(points), basis.slopes(points))


class _Basis:
    """It has the lowest powers that the nodes can tell apart, and so takes serendipity elements."""

    def __init__(self, factors: tuple[int, ...], places: Floats, order: int) -> None:
        def degrees(powers: tuple[int, ...]) -> tuple[int, int]:
            return int(np.add.reduceat(powers, np.cumsum([0, *factors[:-1]])).max()), sum(powers)

        self.corners, self.powers = places, np.empty((0, sum(factors)), int)
        for each in sorted(product(range(order + 1), repeat=sum(factors)), key=degrees):
            more = np.vstack([self.powers, each])
            if len(more) <= len(places) and np.linalg.matrix_rank(
                _monomials(places, more), 1e-9
            ) == len(more):
                self.powers = more
        self._inverse = np.linalg.pinv(_monomials(places, self.powers))

    def values(self, points: Floats) -> Floats:
        return _monomials(points, self.powers) @ self._inverse

    def slopes(self, points: Floats) -> Floats:
        # A step along the imaginary axis gives a derivative with no cancellation.
        return 1e20 * self.values(points[..., None, :] + 1e-20j * np.eye(points.shape[-1])).imag


def _monomials(points: Floats, powers: Indices) -> Floats:
    return ((2 * points[..., None, :] - 1) ** powers).prod(axis=-1)


def _places(linear: _Basis, nodes: Floats, order: int) -> Floats:
    """Return where the nodes lie in the reference cell, by Newton's method."""
    corners, at = (
        nodes[:, None, : len(linear.corners)],
        np.zeros((*nodes.shape[:2], 1)) + linear.corners.mean(axis=0),
    )
    for _ in range(6):
        miss = nodes[:, :, None] - linear.values(at)[:, :, None] @ corners
        at = at + (miss @ np.linalg.pinv(linear.slopes(at) @ corners))[:, :, 0]
    found = np.median(at, axis=0)
    even = np.rint(found * order) / order
    # Curved cells only seem to have uneven nodes. FEniCSx's lie at Lobatto's points.
    is_own = order > 2 and np.median(np.abs(at - found).max(axis=(1, 2))) < _ALIKE
    return np.where(is_own & (np.abs(found - even) > _ALIKE), found, even)


def _rule(factors: tuple[int, ...], count: int) -> tuple[Floats, Floats]:
    """Return Gauss's, with so many points along each axis. A simplex is a cone over a lower one."""
    from scipy.special import roots_jacobi

    def extended(rule: tuple[Floats, Floats], below: int) -> tuple[Floats, Floats]:
        (points, weights), (line, own) = rule, roots_jacobi(count, below, 0)
        new, points = (
            np.tile((1 + line) / 2, len(points))[:, None],
            np.repeat(points, count, axis=0),
        )
        points[:, points.shape[1] - below :] *= 1 - new
        return np.c_[points, new], np.kron(weights, own / 2 ** (below + 1))

    return reduce(
        extended, [k for each in factors for k in range(each)], (np.empty((1, 0)), np.ones(1))
    )
