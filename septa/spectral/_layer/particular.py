"""A particular solution on one planar panel, for data in powers of ξ from −1 to 1."""

import cmath

from septa.model._basics.checks import Complexes
from septa.spectral._compile import compiled, inlined

# Room for the longest series: the data's terms, and those that `_tail` adds.
LONGEST = 64
# Empirical: above this |ζ²| per squared degree, the downward recurrence is the more accurate.
_DOWNWARDS = 0.16


@inlined
def _tail(size: float) -> int:
    """The terms after which the series of cosh ζ is below rounding, at |ζ²| = `size`."""
    return 8 if size < 1e-4 else 20 if size < 1 else 36


@compiled
def at_the_edges(
    data: Complexes, wavenumber: float, zeta_squared: complex, series: Complexes
) -> tuple[int, complex, complex, complex, complex]:
    """As `particular_solution`, but quicker where that only fills the `series`."""
    if wavenumber or len(data) > 1 or not 0 < abs(zeta_squared) <= 1:
        return particular_solution(data, wavenumber, zeta_squared, series)
    zeta = cmath.sqrt(zeta_squared)
    half = cmath.sinh(zeta / 2) / zeta
    value, slope = -2 * data[0] * half * half, 2 * data[0] * half * cmath.cosh(zeta / 2)
    return 0, value, slope, value, -slope


@compiled
def particular_solution(
    data: Complexes, wavenumber: float, zeta_squared: complex, series: Complexes
) -> tuple[int, complex, complex, complex, complex]:
    """Solve ζ² u − u'' = data, into `series`. Returns its length, and u, u' at ξ = −1 and at 1.

    With a `wavenumber` k, the data are data[0] · exp(i k ξ), and so is the solution.
    """
    if wavenumber:
        series[0] = data[0] / (zeta_squared + wavenumber**2)
        turn = cmath.exp(1j * wavenumber)
        left, right = series[0] * turn.conjugate(), series[0] * turn
        return 1, left, 1j * wavenumber * left, right, 1j * wavenumber * right
    # One recurrence, run downwards for large ζ and upwards for small: the other way it cancels.
    length, size = len(data), abs(zeta_squared)
    if size > max(1.0, _DOWNWARDS * (length - 1) ** 2):
        series[length] = series[length + 1] = 0.0
        inverse = 1 / zeta_squared
        for k in range(length - 1, -1, -1):
            series[k] = (data[k] + (k + 2) * (k + 1) * series[k + 2]) * inverse
    else:
        length += _tail(size)
        series[0] = series[1] = 0.0
        for k in range(length - 2):
            forcing = data[k] if k < len(data) else 0.0
            series[k + 2] = (zeta_squared * series[k] - forcing) * (1 / ((k + 2) * (k + 1)))
    even = odd = even_slope = odd_slope = 0j
    for k in range(length):
        if k % 2:
            odd, odd_slope = odd + series[k], odd_slope + k * series[k]
        else:
            even, even_slope = even + series[k], even_slope + k * series[k]
    return length, even - odd, odd_slope - even_slope, even + odd, odd_slope + even_slope
