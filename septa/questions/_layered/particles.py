"""Questions about a diffusing particle. By reciprocity, each is a field evolving in time.

With flow, that field obeys the adjoint equation, in which the flow runs backwards.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from septa.model._basics.checks import (
    ZERO_TO_INF,
    Array,
    Floats,
    Grid,
    Side,
    broadcast,
    numbers,
    shaped,
)
from septa.model._basics.docstrings import with_shared_entries
from septa.model._basics.errors import NoSolutionError, UnresolvedError
from septa.model._basics.guard import promises
from septa.model._basics.names import spellchecked
from septa.model._equations.properties import Property, require
from septa.model._stacks.data import profile
from septa.model._stacks.geometry import (
    Points,
    crossing_time,
    is_closed,
    locate,
    mode_count,
    sectors,
)
from septa.model._stacks.measure import area, end_areas, masses_of, total_mass
from septa.model._stacks.medium import Medium
from septa.model._stacks.mixing import first_instant, is_mixed
from septa.questions._in_time import SETTLED
from septa.questions._layered.compartment import InCompartment
from septa.questions._layered.history import follow, states
from septa.questions._layered.method import HasMethod, Method, plain_only
from septa.questions._layered.pairs import are_scattered, in_batches
from septa.questions._layered.problems import diffusion, posed
from septa.questions._layered.steady import steady

# Empirical: the pieces of (x − x₀)² grow by this factor, so that each is resolved on its own scale.
_GROWTH = 8.0
# Eigenvalues closer than this, relative to the lowest, are taken to be equal.
_EQUAL_RATES = 1e-12
# The relative rounding error of a computed eigenvalue.
_RATE_ROUNDING = 1e-15


_with_flow = partial(plain_only, spared=[Property.NO_FLOW])


def _at_the_start(values: Floats, t: ArrayLike, **_: object) -> Array:
    return (values == np.inf) & np.equal(t, 0)


class ParticleQuestions(HasMethod, ABC):
    @abstractmethod
    def _narrow_pulse_adc(self, time: float) -> float: ...

    @promises(_at_the_start)
    @_with_flow
    @spellchecked
    @with_shared_entries
    def propagator(
        self, x0: ArrayLike, x: ArrayLike, t: ArrayLike, *, side: Side = "right"
    ) -> Floats:
        """The probability density of being at x after a time t, from x0.

        In a round body it is the density of the radius. At t = 0 it is inf at x0, and else 0.
        The medium may have flow.

        Parameters
        ----------
        {x0}
        {x}
        {t}
        {side}

        Returns
        -------
        ndarray
            In the broadcast shape of `x0`, `x` and `t` [1/length].
        """
        x0, x, t = broadcast(
            x0=numbers("x0", x0), x=numbers("x", x), t=numbers("t", t, ZERO_TO_INF)
        )
        if are_scattered(x, t) or are_scattered(x0, t):
            table = np.stack([x0, x, t]).reshape(3, -1)
            return in_batches(lambda rows: [self.propagator(*table[:, rows], side=side)], t).pop()
        locate(self.medium, x0, side, "x0")
        ends = locate(self.medium, x, side)
        weight = self.medium.capacity[ends.layer] * area(self.medium, x.ravel())
        at_start = ((t == 0) & (x == x0)).ravel()
        whole = self._method
        if len(np.unique(x)) < len(np.unique(x0)):  # by reciprocity, since releases cost
            x0, x, whole = x, x0, self._backwards
        if not end_areas(self.medium)[0]:  # nothing can be released on the axis, which has no area
            x0, x = (
                np.where(x0 > 0, x0, np.where(x > 0, x, self.medium.length)),
                np.where(x0 > 0, x, 0),
            )
        kernel, x0, x, times = np.zeros(t.size), x0.ravel(), x.ravel(), t.ravel()
        for _, method, inside, local in whole.split(locate(self.medium, x0, side)):
            for start, first in zip(*np.unique(x0[inside], return_index=True), strict=True):
                chosen = np.flatnonzero(x0 == start)
                grid = Grid(x[chosen], times[chosen])
                table = np.zeros((len(grid.times), len(grid.places)))
                for _, other, reached, points in whole.split(
                    locate(self.medium, grid.places, side)
                ):
                    if other is method:
                        table[:, reached] = _kernel(method, local.take([first]), points, grid.times)
                kernel[chosen] = grid.spread(table)
        return shaped(np.where(at_start, np.inf, weight * np.where(at_start, 0, kernel)), t.shape)

    @cached_property
    def _adjoint(self) -> Medium:
        return self.medium.replace(flow=-self.medium.flow) if self.medium.flow else self.medium

    @property
    def _backwards(self) -> Method:
        return self._method.on(self._adjoint) if self.medium.flow else self._method

    @promises(lambda values, **_: values == np.inf)
    @_with_flow
    @spellchecked
    @with_shared_entries
    def mean_exit_time(self, x0: ArrayLike, *, side: Side = "right") -> Floats:
        """The mean time until a particle from x0 leaves by an end or decays.

        The medium may have flow.

        Parameters
        ----------
        {x0}
        {side}

        Returns
        -------
        ndarray
            In the shape of `x0` [time]. It is inf where there is no way out.
        """
        times, starts = np.full(np.size(x0), np.inf), locate(self.medium, x0, side, "x0")
        for _, method, inside, points in self._backwards.split(starts):
            if inside.size and not is_closed(method.medium) and not method.grows:
                times[inside] = steady(method, [diffusion(method.medium, source=1.0)], points).u[0]
        return shaped(times, np.shape(x0))

    @partial(plain_only, spared=[Property.NO_FLOW, Property.BOUNDED])
    @spellchecked
    @with_shared_entries
    def survival(self, x0: ArrayLike, t: ArrayLike, *, side: Side = "right") -> Floats:
        """The probability that a particle from x0 has neither left nor decayed by the time t.

        The medium may have flow, and an unbounded layer.

        Parameters
        ----------
        {x0}
        {t}
        {side}

        Returns
        -------
        ndarray
            In the broadcast shape of `x0` and `t` [1].
        """
        locate(self.medium, x0, side, "x0")
        ceiling = np.inf if self.medium.decay.min() < 0 else 1.0
        (found,) = follow(self._backwards, posed(self._adjoint, initial=1.0), x0, t, side)
        return np.clip(found.u, 0.0, ceiling)

    @promises(_at_the_start)
    @_with_flow
    @spellchecked
    @with_shared_entries
    def exit_density(self, x0: ArrayLike, t: ArrayLike, *, side: Side = "right") -> Floats:
        """The probability density of the exit time, −∂/∂t of `survival`.

        The medium may have flow.

        Parameters
        ----------
        {x0}
        {t}
        {side}

        Returns
        -------
        ndarray
            In the broadcast shape of `x0` and `t` [1/time].
        """
        x0, t = numbers("x0", x0), numbers("t", t, ZERO_TO_INF)
        if are_scattered(x0, t):
            pairs = np.stack([x0, t]).reshape(2, -1)
            return in_batches(lambda rows: [self.exit_density(*pairs[:, rows], side=side)], t).pop()
        grid = Grid(x0, t)
        table = np.zeros((len(grid.times), len(grid.places)))
        for _, method, inside, points in self._backwards.split(
            locate(self.medium, grid.places, side, "x0")
        ):
            if inside.size and not is_closed(method.medium):
                table[:, inside] = _exit_rate(method, points, grid.times)
        return grid.spread(table if self.medium.decay.min() < 0 else np.maximum(table, 0.0))

    @_with_flow
    @spellchecked
    @with_shared_entries
    def mean_squared_displacement(
        self, t: ArrayLike, x0: ArrayLike | None = None, *, side: Side = "right"
    ) -> Floats:
        """⟨(x − x₀)²⟩ of the particles that survive to the time t.

        With `x0` and finite times, the medium may have flow.

        Parameters
        ----------
        {t}
        x0 : array_like, optional
            Where they start [length]; in a round body the displacement is then that of the radius.
            By default they start in equilibrium, with a density ∝ w; in a round body the
            displacement is then that along one line across it.
        {side}

        Returns
        -------
        ndarray
            In the broadcast shape of `t` and `x0` [length²].
        """
        times = numbers("t", t, ZERO_TO_INF)
        if x0 is None or np.isinf(times).any():
            require(self.medium, "mean_squared_displacement, with no x0 or at t = inf,")
        if x0 is None:
            return shaped([self._mean_spread(each) for each in times.flat], times.shape)
        grid = Grid(numbers("x0", x0), times)
        table, later = np.zeros((len(grid.times), len(grid.places))), grid.times > 0
        for _, method, inside, points in self._backwards.split(
            locate(self.medium, grid.places, side, "x0")
        ):
            for index, column in enumerate(inside if later.any() else []):
                table[later, column] = _spread(method, points.take([index]), grid.times[later])
        return grid.spread(table)

    def _mean_spread(self, time: float) -> float:
        if time == 0:
            return 0.0
        # Across a round body, the displacement settles with harmonic 1.
        dipoles = [self._method.on(part, harmonic=1) for _, part in sectors(self.medium, 1)]
        time = _settled(
            self._method, np.array([time]), [each.eigenvalues(1).item() for each in dipoles]
        ).item()
        return 2 * time * self._narrow_pulse_adc(time)


def _kernel(method: Method, release: Points, points: Points, times: Floats) -> Floats:
    """Σ uₙ(x₀) uₙ(x) exp(−λₙ t) in one compartment, as times × points."""
    table = np.zeros((len(times), len(points.layer)))
    at_release = (points.layer == release.layer) & (points.depth == release.depth)
    table[times == 0] = np.where(at_release, np.inf, 0.0)
    finite = (times > 0) & (times < np.inf)
    problem = replace(diffusion(method.medium), release=release)
    table[finite] = np.maximum(
        InCompartment(method, [problem], points).at(times[finite]).u[:, 0], 0.0
    )
    if times[-1] == np.inf:
        method.require_no_growth("limit at t = inf")
        table[-1] = 1 / total_mass(method.medium) if is_closed(method.medium) else 0.0
    return table


def _exit_rate(method: Method, points: Points, times: Floats) -> Floats:
    medium = method.medium
    table = np.zeros((len(times), len(points.layer)))
    table[times == 0] = _first_exit_rate(medium, points)
    # 1 − survival starts from zero and is driven by unit end values and the source ρ.
    step = diffusion(medium, left_value=1.0, right_value=1.0, source=medium.decay)
    problem = replace(step, impulse=True)
    finite = (times > 0) & (times < np.inf)
    table[finite] = states(method, [problem], points, times[finite], False).u[:, 0]
    if np.isinf(times).any():
        method.require_no_growth("limit at t = inf")
    return table


def _first_exit_rate(medium: Medium, points: Points) -> Floats:
    """At t = 0. On a leaking wall it is inf, but a well-mixed layer shares that leak throughout."""
    # Particles are carried out where this adjoint flow comes in.
    walls = np.array([medium.left, medium.right]) + np.maximum([medium.flow, -medium.flow], 0)
    leaks = np.zeros(medium.layers)
    np.add.at(leaks, [0, -1], np.where(np.isinf(walls), 0.0, walls) * end_areas(medium))
    mixed = is_mixed(medium)
    rates = medium.decay + np.where(mixed, leaks / masses_of(medium), 0.0)
    rates = first_instant(medium, rates, np.inf, np.inf)
    # Beside each layer: the rate on its edge, if that is a wall or touches a well-mixed layer.
    edges = np.r_[np.inf, rates, np.inf]
    binds = np.r_[walls[0] > 0, mixed, walls[1] > 0]
    touches = np.r_[not mixed[0], np.isinf(medium.permeability), not mixed[-1]]
    layer, found = points.layer, rates[points.layer]
    found = np.where((points.depth == 0) & binds[layer] & touches[layer], edges[layer], found)
    is_last = (points.depth == medium.widths[layer]) & binds[layer + 2] & touches[layer + 1]
    return np.where(is_last, edges[layer + 2], found)


def _spread(method: Method, start: Points, times: Floats) -> Floats:
    times, row = np.unique(
        _settled(method, times) if method.has_spectrum else times, return_inverse=True
    )
    centre = method.medium.edges[start.layer[0]] + start.depth[0]
    medium, rate = method.medium, method.slowest_rate * method.has_spectrum
    reach = min(np.sqrt(medium.diffusivity[start.layer[0]] * times[0]), medium.length)
    if np.spacing(centre) > 10 * method.tol * reach:
        raise UnresolvedError(
            f"mean squared displacement: at t = {times[0]:g} it is lost in the rounding of x0"
        )
    # (x − x₀)² is tiny where it matters, so it is cut into pieces that grow away from x₀.
    offsets = reach * _GROWTH ** np.arange(1, np.log(medium.widths.max() / reach) / np.log(_GROWTH))
    cuts = locate(medium, np.clip(centre + np.r_[-offsets, offsets], *medium.edges[[0, -1]]))
    ones = diffusion(medium, initial=1.0)
    squares = replace(profile("square", lambda x: (x - centre) ** 2, medium), known_cuts=cuts)
    if method.transient([ones], start, times, rate, False).u.min() < np.sqrt(method.tol):
        raise UnresolvedError(
            "mean squared displacement: too few particles from x0 survive to average over"
        )
    second, zeroth = (
        method.transient([replace(ones, initial=initial, local=True)], start, times, rate, False).u
        for initial in (squares, ones.initial)
    )
    return (second / zeroth).ravel()[row]


def _settled(method: Method, times: Floats, other_rates: ArrayLike = ()) -> Floats:
    """The times, with those after the survivors' distribution stops changing moved up."""
    if not (modes := mode_count(method.medium)):
        raise NoSolutionError("mean squared displacement: the ends absorb every particle at once")
    rates = method.eigenvalues(int(min(len(method.parts) + 1, modes)))
    gaps = np.sort(np.r_[rates, other_rates]) - rates[0]
    apart = gaps[gaps > _EQUAL_RATES * np.abs(rates[0])]
    times = np.minimum(times, SETTLED / apart[0] if apart.size else np.inf)
    if len(rates) == modes and not apart.size:  # well-mixed layers with nothing left to settle
        times = np.minimum(times, crossing_time(method.medium))
    if times.max() * abs(rates[0]) * _RATE_ROUNDING > method.tol:
        raise UnresolvedError(
            "mean squared displacement: at this time, rounding decides which modes survive"
        )
    return times
