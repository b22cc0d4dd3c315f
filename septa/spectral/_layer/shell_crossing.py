"""Carry (u, p) across one shell at a real λ, and count the sign changes of u."""

import math

import numpy as np

from septa.model._basics.checks import Floats
from septa.spectral._compile import compiled, inlined
from septa.spectral._layer.crossing import flip, oscillate
from septa.spectral._layer.shell import (
    SHORT,
    Shells,
    carry,
    far_from,
    hankel,
    longest_step,
    order_of,
    regular,
    regular_reach,
    taylor_step,
)


@inlined
def _modulus(order: float, z: float) -> tuple[float, float, float, float]:
    """Far out, v = M cos(z + φ + constant). Returns M, dM/dz, M cos φ and M sin φ."""
    inverse = 1 / z
    even, odd, even_slope, odd_slope = hankel(order, -inverse * inverse)
    modulus = math.sqrt(even * even + (odd * inverse) ** 2)
    return modulus, (odd * even_slope - even * odd_slope) * inverse / modulus, even, odd * inverse


@inlined
def _far_oscillation(
    shells: Shells, wavenumber: float, radius: float, step: float, u: float, slope: float
) -> tuple[float, float, float]:
    """v/M turns uniformly in the phase, just as u does in a slab."""
    power, end = (shells.dimension - 1) / 2, radius + step
    first, first_slope, cosine, sine = _modulus(order_of(shells), wavenumber * radius)
    last, last_slope, end_cosine, end_sine = _modulus(order_of(shells), wavenumber * end)
    shift = end_sine * cosine - end_cosine * sine
    shift = math.atan2(shift, end_cosine * cosine + end_sine * sine) if shift else 0.0
    turning = first * (slope + power * u / radius) / wavenumber - first_slope * u
    y, turning, flips = oscillate(u / first, turning, (wavenumber * step + shift) / np.pi, 1.0, 1.0)
    spread = math.sqrt(radius / end) if shells.dimension == 2 else radius / end
    u = last * y * spread
    return u, wavenumber * (turning / last + last_slope * y) * spread - power * u / end, flips


@compiled
def _oscillatory(
    shells: Shells, inner: float, width: float, square: float, u: float, slope: float
) -> tuple[float, float, float, float]:
    """For k² = `square` above 0. Returns u ≥ 0, u', the sign changes and a binary exponent."""
    wavenumber, depth, changes, exponent = math.sqrt(square), 0.0, 0.0, 0.0
    if inner == 0:
        depth = min(width, regular_reach(shells, wavenumber))
        value, derivative = regular(order_of(shells), shells.harmonic, -square, depth)
        u, slope, exponent = u * value, u * derivative / depth, shells.harmonic * math.log2(depth)
    while depth < width:
        radius = inner + depth
        if wavenumber * radius >= far_from(shells) and wavenumber * (width - depth) > SHORT:
            u, slope, flips = _far_oscillation(shells, wavenumber, radius, width - depth, u, slope)
            return u, slope, changes + flips, exponent
        goal = min(width, depth + longest_step(shells, radius, wavenumber))
        u, slope = taylor_step(
            shells.dimension, shells.harmonic, -square, radius, goal - depth, u, slope
        )
        u, slope, flips = flip(u, slope)
        depth, changes = goal, changes + flips
        if u > 2.0**100:
            u, slope, exponent = u * 2.0**-100, slope * 2.0**-100, exponent + 100
    return u, slope, changes, exponent


@compiled
def cross_shell(
    shells: Shells,
    layer: int,
    width: float,
    conductivity: float,
    squares: Floats,
    u: Floats,
    p: Floats,
    changes: Floats,
    exponent: Floats,
) -> None:
    """In place, for each k² = (λ − ρ)/D in `squares`."""
    inner = shells.inner[layer]
    for j, square in enumerate(squares):
        if square > 0:
            u[j], slope, flips, grown = _oscillatory(
                shells, inner, width, square, u[j], p[j] / conductivity
            )
        else:  # u changes sign at most once
            value, derivative, logarithm = carry(
                shells, inner, -square + 0j, 0.0, width, u[j] + 0j, p[j] / conductivity + 0j
            )
            u[j], slope, flips = flip(value.real, derivative.real)
            grown = logarithm.real / math.log(2)
        p[j] = slope * conductivity
        changes[j] += flips
        exponent[j] += grown
