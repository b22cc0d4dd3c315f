"""Richardson's extrapolation, and Roache's grid convergence index."""

import math
from typing import NamedTuple

import numpy as np

from septa.compare._judging.orders import slack
from septa.model._basics.checks import Array, Floats

# Roache's factors of safety: where the order is observed, and where first order is only assumed.
_OBSERVED, _ASSUMED = 1.25, 3.0
_NO_ORDER, _HIGHEST_ORDER, _LARGEST_EXPONENT = 0.01, 40, 700
# Values that settle more slowly than this show no order.
_SLOWEST = 0.5
# Empirical: a corner of lower order than this sets in so late that no level shows it in full.
NEARLY_FIRST = 0.9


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


def extrapolate(h: Floats, samples: Array, noise: Floats, trusted: float) -> Extrapolation:
    """From up to three levels, with no exact answer.

    `samples` is levels × values × samples. The first sample is the value itself. Any others are of
    its surroundings, since the change at one point can be small by chance. No higher order than the
    `trusted` one narrows a band, since a part of that order may hide under a faster one.
    """
    changes, orders = np.diff(samples, axis=0), np.full(len(noise), np.nan)
    sizes, limit = np.abs(changes).max(axis=2), samples[-1, :, 0]
    if len(h) == 3:
        first, second = changes
        is_regular = (samples.shape[2] > 1) | ((first * second.conj())[:, 0].real > 0)
        with np.errstate(divide="ignore", invalid="ignore"):
            orders = _orders_of_ratios(h, sizes[0] / sizes[1])
        is_regular &= (sizes[1] > noise) & (orders >= min(_SLOWEST, trusted / 2))
        orders = np.where(is_regular, orders, np.nan)
        # A change that is small by chance, as where the error turns, is no measure of the error.
        sizes[1] = np.maximum(sizes[1], sizes[0] * (h[2] / h[1]) ** (2 * max(trusted, 1)))
        limit = limit + np.nan_to_num(1 / ((h[1] / h[2]) ** orders - 1)) * second[:, 0]
    safety = np.where(np.isnan(orders) | (trusted < NEARLY_FIRST), _ASSUMED, _OBSERVED)
    used = np.clip(np.nan_to_num(orders, nan=1.0), 2 * _NO_ORDER, max(trusted, 2 * _NO_ORDER))
    bands = safety * sizes / ((h[:-1] / h[1:])[:, None] ** used - 1)
    return Extrapolation(orders, limit, np.maximum(np.vstack([np.nan * noise, *bands]), noise))


def _orders_of_ratios(h: Floats, ratios: Floats) -> Floats:
    """The orders at which the first change between three levels is these times the second."""
    orders = np.geomspace(_NO_ORDER, _HIGHEST_ORDER, 4000)
    first, second = np.diff((h[:, None] / h[1]) ** orders, axis=0)
    return np.interp(np.log(ratios), np.log(first / second), orders)
