"""Modes by inverse iteration with the Green's function, just off the real axis.

At λ + iη the imaginary part of the resolvent multiplies each mode by η / ((λₙ − λ)² + η²). With η
a few dozen roundings, modes whose eigenvalues coincide in double precision are amplified alike,
so orthogonalising against the ones already found never cancels. Shooting from one end, in
contrast, fails on localised modes and returns the same vector for a whole cluster.

A mode is held as its coordinates in each layer's frame (see `_layer.frames`).
"""

import math

import numpy as np

from septa.model._basics.checks import Complexes, Floats
from septa.spectral._compile import compiled
from septa.spectral._layer.frames import SIGNIFICANT, Frames, empty_frames
from septa.spectral._layer.shell import Shells
from septa.spectral._layer.shell_modes import shell_frame, shell_overlap
from septa.spectral._layer.slab import overlaps, slab_frame
from septa.spectral._spectrum.green import match, one_sided_solutions
from septa.spectral._spectrum.sweep import Stack

_DETUNING = 1e-14
# Within this relative gap, two modes share their frames to rounding.
_CLUSTER = 1e-10
# A mode errs by rounding / gap towards its neighbour; beyond this gap that is negligible.
NEIGHBOURHOOD = 2e-4
# Empirical: passes of the filter that clean a random start to rounding.
_PASSES, _PASSES_IN_CLUSTER = 2, 4
# Of unit modes, a product too small to add to an overlap.
_NEGLIGIBLE = 1e-20


@compiled
def _filtered(mode: Floats, solutions: Complexes, frames: Frames) -> Floats:
    """The imaginary part of the resolvent, applied to `mode`."""
    layers, source = len(mode), frames.source
    particular = np.empty((2 * layers, 2), np.complex128)
    for i in range(layers):
        for k in range(4):
            particular[2 * i + k // 2, k % 2] = (
                source[i, k, 0] * mode[i, 0] + source[i, k, 1] * mode[i, 1]
            )
    states, result = match(solutions, particular), np.zeros((layers, 2))
    for i in range(layers):
        for k in range(4):
            state = states[2 * i + k // 2, k % 2].imag
            result[i, 0] += frames.reading[i, 0, k] * state
            result[i, 1] += frames.reading[i, 1, k] * state
    return result


@compiled
def _plain(mode: Floats, frames: Frames) -> Floats:
    found, plain = np.empty_like(mode), frames.plain
    for i in range(len(mode)):
        found[i, 0] = plain[i, 0, 0] * mode[i, 0] + plain[i, 0, 1] * mode[i, 1]
        found[i, 1] = plain[i, 1, 1] * mode[i, 1]
    return found


@compiled
def _fill_frames(frames: Frames, stack: Stack, shells: Shells | None, rate: float) -> None:
    for i, width in enumerate(stack.widths):
        capacity, diffusivity = stack.capacity[i], stack.diffusivity[i]
        if shells is None:
            time = width**2 / (4 * diffusivity)
            conductance, excess = 2 * capacity * diffusivity / width, rate - stack.decay[i]
            slab_frame(frames, i, excess * time, time, conductance, capacity * width)
        if shells is not None:
            square = (rate - stack.decay[i]) / diffusivity
            shell_frame(frames, shells, i, width, square, capacity, capacity * diffusivity)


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
    stack: Stack,
    shells: Shells | None,
    rate: float,
    own: Floats,
    other_rate: float,
    other: Floats,
    sizes: Floats,
) -> float:
    """∫ w u v for two modes at different λ. `sizes` bounds each layer's part."""
    total, even, odd, known = 0.0, 0.0, 0.0, (np.nan, np.nan)
    for i, width in enumerate(stack.widths):
        if sizes[i] <= _NEGLIGIBLE:
            continue
        first = (rate - stack.decay[i]) / stack.diffusivity[i]
        second = (other_rate - stack.decay[i]) / stack.diffusivity[i]
        if shells is None:
            # Regular stacks, which have the clusters, repeat their layers.
            if known != (first * width**2 / 4, second * width**2 / 4):
                known = (first * width**2 / 4, second * width**2 / 4)
                even, odd = overlaps(known[0], known[1])
            total += (
                stack.capacity[i]
                * width
                * (own[i, 0] * other[i, 0] * even + own[i, 1] * other[i, 1] * odd)
            )
        if shells is not None:
            total += stack.capacity[i] * shell_overlap(
                shells, i, width, first, own[i], second, other[i]
            )
    return total


