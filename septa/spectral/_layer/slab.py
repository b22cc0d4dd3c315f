"""A mode inside one layer: a C(ξ) + b S(ξ), with ξ from −1 to 1 and z = (λ − ρ) l² / 4D.

C = cos(√z ξ) and S = sin(√z ξ)/√z, so that C' = −z S and S' = C. For z < 0 they are hyperbolic,
and multiplied by exp(−√−z) to stay bounded.
"""

import math

from septa.spectral._compile import compiled
from septa.spectral._layer.frames import SIGNIFICANT, Frames

# Below this |z| the closed forms of the overlaps cancel, and their double series is quick.
_SMALL = 0.25
# A term of a series that starts at 1, below rounding.
_NEGLIGIBLE = 1e-18


@compiled
def even_and_odd(z: float, xi: float) -> tuple[float, float]:
    """C(ξ) and S(ξ)."""
    k = math.sqrt(abs(z))
    if z == 0:
        return 1.0, xi
    if z > 0:
        return math.cos(k * xi), math.sin(k * xi) / k
    rise, fall = math.exp(k * (abs(xi) - 1)) / 2, math.expm1(-2 * k * abs(xi))
    return rise * (2 + fall), math.copysign(rise * fall / k, xi)


@compiled
def _small_overlaps(first: float, second: float) -> tuple[float, float]:
    even = odd = 0.0
    outer, j = 1.0, 0
    while abs(outer) > _NEGLIGIBLE:
        term, k = outer, 0
        while abs(term) > _NEGLIGIBLE:
            even += term / (2 * (j + k) + 1)
            odd += term / ((2 * j + 1) * (2 * k + 1) * (2 * (j + k) + 3))
            k += 1
            term *= -second / ((2 * k - 1) * 2 * k)
        j += 1
        outer *= -first / ((2 * j - 1) * 2 * j)
    scale = math.exp(-math.sqrt(max(-first, 0.0)) - math.sqrt(max(-second, 0.0)))
    return even * scale, odd * scale


@compiled
def overlaps(first: float, second: float) -> tuple[float, float]:
    """The means of C₁C₂ and of S₁S₂ over the layer, free of cancellation for any two z."""
    if max(abs(first), abs(second)) < _SMALL:
        return _small_overlaps(first, second)
    if abs(first - second) > 0.5 * max(abs(first), abs(second)):
        (c1, s1), (c2, s2) = even_and_odd(first, 1.0), even_and_odd(second, 1.0)
        gap = first - second
        return (first * s1 * c2 - second * s2 * c1) / gap, (s1 * c2 - c1 * s2) / gap
    k1, k2 = math.sqrt(abs(first)), math.sqrt(abs(second))
    _, of_sum = even_and_odd(math.copysign((k1 + k2) ** 2, first), 1.0)
    _, of_difference = even_and_odd(math.copysign((k1 - k2) ** 2, first), 1.0)
    if first < 0:
        of_difference *= math.exp(-2 * min(k1, k2))
    odd = (of_difference - of_sum) / math.copysign(2 * k1 * k2, first)
    return (of_difference + of_sum) / 2, odd


@compiled
def slab_frame(
    frames: Frames, i: int, z: float, time: float, conductance: float, mass: float
) -> None:
    """`time` is l²/4D, and `conductance` 2 w D / l."""
    (c, s), (even, odd) = even_and_odd(z, 1.0), overlaps(z, z)
    even_norm, odd_norm = math.sqrt(mass * even), math.sqrt(mass * odd)
    size, signed, steep = c * c + abs(z) * s * s, math.copysign(1.0, z) * s, abs(z) * s
    # Green's identity fixes one combination of each parity's edge values; take the smallest.
    even, odd = even_norm * time / (mass * size), odd_norm * time / (mass * size)
    for edge, side in ((0, -1.0), (2, 1.0)):
        frames.source[i, edge, 0], frames.source[i, edge, 1] = -signed * even, side * c * odd
        frames.source[i, edge + 1, 0] = -side * c * even * conductance
        frames.source[i, edge + 1, 1] = -steep * odd * conductance
        frames.reading[i, 0, edge] = c * even_norm / (2 * size)
        frames.reading[i, 0, edge + 1] = -side * signed * even_norm / (2 * size * conductance)
        frames.reading[i, 1, edge] = side * steep * odd_norm / (2 * size)
        frames.reading[i, 1, edge + 1] = c * odd_norm / (2 * size * conductance)
    frames.plain[i, 0, 0], frames.plain[i, 1, 1] = 1 / even_norm, 1 / odd_norm
    share = SIGNIFICANT / max(1, abs(z) ** 0.5)
    frames.sign[i, 0], frames.sign[i, 1] = c + share * z * s, share * c - s
