"""The order at which a sequence of refinements converges. Levels run coarse to fine."""

import math
from typing import NamedTuple

import numpy as np

from septa.compare._judging.levels import rms
from septa.model._basics.checks import Array, Floats

_ORDER_RANGE = (1e-6, 1e3)
# The thresholds here are empirical, and set with `make calibrate`.
# With no claim, a method must show this order; from one slope alone, the second.
SLOWEST, _SLOWEST_ALONE = 0.25, 0.9
# A slope below this share of the claimed order is that of an error which has begun to stall.
SLOW = 0.55
# An order that is uncertain may fall short by this much more than its slack, up to the second. With
# the slope before it, one good slope may fall short by the third.
_LEEWAY, _MOST_SHORT, _BOTH_SHORT = 0.25, 0.35, 0.5
# The logarithm of one erratic error scatters so widely that an order is good only to this, over
# the logarithm of the levels' span. No more than the second is asked as a margin for that.
_SCATTER, _MOST_MARGIN = 1.7, 0.8
# At so many points, and if h has fallen so many times, even the last slope of erratic errors must
# reach this share of the claim. A wrong limit may cancel the error of the level before.
_MANY_POINTS, _HALVED, _SLOW_IF_ERRATIC = 3, 1.9, 0.65


def slack(order: float) -> float:
    """How far an observed order may fall short of a claimed one."""
    return max(0.2, 0.1 * order)


def slopes(h: Floats, errors: Floats) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.r_[np.nan, np.diff(np.log(errors)) / np.diff(np.log(h))]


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
    centred = np.log(h) - np.log(h).mean()
    return float(centred @ np.log(errors) / (centred @ centred))


class Order(NamedTuple):
    """The `observed` order of some `levels`. It `is_shown` if it is as high as claimed, and
    `is_settled` if several slopes agree on it."""

    observed: float
    levels: range
    is_shown: bool
    is_settled: bool = False


def order_of(h: Floats, errors: Floats, claimed: float | None, points: int | None) -> Order:
    """Regular errors show their order in their last slopes. Erratic ones, at so many `points`,
    show it only over all levels, and less surely."""
    own, count = slopes(h, errors)[1:], len(h)
    first = count - 2
    while first > 0 and (points or abs(own[first - 1] - own[-1]) <= slack(own[-1]) / 2):
        first -= 1
    observed, is_settled = fitted_order(h[first:], errors[first:]), first < count - 2 and not points
    found = Order(observed, range(first, count), False, is_settled)
    if not claimed:
        needed = SLOWEST if is_settled else _SLOWEST_ALONE
        return found._replace(is_shown=observed >= needed and own[-1] > 0)
    # Slopes that still rise have not reached their order yet.
    leeway = _LEEWAY if points else np.clip(own[-1] - own[-2:][0], 0, _LEEWAY)
    needed = max(claimed - slack(claimed) - leeway * min(claimed / 2, 1), claimed - _MOST_SHORT)
    needed = min(needed, claimed - slack(claimed))
    if points:
        # An order that is lower by one must be out of the question.
        margin = min(_SCATTER / math.log(h[0] / h[-1]) / math.sqrt(points), _MOST_MARGIN)
        is_telling = points >= _MANY_POINTS and h[-2] > _HALVED * h[-1]
        has_stalled = is_telling and own[-1] < _SLOW_IF_ERRATIC * claimed
        is_shown = observed >= max(needed, claimed - 1 + margin) and not has_stalled
        return found._replace(is_shown=is_shown)
    if is_settled or count == 2:
        return found._replace(is_shown=observed >= needed)
    # One slope may be high or low by chance, as where two parts of the error cancel.
    both = Order(fitted_order(h[-3:], errors[-3:]), range(count - 3, count), False)
    if observed >= needed:
        return found._replace(is_shown=True) if both.observed >= claimed - _BOTH_SHORT else both
    # A coarse level that has blown up makes any slope after it look good.
    is_shown = observed >= SLOW * claimed and -slack(claimed) <= both.observed - claimed <= 1
    return both._replace(is_shown=True) if is_shown else found
