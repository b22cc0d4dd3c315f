"""Duhamel's integral for data that vary in time, at a cost linear in their pieces and the times.

On one long contour the kernel is a sum of exponentials, and each of those carries the whole past
forward as one number. The shortest lags, where the kernel is singular at a driven end, are taken in
closed form from the data's polynomial. So the result is as accurate there as anywhere.

An end's value enters by its derivative, against the response to a step. Its own kernel would be
too singular: just after a break, the recent and the remembered parts would cancel. A tall pulse
that is long over does enter by its values, since there its rise and its fall would cancel.
"""

import cmath
from collections.abc import Iterator

import numpy as np
from numpy.polynomial import chebyshev

from septa.model._basics.checks import Complexes, Floats, Indices
from septa.model._basics.work import count_work
from septa.model._functions.history import History, Schedule, sample_times, slopes_between
from septa.spectral._compile import compiled, inlined
from septa.spectral._fields.contour import BAND, Contours, ResolventTerms, band_of

# Empirical: over this share of a piece, a Taylor series of its polynomial does not cancel.
_RECENT = 1 / 64
# exp of less than this is rounding.
_FORGOTTEN = -45.0
_TIMES_AT_ONCE = 4096
# A pulse is so many times the mean up to the next time asked, and so many of its lengths before.
_TALL = 1e3


def slopes_and_pulses(value: Schedule, times: Floats) -> tuple[History, History | None]:
    """Split an end's value into the derivative of all but its tall pulses, and those pulses."""
    slopes = value.derivative(times)
    breaks, widths = slopes.breaks, np.diff(slopes.breaks)
    following = times[np.searchsorted(times, breaks[1:]).clip(max=len(times) - 1)]
    sizes = np.abs(value(breaks[:-1] + widths / 2))
    means = np.interp(following, breaks[1:], np.cumsum(sizes * widths)) / following
    is_pulse = (sizes > _TALL * means) & (following - breaks[1:] > _TALL * widths)
    if not is_pulse.any():
        return slopes, None
    whole = History.through(breaks, value(sample_times(breaks)))
    rest = slopes_between(breaks, lambda t: value(t) * ~is_pulse[whole.piece(t)])
    return rest, whole._replace(series=whole.series * is_pulse[:, None])


def _in_powers(history: History, stops: Floats) -> Floats:
    """In powers of ξ from −1 to 1, between each two `stops`. Those include the breaks."""
    piece, nodes = history.piece(stops[1:]), chebyshev.chebpts1(history.series.shape[1])
    first, last = history.local(piece, stops[:-1]), history.local(piece, stops[1:])
    values = chebyshev.chebval(
        first + np.outer(1 + nodes, last - first) / 2, history.series[piece].T, tensor=False
    )
    return np.ascontiguousarray(np.linalg.solve(np.vander(nodes, increasing=True), values).T)


def convolution(
    history: History, times: Floats, pole: float, contour: Contours
) -> Iterator[ResolventTerms]:
    piece = history.piece(times)
    first, width = history.breaks[piece], np.diff(history.breaks)[piece]
    handover = np.clip(times - _RECENT * width, first, np.nextafter(times, 0))
    yield from _recent(history, piece, handover, times - handover, pole, contour)
    nodes, weights = contour(times[-1] / BAND, (times - handover).min())
    stops = np.union1d(history.breaks[history.breaks < handover[-1]], handover)
    powers, impulses = _in_powers(history, stops), history.impulse_at(stops)
    place, state, reached = np.searchsorted(stops, handover), 0 * nodes + impulses[0], 0
    count_work(0.1 * len(stops) * len(nodes))
    for chosen in np.array_split(np.arange(len(times)), len(times) // _TIMES_AT_ONCE + 1):
        lags = times[chosen] - handover[chosen]
        past, state = _remembered(
            nodes + pole, stops, powers, impulses, state, reached, place[chosen], lags
        )
        yield ResolventTerms(chosen, nodes + pole, weights * past)
        reached = place[chosen[-1]]


def _recent(
    history: History, piece: Indices, handover: Floats, lags: Floats, pole: float, contour: Contours
) -> Iterator[ResolventTerms]:
    """The response to the piece's polynomial, switched on at the handover."""
    bands = band_of(lags)
    for start in np.unique(bands):
        (nodes, weights), chosen = contour(start, start), np.flatnonzero(bands == start)
        rates, series = nodes + pole, history.series[piece[chosen]].T
        local = history.local(piece[chosen], handover[chosen])
        stretch = 2 * lags[chosen] / np.diff(history.breaks)[piece[chosen]]
        # Derivatives times powers of the band's start, so that neither overflows.
        orders = np.arange(len(series))
        slopes = np.transpose(
            [chebyshev.chebval(local, chebyshev.chebder(series, k), False) for k in orders]
        )
        slopes *= (stretch * start / lags[chosen])[:, None] ** orders
        transforms = slopes @ (rates * start) ** -orders[:, None] / rates
        yield ResolventTerms(
            chosen, rates, weights * np.exp(np.outer(lags[chosen], rates)) * transforms
        )


@compiled
def _remembered(
    rates: Complexes,
    stops: Floats,
    powers: Floats,
    impulses: Floats,
    state: Complexes,
    reached: int,
    places: Indices,
    lags: Floats,
) -> tuple[Complexes, Complexes]:
    """∫ exp(s (t − τ)) g(τ) dτ up to each stop in `places`, read a lag later. `state` holds that
    integral at the stop `reached`; also return it at the last place."""
    found, state = np.zeros((len(places), len(rates)), np.complex128), state.copy()
    for row, place in enumerate(places):
        while reached < place:
            half = (stops[reached + 1] - stops[reached]) / 2
            for k, rate in enumerate(rates):
                decay = cmath.exp(2 * rate * half) if 2 * rate.real * half > _FORGOTTEN else 0j
                state[k] = (
                    decay * state[k]
                    + impulses[reached + 1]
                    + half * _weighted_integral(powers[reached], rate * half, decay)
                )
            reached += 1
        for k, rate in enumerate(rates):
            if rate.real * lags[row] > _FORGOTTEN:
                found[row, k] = cmath.exp(rate * lags[row]) * state[k]
    return found, state


@inlined
def _weighted_integral(powers: Floats, w: complex, decay: complex) -> complex:
    """∫ p(ξ) exp(w (1 − ξ)) dξ, given exp(2w). The moments recur whichever way is stable."""
    size, total, moment = abs(w.real) + abs(w.imag), 0j, 0j
    if size > max(1.0, len(powers) / 2):
        inverse = 1 / w
        for k in range(len(powers)):
            moment = (k * moment - 1 + (-decay if k % 2 else decay)) * inverse
            total += powers[k] * moment
        return total
    for k in range(len(powers) + (6 if size < 1e-2 else 18 if size < 1 else 40), 0, -1):
        moment = (w * moment + 1 - (-decay if k % 2 else decay)) * (1 / k)
        if k <= len(powers):
            total += powers[k - 1] * moment
    return total
