"""A particular solution on one panel of a shell, for data in powers of ξ from −1 to 1.

With r = r_middle (1 + ε ξ), the equation is ζ² u − u'' − (d − 1) ε u'/(1 + ε ξ) = data.
"""

import math

import numpy as np

from septa.model._basics.checks import Complexes
from septa.spectral._compile import compiled
from septa.spectral._layer.shell import Shells, size_of
from septa.spectral._layer.shell_modes import area_at

# The radii of a panel are at most this far apart, so that ε ≤ 1/5 and its powers soon vanish.
WIDEST_RATIO = 1.5
_TERMS, _PASSES, _NEGLIGIBLE = 48, 60, 1e-17


@compiled
def _planar(data: Complexes, zeta_squared: complex, series: Complexes) -> None:
    """ζ² u − u'' = data. For stability, powers below |ζ| go downwards and the rest upwards."""
    turn = min(int(math.sqrt(abs(zeta_squared))), _TERMS)
    series[turn] = series[turn + 1] = 0.0
    for k in range(turn - 1, -1, -1):
        series[k] = (data[k] + (k + 2) * (k + 1) * series[k + 2]) / zeta_squared
    for k in range(turn, _TERMS):
        series[k + 2] = (zeta_squared * series[k] - data[k]) * (1 / ((k + 2) * (k + 1)))


@compiled
def _by_taylor(
    dimension: int, bend: float, data: Complexes, zeta_squared: complex, series: Complexes
) -> int:
    """For small ζ. Returns an even number of terms, after which the rest are rounding."""
    series[0] = series[1] = quotient = 0j
    size = 0.0
    for k in range(_TERMS):
        quotient = (k + 1) * series[k + 1] - bend * quotient
        forcing = (data[k] if k < len(data) else 0j) + (dimension - 1) * bend * quotient
        series[k + 2] = (zeta_squared * series[k] - forcing) * (1 / ((k + 2) * (k + 1)))
        size += size_of(series[k + 2])
        if (
            k % 2
            and k > len(data)
            and size_of(quotient) + size_of(series[k + 2]) <= _NEGLIGIBLE * size
        ):
            return min(k + 3, _TERMS)
    return _TERMS


@compiled
def _by_iteration(
    dimension: int, bend: float, data: Complexes, zeta_squared: complex, series: Complexes
) -> int:
    """The curvature is moved to the data, and iterated on."""
    forcing = np.zeros(_TERMS, np.complex128)
    for k in range(len(data)):
        forcing[k] = data[k]
    for _ in range(_PASSES):
        _planar(forcing, zeta_squared, series)
        quotient, change, size = 0j, 0.0, 0.0
        for k in range(_TERMS):
            quotient = (k + 1) * series[k + 1] - bend * quotient
            new = (data[k] if k < len(data) else 0j) + (dimension - 1) * bend * quotient
            change, size, forcing[k] = change + size_of(new - forcing[k]), size + size_of(new), new
        if change <= _NEGLIGIBLE * size:
            break
    return _TERMS


@compiled
def shell_particular(
    shells: Shells,
    panel: int,
    width: float,
    data: Complexes,
    zeta_squared: complex,
    series: Complexes,
) -> tuple[complex, complex, complex, complex, complex]:
    """∫ u · area dξ, and u, u' at ξ = −1 and at 1. On the axis the data must be constant."""
    if len(data) == 1 and data[0] == 0:
        return 0j, 0j, 0j, 0j, 0j
    inner, dimension = shells.inner[panel], shells.dimension
    outer_area, is_small = area_at(shells, inner + width), abs(zeta_squared) < 1
    if not is_small and (len(data) == 1 or inner == 0):
        u = data[0] / zeta_squared
        areas = area_at(shells, inner) + 4 * area_at(shells, inner + width / 2) + outer_area
        return u * areas / 3, u, 0j, u, 0j
    if inner == 0:  # in even powers of r/width = (1 + ξ)/2
        term, u, slope, integral = -2 * data[0] / dimension, 0j, 0j, 0j
        for k in range(2, _TERMS, 2):
            u = u + term
            slope = slope + k / 2 * term
            integral = integral + 2 * term / (k + dimension)
            term *= 4 * zeta_squared / ((k + 2) * (k + dimension))
        return integral * outer_area, 0j, 0j, u, slope
    bend = width / (2 * inner + width)
    if is_small:
        terms = _by_taylor(dimension, bend, data, zeta_squared, series)
    else:
        terms = _by_iteration(dimension, bend, data, zeta_squared, series)
    even = odd = even_slope = odd_slope = integral = 0j
    for k in range(0, terms, 2):
        even, even_slope = even + series[k], even_slope + k * series[k]
        odd, odd_slope = odd + series[k + 1], odd_slope + (k + 1) * series[k + 1]
        integral += series[k] * (2 / (k + 1)) + (
            (dimension - 1) * series[k + 1] + (dimension - 2) * bend * series[k]
        ) * (2 * bend / (k + 3))
    total = integral * area_at(shells, inner + width / 2)
    return total, even - odd, odd_slope - even_slope, even + odd, odd_slope + even_slope
