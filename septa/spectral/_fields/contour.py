"""Inverse Laplace transforms by the trapezoidal rule on a hyperbola (Weideman and Trefethen).

This sums the whole series Σ cₙ exp(−λₙ t) at once, as the residues inside the contour. Its cost and
accuracy do not depend on how short t is, and there is no truncation in modes.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from septa.model._basics.checks import Complexes, Floats, Indices
from septa.model._basics.errors import UnresolvedError

# One contour serves the times from Bᵏ to Bᵏ⁺¹.
BAND = 4.0
# Empirical: these minimise the error, rounding included, for exp(−λt) at every λ ≥ 0 over a band.
_SCALE, _ANGLE, _STEP, _COUNT = 3.1049647, 0.77753537, 0.10653123, 32
# A sharp contour falls more slowly, and needs up to so many more of those steps.
_FURTHER = 10
ACCURACY = 1e-14


def require_attainable(tol: float) -> None:
    if tol < ACCURACY:
        raise UnresolvedError(f"tol = {tol:g} is below the rounding error of {ACCURACY:g}")


def band_of(times: Floats) -> Floats:
    """The start of the band that holds each time."""
    return BAND ** np.floor(np.log(times) / np.log(BAND))


class Contour(NamedTuple):
    """Nodes s and weights c with f(t) = Re Σ c exp(st) F(s) on a band, for poles on s ≤ 0."""

    nodes: Complexes
    weights: Complexes


def contour(start: float, earliest: float | None = None, sharpness: float = 1.0) -> Contour:
    """For the band from `start`. With more nodes, it serves every time from `earliest` on too.

    With a `sharpness` above 1 it keeps its vertex, but lies that much nearer to the imaginary axis,
    and has that many times the nodes.
    """
    more = 0 if earliest is None else max(math.ceil(math.log(start / earliest) / _STEP), 0)
    angle, step = _ANGLE / sharpness, _STEP / sharpness
    centre = math.sin(2 * angle) / math.sin(2 * _ANGLE)
    scale = _SCALE * ((1 - math.sin(_ANGLE)) / (centre - math.sin(angle)))
    count = math.ceil((_COUNT + more + _FURTHER * (1 - 1 / sharpness)) * sharpness)
    parameter = 1j * step * (np.arange(count) + 0.5) - angle
    return Contour(
        scale * (centre + np.sin(parameter)) / start,
        step * scale * np.cos(parameter) / np.pi / start,
    )


# The contour for the band from a start, and for every time from an earliest on.
Contours = Callable[[float, float], Contour]


class ResolventTerms(NamedTuple):
    """The resolvents at these `rates` count with `factors`, as `chosen` times × rates."""

    chosen: Indices
    rates: Complexes
    factors: Complexes
