"""The mean of a function over cells, by adaptive quadrature that respects the barriers."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev, legendre

from septa.model._basics.checks import Array, Floats, Indices, within_size_limit
from septa.model._basics.errors import UnresolvedError

_GAUSS, _GAUSS_WEIGHTS = legendre.leggauss(8)
# A second rule reaches almost to the ends, so that it notices a layer too thin for the first.
_CHECK = chebyshev.chebpts2(11) * (1 - 1e-9)
_CHECK_WEIGHTS = 2 * np.linalg.inv(legendre.legvander(_CHECK, len(_CHECK) - 1))[0]
# The two rules must agree to this share of the largest value. The Gauss rule is then far better.
_AGREEMENT = 1e-12
_HALVINGS = 40


def cell_means(
    sample: Callable[[Floats, Indices], Array],
    left: Floats,
    right: Floats,
    edges: Floats,
    size: float,
) -> Array:
    """`sample(x, rows)` gives the function of each row at x, rounded in proportion to `size`."""
    first, last = np.searchsorted(edges[1:-1], left, "right"), np.searchsorted(edges[1:-1], right)
    row = np.repeat(np.arange(len(left)), last - first + 1)
    layer = first[row] + np.arange(len(row)) - np.searchsorted(row, row)
    start, stop = np.maximum(left[row], edges[layer]), np.minimum(right[row], edges[layer + 1])
    nodes, totals = np.r_[_GAUSS, _CHECK], np.zeros(len(left), complex)
    for _ in range(_HALVINGS):
        within_size_limit("the samples for cell means", len(row) * len(nodes))
        middle, share = (start + stop) / 2, (stop - start) / 2 / (right - left)[row]
        x = middle[:, None] + np.outer((stop - start) / 2, nodes)
        values = sample(x.ravel(), np.repeat(row, len(nodes))).reshape(x.shape)
        gauss, check = np.split(values, [len(_GAUSS)], axis=1)
        parts, size = gauss @ _GAUSS_WEIGHTS * share, max(size, np.abs(values).max())
        rough = np.abs(parts - check @ _CHECK_WEIGHTS * share) > _AGREEMENT * size
        np.add.at(totals, row[~rough], parts[~rough])
        if not rough.any():
            return totals if np.iscomplexobj(values) else totals.real
        row = np.tile(row[rough], 2)
        start, stop = np.r_[start[rough], middle[rough]], np.r_[middle[rough], stop[rough]]
    raise UnresolvedError("cell means: the exact values are too rough to average")