@compiled
def _sign(mode: Floats, plain: Floats, frames: Frames) -> float:
    """The sign of the mode where it first matters: of u at a left edge, or of u' if u is zero."""
    i = 0
    while abs(mode[i, 0]) + abs(mode[i, 1]) < SIGNIFICANT:
        i += 1
    return math.copysign(1.0, frames.sign[i, 0] * plain[i, 0] + frames.sign[i, 1] * plain[i, 1])


@compiled
def find_modes(stack: Stack, rates: Floats, coefficients: Floats) -> None:
    """Fill `coefficients` (rates × layers × 2) with a and b, for a stack with no sealed barrier."""
    layers, times = len(stack.widths), stack.widths**2 / (4 * stack.diffusivity)
    conductance = 2 * stack.capacity * stack.diffusivity / stack.widths
    resistance = 1 / stack.permeability
    frames, modes, sizes = empty_frames(layers), np.empty_like(coefficients), np.empty(layers)
    state = np.uint64(0x9E3779B97F4A7C15)
    for n, rate in enumerate(rates):
        _fill_frames(frames, stack, stack.shells, rate)
        mode = np.zeros((layers, 2))
        for i in range(layers):
            for parity in range(2):
                # Knuth's congruential generator: numba's own is shared with the caller's kernels.
                state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
                mode[i, parity] = state / 2.0**64 - 0.5
            if rate == 0:
                mode[i, 0], mode[i, 1] = 1 / frames.plain[i, 0, 0], 0.0
        if rate != 0:
            # Aim a little low, so that no direction in a cluster is left behind.
            shift = rate * (1 - _DETUNING + 1j * _DETUNING)
            cluster = _first_above(rates, n, _CLUSTER)
            squares, left, right = (stack.decay - shift) * times, stack.left, stack.right
            solutions = one_sided_solutions(
                squares, conductance, resistance, left, right, stack.widths, stack.shells
            )
            crowded = n + 1 < len(rates) and rates[n + 1] < rate * (1 + _CLUSTER)
            for _ in range(_PASSES_IN_CLUSTER if crowded or cluster < n else _PASSES):
                mode = _filtered(mode, solutions, frames)
                flat = mode.ravel()
                _normalise(flat)
                for k in range(cluster, n):
                    _remove(flat, modes[k].ravel(), np.dot(flat, modes[k].ravel()))
        flat = mode.ravel()
        _normalise(flat)
        for k in range(_first_above(rates, n, NEIGHBOURHOOD), n):
            for i in range(layers):
                sizes[i] = (abs(mode[i, 0]) + abs(mode[i, 1])) * (
                    abs(modes[k, i, 0]) + abs(modes[k, i, 1])
                )
            overlap = _overlap(
                stack, stack.shells, rate, _plain(mode, frames), rates[k], coefficients[k], sizes
            )
            _remove(flat, modes[k].ravel(), overlap)
        _normalise(flat)
        plain = _plain(mode, frames)
        sign = _sign(mode, plain, frames)
        for i in range(layers):
            for parity in range(2):
                modes[n, i, parity] = sign * mode[i, parity]
                coefficients[n, i, parity] = sign * plain[i, parity]


@compiled
def _first_above(rates: Floats, n: int, gap: float) -> int:
    """The first of the rates that lie within the relative `gap` below number n."""
    first = n
    while first and rates[first - 1] >= rates[n] * (1 - gap):
        first -= 1
    return first
