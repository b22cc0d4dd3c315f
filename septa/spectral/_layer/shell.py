"""Solutions in a shell: u'' + (d − 1) u'/r − n (n + d − 2) u/r² = σ u, with σ = (s + ρ)/D.

Cross products of Bessel functions would lose log(r/width) digits, and overflow at high orders. So
the state (u, u') is carried by Taylor steps, and far from the axis, where those would be many, by
Hankel's expansions, in which only the distance travelled is in the exponent. A position is a depth
into the shell, since r itself may have few digits left for it.
"""

import cmath
import math
from typing import Any, NamedTuple

import numpy as np

from septa.model._basics.checks import Floats
from septa.model._stacks.measure import dimension_of, is_round
from septa.model._stacks.medium import Medium
from septa.spectral._compile import compiled, inlined

# A term of a series that is below rounding, beside the sum of the sizes before it.
_NEGLIGIBLE = 1e-17
_MOST_TERMS = 90
_INVERSE_PRODUCTS = 1 / (np.arange(1.0, _MOST_TERMS + 1) * np.arange(2.0, _MOST_TERMS + 2))
_EIGHTHS = 1 / (8 * np.maximum(np.arange(_MOST_TERMS + 2.0), 1))
# Derived: a step of this phase is shorter than the distance between zeros, and does not cancel.
STEP_PHASE = 2.0
# Hankel's smallest term is exp(−2|z|). In a sphere his series ends, and only needs |z| above 1.
_FAR_IN_CYLINDER, _FAR_IN_SPHERE = 20.0, 2.0
# Below this phase the two expansions cancel. Above this growth they are carried apart.
SHORT, _THICK = 0.5, 0.5


class Shells(NamedTuple):
    """The `inner` radius of each layer or panel."""

    dimension: int
    harmonic: int
    inner: Floats


@inlined
def order_of(shells: Shells) -> float:
    """The order ν of the Bessel functions."""
    return shells.harmonic + shells.dimension / 2 - 1


@inlined
def far_from(shells: Shells) -> float:
    """The |z| = r |√σ| from which Hankel's series reach rounding, with no large terms."""
    return max(
        _FAR_IN_CYLINDER if shells.dimension == 2 else _FAR_IN_SPHERE, order_of(shells) ** 2 / 3
    )


@inlined
def longest_step(shells: Shells, radius: float, wavenumber: float) -> float:
    """Empirical: rⁿ then grows by at most e³, and the series gains two bits with each term."""
    return min(STEP_PHASE / wavenumber, radius / (4 + shells.harmonic / 3))


@inlined
def size_of(value: Any) -> float:
    return abs(value.real) + abs(value.imag)


@inlined
def _root_size(sigma: complex) -> float:
    """√|σ|. The library's modulus costs as much as half a Taylor step."""
    size = size_of(sigma)
    real, imaginary = sigma.real / size, sigma.imag / size
    return math.sqrt(size * math.sqrt(real * real + imaginary * imaginary)) if size else 0.0


@compiled
def taylor_step(
    dimension: int, harmonic: int, sigma: Any, radius: float, step: float, u: Any, slope: Any
) -> tuple[Any, Any]:
    """Real or complex. The recurrence is that of the equation times r²."""
    bend = step / radius
    square = sigma * step * step
    angular = harmonic * (harmonic + dimension - 2.0)
    third_last = second_last = 0 * u
    last, term = u, slope * step
    total, derivative, scale = last + term, term, size_of(term)
    for j in range(_MOST_TERMS):
        following = (
            (square - bend * bend * (j * (j + dimension - 2) - angular)) * last
            + bend * square * (2 * second_last + bend * third_last)
            - bend * ((j + 1) * (2 * j + dimension - 1)) * term
        ) * _INVERSE_PRODUCTS[j]
        third_last, second_last, last, term = second_last, last, term, following
        total, derivative, scale = total + term, derivative + (j + 2) * term, scale + size_of(term)
        if j > 1 and (j + 2) * (size_of(term) + size_of(last)) <= _NEGLIGIBLE * scale:
            break
    return total, derivative * (1 / step)


@compiled
def regular(order: float, harmonic: int, sigma: Any, radius: float) -> tuple[Any, Any]:
    """The solution that starts as rⁿ, over rⁿ; and its slope over rⁿ, times r."""
    quarter = sigma * radius * radius / 4
    term = total = 1 + 0 * quarter
    derivative = harmonic * term
    for j in range(1, _MOST_TERMS):
        term = term * quarter / (j * (order + j))
        total, derivative = total + term, derivative + (harmonic + 2 * j) * term
        if size_of(term) <= _NEGLIGIBLE * size_of(quarter) / (order + 1):
            break
    return total, derivative


