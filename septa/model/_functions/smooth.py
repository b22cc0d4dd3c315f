"""Where a user's function is smooth. Each solver then samples it in its own way."""

import itertools
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from septa.model._basics.checks import Array, Floats
from septa.model._basics.errors import InputError, UnresolvedError
from septa.model._basics.limits import MAX_PIECES
from septa.model._functions.curves import searchable

DEGREE = 11
RESOLUTION = 1e-12
SURVEY = 4096
# A piece of this many roundings holds a jump, and is not examined.
_SLIVER = 16
# Empirical: how much more a fit may err between its nodes than its last coefficients say.
_BETWEEN_NODES = 30
# Empirical: the end of a piece of a smooth function is located to this share of its length.
_NEAR_ENOUGH = 1 / 16
MOST_PIECES = MAX_PIECES // 10
# Empirical: the pieces of a history that are sought one after another, and those tried at once.
_ONE_BY_ONE, _AT_ONCE = 12, 20_000
# Whether a function is too rough is foreseen from so many intervals.
_SAMPLED = 512
# A function may count from the far end, and round as that does; but not from one so many times
# further, as that of an unbounded layer is.
_FAR = 1e4
_NODES = (1 + chebyshev.chebpts2(DEGREE + 3)) / 2
_GAPS = np.diff(_NODES)[:, None]
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(2 * _NODES - 1, DEGREE + 2))


def sampler(field: str, function: Callable[..., Any], real: bool = True) -> Callable[..., Array]:
    """`function` on broadcast arrays, whether it was written for arrays or for numbers."""
    is_formula = searchable(function) is not None

    def sample(*arguments: Any) -> Array:
        arrays = np.broadcast_arrays(*arguments)
        # A formula is quicker unbroadcast, since many of its parts have only one argument.
        if is_formula and np.isfinite(values := function(*arguments)).all():
            return values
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


def smooth_pieces(
    field: str,
    sample: Callable[[Floats], Array],
    edges: Floats,
    also_at: ArrayLike = (),
    most: int = MOST_PIECES,
) -> Floats:
    """`edges`, refined until `sample` is a polynomial of `DEGREE` on each piece, to 1e-12.

    `sample` may return several functions along a second axis. A fit must also match a survey, of
    even points and those `also_at`: a feature that falls between them can pass unseen.
    """
    survey = edges[0] + (np.arange(SURVEY) + 0.5) / SURVEY * (edges[-1] - edges[0])
    each = SURVEY // len(edges) // 2 * 2 + 1
    between = edges[:-1, None] + np.outer(np.diff(edges), (np.arange(each) + 0.5) / each)
    survey = np.union1d(np.r_[survey, between.ravel()], also_at)
    surveyed = sample(survey).reshape(len(survey), -1)
    scale = np.abs(surveyed).max()
    fits = Fits(sample, survey, surveyed, lambda *_: scale, partial(rounding_at, edges))
    return pieces_between(field, fits, edges, most)


def rounding_at(edges: Floats, x: Floats) -> Floats:
    """How far the argument of a function on the span of the `edges` may be off."""
    first, furthest = max(abs(edges[0]), abs(edges[1])), max(abs(edges[0]), abs(edges[-1]))
    return 4 * np.spacing(np.minimum(furthest, _FAR * np.maximum(np.abs(x), first)))


def pieces_between(
    field: str, fits: "Fits", edges: Floats, most: int, likely: Floats | None = None
) -> Floats:
    """Each piece is the longest that fits, found by bisection, so pieces end on jumps and kinks.

    With `likely` breaks, it may be a long history. If that turns out to need many pieces, it is cut
    at those and then in halves, so that many are sought at once; the cuts not needed are dropped.
    """
    found, trial, start, stop = [edges], [np.empty(0)], edges[:-1], edges[1:]
    for rounds in itertools.count():
        if likely is not None and rounds == _ONE_BY_ONE:
            trial.append(likely[_within(likely, start, stop)])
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
        is_hopeless = rounds == _ONE_BY_ONE and _needs_far_more(fits, start, stop, most)
        if is_hopeless or sum(map(len, found + trial)) > most + len(edges):
            raise UnresolvedError(f"{field} is too rough: it needs more than {most} smooth pieces")
    return _without_needless(fits, np.unique(np.concatenate(found + trial)), np.concatenate(trial))


