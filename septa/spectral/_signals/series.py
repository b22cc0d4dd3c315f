"""A constant gradient, for all strengths at once: each term of a `PowerSeries` drives the next.

The terms' Laplace transforms follow from one product each, and the trapezoidal rule on a parabola
(Weideman and Trefethen) inverts them. So there are no time steps to grade, however stiff Λ is.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from septa.model._basics.checks import Array, Complexes, Floats
from septa.spectral._fields.contour import Contour

# Empirical: a parabola that encloses a phase has its vertex at this multiple of it, plus this.
_WIDER, _CLEARANCE = 1.6, 2
_MOST_PHASE, _ROUNDING = 6, 2e-16


def most_phase(allowed: float) -> int:
    """Return that of one step. The sum on its parabola cancels from exp(vertex) down to 1."""
    return min(math.floor((math.log(allowed / _ROUNDING) - _CLEARANCE) / _WIDER), _MOST_PHASE)


@lru_cache(256)
def parabola(phase: int, nats: int) -> Contour:
    """Return nodes z and weights c with exp(−a) = Re Σ c/(z + a), to within exp(−`nats`).

    That holds for every a ≥ 0, and for each term of its power series up to `phase` from there.
    """
    vertex = _WIDER * phase + _CLEARANCE
    last = math.sqrt(1 + nats / vertex)
    strip = 1 - math.sqrt(phase / vertex)
    step = math.pi * min(2 * strip / nats, 1 / (vertex * (1 + last)))
    root = 1 + 1j * step * (np.arange(math.ceil(last / step)) + 0.5)
    nodes = vertex * root**2
    return Contour(nodes, 2 * vertex * step / math.pi * root * np.exp(nodes))


def transformed(
    terms: Array, decays: Floats, position: Any, area: float, nodes: Complexes
) -> Complexes:
    """Apply the resolvent to terms × modes × nodes, where the last axis may broadcast. From the
    terms at the start of a step, that gives their transforms.

    Over the step, Λ integrates to the `decays`, and the strongest gradient to the `area`.
    """
    resolvent = 1 / (decays[:, None] + nodes)
    found, driven = np.multiply(terms, resolvent, order="C"), area * resolvent
    for before, after in zip(found.view(float), found[1:], strict=False):
        after += driven * (position @ before).view(complex)
    return found
