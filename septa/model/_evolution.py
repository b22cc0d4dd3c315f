"""Questions about a field in time."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from septa.model._checks import (
    NON_NEGATIVE,
    POSITIVE,
    ZERO_TO_INF,
    Floats,
    Grid,
    Side,
    numbers,
    shaped,
    within_size_limit,
)
from septa.model._crossings import first_crossings
from septa.model._data import InSpace, InTime
from septa.model._errors import InputError, NoSolutionError, UnresolvedError
from septa.model._geometry import Points, crossing_time, is_closed, locate
from septa.model._problems import Diffusion, State, diffusion
from septa.model._stationary import StationaryQuestions

# After this many of its decay times, a mode is below rounding.
SETTLED = 50.0


@dataclass(frozen=True, eq=False)
class Transient:
    """`u` and `flux` at each x and t; then, at each t, tallies along a last axis.

    `content` is ∫ w u of each layer. `outflow` is the amount that has left by the left and by the
    right end (negative if more has entered). At t = 0 the flux is undefined, and NaN.
    """

    u: Floats
    flux: Floats
    content: Floats
    outflow: Floats


class EvolutionQuestions(StationaryQuestions):
    def evolve(
        self,
        x: ArrayLike,
        t: ArrayLike,
        initial: InSpace = 0.0,
        left_value: InTime = 0.0,
        right_value: InTime = 0.0,
        *,
        left_flux: InTime = 0.0,
        right_flux: InTime = 0.0,
        source: InSpace = 0.0,
        left_radiation: float = 0.0,
        right_radiation: float = 0.0,
        side: Side = "right",
    ) -> Floats:
        """u(x, t) for ∂u/∂t = D u'' − ρ u + source, with this flux into the stack at each end:

            flux + K (value − u) + radiation (value⁴ − u⁴)

        `initial` and `source` are a number, per-layer values or a function of x; `source` may be
        a function of x and t. End values and fluxes are a number or a function of t.
        """
        ends = (left_value, right_value, left_flux, right_flux)
        problem = diffusion(self.medium, initial, *ends, source, left_radiation, right_radiation)
        return self._follow(problem, x, t, side, tallies=False).u

    def transient(
        self, x: ArrayLike, t: ArrayLike, *, side: Side = "right", **conditions: Any
    ) -> Transient:
        """Like `evolve`, whose keywords it takes, with the flux, the content and the outflow."""
        return self._follow(diffusion(self.medium, **conditions), x, t, side, tallies=True)

    def critical_time(self, fraction: ArrayLike, **conditions: Any) -> Floats:
        """When the mean of u over x first reaches `fraction` of its steady value.

        It takes the keywords of `evolve`. From a start other than zero, the fraction is that of
        the way from the initial mean to the steady one.
        """
        fractions = numbers("fraction", fraction, POSITIVE)
        if (fractions >= 1).any():
            raise InputError(f"fraction must be below 1, got {fractions.max():g}")
        problem = diffusion(self.medium, **conditions)
        nowhere = locate(self.medium, [])
        parts = [(solver, problem.within(span)) for span, solver in self._compartments]
        start = problem.initial.integrals.sum()
        steady = [
            solver._steady(part, locate(solver.medium, solver.medium.edges))
            for solver, part in parts
        ]
        totals = np.hstack([state.content for state in steady]) / self.medium.capacity
        change = totals.sum() - start
        peak = max(np.abs(state.u).max() for state in steady)
        size = max(peak, problem.initial.magnitude) * self.medium.length
        size += np.abs(totals).sum()
        if abs(change) <= 1e-12 * size:
            raise NoSolutionError("there is no critical time: the mean of u ends where it starts")
        if abs(change) <= 100 * self.tol * size:
            raise UnresolvedError(
                f"critical time: the mean moves by only {abs(change) / size:.1e} of the size of u"
            )

        def progress(times: Floats) -> Floats:
            content = self._table(problem, nowhere, times, tallies=True).content
            return ((content / self.medium.capacity).sum(axis=1) - start) / change

        settled = max(solver._settling_time(part) for solver, part in parts)
        noise = self.tol * size / abs(change)
        return shaped(first_crossings(progress, fractions.ravel(), settled, noise), fractions.shape)

    def wave(
        self,
        x: ArrayLike,
        t: ArrayLike,
        initial: InSpace = 0.0,
        velocity: InSpace = 0.0,
        *,
        source: InSpace = 0.0,
        side: Side = "right",
    ) -> Floats:
        """u(x, t) for ∂²u/∂t² = D u'' − ρ u + source, from u = `initial` and ∂u/∂t = `velocity`.

        Waves do not smooth: data with a jump or a kink converge slowly and need a loose `tol`.
        """
        problem = diffusion(self.medium, initial, source=source)
        speed = diffusion(self.medium, velocity)
        grid = Grid(numbers("x", x), numbers("t", t, NON_NEGATIVE))
        points, later = locate(self.medium, grid.places, side), grid.times > 0
        table = np.tile(problem.initial(points), (len(later), 1))
        for span, solver, inside, local in self._split(points):
            if inside.size and later.any():
                table[np.ix_(later, inside)] = solver._wave(
                    problem.within(span), speed.within(span), local, grid.times[later]
                )
        return grid.spread(table)

    def _follow(
        self, problem: Diffusion, x: ArrayLike, t: ArrayLike, side: Side, tallies: bool
    ) -> Transient:
        t = numbers("t", t, ZERO_TO_INF)
        grid = Grid(numbers("x", x), t)
        table = self._table(problem, locate(self.medium, grid.places, side), grid.times, tallies)
        row = np.searchsorted(grid.times, t)
        fields = grid.spread(table.u), grid.spread(table.flux)
        return Transient(*fields, table.content[row], table.outflow[row])

    def _zeros(self, points: Points, times: Floats) -> State:
        sizes = (len(points.layer), len(points.layer), self.medium.layers, 2)
        return State(*(np.zeros((len(times), size)) for size in sizes))

    def _table(self, problem: Diffusion, points: Points, times: Floats, tallies: bool) -> State:
        """The state at distinct ascending times, 0 and inf included, over all compartments."""
        within_size_limit("t × layers", len(times) * self.medium.layers)
        table = self._zeros(points, times)
        for span, solver, inside, local in self._split(points):
            if inside.size or tallies:
                state = solver._with_limits(problem.within(span), local, times, tallies)
                table.u[:, inside], table.flux[:, inside], table.content[:, span] = state[:3]
                table.outflow[:] += state.outflow
        return table

    def _with_limits(self, problem: Diffusion, points: Points, t: Floats, tallies: bool) -> State:
        rows, late = [], t == np.inf
        if (
            tallies
            and (t[~late] > 1e3 * crossing_time(self.medium)).any()
            and self._settles(problem)
        ):
            late = t > self._settling_time(problem)
        if (t == 0).any():
            u, content = problem.initial(points), self._initial_content(problem)
            rows.append(State(u[None], np.nan * u[None], content[None], np.zeros((1, 2))))
        if (finite := t[(t > 0) & ~late]).size or not t.size:
            rows.append(self._at_times(problem, points, finite, tallies))
        if late.any():
            steady = self._steady(problem, points)
            state = State(*(np.tile(part, (late.sum(), 1)) for part in steady))
            if tallies:
                state = state._replace(outflow=self._late_outflow(problem, steady, t[late]))
            rows.append(state)
        return State(*map(np.concatenate, zip(*rows, strict=True)))

    def _settles(self, problem: Diffusion) -> bool:
        return not (
            problem.varying or any(problem.radiation) or is_closed(self.medium) or self._grows
        )

    def _at_times(
        self, problem: Diffusion, points: Points, times: Floats, tallies: bool = False
    ) -> State:
        """Positive, finite times. A free decay keeps its relative accuracy far into the tail."""
        state = self._zeros(points, times)
        self._require_no_overflow(times.max(initial=0))
        rate = 0.0 if tallies or problem.is_driven else self._slowest_rate
        alive = rate * times < 745
        if alive.any():
            scaled = self._transient(problem, points, times[alive], rate, tallies)
            for whole, part in zip(state, scaled, strict=True):
                whole[alive] = part * np.exp(-rate * times[alive, None])
        return state

    def _settling_time(self, problem: Diffusion) -> float:
        solver = self
        if any(problem.radiation):
            # Radiation is slowest at the steady temperature or below; an eighth of that rate.
            u = self._steady(problem, locate(self.medium, [0, self.medium.length])).u
            left, right = np.array(problem.radiation) * np.abs(u) ** 3 / 2
            medium = self.medium
            solver = self._on(medium.replace(left=medium.left + left, right=medium.right + right))
        return SETTLED / solver._eigenvalues(2)[int(is_closed(solver.medium))]

    def _late_outflow(self, problem: Diffusion, steady: State, t: Floats) -> Floats:
        """What has left once all is settled, and then the steady flux. That flux is zero where the
        drives cancel: over a long time its rounding would add up to any amount."""
        nowhere, settled = locate(self.medium, []), self._settling_time(problem)
        so_far = self._at_times(problem, nowhere, np.array([settled]), tallies=True).outflow
        idle = diffusion(self.medium)
        alone = [replace(idle, source=problem.source)] * (not problem.source.is_zero) + [
            replace(idle, ends=(*idle.ends[:index], end, *idle.ends[index + 1 :]))
            for index, end in enumerate(problem.ends)
            if not end.is_zero
        ]
        gross = 1e-4 * problem.source.magnitude * (self.medium.capacity @ self.medium.widths)
        if any(problem.radiation):
            values = np.abs([end.constant for end in problem.ends[:2]])
            contact = np.nan_to_num([self.medium.left, self.medium.right], posinf=0)
            gross += np.max((contact + problem.radiation * values**3) * values)
        elif not is_closed(self.medium):
            gross += sum(np.abs(self._stationary(each, nowhere, 0.0).outflow) for each in alone)
        flowing = np.abs(steady.outflow) > max(self.tol, 1e-11) * gross
        return so_far + np.where(flowing, t[:, None] - settled, 0.0) * steady.outflow
