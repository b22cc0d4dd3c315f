"""Slopes, the floor and the limit of a sequence of refinements. Levels run coarse to fine."""

import math
from typing import NamedTuple

import numpy as np

from septa.compare._judging.levels import rms
from septa.model._basics.checks import Array, Floats

# Empirical: a stall has under a third of the best slope so far, and changes of over a tenth of the
# error. Levels within a factor of ten of it are left out of the order.
_STALLED, _STILL_MOVING, _CLEAR_OF_STALL = 1 / 3, 0.1, 10
_ORDER_RANGE = (1e-6, 1e3)


def slack(order: float) -> float:
    """How far an observed order may fall short of a claimed one."""
    return max(0.2, 0.1 * order)


def slopes(h: Floats, errors: Floats) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.r_[np.nan, np.diff(np.log(errors)) / np.diff(np.log(h))]


def asymptotic_range(orders: Floats, usable: int) -> Array:
    """The finest run of usable levels whose slopes agree with the last one."""
    first, last, levels = usable - 2, orders[usable - 1], np.arange(len(orders))
    while first > 0 and abs(orders[first] - last) <= slack(last) / 2:
        first -= 1
    return (levels >= first) & (levels < usable) & (usable > 1)


def apparent_order(h: Floats, values: Array) -> float:
    """The p for which C hᵖ makes both changes between three levels (Celik and others, 2008).

    It needs no exact value, and no constant ratio of sizes.
    """
    steps = np.diff(values, axis=0)
    first, second = map(rms, steps)
    if not (first and second):
        return np.nan
    sign = 1.0 if np.vdot(*steps).real > 0 else -1.0
    coarse, fine = np.log(h[:-1] / h[1:])

    def misfit(p: float) -> float:
        ratio = (1 - sign * math.exp(-p * coarse)) / (1 - sign * math.exp(-p * fine))
        return p * coarse + math.log(ratio) - math.log(first) + math.log(second)

    from scipy.optimize import brentq

    low, high = _ORDER_RANGE
    return brentq(misfit, low, high) if misfit(low) < 0 < misfit(high) else 0.0


def fitted_order(h: Floats, errors: Floats) -> float:
    if len(h) < 2 or not (errors > 0).all():
        return np.nan
    slope, _ = np.polyfit(np.log(h), np.log(errors), 1)
    return float(slope)


class Floor(NamedTuple):
    """How many levels lie `clear` of the floor, and its `height` (NaN if it is not reached)."""

    clear: int
    height: float = np.nan
    is_stall: bool = False


def find_floor(
    errors: Floats, changes: Floats, orders: Floats, noise: Floats, ceiling: float
) -> Floor:
    """The floor is the known `noise` of each level, or a stall below the `ceiling`.

    At a stall the error stops falling while the values keep moving by as much. An error that
    stays while the values settle is a wrong limit instead.
    """
    for level, error in enumerate(errors):
        if error <= noise[level]:
            return Floor(level, float(errors[level:].min()))
        best = np.nanmax(orders[1:level], initial=0.0)
        is_slow = orders[level] < min(_STALLED * best, 1.0)
        is_moving = changes[min(level, len(changes) - 1) :].max() > _STILL_MOVING * error
        if error <= ceiling and is_slow and is_moving:
            clear = errors[:level] > _CLEAR_OF_STALL * error
            return Floor(int(np.argmin(np.r_[clear, False])), float(errors[level:].min()), True)
    return Floor(len(errors))
