"""Where a function of time is smooth, to an accuracy that no later time can spoil.

Time differs from space in two ways. Its rounding is local, since a pulse at 1e-6 counts although
1e12 is asked too. And so is the size that an error is measured against: the answer at one time may
owe nothing to how large the data become afterwards.
"""

from collections.abc import Callable

import numpy as np

from septa.model._basics.checks import Array, Floats
from septa.model._basics.limits import MAX_HISTORY
from septa.model._functions.curves import Survey, too_brief
from septa.model._functions.smooth import RESOLUTION, SURVEY, Fits, misfits, pieces_between

# The survey also looks at this many points in each of this many intervals between the times asked.
_PER_INTERVAL, _INTERVALS = 64, 256
# No piece holds a time asked and goes on until the function has grown by this factor.
_GROWTH = 100.0
# A piece is an instant if it is this share of its distance from the next time asked.
_INSTANT = 1e-14
# As shares of the first time and of 1: where the times, and the values, are taken to be 0.
_EARLIEST, _FAINTEST = 1e-120, 1e-280
# Values that are below this share of the largest, and of 1, need no relative accuracy.
_NOTHING = 1e-16
# Empirical: noise is sought between these shares of a time before it. It makes a few of their
# misfits alike within a factor; or many, if it is more than a share of the function.
_LAGS, _FEW, _MANY, _ALIKE, _NOISIEST = 0.9 * 0.61 ** np.arange(50), 5, 12, 30, 1e-2
# A piece of so few roundings has no reliable shape, and may hold only this share of the integral.
_THIN, _LOST = 2e5, 1e-9


def smooth_in_time(
    field: str,
    sample: Callable[[Floats], Array],
    times: Floats,
    known: Survey,
    most: int = MAX_HISTORY,
) -> Floats:
    """Return breaks from 0 to the last of the `times`, as `smooth_pieces` does in space."""
    # A jump that only rounding puts before a time asked is at that time, as it is in a table.
    cuts = known.cuts[(known.cuts > 0) & (known.cuts < times[-1])]
    following = times[np.searchsorted(times, cuts)]
    cuts = np.where(following - cuts <= 3 * np.spacing(cuts), following, cuts)
    edges = np.union1d([0.0, times[-1]], cuts)
    survey = np.union1d(_survey_until(times), np.r_[known.places, (edges[1:] + edges[:-1]) / 2])
    survey = np.setdiff1d(survey, cuts)
    surveyed = sample(survey).reshape(len(survey), -1)
    sizes = _Sizes(sample, times, survey, np.abs(surveyed).max(axis=1))

    def rounding(t: Floats) -> Floats:
        return 4 * np.spacing(t) + _EARLIEST * min(times[0], 1)

    fits = Fits(sample, survey, surveyed, sizes, rounding)
    breaks = pieces_between(field, fits, np.union1d(edges, sizes.stages), most, times)
    thin = np.flatnonzero(np.diff(breaks) < _THIN * rounding(breaks[1:]))
    if thin.size:
        start, width = breaks[thin], np.diff(breaks)[thin]
        inside = sample((start + np.outer([0.3, 0.5, 0.7], width)).ravel()).reshape(
            3, len(thin), -1
        )
        is_lost = np.ptp(inside, axis=0).max(axis=1) * width > _LOST * sizes.content(start)
        if is_lost.any():
            raise too_brief(field, start[is_lost][0])
    return breaks


def _survey_until(times: Floats) -> Floats:
    """Return times at which to look, such that asking for a late one hides no early feature."""
    stops = np.r_[0, times[:: len(times) // _INTERVALS + 1]]
    between = stops[:-1, None] + np.outer(
        np.diff(stops), (np.arange(_PER_INTERVAL) + 0.5) / _PER_INTERVAL
    )
    spread = np.geomspace(times[0] / SURVEY, times[-1], SURVEY)
    return np.r_[times, between.ravel(), spread, (np.arange(SURVEY) + 0.5) / SURVEY * times[-1]]


class _Sizes:
    """What the error of a piece is measured against: the largest value up to the next time asked,
    or less if that was a pulse, whose integral a long piece could otherwise outweigh.

    The `stages` are the times asked after which the function grows much larger, and the last.
    """

    def __init__(
        self, sample: Callable[[Floats], Array], times: Floats, survey: Floats, values: Floats
    ) -> None:
        last = np.maximum(np.searchsorted(survey, times, "right") - 1, 0)
        areas = np.minimum(values[1:], values[:-1]) * np.diff(survey)
        self._times, self._contents = times, np.r_[0, np.cumsum(areas)][last]
        floor = max(_NOTHING * min(values.max(), 1), _FAINTEST)
        self._peaks = peaks = np.maximum(np.maximum.accumulate(values)[last], floor)
        stage = np.floor((np.log(peaks[-1]) - np.log(peaks)) / np.log(_GROWTH))
        ends = np.flatnonzero(np.diff(stage, append=-1))
        self.stages = times[ends]
        noise = _noise(sample, self.stages, peaks[ends])[np.searchsorted(self.stages, times)]
        self._least = np.clip(_ALIKE * noise / RESOLUTION, _FAINTEST, peaks[-1])

    def _next(self, start: Floats) -> Array:
        return np.minimum(np.searchsorted(self._times, start, "right"), len(self._times) - 1)

    def content(self, start: Floats) -> Floats:
        return self._contents[self._next(start)]

    def __call__(self, start: Floats, stop: Floats) -> Floats:
        k, width = self._next(start), stop - start
        most = np.where(width < _INSTANT * (self._times[k] - stop), np.inf, self._peaks[k])
        with np.errstate(over="ignore"):
            return np.maximum(np.minimum(self._contents[k] / width, most), self._least[k])


def _noise(sample: Callable[[Floats], Array], times: Floats, peaks: Floats) -> Floats:
    """Return the misfit that shorter pieces before each time do not get rid of. Early on,
    1 − exp(−t) has the rounding of 1, and cannot be fitted to a share of its own size.

    The windows do not overlap, so that a true jump shows in only one.
    """
    starts, widths = np.outer(times, 1 - _LAGS[:-1]), np.outer(times, -np.diff(_LAGS))
    errors = misfits(sample, starts.ravel(), widths.ravel())[2].reshape(starts.shape)
    errors = -np.sort(-errors, axis=1)
    levels, rows = errors[:, :-_MANY], np.arange(len(times))[:, None]
    count = np.where(levels < _NOISIEST * peaks[:, None], _FEW, _MANY)
    is_flat = _ALIKE * errors[rows, np.arange(levels.shape[1]) + count - 1] > levels
    return (levels * (is_flat & (levels < RESOLUTION * peaks[-1]))).max(axis=1)
