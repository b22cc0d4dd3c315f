"""What a sequence of refinements shows: floor, order and limit. Levels run coarse to fine."""

import math

import numpy as np
from scipy.optimize import brentq

from septa.model._checks import Array, Floats

# Roache's factor of safety for three grids or more.
_SAFETY = 1.25
# An error that stalls above this, about √ε, is not put down to rounding.
HIGHEST_FLOOR = 1e-7


def slack(order: float) -> float:
    """How far an observed order may fall short of a claimed one."""
    return max(0.2, 0.1 * order)


def slopes(h: Floats, errors: Floats) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.r_[np.nan, np.diff(np.log(errors)) / np.diff(np.log(h))]


def apparent_orders(h: Floats, values: Array) -> Floats:
    """At each inner level, the p for which C hᵖ makes the changes on either side of it (Celik and
    others, 2008). It needs no exact value, and no constant ratio of sizes."""

    def at(level: int) -> float:
        steps = np.diff(values[level - 1 : level + 2], axis=0)
        first, second = np.abs(steps).max(axis=1)
        if not (first and second):
            return np.nan
        sign = 1.0 if np.vdot(*steps).real > 0 else -1.0
        coarse, fine = np.log(h[level - 1 : level + 1] / h[level : level + 2])

        def misfit(p: float) -> float:
            ratio = (1 - sign * math.exp(-p * coarse)) / (1 - sign * math.exp(-p * fine))
            return p * coarse + math.log(ratio) - math.log(first) + math.log(second)

        return brentq(misfit, 1e-6, 1e3) if misfit(1e-6) < 0 < misfit(1e3) else 0.0

    return np.array([np.nan, *map(at, range(1, len(h) - 1)), np.nan])


def above_floor(errors: Floats, changes: Floats, orders: Floats, noise: float) -> tuple[int, float]:
    """How many levels lie clear of the round-off floor, and the floor (NaN if it is not reached).

    At the floor the error stops falling while the values keep moving by as much. An error that
    stalls while the values settle is a wrong limit instead.
    """
    for level, error in enumerate(errors):
        best = np.nanmax(orders[1:level], initial=0.0)
        stalled = error <= HIGHEST_FLOOR and orders[level] < min(best / 3, 1.0)
        if error <= noise or (
            stalled and changes[min(level, len(changes) - 1) :].max() > 0.1 * error
        ):
            clear = errors[:level] > (10 * error if error > noise else noise)
            return int(np.argmin(np.r_[clear, False])), float(errors[level:].min())
    return len(errors), np.nan


def asymptotic_range(orders: Floats, usable: int) -> Array:
    """The finest run of usable levels whose slopes agree with the last one."""
    first, last, levels = usable - 2, orders[usable - 1], np.arange(len(orders))
    while first > 0 and abs(orders[first] - last) <= slack(last) / 2:
        first -= 1
    return (levels >= first) & (levels < usable) & (usable > 1)


def richardson(h: Floats, values: Array, level: int, order: float) -> Array | None:
    """The limit that this level and the one before point to, at that order."""
    if level < 1 or np.array_equal(values[level], values[level - 1]):
        return values[max(level, 0)]
    if not order > 0.01:
        return None
    growth = math.expm1(min(order * math.log(h[level - 1] / h[level]), 700))
    return values[level] + (values[level] - values[level - 1]) / growth


def grid_convergence_index(h: Floats, values: Array, order: float) -> Floats:
    """Roache's relative error band of each level, from the one before."""
    if not order > 0.01:
        return np.full(len(h), np.nan)
    change = np.abs(np.diff(values, axis=0)).max(axis=1)
    size = np.maximum(np.abs(values[1:]).max(axis=1), 1e-300)
    with np.errstate(over="ignore"):
        return np.r_[np.nan, _SAFETY * change / size / ((h[:-1] / h[1:]) ** order - 1)]


def distance_from_limit(h: Floats, values: Array, apparent: Floats, exact: Array) -> float:
    """How far the values' limit is from `exact`, or 0 if that is within its own uncertainty."""
    last = len(h) - 1
    limit = richardson(h, values, last, apparent[last - 1]) if last > 1 else None
    if limit is None:
        return 0.0
    # The limit is trusted to twice its own correction, or with more levels, to its last move.
    doubt = 2 * np.abs(limit - values[last]).max()
    if last > 2 and (before := richardson(h, values, last - 1, apparent[last - 2])) is not None:
        doubt = max(doubt / 8, 3 * np.abs(limit - before).max())
    distance = float(np.abs(limit - exact).max())
    return distance if distance > doubt else 0.0


def stray_components(h: Floats, values: Array, order: float, exact: Array) -> float:
    """The largest distance from `exact` at which a single component settles, or 0.

    The largest error can hide a smaller one that does not fall. A component counts only if its own
    changes shrink at the method's order, or vanish, so that chance cannot imitate it.
    """
    if len(h) < 3 or not order > 0.01:
        return 0.0
    steps, error = np.diff(values, axis=0)[-3:], np.abs(values[-1] - exact)
    expected = np.diff((h / h[0]) ** order)[-3:, None]
    with np.errstate(all="ignore"):
        misfit = np.abs(steps[1:] / steps[:-1] * expected[:-1] / expected[1:] - 1)
        to_come = np.abs(steps[-1]) * max(1, (h[-1] / h[0]) ** order / abs(expected[-1, 0]))
    stray = (misfit[-1] < 0.1) & (error > 10 * to_come)
    stray |= (misfit < 0.25).all(axis=0) & (error > 3 * to_come) & (len(h) > 3)
    stray &= (misfit[-1] < 0.25).mean() > 0.5  # among erratic errors, a few match by chance
    stray |= np.abs(steps).max(axis=0) < 1e-3 * error
    return float(error[stray & (error > HIGHEST_FLOOR)].max(initial=0))
