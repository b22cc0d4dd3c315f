"""The transfer-matrix sweep, for many values of λ at once.

The state is (u, p) with p = w D u'. It is kept at unit size with its binary exponent apart, and
flipped whenever u turns negative. The number of flips is the number of sign changes of u, which
by Sturm's theorem counts the eigenvalues below λ. Unlike an accumulated angle, the vector keeps
the relative accuracy of tiny eigenvalues.
"""

import math
from typing import NamedTuple

import numpy as np

from septa.model._checks import Floats
from septa.model._medium import Medium
from septa.spectral._compile import compiled, inlined

# Taylor coefficients, highest first, exact to rounding up to π/2. The library's sine would keep
# the loop over λ from vectorising, and it is most of the sweep's cost.
_SINE = np.array([(-1) ** k / math.factorial(2 * k + 1) for k in range(10, -1, -1)])
_COSINE = np.array([(-1) ** k / math.factorial(2 * k) for k in range(10, -1, -1)])


class Stack(NamedTuple):
    """A medium as the kernels read it. Decay, and with it λ, is measured from its minimum."""

    widths: Floats
    diffusivity: Floats
    capacity: Floats
    decay: Floats
    permeability: Floats
    left: float
    right: float


def stack_of(medium: Medium) -> tuple[Stack, float]:
    """The kernels' view of a medium, and the minimum decay that was taken out."""
    floor = float(medium.decay.min())
    layers = (medium.widths, medium.diffusivity, medium.capacity, medium.decay - floor)
    return Stack(*layers, medium.permeability, medium.left, medium.right), floor


@inlined
def _flip(u: float, p: float) -> tuple[float, float, float]:
    """The state with u ≥ 0, and 1 if that took a flip."""
    flipped = (u < 0) | ((u == 0) & (p < 0))
    return (-u if flipped else u), (-p if flipped else p), (1.0 if flipped else 0.0)


@inlined
def _oscillate(
    u: float, p: float, half_turns: float, impedance: float, admittance: float
) -> tuple[float, float, float]:
    """Cross a layer where λ > ρ. Whole half turns only add sign changes; the rest is a rotation."""
    whole = np.rint(half_turns)
    angle = (half_turns - whole) * np.pi
    square = angle * angle
    sine, cosine = 0.0, 0.0
    for k in range(11):
        sine = sine * square + _SINE[k]
        cosine = cosine * square + _COSINE[k]
    sine *= angle
    u, p, flips = _flip(cosine * u + sine * admittance * p, cosine * p - sine * impedance * u)
    return u, p, whole + (flips if angle > 0 else -flips)


@compiled
def _fade(u: float, p: float, depth: float, resistance: float) -> tuple[float, float, float, float]:
    """Cross a layer where λ ≤ ρ, `depth` decay lengths thick. Also returns a binary exponent."""
    if depth < 0.5:
        sinhc, cosh = (math.sinh(depth) / depth if depth else 1.0), math.cosh(depth)
        u, p = cosh * u + sinhc * resistance * p, cosh * p + sinhc * depth**2 / resistance * u
        return (*_flip(u, p), 0.0)
    # One growing amplitude serves both components; cosh and sinh apart would lose digits.
    impedance = depth / resistance
    growing, decaying = (u + p / impedance) / 2, (u - p / impedance) / 2
    if growing == 0:
        return u, p, 0.0, -depth / math.log(2)
    decaying *= math.exp(-2 * depth)
    return (*_flip(growing + decaying, (growing - decaying) * impedance), depth / math.log(2))


@inlined
def _rescale(u: float, p: float) -> tuple[float, float, float]:
    """Divide by a power of two, read from the bits since frexp does not vectorise."""
    biased = np.float64(abs(u) + abs(p)).view(np.int64) >> 52
    factor = np.int64((2046 - biased) << 52).view(np.float64)
    return u * factor, p * factor, float(biased - 1023)


@inlined
def end_state(permeability: float) -> tuple[float, float]:
    """The (u, p) that satisfies the condition at a left end."""
    return (0.0, 1.0) if permeability == np.inf else (1.0, permeability)


@inlined
def _mismatch(u: float, p: float, permeability: float) -> float:
    """What is left of the condition at a right end."""
    return u if permeability == np.inf else permeability * u + p


@compiled
def propagate(
    stack: Stack, rates: Floats, start: tuple[float, float]
) -> tuple[Floats, Floats, Floats, Floats]:
    """Carry `start` across the stack: u ≥ 0, p, the sign changes and the exponent, for each λ."""
    lanes = len(rates)
    u, p = np.full(lanes, start[0]), np.full(lanes, start[1])
    changes, exponent = np.zeros(lanes), np.zeros(lanes)
    root, inverse_root = np.empty(lanes), np.empty(lanes)
    lowest = rates.min() if lanes else 0.0
    for i in range(len(stack.widths)):
        decay, sqrt_diffusivity = stack.decay[i], math.sqrt(stack.diffusivity[i])
        if i == 0 or decay != stack.decay[i - 1]:
            for j in range(lanes):
                root[j] = math.sqrt(abs(rates[j] - decay))
                inverse_root[j] = 1 / root[j]
        travel = stack.widths[i] / sqrt_diffusivity
        turning, effusivity = travel / np.pi, stack.capacity[i] * sqrt_diffusivity
        inverse_effusivity = 1 / effusivity
        if lowest > decay:
            for j in range(lanes):
                impedance, admittance = effusivity * root[j], inverse_effusivity * inverse_root[j]
                u[j], p[j], flips = _oscillate(u[j], p[j], turning * root[j], impedance, admittance)
                changes[j] += flips
        else:
            for j in range(lanes):
                if rates[j] > decay:
                    impedance, admittance = (
                        effusivity * root[j],
                        inverse_effusivity * inverse_root[j],
                    )
                    u[j], p[j], flips = _oscillate(
                        u[j], p[j], turning * root[j], impedance, admittance
                    )
                else:
                    u[j], p[j], flips, grown = _fade(
                        u[j], p[j], travel * root[j], travel / effusivity
                    )
                    exponent[j] += grown
                changes[j] += flips
        permeability = stack.permeability[i] if i < len(stack.permeability) else np.inf
        if permeability == 0:
            # Close this compartment and open the next: F is their product.
            for j in range(lanes):
                changes[j] += p[j] < 0
                u[j], p[j] = abs(p[j]), 0.0
                if u[j] == 0:
                    u[j], exponent[j] = 1.0, -np.inf
        resistance = 1 / permeability if permeability else 0.0
        for j in range(lanes):
            scaled_u, scaled_p, power = _rescale(u[j], p[j])
            u[j], p[j], flips = _flip(scaled_u + resistance * scaled_p, scaled_p)
            changes[j] += flips
            exponent[j] += power
    return u, p, changes, exponent


@compiled
def sweep(stack: Stack, rates: Floats) -> tuple[Floats, Floats, Floats]:
    """For each λ: the count N of eigenvalues below it, and F = (−1)ᴺ · size · 2^exponent."""
    left = end_state(stack.left)
    u, p, count, exponent = propagate(stack, rates, (left[0], left[1]))
    size = np.empty(len(rates))
    for j in range(len(rates)):
        mismatch = _mismatch(u[j], p[j], stack.right)
        # With u = 0 at an absorbing end, λ is an eigenvalue, and not below itself.
        count[j] += int(mismatch < 0) - int(mismatch == 0 and u[j] == 0)
        size[j] = abs(mismatch)
    return count, size, exponent
