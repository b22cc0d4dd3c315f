"""A gradient waveform as the solvers see it: smooth pieces, one after another."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre

from septa.model._basics.checks import Floats
from septa.model._functions.smooth import DEGREE

_GAUSS_NODES, _GAUSS_WEIGHTS = legendre.leggauss(DEGREE + 2)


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
        series = chebyshev.chebint(self.series, lbnd=-1, scl=self.duration / 2)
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
        return np.abs(self.moment(np.linspace(0, 1, 17))).max(axis=1)

    @cached_property
    def weightings(self) -> Floats:
        """∫(∫f)² of each component."""
        return self.moment((_GAUSS_NODES + 1) / 2) ** 2 @ _GAUSS_WEIGHTS * self.duration / 2

    @property
    def is_constant(self) -> bool:
        return not self.series[1:].any()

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
    """The pieces of a whole sequence. `lobe_area` defines q; by default the peak of ∫f does."""

    pieces: tuple[Piece, ...]
    lobe_area: float | None = None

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
    return Span(duration, np.atleast_2d(level).astype(float))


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
        series = np.broadcast_to(series, (len(series), components))
        piece = Piece(duration, series, pieces[-1].after if pieces else np.zeros(components), kick)
        if pieces and _continues(pieces[-1], piece):
            last = pieces.pop()
            piece = Piece(last.duration + duration, series, last.before)
        pieces.append(piece)
    return tuple(pieces)


def _continues(first: Piece, second: Piece) -> bool:
    plain = all(piece.is_constant and not piece.kick for piece in (first, second))
    return plain and np.array_equal(first.series[0], second.series[0])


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
