"""Eigenvalues by index, in batches that share their sweeps."""

import math

import numpy as np

from septa.model._basics.checks import Floats
from septa.model._basics.errors import InputError, UnresolvedError
from septa.model._basics.limits import MAX_SWEEP_WORK
from septa.model._basics.work import count_work
from septa.spectral._compile import WORTH_THREADS, compiled, in_threads
from septa.spectral._layer.shell import Shells
from septa.spectral._spectrum.brackets import (
    COUNT,
    NEWEST,
    OTHER,
    RATE,
    SIZE,
    VECTOR,
    divide,
    first_above,
    narrow,
    next_trial,
    same_bracket,
)
from septa.spectral._spectrum.sweep import Stack, sweep

# Roots are found in lockstep, this many at a time; the results do not depend on the threads.
_BATCH = 512
# Up to this many roots are not worth dividing.
_FEW = 64
# Empirical: the work of a root in one layer, and how many times more a shell takes.
_STEP_WORK, _SHELL_WORK = 0.03, 20


def lowest_roots(stack: Stack, count: int) -> Floats:
    """The first `count` eigenvalues, measured from the minimum decay."""
    if (work := count * len(stack.widths)) > MAX_SWEEP_WORK:
        raise InputError(f"eigenvalues × layers is {work:.3g}; the limit is {MAX_SWEEP_WORK:.0e}")
    count_work(_STEP_WORK * work * (1 if stack.shells is None else _SHELL_WORK))
    if count <= (_FEW if work >= WORTH_THREADS else 2 * _BATCH):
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


@compiled
def find_roots(stack: Stack, first: int, last: int) -> Floats:
    """The eigenvalues with indices from `first` up to `last`, in order but for rounding."""
    size, top, zeros = last - first, _ceiling(stack, last), zero_roots(stack)
    roots, trials, points = np.zeros(size), np.zeros(size + VECTOR), np.zeros((size, 3, 4))
    active, lanes_of, remaining = np.empty(size, np.int64), np.empty((size, 2), np.int64), 0
    for k in range(max(zeros - first, 0), size):
        points[k, NEWEST, RATE], points[k, NEWEST, COUNT] = top, np.inf
        points[k, OTHER, COUNT], points[k, OTHER, SIZE] = zeros, np.nan
        active[remaining], remaining = k, remaining + 1
    while remaining:
        lanes = kept = position = 0
        while position < remaining:
            k, sharing = active[position], 1
            while position + sharing < remaining and same_bracket(
                points, k, active[position + sharing]
            ):
                sharing += 1
            trial, settled = next_trial(points, roots, k)
            goes_on, start = not settled and 1e-300 < trial < np.inf, lanes
            if goes_on:
                trials[start] = trial
                lanes += max(divide(points, k, sharing, trials, start), 1) if sharing > 1 else 1
            for member in range(position, position + sharing):
                k = active[member]
                roots[k] = trial if goes_on or settled else np.nan
                lanes_of[k, 0], lanes_of[k, 1], active[kept] = start, lanes, k
                kept += goes_on
            position += sharing
        remaining = kept
        while lanes % VECTOR:
            trials[lanes], lanes = trials[lanes - 1], lanes + 1
        counts, sizes, exponents = sweep(stack, trials[:lanes])
        for position in range(remaining):
            k = active[position]
            start, stop = lanes_of[k, 0], lanes_of[k, 1]
            above = first_above(counts, start, stop, first + k)
            for j in range(max(above - 1, start), min(above + 1, stop)):
                narrow(points, k, first + k, trials[j], counts[j], sizes[j], exponents[j])
            if stop - start > 1:
                roots[k] = (points[k, NEWEST, RATE] + points[k, OTHER, RATE]) / 2
    return roots
