"""Every time-dependent field, as one weighted sum of resolvents."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev, legendre

from septa.model._checks import Complexes, Floats, Indices, within_size_limit
from septa.model._geometry import Points
from septa.model._medium import Medium
from septa.model._smooth import DEGREE
from septa.questions._in_time import State
from septa.questions._layered.problems import Diffusion
from septa.spectral._fields.contour import BAND, band_of, contour
from septa.spectral._fields.resolvent import Drive, Resolvent

_NODES = chebyshev.chebpts1(DEGREE + 1)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, DEGREE))
_GAUSS_NODES, _GAUSS_WEIGHTS = legendre.leggauss(20)
# Empirical: Gauss panels to a band of lags, enough for the oscillation of exp(sτ) on the contour.
_PANELS = 8
# Empirical: over this share of a piece, a Taylor series of its polynomial does not cancel.
_RECENT = 1 / 64
# A product of a shape and a course in time that is this small beside the largest is rounding.
_NEGLIGIBLE = 1e-14

# For each band, the factor of each resolvent at each time.
Weights = dict[float, Complexes]


def transient(
    medium: Medium,
    problem: Diffusion,
    points: Points,
    times: Floats,
    pole: float,
    rate: float,
    tallies: bool,
) -> State:
    """The state times exp(`rate` t). No singularity of its transform lies right of `pole`."""
    source_cuts, source_breaks = problem.source.cuts_until(times)
    cuts = [problem.initial.cuts, source_cuts, *filter(None, [problem.release])]
    resolvent = Resolvent(medium, points, *cuts, uniform=problem.is_uniform)
    rows = np.zeros((len(times), resolvent.columns))

    def add(drive: Drive, weights: Weights) -> None:
        for start, factors in weights.items():
            rates = contour(start).nodes + pole
            responses = resolvent(rates, drive, np.ones((len(resolvent.layer), int(tallies))))
            responses[:, -2:] /= rates[:, None]  # the outflow, integrated over time
            rows[:] += (factors @ responses).real

    if problem.release is not None or not problem.initial.is_zero:
        start = Drive(resolvent.data_of(problem.initial), release=problem.release)
        add(start, _onset(times, pole, rate, held=False))
    steady = constant_drive(resolvent, problem)
    if steady.data.any() or steady.ends.any():
        add(steady, _onset(times, pole, rate, held=not problem.impulse))
    for drive, history in _varying_drives(resolvent, problem, times, source_breaks):
        add(drive, _convolution(history, times, pole))
    return resolvent.unpack(rows)


def constant_drive(resolvent: Resolvent, problem: Diffusion) -> Drive:
    varies = problem.source.varies_in_time
    data = np.zeros((len(resolvent.layer), 1)) if varies else resolvent.data_of(problem.source)
    return Drive(data, np.array([end.constant for end in problem.ends]))


@dataclass(frozen=True)
class _History:
    """A function of time, as a Chebyshev series between each two breaks."""

    breaks: Floats
    series: Floats

    def piece(self, t: Floats) -> Indices:
        return np.clip(np.searchsorted(self.breaks, t) - 1, 0, len(self.series) - 1)

    def __call__(self, t: Floats) -> Floats:
        piece = self.piece(t)
        local = 2 * (t - self.breaks[piece]) / np.diff(self.breaks)[piece] - 1
        return chebyshev.chebval(local, self.series[piece].T, tensor=False)


def _varying_drives(
    resolvent: Resolvent, problem: Diffusion, times: Floats, source_breaks: Floats
) -> Iterator[tuple[Drive, _History]]:
    """The data that change in time, as a sum of fixed drives times functions of time."""

    def nodes(breaks: Floats) -> Floats:
        return (breaks[:-1, None] + np.outer(np.diff(breaks), (1 + _NODES) / 2)).ravel()

    def history(breaks: Floats, samples: Floats) -> _History:
        return _History(breaks, samples.reshape(-1, len(_NODES)) @ _TO_SERIES.T)

    for unit, schedule in zip(np.eye(4), problem.ends, strict=True):
        if schedule.function is not None:
            breaks = schedule.breaks_until(times)
            drive = Drive(np.zeros((len(resolvent.layer), 1)), unit)
            yield drive, history(breaks, schedule(nodes(breaks)))
    if problem.source.varies_in_time:
        places, moments = resolvent.nodes, nodes(source_breaks)
        within_size_limit("the source's samples", places.depth.size * len(moments))
        samples = problem.source(places, moments).reshape(-1, len(moments))
        shapes, sizes, courses = np.linalg.svd(samples, full_matrices=False)
        for k in np.flatnonzero(sizes > _NEGLIGIBLE * sizes.max()):
            data = resolvent.polynomials(shapes[:, k].reshape(places.depth.shape))
            yield Drive(data), history(source_breaks, sizes[k] * courses[k])


def _onset(times: Floats, pole: float, rate: float, held: bool) -> Weights:
    """For a drive that acts once at t = 0, or is `held` from then on."""
    weights, bands = {}, band_of(times)
    for start in np.unique(bands):
        nodes, factors = contour(start)
        inside = bands == start
        weights[start] = np.zeros((len(times), len(nodes)), complex)
        weights[start][inside] = factors * np.exp(np.outer(times[inside], nodes + (pole + rate)))
        if held:
            weights[start] /= nodes + pole
    return weights


def _convolution(history: _History, times: Floats, pole: float) -> Weights:
    """Duhamel's integral over the lag τ, band by band.

    The shortest lags, where the kernel is singular at a driven end, are taken in closed form from
    the history's polynomial. So the result is as accurate there as anywhere.
    """
    weights: Weights = defaultdict(lambda: np.zeros((len(times), len(contour(1.0).nodes)), complex))
    for row, (t, piece) in enumerate(zip(times, history.piece(times), strict=True)):
        first, last = history.breaks[piece : piece + 2]
        recent = min(t - first, _RECENT * (last - first))
        start = float(band_of(np.array(recent)))
        nodes, factors = contour(start)
        series, transform = history.series[piece], 0j * nodes
        for power in range(DEGREE + 1):
            value = chebyshev.chebval(2 * (t - recent - first) / (last - first) - 1, series)
            transform += value * (2 / (last - first) / (nodes + pole)) ** power / (nodes + pole)
            series = chebyshev.chebder(series)
        weights[start][row] += factors * np.exp((nodes + pole) * recent) * transform
        while start < t:
            ends = np.r_[start * np.linspace(1, BAND, _PANELS + 1), t - history.breaks]
            ends = np.unique(np.clip(ends, max(start, recent), min(BAND * start, t)))
            half = np.diff(ends)[:, None] / 2
            lags = (ends[:-1, None] + half * (1 + _GAUSS_NODES)).ravel()
            amounts = history(t - lags) * (half * _GAUSS_WEIGHTS).ravel()
            nodes, factors = contour(start)
            weights[start][row] += factors * (amounts @ np.exp(np.outer(lags, nodes + pole)))
            start *= BAND
    return weights
