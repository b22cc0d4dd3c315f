"""Eigenvalues by index: bisect on the count until a root is alone, then interpolate F."""

import math

import numpy as np

from septa.model._checks import Floats
from septa.model._errors import UnresolvedError
from septa.spectral._compile import compiled, in_threads
from septa.spectral._sweep import Stack, sweep

# Roots are found in lockstep, this many at a time; the results do not depend on the threads.
_BATCH = 256
_RATE, _COUNT, _SIZE, _EXPONENT = range(4)
_NEWEST, _OTHER, _DROPPED = range(3)


def lowest_roots(stack: Stack, count: int) -> Floats:
    """The first `count` eigenvalues, measured from the minimum decay."""
    if count <= _BATCH // 4:
        roots = find_roots(stack, 0, count)
    else:
        size = min(_BATCH, -(-count // 2))
        batches = [(first, min(first + size, count)) for first in range(0, count, size)]
        work = count * len(stack.widths)
        roots = np.concatenate(in_threads(lambda batch: find_roots(stack, *batch), batches, work))
        roots.sort()
    if not math.isfinite(roots[-1]):
        raise UnresolvedError("eigenvalues: the medium's scales overflow double precision")
    return roots


@compiled
def zero_roots(stack: Stack) -> int:
    """How many compartments have the constant as a mode at the minimum decay."""
    found, leaks = 0, stack.left > 0
    for i in range(len(stack.permeability)):
        leaks |= stack.decay[i] > 0
        if stack.permeability[i] == 0:
            found, leaks = found + (not leaks), False
    return found + (not (leaks or stack.decay[-1] > 0 or stack.right > 0))


@compiled
def _midpoint(low: float, high: float) -> float:
    """Geometric while the bracket spans magnitudes, since roots may be tiny."""
    if low == 0:
        return high / 8
    return math.sqrt(low) * math.sqrt(high) if high > 4 * low else (low + high) / 2


@compiled
def _next_trial(points: Floats) -> float:
    """Chandrupatla's rule: inverse quadratic interpolation where it is monotone, else bisection."""
    a, b, c = points[_NEWEST, _RATE], points[_OTHER, _RATE], points[_DROPPED, _RATE]
    alone = abs(points[_DROPPED, _COUNT] - points[_OTHER, _COUNT]) == 1
    if alone and points[_DROPPED, _COUNT] == points[_NEWEST, _COUNT]:
        reference = points[_OTHER, _EXPONENT]
        fa = points[_NEWEST, _SIZE] * np.exp2(points[_NEWEST, _EXPONENT] - reference)
        fc = points[_DROPPED, _SIZE] * np.exp2(points[_DROPPED, _EXPONENT] - reference)
        fb = -points[_OTHER, _SIZE]
        place, level = (a - b) / (c - b), (fa - fb) / (fc - fb)
        if level**2 < place and (1 - level) ** 2 < 1 - place:
            step = fa / (fb - fa) * (fc / (fb - fc)) * (b - a)
            step += fa / (fc - fa) * (fb / (fc - fb)) * (c - a)
            # Stay a rounding inside, so that the bracket closes once the root is hit.
            low, high = min(a, b) * (1 + 2.3e-16), max(a, b) * (1 - 2.3e-16)
            if a + step > 0:
                return min(max(a + step, low), high)
    return _midpoint(min(a, b), max(a, b))


@compiled
def find_roots(stack: Stack, first: int, last: int) -> Floats:
    """The eigenvalues with indices from `first` up to `last`."""
    roots = np.zeros(last - first)
    travel = (stack.widths / np.sqrt(stack.diffusivity)).sum()
    # Absorbing barriers would raise every eigenvalue, and have at most this many below `top`.
    top = 1.01 * (stack.decay.max() + ((last + len(stack.widths)) * np.pi / travel) ** 2)
    trials = np.zeros(len(roots) + 2)
    trials[0] = top
    count, size, exponent = sweep(stack, trials[:2])
    points = np.full((len(roots), 3, 4), np.nan)
    for end in range(2):
        points[:, end, _RATE], points[:, end, _COUNT] = trials[end], count[end]
        points[:, end, _SIZE], points[:, end, _EXPONENT] = size[end], exponent[end]
    active = np.arange(max(zero_roots(stack) - first, 0), len(roots))
    lane, remaining = np.empty(len(roots), np.int64), len(active)
    while remaining:
        lanes = 0
        for k in active[:remaining]:
            trial = _next_trial(points[k])
            if lanes == 0 or trial != trials[lanes - 1]:  # roots in one bracket share a sweep
                trials[lanes], lanes = trial, lanes + 1
            lane[k] = lanes - 1
        count, size, exponent = sweep(stack, trials[:lanes])
        kept = 0
        for position in range(remaining):
            k = active[position]
            j, own = lane[k], points[k]
            same_side = (count[j] > first + k) == (own[_NEWEST, _COUNT] > first + k)
            for entry in range(4):
                own[_DROPPED, entry] = own[_NEWEST if same_side else _OTHER, entry]
                own[_OTHER, entry] = own[_OTHER if same_side else _NEWEST, entry]
            own[_NEWEST, _RATE], own[_NEWEST, _COUNT] = trials[j], count[j]
            own[_NEWEST, _SIZE], own[_NEWEST, _EXPONENT] = size[j], exponent[j]
            a, b = trials[j], own[_OTHER, _RATE]
            if not (1e-300 < a < np.inf and size[j] < np.inf):
                roots[k] = np.nan
            elif abs(a - b) <= 4.7e-16 * a:
                roots[k] = (a + b) / 2
            else:
                active[kept], kept = k, kept + 1
        remaining = kept
    return np.sort(roots)
