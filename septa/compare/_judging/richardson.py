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


def band_factor(h: Floats, observed: float, trusted: float) -> float:
    """The finer level's band, for each unit of the change to it. `observed` may be NaN."""
    is_assumed = np.isnan(observed) or trusted < NEARLY_FIRST
    order = min(1.0 if np.isnan(observed) else observed, trusted)
    return (_ASSUMED if is_assumed else _OBSERVED) * richardson_remainder(
        h, max(order, 2 * _NO_ORDER)
    )


class Extrapolation(NamedTuple):
    """Each value's own `order` (NaN if it shows none) and `limit`; and as levels × values, the
    `bands`, which the coarsest level lacks."""

    order: Floats
    limit: Array
    bands: Floats


def extrapolate(h: Floats, values: Array, noise: Floats, trusted: float) -> Extrapolation:
    """From `values` as up to three levels × rows, with no exact answer. No higher order than the
    `trusted` one narrows a band, since a part of that order may hide under a faster one."""
    changes, orders = np.diff(values, axis=0), np.full(len(noise), np.nan)
    sizes, limit = np.abs(changes), values[-1]
    if len(h) == 3:
        first, second = changes
        orders = np.array([apparent_order(h, column[:, None]) for column in values.T])
        is_regular = ((first * second.conj()).real > 0) & (sizes[1] > noise)
        orders = np.where(is_regular & (orders >= min(_SLOWEST, trusted / 2)), orders, np.nan)
        # A change that is small by chance, as where the error turns, is no measure of the error.
        sizes[1] = np.maximum(sizes[1], sizes[0] * (h[2] / h[1]) ** (2 * max(trusted, 1)))
        limit = limit + np.nan_to_num([richardson_remainder(h[1:], p) for p in orders]) * second
    bands = [
        size * [band_factor(h[k : k + 2], p, trusted) for p in orders]
        for k, size in enumerate(sizes)
    ]
    return Extrapolation(orders, limit, np.maximum(np.vstack([np.nan * noise, *bands]), noise))