@inlined
def regular_reach(shells: Shells, wavenumber: float) -> float:
    """Up to this radius that series has no zero, and does not cancel."""
    return 2 * math.sqrt(max(1.0, (order_of(shells) + 1) / 2)) / wavenumber


@compiled
def hankel(order: float, inverse_square: Any) -> tuple[Any, Any, Any, Any]:
    """v = r^((d−1)/2) u is exp(∓z) (E ± O), and its derivative in z is ∓exp(∓z) (E' ± O').

    Returns E, z O, E' and z O', from 1/z².
    """
    power = even = even_slope = 1 + 0 * inverse_square
    odd = odd_slope = 0 * power
    for j in range(1, _MOST_TERMS, 2):
        term = power * ((4 * order * order - (2 * j - 1) ** 2) * _EIGHTHS[j])
        odd, odd_slope = odd + term, odd_slope + term + (j - 1) * power
        term = term * inverse_square
        power = term * ((4 * order * order - (2 * j + 1) ** 2) * _EIGHTHS[j + 1])
        even, even_slope = even + power, even_slope + power + j * term
        if size_of(power) < _NEGLIGIBLE or (j > order and j * j * size_of(inverse_square) > 4):
            break
    return even, odd, even_slope, odd_slope


@compiled
def _far_step(
    dimension: int,
    order: float,
    root: complex,
    radius: float,
    end: float,
    step: float,
    u: complex,
    slope: complex,
) -> tuple[complex, complex, complex]:
    power, phase = (dimension - 1) / 2, root * step
    inverse = 1 / (root * radius)
    even, odd, even_slope, odd_slope = hankel(order, inverse * inverse)
    y = (slope + power * u / radius) / root
    a, b = even_slope * u + odd * inverse * y, odd_slope * inverse * u + even * y
    inverse = 1 / (root * end)
    even, odd, even_slope, odd_slope = hankel(order, inverse * inverse)
    if abs(phase.real) > _THICK:
        sign = math.copysign(1.0, step)
        growing, decaying = (a + sign * b) / 2, (a - sign * b) / 2 * cmath.exp(-2 * sign * phase)
        growing = growing if growing else 1e-17 * a  # exactly on an eigenvalue: move off it
        a, b, grown = growing + decaying, sign * (growing - decaying), sign * phase
    else:
        # Unlike exponentials, these keep the relative accuracy of a tiny imaginary part of σ.
        cosh, sinh = cmath.cosh(phase), cmath.sinh(phase)
        a, b, grown = a * cosh + b * sinh, a * sinh + b * cosh, 0j
    u, y = even * a - odd * inverse * b, even_slope * b - odd_slope * inverse * a
    spread = math.sqrt(radius / end) if dimension == 2 else radius / end
    return u * spread, (y * root - power * u / end) * spread, grown


@compiled
def carry(
    shells: Shells,
    inner: float,
    sigma: complex,
    start: float,
    stop: float,
    u: complex,
    slope: complex,
) -> tuple[complex, complex, complex]:
    """From one depth to another, either way. The result is to be multiplied by exp of its last
    part.

    From r = 0 it is the regular solution, rⁿ times `u`.
    """
    wavenumber, depth, grown = _root_size(sigma), start, 0j
    if inner + start == 0 and stop > 0:
        depth = min(stop, regular_reach(shells, wavenumber))
        value, derivative = regular(order_of(shells), shells.harmonic, sigma, depth)
        u, slope, grown = u * value, u * derivative / depth, shells.harmonic * math.log(depth) + 0j
    far = far_from(shells) / wavenumber - inner
    while depth != stop:
        radius, goal = inner + depth, max(stop, far)
        if depth >= far and wavenumber * abs(goal - depth) > SHORT:
            order, root, step = order_of(shells), cmath.sqrt(sigma), goal - depth
            u, slope, more = _far_step(
                shells.dimension, order, root, radius, inner + goal, step, u, slope
            )
            grown += more
        else:
            most = longest_step(shells, radius, wavenumber)
            goal = min(max(stop, depth - most), depth + most)
            u, slope = taylor_step(
                shells.dimension, shells.harmonic, sigma, radius, goal - depth, u, slope
            )
        depth = goal
        size = size_of(u) + size_of(slope) * radius
        if size > 1e30 or 0 < size < 1e-30:
            u, slope, grown = u / size, slope / size, grown + math.log(size)
    return u, slope, grown


def shells_of(medium: Medium, inner: Floats, harmonic: int = 0) -> Shells | None:
    return (
        Shells(dimension_of(medium), int(harmonic), np.array(inner)) if is_round(medium) else None
    )
