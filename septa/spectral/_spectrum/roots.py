"""Eigenvalues by index: bisect on the count until a root is alone, then interpolate F."""

import math

import numpy as np

from septa.model._checks import Floats
from septa.model._errors import InputError, UnresolvedError
from septa.model._limits import MAX_SWEEP_WORK
from septa.spectral._compile import compiled, in_threads, inlined
from septa.spectral._layer.shell import Shells
from septa.spectral._spectrum.sweep import Stack, sweep

# Roots are found in lockstep, this many at a time; the results do not depend on the threads.
_BATCH = 512
# Sweeps are padded to a multiple of this many λ, since a remainder runs unvectorised.
_VECTOR = 8
# Up to this many roots are not worth dividing.
_FEW = 64
# Relative: just under one spacing of doubles, just over one, and just over two.
_ROUNDING, _NEXT_NUMBER, _CLOSED_BRACKET = 2e-16, 2.3e-16, 4.7e-16
# Empirical: a step this short beside the bracket is in the range where the error bound holds.
_SHORT_STEP = 1e-4
_RATE, _COUNT, _SIZE, _EXPONENT = range(4)
_NEWEST, _OTHER, _DROPPED = range(3)


def lowest_roots(stack: Stack, count: int) -> Floats:
    """The first `count` eigenvalues, measured from the minimum decay."""
    if (work := count * len(stack.widths)) > MAX_SWEEP_WORK:
        raise InputError(f"eigenvalues × layers is {work:.3g}; the limit is {MAX_SWEEP_WORK:.0e}")
    if count <= _FEW:
        roots = find_roots(stack, 0, count)
    else:
        size = min(_BATCH, -(-count // 2))
        batches = [(first, min(first + size, count)) for first in range(0, count, size)]
        roots = np.concatenate(in_threads(lambda batch: find_roots(stack, *batch), batches, work))
    roots.sort()
    if not math.isfinite(roots[-1]):
        raise UnresolvedError("eigenvalues: the medium's scales overflow double precision")
    return roots


@compiled
def _harmonic(shells: Shells | None) -> int:
    return 0 if shells is None else shells.harmonic


@compiled
def _ceiling(stack: Stack, count: int) -> float:
    """A λ with at least `count` eigenvalues below it."""
    travel = highest = 0.0
    for i in range(len(stack.widths)):
        travel += stack.widths[i] / math.sqrt(stack.diffusivity[i])
        highest = max(highest, stack.decay[i])
    # Absorbing barriers would raise every eigenvalue, and still leave enough below this.
    top = 1.01 * (highest + ((count + len(stack.widths)) * np.pi / travel) ** 2)
    # So would the curvature of a harmonic, which has no such simple bound.
    while (
        _harmonic(stack.shells) and top < np.inf and sweep(stack, np.array([top])).below[0] < count
    ):
        top *= 4
    return top


@compiled
def zero_roots(stack: Stack) -> int:
    """How many compartments have the constant as a mode at the minimum decay."""
    if _harmonic(stack.shells):
        return 0
    found, leaks = 0, stack.left > 0
    for i in range(len(stack.permeability)):
        leaks |= stack.decay[i] > 0
        if stack.permeability[i] == 0:
            found, leaks = found + (not leaks), False
    return found + (not (leaks or stack.decay[-1] > 0 or stack.right > 0))


@inlined
def _power_of_two(exponent: float) -> float:
    """From the bits where it can be: the library's would cost a tenth of the whole search."""
    if exponent == np.rint(exponent) and abs(exponent) < 1000:
        return np.int64(int(exponent + 1023) << 52).view(np.float64)
    return np.exp2(exponent)


@inlined
def _midpoint(a: float, b: float) -> float:
    """Geometric while the bracket spans magnitudes, since roots may be tiny."""
    low, high = (b, a) if b < a else (a, b)
    if math.isnan(a):
        return a
    if low == 0:
        return high / 8
    return math.sqrt(low) * math.sqrt(high) if high > 4 * low else (low + high) / 2


@inlined
def _next_trial(points: Floats, k: int) -> tuple[float, bool]:
    """Chandrupatla's rule: inverse quadratic interpolation where it is monotone, else bisection.

    Also whether the trial is the root to rounding, and needs no sweep.
    """
    a, b, c = points[k, _NEWEST, _RATE], points[k, _OTHER, _RATE], points[k, _DROPPED, _RATE]
    alone = abs(points[k, _DROPPED, _COUNT] - points[k, _OTHER, _COUNT]) == 1
    if alone and points[k, _DROPPED, _COUNT] == points[k, _NEWEST, _COUNT]:
        reference = points[k, _OTHER, _EXPONENT]
        fa = points[k, _NEWEST, _SIZE] * _power_of_two(points[k, _NEWEST, _EXPONENT] - reference)
        fc = points[k, _DROPPED, _SIZE] * _power_of_two(points[k, _DROPPED, _EXPONENT] - reference)
        fb = -points[k, _OTHER, _SIZE]
        place, level = (a - b) / (c - b), (fa - fb) / (fc - fb)
        if level**2 < place and (1 - level) ** 2 < 1 - place:
            by_other, by_dropped = fa / (fa - fb) * (b - a), fa / (fa - fc) * (c - a)
            share = fc / (fc - fb)
            step = share * by_other + (1 - share) * by_dropped
            # The better secant's error bounds the parabola's.
            doubt = min(abs(step - by_other), abs(step - by_dropped))
            if doubt < _ROUNDING * a and abs(step) < _SHORT_STEP * min(abs(b - a), abs(c - a), a):
                return a + step, True
            # Stay a rounding inside, so that the bracket closes once the root is hit.
            low, high = min(a, b) * (1 + _NEXT_NUMBER), max(a, b) * (1 - _NEXT_NUMBER)
            if a + step > 0:
                return min(max(a + step, low), high), False
    return _midpoint(a, b), abs(a - b) <= _CLOSED_BRACKET * a


@compiled
def find_roots(stack: Stack, first: int, last: int) -> Floats:
    """The eigenvalues with indices from `first` up to `last`, in order but for rounding."""
    size, top = last - first, _ceiling(stack, last)
    roots, trials, points = np.zeros(size), np.zeros(size + _VECTOR), np.zeros((size, 3, 4))
    active, lane, remaining = np.empty(size, np.int64), np.empty(size, np.int64), 0
    for k in range(max(zero_roots(stack) - first, 0), size):
        points[k, _NEWEST, _RATE], points[k, _NEWEST, _COUNT] = top, np.inf
        points[k, _OTHER, _COUNT] = points[k, _DROPPED, _COUNT] = -np.inf
        active[remaining], remaining = k, remaining + 1
    while remaining:
        lanes = kept = 0
        for position in range(remaining):
            k = active[position]
            trial, settled = _next_trial(points, k)
            if settled or not 1e-300 < trial < np.inf:
                roots[k] = trial if settled else np.nan
                continue
            if lanes == 0 or trial != trials[lanes - 1]:  # roots in one bracket share a sweep
                trials[lanes], lanes = trial, lanes + 1
            lane[k], active[kept], kept = lanes - 1, k, kept + 1
        remaining = kept
        while lanes % _VECTOR:
            trials[lanes], lanes = trials[lanes - 1], lanes + 1
        count, magnitude, exponent = sweep(stack, trials[:lanes])
        for position in range(remaining):
            k, j = active[position], lane[active[position]]
            same_side = (count[j] > first + k) == (points[k, _NEWEST, _COUNT] > first + k)
            for entry in range(4):
                points[k, _DROPPED, entry] = points[k, _NEWEST if same_side else _OTHER, entry]
                points[k, _OTHER, entry] = points[k, _OTHER if same_side else _NEWEST, entry]
            points[k, _NEWEST, _RATE] = trials[j] if magnitude[j] < np.inf else np.nan
            points[k, _NEWEST, _COUNT] = count[j]
            points[k, _NEWEST, _SIZE], points[k, _NEWEST, _EXPONENT] = magnitude[j], exponent[j]
    return roots
