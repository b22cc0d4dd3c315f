"""Divide brackets by the count until each root is alone, then interpolate F.

Each root keeps three points: the newest trial, the other end of its bracket, and the end that was
dropped last. F bends mostly because of the neighbouring roots, so their estimates are divided out.
"""

import math

import numpy as np

from septa.model._basics.checks import Floats
from septa.spectral._compile import inlined

# Sweeps are padded to a multiple of this many λ, since a remainder runs unvectorised.
VECTOR = 8
# Relative: just under one spacing of doubles, just over one, and just over two.
_ROUNDING, _NEXT_NUMBER, _CLOSED_BRACKET = 2e-16, 2.3e-16, 4.7e-16
# Empirical: a step this short beside the bracket is in the range where the error bound holds.
_SHORT_STEP = 1e-4
# The cubic term that is allowed, taking its coefficient to be as large as 1/gap².
_CUBIC = 1e-15
# Empirical: the margin on the error that bending leaves.
_CAUTION = 10
# Empirical: the roots on each side that are divided out; the share of a bracket that a first secant
# keeps from its ends; and the share of a bracket's roots that must be wanted to give each a trial.
_NEIGHBOURS, _CLEARANCE, _MOSTLY = 5, 0.05, 0.7
RATE, COUNT, SIZE, _EXPONENT = range(4)
NEWEST, OTHER, _DROPPED = range(3)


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
def _deflated(points: Floats, estimates: Floats, k: int, third: int) -> tuple[float, float]:
    """F at the newest and the `third` point, over the factors of the neighbouring roots, on the
    scale where it is −1 at the other end."""
    a, b, c = points[k, NEWEST, RATE], points[k, OTHER, RATE], points[k, third, RATE]
    low, high, unit = min(b, c), max(b, c), 1 / a
    at_a = at_b = at_c = 1.0
    for j in range(max(k - _NEIGHBOURS, 0), min(k + _NEIGHBOURS + 1, len(estimates))):
        root = estimates[j]
        if (root < low) | (root > high):
            at_a *= (a - root) * unit
            at_b *= (b - root) * unit
            at_c *= (c - root) * unit
    reference, scale = points[k, OTHER, _EXPONENT], at_b / points[k, OTHER, SIZE]
    fa = points[k, NEWEST, SIZE] * _power_of_two(points[k, NEWEST, _EXPONENT] - reference)
    fc = points[k, third, SIZE] * _power_of_two(points[k, third, _EXPONENT] - reference)
    return fa * (scale / at_a), fc * (scale / at_c)


@inlined
def _gap(estimates: Floats, k: int, rate: float) -> float:
    """From `rate` to the nearer neighbour of root k."""
    gap = abs(rate - estimates[k - 1]) if k else rate
    return min(gap, abs(estimates[k + 1] - rate)) if k + 1 < len(estimates) else gap


@inlined
def next_trial(points: Floats, estimates: Floats, k: int) -> tuple[float, bool]:
    """Chandrupatla's rule: inverse quadratic interpolation where it is monotone, else bisection.

    Also whether the trial is the root to rounding, and needs no sweep.
    """
    a, b, c = points[k, NEWEST, RATE], points[k, OTHER, RATE], points[k, _DROPPED, RATE]
    is_closed = abs(a - b) <= _CLOSED_BRACKET * a
    if abs(points[k, NEWEST, COUNT] - points[k, OTHER, COUNT]) == 1:
        has_third = points[k, _DROPPED, COUNT] == points[k, NEWEST, COUNT]
        fa, fc = _deflated(points, estimates, k, _DROPPED if has_third else NEWEST)
        secant, place, level = fa / (fa + 1), (a - b) / (c - b), (fa + 1) / (fc + 1)
        if not has_third and 0 < secant < 1 and a / 4 < b < 4 * a:
            return a + min(max(secant, _CLEARANCE), 1 - _CLEARANCE) * (b - a), is_closed
        if has_third and level**2 < place and (1 - level) ** 2 < 1 - place:
            by_other, by_dropped = secant * (b - a), fa / (fa - fc) * (c - a)
            share = fc / (fc + 1)
            step = share * by_other + (1 - share) * by_dropped
            # The parabola gains on the better secant as much as F is straight, unless it inflects.
            doubt = min(abs(step - by_other), abs(step - by_dropped))
            bending = _CAUTION * abs(by_other - by_dropped)
            if bending < abs(step):
                doubt *= bending / abs(step)
            if doubt < _ROUNDING * a and abs(step) < _SHORT_STEP * min(abs(b - a), abs(c - a), a):
                gap = _gap(estimates, k, a)
                if abs(step * ((b - a) / gap) * ((c - a) / gap)) < _CUBIC * a:
                    return a + step, True
            # Stay a rounding inside, so that the bracket closes once the root is hit.
            low, high = min(a, b) * (1 + _NEXT_NUMBER), max(a, b) * (1 - _NEXT_NUMBER)
            if a + step > 0 and not is_closed:
                return min(max(a + step, low), high), False
    return _midpoint(a, b), is_closed


@inlined
def divide(points: Floats, k: int, sharing: int, trials: Floats, start: int) -> int:
    """Spread trials evenly in √λ, as roots are, over a bracket that several share. Returns their
    number; 0 if the last trial passed no root, as in a cluster, where bisection is cheaper."""
    a, b = points[k, NEWEST, RATE], points[k, OTHER, RATE]
    if points[k, _DROPPED, COUNT] == points[k, NEWEST, COUNT] or abs(a - b) < _SHORT_STEP * a:
        return 0
    inside = abs(points[k, NEWEST, COUNT] - points[k, OTHER, COUNT])
    count = sharing if sharing > _MOSTLY * inside else min(sharing, VECTOR)
    low, high = math.sqrt(min(a, b)), math.sqrt(max(a, b))
    for i in range(count):
        trials[start + i] = (low + (high - low) * (i + 1) / (count + 1)) ** 2
    return count


@inlined
def narrow(
    points: Floats, k: int, index: int, rate: float, count: float, size: float, exponent: float
) -> None:
    """Make a swept trial an end of the bracket of the root with this index."""
    same_side = (count > index) == (points[k, NEWEST, COUNT] > index)
    for entry in range(4):
        points[k, _DROPPED, entry] = points[k, NEWEST if same_side else OTHER, entry]
        points[k, OTHER, entry] = points[k, OTHER if same_side else NEWEST, entry]
    points[k, NEWEST, RATE] = rate if size < np.inf else np.nan
    points[k, NEWEST, COUNT] = count
    points[k, NEWEST, SIZE], points[k, NEWEST, _EXPONENT] = size, exponent


@inlined
def same_bracket(points: Floats, k: int, other: int) -> bool:
    same_newest = points[k, NEWEST, RATE] == points[other, NEWEST, RATE]
    return same_newest & (points[k, OTHER, RATE] == points[other, OTHER, RATE])


@inlined
def first_above(counts: Floats, start: int, stop: int, index: int) -> int:
    """By bisection, which finds a crossing even if rounding has left the counts out of order."""
    while start < stop:
        middle = (start + stop) // 2
        start, stop = (start, middle) if counts[middle] > index else (middle + 1, stop)
    return start
