"""Carry the state (u, p), with p = w D u', across one planar layer at a real λ."""

import math

import numpy as np

from septa.spectral._compile import compiled, inlined

# Taylor coefficients, highest first, exact to rounding up to π/2. The library's sine would keep
# the loop over λ from vectorising, and it is most of the sweep's cost.
_TERMS = 11
_SINE = np.array([(-1) ** k / math.factorial(2 * k + 1) for k in reversed(range(_TERMS))])
_COSINE = np.array([(-1) ** k / math.factorial(2 * k) for k in reversed(range(_TERMS))])
# In a layer thinner than this many decay lengths, growing and decaying parts would cancel.
_THIN = 0.5


@inlined
def flip(u: float, p: float) -> tuple[float, float, float]:
    """The state with u ≥ 0, and 1 if that took a flip."""
    flipped = (u < 0) | ((u == 0) & (p < 0))
    return (-u if flipped else u), (-p if flipped else p), (1.0 if flipped else 0.0)


@inlined
def oscillate(
    u: float, p: float, half_turns: float, impedance: float, admittance: float
) -> tuple[float, float, float]:
    """Cross a layer where λ > ρ. Whole half turns only add sign changes; the rest is a rotation."""
    whole = np.rint(half_turns)
    angle = (half_turns - whole) * np.pi
    square = angle * angle
    sine, cosine = 0.0, 0.0
    for k in range(_TERMS):
        sine = sine * square + _SINE[k]
        cosine = cosine * square + _COSINE[k]
    sine *= angle
    u, p, flips = flip(cosine * u + sine * admittance * p, cosine * p - sine * impedance * u)
    return u, p, whole + (flips if angle > 0 else -flips)


@compiled
def fade(u: float, p: float, depth: float, resistance: float) -> tuple[float, float, float, float]:
    """Cross a layer where λ ≤ ρ, `depth` decay lengths thick. Also returns a binary exponent."""
    if depth < _THIN:
        sinhc, cosh = (math.sinh(depth) / depth if depth else 1.0), math.cosh(depth)
        u, p = cosh * u + sinhc * resistance * p, cosh * p + sinhc * depth**2 / resistance * u
        return (*flip(u, p), 0.0)
    # One growing amplitude serves both components; cosh and sinh apart would lose digits.
    impedance = depth / resistance
    growing, decaying = (u + p / impedance) / 2, (u - p / impedance) / 2
    if growing == 0:
        return u, p, 0.0, -depth / math.log(2)
    decaying *= math.exp(-2 * depth)
    return (*flip(growing + decaying, (growing - decaying) * impedance), depth / math.log(2))
