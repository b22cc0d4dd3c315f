"""Where a user's function is smooth. Each solver then samples it in its own way."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from septa.model._basics.checks import Array, Floats
from septa.model._basics.errors import InputError, UnresolvedError
from septa.model._basics.limits import MAX_HISTORY, MAX_PIECES

DEGREE = 11
_RESOLUTION = 1e-12
_SURVEY = 4096
# The survey also looks at this many points in each of this many intervals between the times asked.
_PER_INTERVAL, _INTERVALS = 64, 256
# A piece of this many roundings holds a jump, and is not examined.
_SLIVER = 16
# Empirical: how much more a fit may err between its nodes than its last coefficients say.
_BETWEEN_NODES = 30
# Empirical: the end of a piece of a smooth function is located to this share of its length.
_NEAR_ENOUGH = 1 / 16
_MOST_PIECES = MAX_PIECES // 10
# Empirical: the pieces of a history that are sought one after another, and those tried at once.
_ONE_BY_ONE, _AT_ONCE = 12, 20_000
_NODES = (1 + chebyshev.chebpts2(DEGREE + 3)) / 2
_GAPS = np.diff(_NODES)[:, None]
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(2 * _NODES - 1, DEGREE + 2))


def sampler(field: str, function: Callable[..., Any], real: bool = True) -> Callable[..., Array]:
    """`function` on broadcast arrays, whether it was written for arrays or for numbers."""

    def sample(*arguments: Any) -> Array:
        arrays = np.broadcast_arrays(*arguments)
        flat = [array.flatten() for array in arrays]
        try:
            values = np.asarray(function(*flat))
            if values.shape != flat[0].shape:  # a constant, or a reduction such as max
                raise ValueError
        except (TypeError, ValueError):
            values = np.array([function(*each) for each in zip(*flat, strict=True)])
        if values.dtype.kind not in ("biuf" if real else "biufc") or values.shape != flat[0].shape:
            raise InputError(f"{field} must return one real number per point, got {values[:1]!r}")
        if not np.isfinite(values).all():
            bad = np.argmin(np.isfinite(values))
            where = ", ".join(f"{array[bad]:g}" for array in flat)
            raise InputError(f"{field}({where}) must be finite, got {values[bad]}")
        return (values * 1.0).reshape(arrays[0].shape)

    return sample


def survey_until(times: Floats) -> Floats:
    """Times at which to look, such that asking for a late one does not hide an early feature."""
    stops = np.r_[0, times[:: len(times) // _INTERVALS + 1]]
    between = stops[:-1, None] + np.outer(
        np.diff(stops), (np.arange(_PER_INTERVAL) + 0.5) / _PER_INTERVAL
    )
    spread = np.geomspace(times[0] / _SURVEY, times[-1], _SURVEY)
    return np.r_[times, between.ravel(), spread]


def smooth_pieces(
    field: str,
    sample: Callable[[Floats], Array],
    edges: Floats,
    also_at: ArrayLike = (),
    likely: ArrayLike | None = None,
) -> Floats:
    """`edges`, refined until `sample` is a polynomial of `DEGREE` on each piece, to 1e-12.

    Each piece is the longest that fits, found by bisection, so pieces end on jumps and kinks.
    `sample` may return several functions along a second axis. A fit must also match a survey, of
    even points and those `also_at`: a feature that falls between them can pass unseen.

    With `likely` breaks, it may be a long history. If that turns out to need many pieces, it is cut
    at those and then in halves, so that many are sought at once; the cuts not needed are dropped.
    """
    fits = _Fits(sample, edges, also_at)
    most = len(edges) + (_MOST_PIECES if likely is None else MAX_HISTORY)
    found, trial, start, stop = [edges], [np.empty(0)], edges[:-1], edges[1:]
    for rounds in itertools.count():
        if likely is not None and rounds == _ONE_BY_ONE:
            trial.append(np.asarray(likely)[_within(np.asarray(likely), start, stop)])
            start, stop = np.union1d(start, trial[-1]), np.union1d(stop, trial[-1])
        failing = ~fits(start, stop)
        start, stop = start[failing], stop[failing]
        if not start.size:
            break
        if likely is not None and rounds >= _ONE_BY_ONE and rounds % 4:
            trial.append((start + stop) / 2)
            start, stop = np.sort(np.r_[start, trial[-1]]), np.sort(np.r_[stop, trial[-1]])
        else:
            found.append(start := fits.longest(start, stop))
        if sum(map(len, found + trial)) > most:
            raise UnresolvedError(
                f"{field} is too rough: {most - len(edges)} smooth pieces reach only to "
                f"{start[0]:g}"
            )
    return _without_needless(fits, np.unique(np.concatenate(found + trial)), np.concatenate(trial))


def _within(points: Floats, start: Floats, stop: Floats) -> Array:
    interval = np.searchsorted(start, points) - 1
    return (interval >= 0) & (points < stop[interval])


def _without_needless(fits: "_Fits", breaks: Floats, trial: Floats) -> Floats:
    """Every other one is tried at a time, so that no two share a piece."""
    while trial.size:
        places = np.searchsorted(breaks, np.sort(trial))[::2]
        trial = np.setdiff1d(trial, breaks[places])
        breaks = np.delete(breaks, places[fits(breaks[places - 1], breaks[places + 1])])
    return breaks


class _Fits:
    """Whether a function is a polynomial on each of many intervals."""

    def __init__(
        self, sample: Callable[[Floats], Array], edges: Floats, also_at: ArrayLike
    ) -> None:
        survey = edges[0] + (np.arange(_SURVEY) + 0.5) / _SURVEY * (edges[-1] - edges[0])
        self._sample = sample
        self._survey = np.union1d(np.r_[survey, (edges[1:] + edges[:-1]) / 2], also_at)
        self._surveyed = sample(self._survey).reshape(len(self._survey), -1)
        self._scale = np.abs(self._surveyed).max()
        self._rounding = 4 * np.spacing(np.abs(edges).max())

    def __call__(self, start: Floats, stop: Floats) -> Array:
        fitting = stop - start <= _SLIVER * self._rounding
        rows = np.flatnonzero(~fitting)
        at_once = _AT_ONCE // self._surveyed.shape[1] + 1
        for first in range(0, len(rows), at_once):
            chunk = rows[first : first + at_once]
            # Stay just inside, since a jump's own position belongs to either side.
            fitting[chunk] = self._inside(
                start[chunk] + self._rounding, stop[chunk] - self._rounding
            )
        return fitting

    def _inside(self, start: Floats, stop: Floats) -> Array:
        width = stop - start
        values = self._sample((start + width * _NODES[:, None]).ravel()).reshape(
            len(_NODES), len(start), -1
        )
        series = (_TO_COEFFICIENTS @ values.reshape(len(_NODES), -1)).reshape(values.shape)
        # Rounding of the argument is noise in the values; a median keeps a jump out of it.
        slopes = (
            np.sort(np.abs(np.diff(values, axis=0)).max(axis=2) / _GAPS, axis=0)[len(_GAPS) // 2]
            / width
        )
        allowed = (
            _RESOLUTION * np.maximum(self._scale, np.abs(values).max(axis=(0, 2)))
            + slopes * self._rounding
        )
        fitting = np.abs(series[-2:]).max(axis=(0, 2)) <= allowed
        first = np.searchsorted(self._survey, start)
        counts = fitting * (np.searchsorted(self._survey, stop) - first)
        if counts.any():
            row = np.repeat(np.arange(len(start)), counts)
            point = np.arange(len(row)) + (first - np.cumsum(counts) + counts)[row]
            local = 2 * (self._survey[point] - start[row]) / width[row] - 1
            fitted = chebyshev.chebval(
                local[:, None], series[:, row] if len(start) > 1 else series, tensor=False
            )
            misfit = np.abs(fitted - self._surveyed[point]).max(axis=1)
            fitting[row[misfit > _BETWEEN_NODES * allowed[row]]] = False
        return fitting

    def longest(self, start: Floats, stop: Floats) -> Floats:
        """Where the longest piece from each start ends."""
        good, bad, open_ = start.copy(), stop.copy(), np.arange(len(start))
        while (open_ := open_[bad[open_] - good[open_] > self._rounding / 4]).size:
            middle = (good[open_] + bad[open_]) / 2
            fitting = self(start[open_], middle)
            good[open_[fitting]], bad[open_[~fitting]] = middle[fitting], middle[~fitting]
            # A smooth function fails gradually, and a fresh piece fits across the failure.
            near = open_[(bad - good)[open_] < (good - start)[open_] * _NEAR_ENOUGH]
            if near.size:
                open_ = np.setdiff1d(
                    open_, near[self(2 * good[near] - bad[near], bad[near])], assume_unique=True
                )
        return good
