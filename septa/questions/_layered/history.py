"""The state of a stack at any times, 0 and inf included."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from septa.model._basics.checks import (
    ZERO_TO_INF,
    Array,
    Floats,
    Indices,
    Side,
    numbers,
    within_size_limit,
)
from septa.model._conditions import ENDS, VALUE
from septa.model._stacks.geometry import Points, crossing_time, is_closed, locate
from septa.model._stacks.measure import end_areas, total_mass
from septa.model._stacks.medium import Medium
from septa.questions._in_time import State, Transient, decayed, transient_on, with_limits
from septa.questions._layered.body import LayeredBody
from septa.questions._layered.method import Method
from septa.questions._layered.pairs import are_scattered, in_batches
from septa.questions._layered.problems import Diffusion, diffusion
from septa.questions._layered.steady import initial_content, settling_time, steady

# Empirical: before this many crossing times, solving is cheaper than asking whether all is settled.
_MAY_BE_SETTLED = 1e3
# Empirical: a steady flux below this share of what each drive alone would give is rounding.
_CANCELLED = 1e-11
# Empirical: a source that changes sign cancels within itself, so this share of it counts as gross.
_SOURCE_SHARE = 1e-4


def follow(
    method: Method, problem: Diffusion, x: ArrayLike, t: ArrayLike, side: Side, with_balance: bool
) -> Transient:
    times, places = numbers("t", t, ZERO_TO_INF), numbers("x", x)

    def some(rows: Indices) -> Iterable[Array]:
        found = follow(method, problem, places.flat[rows], times.flat[rows], side, with_balance)
        return vars(found).values()

    if are_scattered(places, times):
        return Transient(*in_batches(some, times))
    grid, points = LayeredBody(method.medium).grid(places, times, side)
    return transient_on(grid, times, states(method, problem, points, grid.times, with_balance))


def states(
    method: Method, problem: Diffusion, points: Points, times: Floats, with_balance: bool
) -> State:
    """At distinct ascending times, over all compartments."""
    within_size_limit("t × layers", len(times) * method.medium.layers)
    table = _zeros(method.medium, points, times)
    for span, part, chosen, local in method.split(points):
        if chosen.size or with_balance:
            state = _in_compartment(part, problem.within(span), local, times, with_balance)
            table.u[:, chosen], table.flux[:, chosen] = state.u, state.flux
            table.content[:, span] = state.content
            table.outflow[:] += state.outflow
    return table


def at_times(
    method: Method, problem: Diffusion, points: Points, times: Floats, with_balance: bool = False
) -> State:
    """At positive, finite times, in one compartment."""
    method.require_no_overflow(times.max(initial=0))
    rate = 0.0 if with_balance or problem.is_driven else method.slowest_rate
    scaled = partial(method.transient, problem, points, rate=rate, with_balance=with_balance)
    return decayed(_zeros(method.medium, points, times), times, rate, scaled)


def _zeros(medium: Medium, points: Points, times: Floats) -> State:
    sizes = (len(points.layer), len(points.layer), medium.layers, len(ENDS))
    return State(*(np.zeros((len(times), size)) for size in sizes))


def _in_compartment(
    method: Method, problem: Diffusion, points: Points, t: Floats, with_balance: bool
) -> State:
    def start() -> State:
        u, content = problem.initial(points), initial_content(problem)
        return State(u[None], np.nan * u[None], content[None], np.zeros((1, len(ENDS))))

    def settled(times: Floats) -> State:
        final = steady(method, problem, points)
        state = State(*(np.tile(part, (len(times), 1)) for part in final))
        if not with_balance:
            return state
        return state._replace(outflow=_late_outflow(method, problem, final, times))

    late = t == np.inf
    is_long = (t[~late] > _MAY_BE_SETTLED * crossing_time(method.medium)).any()
    if with_balance and is_long and _settles(method, problem):
        late = t > settling_time(method, problem)
    return with_limits(
        t,
        late,
        start,
        partial(at_times, method, problem, points, with_balance=with_balance),
        settled,
    )


def _settles(method: Method, problem: Diffusion) -> bool:
    return not (
        problem.varying or any(problem.radiation) or is_closed(method.medium) or method.grows
    )


def _late_outflow(method: Method, problem: Diffusion, final: State, t: Floats) -> Floats:
    """What has left once all is settled, and then the steady flux. That flux is zero where the
    drives cancel: over a long time its rounding would add up to any amount."""
    nowhere, settled = locate(method.medium, []), settling_time(method, problem)
    so_far = at_times(method, problem, nowhere, np.array([settled]), with_balance=True).outflow
    flowing = np.abs(final.outflow) > max(method.tol, _CANCELLED) * _gross_flux(method, problem)
    return so_far + np.where(flowing, t[:, None] - settled, 0.0) * final.outflow


def _gross_flux(method: Method, problem: Diffusion) -> Floats | float:
    """The outflow that the drives would give if none cancelled another."""
    medium = method.medium
    gross = _SOURCE_SHARE * problem.source.magnitude * total_mass(medium)
    if any(problem.radiation):
        values = np.abs([end.constant for end in problem.at_ends[VALUE]])
        contact = np.nan_to_num([medium.left, medium.right], posinf=0)
        return gross + np.max(
            (contact + problem.radiation * values**3) * values * end_areas(medium)
        )
    if is_closed(medium):
        return gross
    alone = [] if problem.source.is_zero else [replace(diffusion(medium), source=problem.source)]
    alone += [
        diffusion(medium, **{end.field: end.constant}) for end in problem.ends if end.constant
    ]
    nowhere = locate(medium, [])
    return gross + sum(np.abs(method.stationary(each, nowhere, 0.0).outflow) for each in alone)
