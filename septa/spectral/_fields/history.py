"""Duhamel's integral for data that vary in time, at a cost linear in their pieces and the times.

On one long contour the kernel is a sum of exponentials, and each of those carries the whole past
forward as one number. The shortest lags, where the kernel is singular at a driven end, are taken in
closed form from the data's polynomial. So the result is as accurate there as anywhere.
"""

import cmath
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from septa.model._basics.checks import Complexes, Floats, Indices
from septa.model._functions.smooth import DEGREE
from septa.spectral._compile import compiled, inlined
from septa.spectral._fields.contour import BAND, Terms, band_of, contour

_NODES = chebyshev.chebpts1(DEGREE + 1)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, DEGREE))
# Empirical: over this share of a piece, a Taylor series of its polynomial does not cancel.
_RECENT = 1 / 64
# Coefficients below this share of the largest are rounding, and so is exp of less than the second.
_NEGLIGIBLE, _FORGOTTEN = 4e-16, -45.0
_TIMES_AT_ONCE = 4096


def sample_times(breaks: Floats) -> Floats:
    return (breaks[:-1, None] + np.outer(np.diff(breaks), (1 + _NODES) / 2)).ravel()


class History(NamedTuple):
    """A function of time, as a Chebyshev series between each two breaks."""

    breaks: Floats
    series: Floats

    @classmethod
    def through(cls, breaks: Floats, samples: Floats) -> "History":
        series = samples.reshape(-1, len(_NODES)) @ _TO_SERIES.T
        sizes = np.abs(series).max(axis=0)
        return cls(breaks, series[:, : np.flatnonzero(sizes >= _NEGLIGIBLE * sizes.max())[-1] + 1])

    def piece(self, t: Floats) -> Indices:
        return np.clip(np.searchsorted(self.breaks, t) - 1, 0, len(self.series) - 1)

    def local(self, piece: Indices, t: Floats) -> Floats:
        return 2 * (t - self.breaks[piece]) / (self.breaks[piece + 1] - self.breaks[piece]) - 1

    def in_powers(self, stops: Floats) -> Floats:
        """In powers of ξ from −1 to 1, between each two `stops`. Those include the breaks."""
        piece, nodes = self.piece(stops[1:]), chebyshev.chebpts1(self.series.shape[1])
        first, last = self.local(piece, stops[:-1]), self.local(piece, stops[1:])
        values = chebyshev.chebval(
            first + np.outer(1 + nodes, last - first) / 2, self.series[piece].T, tensor=False
        )
        return np.ascontiguousarray(np.linalg.solve(np.vander(nodes, increasing=True), values).T)


def convolution(history: History, times: Floats, pole: float) -> Iterator[Terms]:
    piece = history.piece(times)
    first, width = history.breaks[piece], np.diff(history.breaks)[piece]
    handover = np.clip(times - _RECENT * width, first, np.nextafter(times, 0))
    yield from _recent(history, piece, handover, times - handover, pole)
    nodes, weights = contour(times[-1] / BAND, (times - handover).min())
    stops = np.union1d(history.breaks[history.breaks < handover[-1]], handover)
    powers = history.in_powers(stops)
    place = np.searchsorted(stops, handover)
    state = 0 * nodes
    reached = 0
    for chosen in np.array_split(np.arange(len(times)), len(times) // _TIMES_AT_ONCE + 1):
        lags = times[chosen] - handover[chosen]
        yield Terms(
            chosen,
            nodes + pole,
            weights * _remembered(nodes + pole, stops, powers, state, reached, place[chosen], lags),
        )
        reached = place[chosen[-1]]


def _recent(
    history: History, piece: Indices, handover: Floats, lags: Floats, pole: float
) -> Iterator[Terms]:
    """The response to the piece's polynomial, switched on at the handover."""
    bands = band_of(lags)
    for start in np.unique(bands):
        (nodes, weights), chosen = contour(start), np.flatnonzero(bands == start)
        rates, series = nodes + pole, history.series[piece[chosen]].T
        local = history.local(piece[chosen], handover[chosen])
        stretch = 2 * lags[chosen] / np.diff(history.breaks)[piece[chosen]]
        # Derivatives times powers of the band's start, so that neither overflows.
        orders = np.arange(len(series))
        slopes = np.transpose(
            [
                chebyshev.chebval(local, chebyshev.chebder(series, k), tensor=False)
                * (stretch * start / lags[chosen]) ** k
                for k in orders
            ]
        )
        yield Terms(
            chosen,
            rates,
            weights
            / rates
            * np.exp(np.outer(lags[chosen], rates))
            * (slopes @ (rates * start) ** -orders[:, None]),
        )


@compiled
def _remembered(
    rates: Complexes,
    stops: Floats,
    powers: Floats,
    state: Complexes,
    reached: int,
    places: Indices,
    lags: Floats,
) -> Complexes:
    """∫ exp(s (t − τ)) g(τ) dτ up to each stop in `places`, read a lag later. `state` holds that
    integral at the stop `reached`, and moves on."""
    found = np.zeros((len(places), len(rates)), np.complex128)
    for row, place in enumerate(places):
        while reached < place:
            half = (stops[reached + 1] - stops[reached]) / 2
            for k, rate in enumerate(rates):
                decay = cmath.exp(2 * rate * half) if 2 * rate.real * half > _FORGOTTEN else 0j
                state[k] = decay * state[k] + half * _weighted_integral(
                    powers[reached], rate * half, decay
                )
            reached += 1
        for k, rate in enumerate(rates):
            if rate.real * lags[row] > _FORGOTTEN:
                found[row, k] = cmath.exp(rate * lags[row]) * state[k]
    return found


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
