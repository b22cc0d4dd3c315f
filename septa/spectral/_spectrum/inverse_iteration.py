"""Modes by inverse iteration with the Green's function, just off the real axis.

At λ + iη the imaginary part of the resolvent multiplies each mode by η / ((λₙ − λ)² + η²). With η
a few dozen roundings, modes whose eigenvalues coincide in double precision are amplified alike,
so orthogonalising against the ones already found never cancels. Shooting from one end, in
contrast, fails on localised modes and returns the same vector for a whole cluster.

A mode is held as the coefficients of each layer's C and S, scaled to unit norm on that layer.
"""

import math

import numpy as np

from septa.model._checks import Complexes, Floats
from septa.spectral._compile import compiled
from septa.spectral._layer.slab import even_and_odd, overlaps
from septa.spectral._spectrum.green import match, one_sided_solutions
from septa.spectral._spectrum.sweep import Stack

_DETUNING = 1e-14
# Within this relative gap, two modes share their C and S to rounding.
_CLUSTER = 1e-10
# A mode errs by rounding / gap towards its neighbour; beyond this gap that is negligible.
NEIGHBOURHOOD = 2e-4
# Empirical: passes of the filter that clean a random start to rounding.
_PASSES, _PASSES_IN_CLUSTER = 2, 4
# Of a unit mode: a part large enough to have a sign, and a product too small to add to an overlap.
_SIGNIFICANT, _NEGLIGIBLE = 1e-6, 1e-20


@compiled
def _filtered(
    mode: Floats, solutions: Complexes, shape: Floats, times: Floats, conductance: Floats
) -> Floats:
    """The imaginary part of the resolvent, applied to `mode`."""
    layers = len(times)
    particular = np.empty((2 * layers, 2), np.complex128)
    for i in range(layers):
        z, c, s, even_norm, odd_norm, mass = shape[i]
        # Green's identity fixes one combination of each parity's edge values; take the smallest.
        strength = times[i] / (mass * (c * c + abs(z) * s * s))
        even, odd = mode[i, 0] * even_norm * strength, mode[i, 1] * odd_norm * strength
        even_u, even_slope = -math.copysign(1.0, z) * s * even, -c * even
        odd_u, odd_slope = c * odd, -abs(z) * s * odd
        particular[2 * i, 0], particular[2 * i + 1, 0] = even_u - odd_u, even_u + odd_u
        particular[2 * i, 1] = (odd_slope - even_slope) * conductance[i]
        particular[2 * i + 1, 1] = (odd_slope + even_slope) * conductance[i]
    states = match(solutions, particular)
    result = np.empty((layers, 2))
    for i in range(layers):
        z, c, s, even_norm, odd_norm, _ = shape[i]
        u0, u1 = states[2 * i, 0].imag, states[2 * i + 1, 0].imag
        slope0 = states[2 * i, 1].imag / conductance[i]
        slope1 = states[2 * i + 1, 1].imag / conductance[i]
        size = 2 * (c * c + abs(z) * s * s)
        even = c * (u1 + u0) - math.copysign(1.0, z) * s * (slope1 - slope0)
        result[i, 0] = even * even_norm / size
        result[i, 1] = (abs(z) * s * (u1 - u0) + c * (slope1 + slope0)) * odd_norm / size
    return result


@compiled
def _remove(mode: Floats, other: Floats, amount: float) -> None:
    for k in range(len(mode)):
        mode[k] -= amount * other[k]


@compiled
def _normalise(mode: Floats) -> None:
    mode /= np.abs(mode).max()
    mode /= math.sqrt(np.dot(mode, mode))


@compiled
def _overlap(
    mode: Floats, shape: Floats, other: Floats, other_z: Floats, other_norms: Floats
) -> float:
    """∫ w u v for two modes at different λ."""
    total, even, odd, known = 0.0, 0.0, 0.0, (np.nan, np.nan)
    for i in range(len(mode)):
        evens, odds = mode[i, 0] * other[i, 0], mode[i, 1] * other[i, 1]
        if abs(evens) + abs(odds) > _NEGLIGIBLE:
            z, _, _, even_norm, odd_norm, mass = shape[i]
            if known != (z, other_z[i]):  # regular stacks, which have the clusters, repeat them
                known = (z, other_z[i])
                even, odd = overlaps(z, other_z[i])
            total += mass * evens * even / (even_norm * other_norms[i, 0])
            total += mass * odds * odd / (odd_norm * other_norms[i, 1])
    return total


@compiled
def _sign(mode: Floats, shape: Floats) -> float:
    """The sign of the mode where it first matters: of u at a left edge, or of u' if u is zero."""
    i = 0
    while abs(mode[i, 0]) + abs(mode[i, 1]) < _SIGNIFICANT:
        i += 1
    z, c, s, even_norm, odd_norm, _ = shape[i]
    a, b = mode[i, 0] / even_norm, mode[i, 1] / odd_norm
    return math.copysign(
        1.0, a * c - b * s + _SIGNIFICANT * (a * z * s + b * c) / max(1, abs(z) ** 0.5)
    )


@compiled
def find_modes(stack: Stack, rates: Floats, modes: Floats) -> None:
    """Fill `modes` (rates × layers × 2) with a and b, for a stack with no sealed barrier."""
    times = stack.widths**2 / (4 * stack.diffusivity)
    conductance = 2 * stack.capacity * stack.diffusivity / stack.widths
    resistance = 1 / stack.permeability
    shape, norms = np.empty((len(times), 6)), np.empty_like(modes)
    state = np.uint64(0x9E3779B97F4A7C15)
    for n, rate in enumerate(rates):
        mode = np.zeros((len(times), 2))
        for i in range(len(times)):
            z, mass = (rate - stack.decay[i]) * times[i], stack.capacity[i] * stack.widths[i]
            (c, s), (even, odd) = even_and_odd(z, 1.0), overlaps(z, z)
            norms[n, i, 0], norms[n, i, 1] = math.sqrt(mass * even), math.sqrt(mass * odd)
            shape[i] = z, c, s, norms[n, i, 0], norms[n, i, 1], mass
            for parity in range(2):
                # Knuth's congruential generator: numba's own is shared with the caller's kernels.
                state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
                mode[i, parity] = state / 2.0**64 - 0.5
        cluster = np.searchsorted(rates, rate * (1 - _CLUSTER))
        if rate == 0:
            mode[:, 0], mode[:, 1] = norms[n, :, 0], 0.0
        else:
            # Aim a little low, so that no direction in a cluster is left behind.
            shift = rate * (1 - _DETUNING + 1j * _DETUNING)
            solutions = one_sided_solutions(
                (stack.decay - shift) * times, conductance, resistance, stack.left, stack.right
            )
            crowded = n + 1 < len(rates) and rates[n + 1] < rate * (1 + _CLUSTER)
            for _ in range(_PASSES_IN_CLUSTER if crowded or cluster < n else _PASSES):
                mode = _filtered(mode, solutions, shape, times, conductance)
                flat = mode.ravel()
                _normalise(flat)
                for k in range(cluster, n):
                    _remove(flat, modes[k].ravel(), np.dot(flat, modes[k].ravel()))
        flat = mode.ravel()
        _normalise(flat)
        for k in range(np.searchsorted(rates, rate * (1 - NEIGHBOURHOOD)), n):
            other_z = (rates[k] - stack.decay) * times
            _remove(flat, modes[k].ravel(), _overlap(mode, shape, modes[k], other_z, norms[k]))
        _normalise(flat)
        modes[n] = mode * _sign(mode, shape)
    modes /= norms
