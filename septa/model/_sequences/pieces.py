"""A gradient waveform as the solvers see it: smooth pieces, one after another."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre

from septa.model._basics.checks import Floats
from septa.model._functions.smooth import DEGREE

_GAUSS_NODES, _GAUSS_WEIGHTS = legendre.leggauss(DEGREE + 2)
# A part of the gradient that is this small beside the rest changes the signal by its square.
_OFF_LINE = 1e-8


class _Tables(NamedTuple):
    """From a series to its `integral` over the fraction; and from that to its values."""

    integral: Floats
    evenly: Floats
    at_gauss: Floats


@cache
def _tables(terms: int) -> _Tables:
    values = (chebyshev.chebvander(x, terms) for x in (np.linspace(-1, 1, 17), _GAUSS_NODES))
    return _Tables(chebyshev.chebint(np.eye(terms), lbnd=-1, scl=0.5), *values)


@dataclass(frozen=True, eq=False)
class Piece:
    """A span of time on which f is a polynomial, or an instant pulse of area `kick`.

    `series` holds Chebyshev coefficients, one column per component of f, and `before` is ∫f up to
    the piece. The methods take the
    fraction of the piece that has passed.
    """

    duration: float
    series: Floats
    before: Floats
    kick: float = 0.0

    def amplitude(self, fraction: Floats) -> Floats:
        return chebyshev.chebval(2 * fraction - 1, self.series)

    def moment(self, fraction: Floats) -> Floats:
        """∫f from the start of the sequence."""
        return chebyshev.chebval(2 * fraction - 1, self._moment_series)

    @cached_property
    def _moment_series(self) -> Floats:
        series = _tables(len(self.series)).integral @ self.series * self.duration
        series[0] += self.before + self.kick
        return series

    @cached_property
    def after(self) -> Floats:
        return self._moment_series.sum(axis=0)

    @cached_property
    def peaks(self) -> Floats:
        """A bound on each component of f."""
        return np.abs(self.series).sum(axis=0)

    @cached_property
    def peak_moments(self) -> Floats:
        """The largest |∫f| of each component."""
        return np.abs(_tables(len(self.series)).evenly @ self._moment_series).max(axis=0)

    @cached_property
    def weightings(self) -> Floats:
        """∫(∫f)² of each component."""
        moments = _tables(len(self.series)).at_gauss @ self._moment_series
        return _GAUSS_WEIGHTS @ moments**2 * (self.duration / 2)

    @property
    def is_constant(self) -> bool:
        return len(self.series) == 1 or not self.series[1:].any()

    def part(self, start: float, stop: float) -> "Piece":
        series = self.series
        if not self.is_constant:
            series = interpolant(
                lambda fraction: self.amplitude(start + fraction * (stop - start)).T,
                len(series) - 1,
            )
        return Piece(self.duration * (stop - start), series, self.moment(np.asarray(start)))


@dataclass(frozen=True, eq=False)
class EffectiveGradient:
    """The pieces of a whole sequence. `lobe_area` defines q; by default the peak of ∫f does.

    Three components are along a body's own axes, unless they `are_xyz`.
    """

    pieces: tuple[Piece, ...]
    lobe_area: float | None = None
    are_xyz: bool = False

    def in_frame(self, frame: Floats) -> tuple[Piece, ...]:
        """Return the pieces with components along the columns of `frame`."""
        return turned(self.pieces, frame.T) if self.are_xyz and self.is_vector else self.pieces

    @cached_property
    def peak_moment(self) -> float:
        return max(float(piece.peak_moments.max()) for piece in self.pieces)

    @property
    def q_per_gradient(self) -> float:
        return self.lobe_area or self.peak_moment

    @cached_property
    def b_per_gradient_squared(self) -> float:
        return float(sum(piece.weightings.sum() for piece in self.pieces))

    @property
    def is_vector(self) -> bool:
        return is_vector(self.pieces)


def is_vector(pieces: tuple[Piece, ...]) -> bool:
    return pieces[0].series.shape[1] > 1


def turned(pieces: tuple[Piece, ...], matrix: Floats) -> tuple[Piece, ...]:
    """With the matrix applied to the components of f."""
    return tuple(
        replace(each, series=each.series @ matrix.T, before=matrix @ each.before) for each in pieces
    )


def line_of(pieces: tuple[Piece, ...], components: list[int]) -> Floats | None:
    """If those components of f keep to one line, return a rotation whose first row is that."""
    rows = [np.zeros((3, len(components))), *(piece.series[:, components] for piece in pieces)]
    _, sizes, lines = np.linalg.svd(np.vstack(rows), full_matrices=False)
    return None if sizes[1] > _OFF_LINE * sizes[0] else lines


class Span(NamedTuple):
    """A piece before it has a place in a sequence."""

    duration: float
    series: Floats
    kick: float = 0.0


def interpolant(function: Callable[[Floats], Floats], degree: int = DEGREE) -> Floats:
    """The series of a function of the fraction, as a piece holds it."""
    nodes = chebyshev.chebpts1(degree + 1)
    return chebyshev.chebfit(nodes, function((nodes + 1) / 2).reshape(degree + 1, -1), degree)


def hold(duration: float, level: float | Floats = 0.0) -> Span:
    return Span(duration, np.array(level, float, ndmin=2))


def ramp(duration: float, first: float | Floats, last: float | Floats) -> Span:
    return Span(duration, np.array([last + first, last - first]).reshape(2, -1) / 2)


def chain(spans: Iterable[Span]) -> tuple[Piece, ...]:
    """Lay spans end to end, dropping empty ones and joining equal constant ones."""
    spans = list(spans)
    components = max(series.shape[1] for _, series, _ in spans)
    pieces: list[Piece] = []
    for duration, series, kick in spans:
        if duration <= 0 and not kick:
            continue
        if series.shape[1] < components:
            series = np.broadcast_to(series, (len(series), components))
        piece = Piece(duration, series, pieces[-1].after if pieces else np.zeros(components), kick)
        if pieces and _continues(pieces[-1], piece):
            last = pieces.pop()
            piece = Piece(last.duration + duration, series, last.before)
        pieces.append(piece)
    return tuple(pieces)


def _continues(first: Piece, second: Piece) -> bool:
    is_level = first.series[0].tolist() == second.series[0].tolist()
    return is_level and all(each.is_constant and not each.kick for each in (first, second))


def split_at(pieces: tuple[Piece, ...], times: Floats) -> tuple[tuple[Piece, ...], list[int]]:
    """The pieces up to the last of the ascending `times`, and how many have passed at each."""
    last = pieces[-1]
    waiting = [Piece(2 * times[-1], np.zeros_like(last.series[:1]), last.after), *pieces[::-1]]
    passed: list[Piece] = []
    marks, now = [], 0.0
    for time in times:
        while now + waiting[-1].duration <= time * (1 + 1e-14):
            passed.append(waiting.pop())
            now += passed[-1].duration
        if now < time * (1 - 1e-14):
            piece = waiting.pop()
            fraction = (time - now) / piece.duration
            passed.append(piece.part(0.0, fraction))
            waiting.append(piece.part(fraction, 1.0))
            now = time
        marks.append(len(passed))
    return tuple(passed), marks
