"""Data over time, and their form as a polynomial between each two breaks."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from septa.model._basics.checks import Array, Floats, Indices, number
from septa.model._functions.curves import Polyline, Searchable, Survey, landmarks_of, searchable
from septa.model._functions.in_time import smooth_in_time
from septa.model._functions.smooth import DEGREE, sampler

InTime = float | Callable[..., object]

_NODES = chebyshev.chebpts1(DEGREE + 1)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, DEGREE))
_TO_SLOPES = chebyshev.chebval(_NODES, chebyshev.chebder(_TO_SERIES))
# Coefficients below this share of their piece's size are rounding.
_NEGLIGIBLE = 4e-16
# Pieces that are each fitted to 1e-12 can miss each other by this share where there is no jump.
_CONTINUOUS = 1e-10
# A piece of so many roundings of the time holds only a jump.
_SLIVER = 128
# Empirical: a kink lies within this share of a piece from where the fits place it.
_NEAR = 1e-4


def sample_times(breaks: Floats) -> Floats:
    return (breaks[:-1, None] + np.outer(np.diff(breaks), (1 + _NODES) / 2)).ravel()


def piece_sizes(breaks: Floats, samples: Floats) -> Floats:
    """Return what is large in each piece, from the values at the `sample_times`. Nothing later
    counts, and an earlier pulse counts in a long piece only by its integral."""
    own, widths = np.abs(samples).reshape(len(breaks) - 1, -1).max(axis=1), np.diff(breaks)
    with np.errstate(over="ignore"):
        return np.minimum(np.maximum.accumulate(own), np.cumsum(own * widths) / widths)


class History(NamedTuple):
    """A Chebyshev series between each two breaks, and an impulse at the start of each piece."""

    breaks: Floats
    series: Floats
    impulses: Floats

    @classmethod
    def through(cls, breaks: Floats, samples: Floats) -> "History":
        """From its values at the `sample_times`."""
        values, widths = samples.reshape(-1, len(_NODES)), np.diff(breaks)[:, None]
        # In a brief piece at a late time, rounding has moved the times off the nodes.
        offsets = sample_times(breaks).reshape(values.shape) - breaks[:-1, None]
        moved = 2 * (offsets - widths * ((1 + _NODES) / 2)) / widths
        moved *= widths > _SLIVER * np.spacing(breaks[1:, None])
        series = (values - moved * (values @ _TO_SLOPES)) @ _TO_SERIES.T
        counts = np.abs(series) > _NEGLIGIBLE * piece_sizes(breaks, samples)[:, None]
        terms = np.flatnonzero(counts.any(axis=0)).max(initial=0) + 1
        return cls(breaks, series[:, :terms], np.zeros(len(series)))

    def piece(self, t: Floats) -> Indices:
        """A break belongs to the piece before it."""
        return np.clip(np.searchsorted(self.breaks, t) - 1, 0, len(self.series) - 1)

    def local(self, piece: Indices, t: Floats) -> Floats:
        return 2 * (t - self.breaks[piece]) / (self.breaks[piece + 1] - self.breaks[piece]) - 1

    def impulse_at(self, t: Floats) -> Floats:
        piece = np.minimum(np.searchsorted(self.breaks, t), len(self.series) - 1)
        return np.where(self.breaks[piece] == t, self.impulses[piece], 0.0)

    def derivative(self) -> "History":
        """Of a function that is 0 before the start. Its jumps become impulses."""
        start, stop = chebyshev.chebval([-1, 1], self.series.T).T
        slopes = chebyshev.chebder(self.series, axis=1) * 2 / np.diff(self.breaks)[:, None]
        return History(self.breaks, slopes, start - np.r_[0, stop[:-1]])


@dataclass(frozen=True, eq=False)
class Schedule:
    """A quantity over time: `constant`, unless there is a function."""

    field: str
    constant: float = 0.0
    function: Callable[..., Array] | None = None
    formula: Searchable | None = None

    def __call__(self, t: Floats) -> Floats:
        return np.full(t.shape, self.constant) if self.function is None else self.function(t)

    @property
    def is_zero(self) -> bool:
        return self.function is None and self.constant == 0

    def breaks_until(self, times: Floats) -> Floats:
        span = np.union1d([0.0, times[-1]], np.clip(landmarks_of(self.function), 0, times[-1]))
        if self.function is None or isinstance(self.function, Polyline):
            return span
        known = Survey(cuts=span)
        if self.formula:
            known = self.formula.in_time(self.field, times[-1])
        return smooth_in_time(self.field, self.function, times, known)

    def history(self, times: Floats) -> History:
        breaks = self.breaks_until(times)
        return History.through(breaks, self(sample_times(breaks)))

    def derivative(self, times: Floats) -> History:
        breaks = self.breaks_until(times)
        if isinstance(self.function, Polyline):
            return _slopes_of(self.function, breaks)
        return slopes_between(breaks, self)


def slopes_between(breaks: Floats, function: Callable[[Floats], Floats]) -> History:
    """Return the derivative, with impulses at the true jumps alone. Pieces that missed each other
    by a rounding would drive a held end's flux without bound, just after their break."""
    is_sliver = np.diff(breaks)[1:] < _SLIVER * np.spacing(breaks[2:])
    breaks = np.delete(breaks, np.flatnonzero(is_sliver) + 1)
    samples = function(sample_times(breaks))
    found, sizes = History.through(breaks, samples).derivative(), piece_sizes(breaks, samples)
    start, stop = chebyshev.chebval([-1, 1], found.series.T).T
    gaps, bends, widths = found.impulses[1:], start[1:] - stop[:-1], np.diff(breaks)
    longer = np.arange(len(gaps)) + (widths[1:] > widths[:-1])
    slack = _CONTINUOUS * sizes[longer]
    room = _NEAR * np.minimum(widths[1:], widths[:-1]) * np.abs(bends)
    if (is_kink := np.abs(gaps) < np.minimum(slack, room)).any():  # where the two pieces meet
        breaks[1:-1][is_kink] -= gaps[is_kink] / bends[is_kink]
        found = History.through(breaks, function(sample_times(breaks))).derivative()
    # What is left of a gap goes into the slope of the longer piece, so that none accumulate.
    closed = np.flatnonzero(np.abs(found.impulses[1:]) <= slack) + 1
    longer = longer[closed - 1]
    np.add.at(found.series[:, 0], longer, found.impulses[closed] / widths[longer])
    found.impulses[closed] = 0.0
    return found


def _slopes_of(line: Polyline, breaks: Floats) -> History:
    starts, rises, runs = breaks[:-1], np.diff(line.values), np.diff(line.knots)
    slopes = np.r_[0, np.divide(rises, runs, out=0 * rises, where=runs > 0), 0]
    before, after = (np.searchsorted(line.knots, starts, side) for side in ("left", "right"))
    levels = np.r_[line.values, 0]
    jumps = np.where(after > before, levels[after - 1] - levels[before], 0.0)
    jumps[0] = line(starts[0])
    return History(breaks, slopes[after, None], jumps)


def schedule(field: str, given: InTime) -> Schedule:
    if isinstance(given, Polyline):
        return Schedule(field, 0.0, given.simplified())
    if callable(given):
        return Schedule(field, 0.0, sampler(field, given), searchable(given))
    return Schedule(field, number(field, given))
