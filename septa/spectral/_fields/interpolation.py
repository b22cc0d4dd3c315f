"""A field at very many points, from Chebyshev points on panels that adapt to it.

Between barriers and cuts the field is analytic. Its boundary layers start at those, where a node
always lies, so none can hide between the nodes.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from septa.model._basics.checks import Floats, Indices
from septa.model._stacks.geometry import Points, segments
from septa.model._stacks.medium import Medium
from septa.questions._in_time import State
from septa.spectral._compile import compiled

_NODES = chebyshev.chebpts2(20)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))
# A panel is resolved if its last coefficients are below this share of the field's peak.
_ROUNDING = 2e-14
# Empirical: with fewer points than this, in all or in a panel, it is quicker to solve at each.
WORTH_INTERPOLATING, _FEW = 2000, 3 * len(_NODES)


def interpolated(
    solve: Callable[[Points], State],
    medium: Medium,
    points: Points,
    cuts: list[Points],
    with_flux: bool,
) -> State:
    keys = points.layer + 1j * points.depth
    order = np.arange(len(keys)) if (keys[1:] >= keys[:-1]).all() else np.argsort(keys)
    keys, (layer, start, stop) = keys[order], segments(medium, *cuts)
    tables, peaks, direct = np.empty(0), 0.0, np.ones(len(keys), bool)
    while True:
        first = np.searchsorted(keys, layer + 1j * start)
        last = np.searchsorted(keys, layer + 1j * stop, "right")
        layer, start, stop, first, last = (
            each[last - first > _FEW] for each in (layer, start, stop, first, last)
        )
        if not layer.size:
            break
        depth = np.clip(
            start[:, None] + np.outer(stop - start, (1 + _NODES) / 2), start[:, None], stop[:, None]
        )
        state = solve(Points(np.repeat(layer, len(_NODES)), depth.ravel()))
        values = np.vstack([state.u, state.flux][: 1 + with_flux])
        series = values.reshape(len(values), len(layer), -1) @ _TO_SERIES.T
        peaks = np.maximum(peaks, np.abs(values).max(axis=1, keepdims=True))
        resolved = (np.abs(series[..., -3:]).max(axis=2) <= _ROUNDING * peaks).all(axis=0)
        tables = tables if tables.size else np.empty((len(values), len(keys)))
        for k in np.flatnonzero(resolved):
            rows = slice(first[k], last[k])
            local = 2 * (keys[rows].imag - start[k]) / (stop[k] - start[k]) - 1
            _clenshaw(np.ascontiguousarray(series[:, k]), local, order[rows], tables)
            direct[rows] = False
        layer, start, stop = (each[~resolved] for each in (layer, start, stop))
        middle = (start + stop) / 2
        layer, start, stop = np.r_[layer, layer], np.r_[start, middle], np.r_[middle, stop]
    state = solve(points.take(order[direct]))
    if not tables.size:
        return state._replace(
            u=state.u[:, np.argsort(order)], flux=state.flux[:, np.argsort(order)]
        )
    tables[:, order[direct]] = np.vstack([state.u, state.flux][: 1 + with_flux])
    return state._replace(u=tables[: len(state.u)], flux=tables[-len(state.u) :])


@compiled
def _clenshaw(series: Floats, places: Floats, columns: Indices, tables: Floats) -> None:
    """In blocks that stay in the cache, with the points innermost so that the loop vectorises."""
    block = 256
    later, last = np.empty(block), np.empty(block)
    for first in range(0, len(places), block):
        x = places[first : first + block]
        for row in range(len(series)):
            later[:] = last[:] = 0.0
            for k in range(series.shape[1] - 1, 0, -1):
                for j in range(len(x)):
                    later[j], last[j] = last[j], series[row, k] + 2 * x[j] * last[j] - later[j]
            for j in range(len(x)):
                tables[row, columns[first + j]] = series[row, 0] + x[j] * last[j] - later[j]
