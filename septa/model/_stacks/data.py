"""Initial states and sources on a stack, in whichever form the caller gave them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from septa.model._basics.checks import Array, Floats, one_each
from septa.model._basics.errors import UnresolvedError, warn
from septa.model._functions.arguments import arguments_of_function
from septa.model._functions.curves import Survey, landmarks_of, searchable
from septa.model._functions.in_time import smooth_in_time
from septa.model._functions.smooth import DEGREE, MOST_PIECES, rounding_at, sampler, smooth_pieces
from septa.model._stacks.geometry import Points, locate, positions, segments, substack
from septa.model._stacks.measure import area
from septa.model._stacks.medium import Medium

InSpace = ArrayLike | Callable[..., object]

# Empirical, for cutting f(x, t) into rectangles: the places first surveyed, the passes over both
# axes, and the cuts in space beyond which a feature is taken to move.
_FIRST_PLACES, _PASSES, _MOST_CUTS = 64, 4, 200
# Where a piece is sampled, clear of the jumps at its ends.
_INSIDE = np.linspace(0.03, 0.97, 7)
# Space is cut on samples at so many times, and each piece in time must have one of them.
_MOST_MOMENTS = _MOST_CUTS * len(_INSIDE)
# A piece is a pole if it is so many roundings wide, and its values are far smaller so many widths
# away. The shares of the integral that poles may lose with a warning are between the last two.
_THIN, _BESIDE, _NOTICED, _INTOLERABLE = 200, 1000, 1e-9, 1e-6


@dataclass(frozen=True, eq=False)
class Profile:
    """A quantity over a medium: `per_layer` values, or else a function of x or of x and t.

    `origin` is where x = 0 lies on the function's own axis. `known_cuts` spares the
    search for where the function is smooth; `landmarks` are places where it must be cut. If it is
    a `formula`, that is searched for its features.
    """

    field: str
    medium: Medium
    per_layer: Array | None = None
    function: Callable[..., Array] | None = None
    varies_in_time: bool = False
    origin: float = 0.0
    known_cuts: Points | None = None
    landmarks: ArrayLike = ()
    formula: Any = None

    def __call__(self, points: Points, t: Floats | None = None) -> Array:
        """Values at the points, with a last axis for `t` if that is given."""
        if self.function is None:
            assert self.per_layer is not None
            values = self.per_layer[points.layer]
        else:
            edges = self.origin + self.medium.edges
            # One rounding inside its layer, so that a jump at a barrier falls on the right side.
            start, stop = edges[points.layer], edges[points.layer + 1]
            x = np.clip(start + points.depth, np.nextafter(start, stop), np.nextafter(stop, start))
            if self.varies_in_time:
                return self.function(x[..., None], t)
            values = self.function(x)
        return values if t is None else np.repeat(values[..., None], len(t), axis=-1)

    @property
    def is_zero(self) -> bool:
        return self.per_layer is not None and not self.per_layer.any()

    @cached_property
    def cuts(self) -> Points:
        """Where a profile that is constant in time must be cut to be smooth."""
        if self.function is None:
            return Points(np.empty(0, int), np.empty(0))
        return self.known_cuts or self._cuts_of(self.function, self._places_until(0.0))

    @cached_property
    def _quadrature(self) -> tuple[Points, Floats]:
        layer, start, stop = segments(self.medium, self.cuts)
        nodes, weights = np.polynomial.legendre.leggauss(DEGREE)
        half = (stop - start)[:, None] / 2
        depth = start[:, None] + half * (1 + nodes)
        points = Points(np.repeat(layer, DEGREE), depth.ravel())
        return points, (half * weights).ravel() * area(self.medium, positions(self.medium, points))

    @property
    def integrals(self) -> Array:
        """∫ over the volume of each layer, for a real profile that is constant in time."""
        points, weights = self._quadrature
        return np.bincount(points.layer, weights * self(points))

    @cached_property
    def magnitude(self) -> float:
        """About the largest absolute value, for a profile that is constant in time."""
        values = self(self._quadrature[0]) if self.per_layer is None else self.per_layer
        return float(np.abs(values).max())

    def _places_until(self, horizon: float) -> Floats:
        edges = self.origin + self.medium.edges
        found = self.formula.in_space(self.field, horizon, edges) if self.formula else Survey()
        return found.places

    def _cuts_of(
        self, sample: Callable[[Floats], Array], places: Floats, most: int = MOST_PIECES
    ) -> Points:
        edges = self.origin + self.medium.edges
        cuts = smooth_pieces(
            self.field, sample, known := _with(edges, self.landmarks), places, most
        )
        self._require_integrable(sample, known, cuts)
        cuts = np.setdiff1d(cuts, edges)
        return locate(self.medium, np.clip(cuts - self.origin, *self.medium.edges[[0, -1]]))

    def _require_integrable(
        self, sample: Callable[[Floats], Array], edges: Floats, cuts: Floats
    ) -> None:
        """What a pole holds within the rounding of x is lost."""
        middles, widths = (cuts[1:] + cuts[:-1]) / 2, np.diff(cuts)
        if not (thin := np.flatnonzero(widths < _THIN * rounding_at(edges, middles))).size:
            return

        def sizes(x: Floats) -> Floats:
            return np.abs(sample(x)).reshape(len(x), -1).max(axis=1)

        peaks, beside = sizes(middles), middles[thin] + np.outer([-_BESIDE, _BESIDE], widths[thin])
        beside = np.where((beside > cuts[0]) & (beside < cuts[-1]), beside, beside[::-1])
        around = sizes(np.clip(beside.ravel(), middles[0], middles[-1])).reshape(2, -1).max(axis=0)
        poles = thin[peaks[thin] > 2 * around]
        amounts = peaks * widths * area(self.medium, middles - self.origin)
        if (lost := amounts[poles].sum()) > _NOTICED * amounts.sum():
            place, share = middles[poles[np.argmax(amounts[poles])]], lost / amounts.sum()
            words = (
                f"{self.field} is unbounded near x = {place:.3g}, where the rounding of x loses "
                f"about {share:.0e} of its integral"
            )
            if share > _INTOLERABLE:
                raise UnresolvedError(f"{words}: bound it there")
            warn(words)

    def cuts_until(self, times: Floats) -> tuple[Points, Floats]:
        """Cuts in space and breaks in time, between which the profile is smooth in both."""
        span, function = np.array([0.0, times[-1]]), self.function
        if function is None or not self.varies_in_time:
            return self.cuts, span
        length = self.medium.length
        shares = (np.arange(_FIRST_PLACES) + 0.5) / _FIRST_PLACES
        x = self.origin + self.medium.inner_radius + shares * length
        breaks, places, survey = span[:1], self._places_until(times[-1]), Survey()
        if self.formula:
            survey = self.formula.in_time(self.field, times[-1], self.origin + self.medium.edges)
            x = np.r_[x, places[:: len(places) // _MOST_CUTS + 1]]
        # Each axis is cut on samples from the other's pieces, until that finds nothing new.
        for _ in range(_PASSES):
            known, sample = len(breaks), partial(_along_time, function, x)
            breaks = smooth_in_time(self.field, sample, times, survey, MOST_PIECES)
            if len(breaks) > _MOST_MOMENTS:
                break
            moments = _spread(breaks)[:: (len(breaks) - 1) * len(_INSIDE) // _MOST_MOMENTS + 1]
            try:
                cuts = self._cuts_of(partial(_along_space, function, moments), places, _MOST_CUTS)
            except UnresolvedError:
                break
            if len(breaks) <= known + 1 and known > 1:
                return cuts, breaks
            edges = self.medium.edges
            x = self.origin + _spread(np.union1d(edges, edges[cuts.layer] + cuts.depth))
        raise UnresolvedError(
            f"{self.field}(x, t) cannot be cut into smooth rectangles; a jump or a narrow peak "
            "that moves cannot"
        )

    def cut_at(self, places: Floats) -> "Profile":
        return replace(self, landmarks=np.r_[np.asarray(self.landmarks), places])

    def within(self, span: slice) -> "Profile":
        if span == slice(0, self.medium.layers):
            return self
        part = substack(self.medium, span)
        values = None if self.per_layer is None else self.per_layer[span]
        origin = self.origin + (self.medium.edges[span.start] - part.inner_radius)
        return replace(self, medium=part, per_layer=values, origin=origin)


def _along_time(function: Callable[..., Array], x: Floats, t: Floats) -> Array:
    return function(x, t[:, None])


def _along_space(function: Callable[..., Array], t: Floats, x: Floats) -> Array:
    return function(x[:, None], t)


def _with(edges: Floats, landmarks: ArrayLike) -> Floats:
    return np.union1d(edges, np.clip(landmarks, edges[0], edges[-1]))


def _spread(breaks: Floats) -> Floats:
    return (breaks[:-1, None] + np.diff(breaks)[:, None] * _INSIDE).ravel()


def profile(
    field: str, given: InSpace, medium: Medium, *, timed: bool = False, real: bool = True
) -> Profile:
    if not callable(given):
        if real or not np.iscomplexobj(given):
            return Profile(field, medium, one_each(field, given, medium.layers, "layer"))
        parts = [
            one_each(field, part(given), medium.layers, "layer") for part in (np.real, np.imag)
        ]
        return Profile(field, medium, parts[0] + 1j * parts[1])
    arguments, sample = arguments_of_function(field, given, timed), sampler(field, given, real=real)
    formula = searchable(given)
    if "t" not in arguments:
        return Profile(field, medium, None, sample, landmarks=landmarks_of(given), formula=formula)

    def of_x_and_t(x: Floats, t: Floats) -> Array:
        values = sample(*(t if each == "t" else x for each in arguments))
        return np.broadcast_to(values, np.broadcast_shapes(x.shape, t.shape))

    return Profile(field, medium, None, of_x_and_t, varies_in_time=True, formula=formula)
