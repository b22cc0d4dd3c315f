"""Inverse Laplace transforms by the trapezoidal rule on a hyperbola (Weideman and Trefethen).

This sums the whole series Σ cₙ exp(−λₙ t) at once, as the residues inside the contour. Its cost and
accuracy do not depend on how short t is, and there is no truncation in modes.
"""

import math
from typing import NamedTuple

import numpy as np

from septa.model._basics.checks import Complexes, Floats, Indices
from septa.model._basics.errors import UnresolvedError

# One contour serves the times from Bᵏ to Bᵏ⁺¹.
BAND = 4.0
# Empirical: these minimise the error, rounding included, for exp(−λt) at every λ ≥ 0 over a band.
_SCALE, _ANGLE, _STEP, _COUNT = 3.1049647, 0.77753537, 0.10653123, 32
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


def contour(start: float, earliest: float | None = None) -> Contour:
    """For the band from `start`. With more nodes, it serves every time from `earliest` on too."""
    more = 0 if earliest is None else max(math.ceil(math.log(start / earliest) / _STEP), 0)
    parameter = 1j * _STEP * (np.arange(_COUNT + more) + 0.5) - _ANGLE
    return Contour(
        _SCALE * (1 + np.sin(parameter)) / start, _STEP * _SCALE * np.cos(parameter) / np.pi / start
    )


class Terms(NamedTuple):
    """The resolvents at these `rates` count with `factors`, as `chosen` times × rates."""

    chosen: Indices
    rates: Complexes
    factors: Complexes
