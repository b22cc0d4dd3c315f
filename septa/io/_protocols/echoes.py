"""The echoes of one shot: where its readouts pass the centre of k-space."""

from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from septa.io._protocols.pulseq_file import Block
from septa.io._protocols.sampled import effective_gradient
from septa.model._basics.checks import Floats

# Empirical: lines belong to one image if k steps by less than this many usual steps between them,
# and a step is none if it is below this share of a line's length.
_JUMP, _NO_STEP = 2.5, 1e-3
# An image has at least this many lines. Fewer, beside an image, are navigators.
_FEWEST_LINES = 3
# An echo is within this many steps of the centre, or within this share of the largest k.
_STEPS_OFF, _REFOCUSED = 0.75, 1e-3


class Echo(NamedTuple):
    """Seconds, and k in cycles per metre. `flips` counts the refocusing pulses before it.
    `reach` is the length of its line, and `b` is in s/m²."""

    time: float
    flips: int
    offset: float
    reach: float
    is_refocused: bool
    b: float


class _Line(NamedTuple):
    """One readout: its `time` nearest to the centre, and k there, `aside` of its own direction."""

    time: float
    distance: float
    aside: Floats
    reach: float
    step: float


class Shot:
    """From the centre of an excitation to its last readout, with the effective gradient."""

    def __init__(self, blocks: tuple[Block, ...], refocusing: list[bool]) -> None:
        starts = np.cumsum([-blocks[0].centre, *(block.duration for block in blocks[:-1])])
        knots = [start + block.knots for start, block in zip(starts, blocks, strict=True)]
        times = np.round(np.concatenate(knots), 12)
        timed = zip(starts, blocks, refocusing, strict=True)
        self._flips = np.array([start + block.centre for start, block, flips in timed if flips])
        self._readouts = [
            start + block.samples
            for start, block in zip(starts, blocks, strict=True)
            if block.samples.size
        ]
        self._times, self._gradient = effective_gradient(
            times, np.vstack([block.gradient for block in blocks]), self._flips
        )

    def until(self, stop: float, also: ArrayLike = ()) -> tuple[Floats, Floats]:
        """Knots and gradient from 0 to `stop`, with further knots `also`."""
        added, inside = np.r_[0, also, stop], (self._times > 0) & (self._times < stop)
        times = np.r_[self._times[inside], added]
        between = np.transpose([np.interp(added, self._times, axis) for axis in self._gradient.T])
        values = np.vstack([self._gradient[inside], between])
        order = np.argsort(times, kind="stable")
        times, values = times[order], values[order]
        is_new = np.r_[True, (np.diff(times) > 0) | np.diff(values, axis=0).any(axis=1)]
        return times[is_new], values[is_new]

    def echoes(self) -> list[Echo]:
        readouts = [np.union1d(each, (each[1:] + each[:-1]) / 2) for each in self._readouts]
        times, gradient = self.until(readouts[-1][-1], np.concatenate(readouts))
        steps = np.diff(times)[:, None]
        k = np.vstack([np.zeros(3), np.cumsum(steps * (gradient[1:] + gradient[:-1]) / 2, axis=0)])
        squares = (k**2).sum(axis=1)
        b = np.r_[0, np.cumsum(steps.ravel() * (squares[1:] + squares[:-1]) / 2)] * (2 * np.pi) ** 2
        peak = np.sqrt(squares.max())
        lines = [_line(each, k[np.searchsorted(times, each)], peak) for each in readouts]
        found = []
        for flips, group in groupby(
            lines, lambda line: int(np.searchsorted(self._flips, line.time))
        ):
            for line, step in _central(list(group)):
                is_refocused = line.distance <= max(_STEPS_OFF * step, _REFOCUSED * peak)
                weighting = np.interp(line.time, times, b)
                found.append(
                    Echo(line.time, flips, line.distance, line.reach, is_refocused, weighting)
                )
        return found


def _line(times: Floats, k: Floats, peak: float) -> _Line:
    """Where k stands still, the middle of that time."""
    distance, course = np.linalg.norm(k, axis=1), k[-1] - k[0]
    nearest = np.flatnonzero(distance <= distance.min() + 1e-9 * peak)
    centre, reach = nearest[len(nearest) // 2], float(np.linalg.norm(course))
    aside = k[centre] - course * (course @ k[centre]) / (reach**2 or 1)
    return _Line(times[centre], distance[centre], aside, reach, 2 * reach / len(times))


def _central(lines: list[_Line]) -> list[tuple[_Line, float]]:
    """Between two refocusing pulses: each image's central line, or else every line; with the
    spacing of k around it."""
    steps = np.linalg.norm(np.diff([line.aside for line in lines], axis=0), axis=1)
    moves = steps > _NO_STEP * max(line.reach for line in lines)
    usual = float(np.median(steps[moves])) if moves.any() else 0.0
    runs = np.split(np.arange(len(lines)), np.flatnonzero(~moves | (steps > _JUMP * usual)) + 1)
    images = [
        min((lines[each] for each in run), key=lambda line: line.distance)
        for run in runs
        if len(run) >= _FEWEST_LINES
    ]
    if images:
        return [(line, max(usual, line.step)) for line in images]
    return [(line, line.step) for line in lines]
