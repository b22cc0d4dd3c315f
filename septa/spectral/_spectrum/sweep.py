"""The transfer-matrix sweep, for many values of λ at once.

The state is (u, p) with p = w D u'. It is kept at unit size with its binary exponent apart, and
flipped whenever u turns negative. The number of flips is the number of sign changes of u, which
by Sturm's theorem counts the eigenvalues below λ. Unlike an accumulated angle, the vector keeps
the relative accuracy of tiny eigenvalues.
"""

import math
from typing import NamedTuple

import numpy as np

from septa.model._basics.checks import Floats
from septa.model._stacks.medium import Medium
from septa.spectral._compile import compiled, inlined
from septa.spectral._layer.crossing import fade, flip, oscillate
from septa.spectral._layer.shell import Shells, shells_of
from septa.spectral._layer.shell_crossing import cross_shell


class Stack(NamedTuple):
    """A medium as the kernels read it. Decay, and with it λ, is measured from its `floor`.

    For slabs `shells` is None, and the compiler then leaves their code out.
    """

    widths: Floats
    diffusivity: Floats
    capacity: Floats
    decay: Floats
    permeability: Floats
    left: float
    right: float
    floor: float
    shells: Shells | None


class Sweep(NamedTuple):
    """For each λ: the count N of eigenvalues `below` it, and F = (−1)ᴺ · size · 2^exponent."""

    below: Floats
    size: Floats
    exponent: Floats


def stack_of(medium: Medium, harmonic: int = 0) -> Stack:
    floor = float(medium.decay.min())
    layers = (medium.widths, medium.diffusivity, medium.capacity, medium.decay - floor)
    shells = shells_of(medium, medium.edges[:-1], harmonic)
    return Stack(*layers, medium.permeability, medium.left, medium.right, floor, shells)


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
def _crossed(
    shells: Shells | None,
    stack: Stack,
    layer: int,
    rates: Floats,
    u: Floats,
    p: Floats,
    changes: Floats,
    exponent: Floats,
) -> bool:
    """Cross the layer if it is a shell."""
    if shells is not None:
        diffusivity = stack.diffusivity[layer]
        squares = (rates - stack.decay[layer]) / diffusivity
        conductivity = stack.capacity[layer] * diffusivity
        cross_shell(
            shells, layer, stack.widths[layer], conductivity, squares, u, p, changes, exponent
        )
    return shells is not None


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
        if _crossed(stack.shells, stack, i, rates, u, p, changes, exponent):
            pass
        elif lowest > decay:
            for j in range(lanes):
                impedance, admittance = effusivity * root[j], inverse_effusivity * inverse_root[j]
                u[j], p[j], flips = oscillate(u[j], p[j], turning * root[j], impedance, admittance)
                changes[j] += flips
        else:
            for j in range(lanes):
                if rates[j] > decay:
                    impedance = effusivity * root[j]
                    admittance = inverse_effusivity * inverse_root[j]
                    u[j], p[j], flips = oscillate(
                        u[j], p[j], turning * root[j], impedance, admittance
                    )
                else:
                    u[j], p[j], flips, grown = fade(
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
            u[j], p[j], flips = flip(scaled_u + resistance * scaled_p, scaled_p)
            changes[j] += flips
            exponent[j] += power
    return u, p, changes, exponent


@compiled
def sweep(stack: Stack, rates: Floats) -> Sweep:
    first_u, first_p = end_state(stack.left)
    u, p, count, exponent = propagate(stack, rates, (first_u, first_p))
    size = np.empty(len(rates))
    for j in range(len(rates)):
        mismatch = _mismatch(u[j], p[j], stack.right)
        # With u = 0 at an absorbing end, λ is an eigenvalue, and not below itself.
        count[j] += int(mismatch < 0) - int(mismatch == 0 and u[j] == 0)
        size[j] = abs(mismatch)
    return Sweep(count, size, exponent)


def count_below(stack: Stack, rate: float) -> int:
    return int(sweep(stack, np.array([rate])).below.item())
