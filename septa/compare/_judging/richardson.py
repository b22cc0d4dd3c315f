"""Richardson's extrapolation, and Roache's grid convergence index."""

import math
from typing import NamedTuple

import numpy as np

from septa.compare._judging.orders import apparent_order, slack
from septa.model._basics.checks import Array, Floats

# Roache's factors of safety: where the order is observed, and where first order is only assumed.
_OBSERVED, _ASSUMED = 1.25, 3.0
_NO_ORDER, _LARGEST_EXPONENT = 0.01, 700
# Values that settle more slowly than this show no order.
_SLOWEST = 0.5


def richardson_remainder(h: Floats, order: float) -> float:
    """Of two levels, the finer one's error, as a multiple of the change to it."""
    if not order > _NO_ORDER:
        return np.nan
    coarse, fine = h
    return 1 / math.expm1(min(order * math.log(coarse / fine), _LARGEST_EXPONENT))


def convergence_index(h: Floats, change: float, observed: float, formal: float | None) -> float:
    """The error band of the finer of two levels, in the unit of the `change` to it.

    An order clearly above the `formal` one is not trusted, since a slower part of the error may
    still hide under it. With no order observed, first order is assumed.
    """
    if not observed > _NO_ORDER:
        return _ASSUMED * change * richardson_remainder(h, 1.0)
    is_too_good = formal is not None and observed > formal + slack(formal)
    return (
        _OBSERVED * change * richardson_remainder(h, formal if formal and is_too_good else observed)
    )


class Extrapolation(NamedTuple):
    """Each value's own `order` (NaN if it shows none) and `limit`; and as levels × values, the
    `bands`, which the coarsest level lacks."""

    order: Floats
    limit: Array
    bands: Floats


def extrapolate(h: Floats, values: Array, noise: Floats, formal: float) -> Extrapolation:
    """From `values` as three levels × rows, with no exact answer."""
    first, second = changes = np.diff(values, axis=0)
    orders = np.array([apparent_order(h, column[:, None]) for column in values.T])
    is_regular = (
        ((first * second.conj()).real > 0) & (orders >= _SLOWEST) & (np.abs(second) > noise)
    )
    orders, sizes = np.where(is_regular, orders, np.nan), np.abs(changes)
    # A change that is small by chance, as where the error turns, is no measure of the error.
    sizes[1] = np.maximum(sizes[1], sizes[0] * (h[2] / h[1]) ** (2 * formal))
    index = np.vectorize(convergence_index, excluded={0})
    bands = [index(h[k : k + 2], sizes[k], orders, formal) for k in range(2)]
    remainders = np.nan_to_num([richardson_remainder(h[1:], each) for each in orders])
    widest = np.maximum(np.vstack([np.nan * noise, bands]), noise)
    return Extrapolation(orders, values[-1] + remainders * second, widest)