def _needs_far_more(fits: "Fits", start: Floats, stop: Floats, most: int) -> bool:
    """Foresee it by halving a sample of the intervals, since each that fails needs a break."""
    weight = 1
    while start.size and len(start) * weight <= 4 * most:
        stride = len(start) // _SAMPLED + 1
        start, stop, weight = start[::stride], stop[::stride], weight * stride
        middle = (start + stop) / 2
        start, stop = np.sort(np.r_[start, middle]), np.sort(np.r_[middle, stop])
        failing = ~fits(start, stop)
        start, stop = start[failing], stop[failing]
    return bool(start.size)


def _within(points: Floats, start: Floats, stop: Floats) -> Array:
    interval = np.searchsorted(start, points) - 1
    return (interval >= 0) & (points < stop[interval])


def _without_needless(fits: "Fits", breaks: Floats, trial: Floats) -> Floats:
    """Every other one is tried at a time, so that no two share a piece."""
    while trial.size:
        places = np.searchsorted(breaks, np.sort(trial))[::2]
        trial = np.setdiff1d(trial, breaks[places])
        breaks = np.delete(breaks, places[fits(breaks[places - 1], breaks[places + 1])])
    return breaks


def misfits(
    sample: Callable[[Floats], Array], start: Floats, width: Floats
) -> tuple[Array, Array, Floats]:
    """Return the values and the series on each interval, as nodes × intervals × functions; and how
    far each is from a polynomial of `DEGREE`."""
    values = sample((start + width * _NODES[:, None]).ravel()).reshape(len(_NODES), len(start), -1)
    series = (_TO_COEFFICIENTS @ values.reshape(len(_NODES), -1)).reshape(values.shape)
    return values, series, np.abs(series[-2:]).max(axis=(0, 2))


class Fits:
    """Whether a function is a polynomial on each of many intervals, to a share of the `scale` for
    each. Its argument has a `rounding` at each place, and it was `surveyed` at the `survey`."""

    def __init__(
        self,
        sample: Callable[[Floats], Array],
        survey: Floats,
        surveyed: Array,
        scale: Callable[[Floats, Floats], Floats],
        rounding: Callable[[Floats], Floats],
    ) -> None:
        self._sample, self._survey, self._surveyed = sample, survey, surveyed
        self._scale, self._rounding = scale, rounding

    def __call__(self, start: Floats, stop: Floats) -> Array:
        fitting = stop - start <= _SLIVER * self._rounding(stop)
        rows = np.flatnonzero(~fitting)
        at_once = _AT_ONCE // self._surveyed.shape[1] + 1
        for first in range(0, len(rows), at_once):
            chunk = rows[first : first + at_once]
            fitting[chunk] = self._inside(start[chunk], stop[chunk])
        return fitting

    def _inside(self, start: Floats, stop: Floats) -> Array:
        scale, rounding, margin = self._scale(start, stop), *map(self._rounding, (stop, start))
        first = np.searchsorted(self._survey, start + margin)
        # Stay just inside, since a jump's own position belongs to either side.
        start, stop = start + np.where(start == 0, rounding, margin), stop - rounding
        width = stop - start
        values, series, errors = misfits(self._sample, start, width)
        # Rounding of the argument is noise in the values; a median keeps a jump out of it.
        rises = np.sort(np.abs(np.diff(values, axis=0)).max(axis=2) / _GAPS, axis=0)
        allowed = RESOLUTION * np.maximum(scale, np.abs(values).max(axis=(0, 2)))
        allowed += rises[len(_GAPS) // 2] * (rounding / width)
        fitting = errors <= allowed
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
        while (open_ := open_[(bad - good)[open_] > self._rounding(bad[open_]) / 4]).size:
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
