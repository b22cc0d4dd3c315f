"""The state of a stack at any times, 0 and inf included."""

from collections.abc import Iterable
from dataclasses import replace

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
from septa.model._stacks.geometry import Points
from septa.questions._in_time import State, Transient, by_field, transient_on
from septa.questions._layered.body import LayeredBody
from septa.questions._layered.compartment import InCompartment
from septa.questions._layered.method import Method
from septa.questions._layered.pairs import are_scattered, in_batches
from septa.questions._layered.problems import Problems
from septa.questions._layered.settling import is_settled, late_outflow

# Until a free decay has lost exp(−3), it keeps its digits without being scaled.
_EARLY = 3.0


def follow(
    method: Method,
    problems: Problems,
    x: ArrayLike,
    t: ArrayLike,
    side: Side,
    region: str | None = None,
    with_balance: bool = False,
) -> list[Transient]:
    """Of each field. Only `with_balance` are the flux, the content and the outflow right too."""
    times, places = numbers("t", t, ZERO_TO_INF), numbers("x", x)

    def some(rows: Indices) -> Iterable[Array]:
        pairs = places.flat[rows], times.flat[rows]
        found = follow(method, problems, *pairs, side, region, with_balance)
        return (part for each in found for part in vars(each).values())

    if are_scattered(places, times):
        parts, size = in_batches(some, times), len(State._fields)
        return [Transient(*parts[first : first + size]) for first in range(0, len(parts), size)]
    grid, points = LayeredBody(method.fields.shape).grid(places, times, side, region)
    table = states(method, problems, points, grid.times, with_balance)
    return [
        transient_on(grid, times, State(*(part[:, field] for part in table)))
        for field in range(len(problems))
    ]


def states(
    method: Method, problems: Problems, points: Points, times: Floats, with_balance: bool
) -> State:
    """At distinct ascending times, as times × fields × the rest."""
    within_size_limit(
        "t × layers × fields", len(times) * method.fields.shape.layers * len(problems)
    )
    within_size_limit("t × x × fields", len(times) * len(points.layer) * len(problems))
    if problems[0].general and times.size:
        return method.general(problems, points, times, with_balance)
    table = by_field(InCompartment(method, problems, points).zeros(times), len(problems))
    for span, part, chosen, local in method.split(points):
        if chosen.size or with_balance:
            evolution = InCompartment(part, [k.within(span) for k in problems], local, with_balance)
            state = _balance_at(evolution, times) if with_balance else evolution.at(times)
            table.u[..., chosen], table.flux[..., chosen] = state.u, state.flux
            table.content[..., span] = state.content
            table.outflow[:] += state.outflow
    return table


def _balance_at(evolution: InCompartment, times: Floats) -> State:
    method, problems = evolution.method, evolution.problems
    unscaled, late = replace(evolution, is_unscaled=True), is_settled(method, problems, times)
    state = unscaled.at(np.where(late, np.inf, times))
    if late.any():
        state.outflow[late] = late_outflow(
            method, problems, State(*(k[-1] for k in state)), times[late]
        )
    if (
        not evolution.is_driven
        and (tail := method.slowest_rate * np.where(np.isinf(times), 0, times) > _EARLY).any()
    ):
        state.u[tail], state.flux[tail], state.content[tail], _ = evolution.at(times[tail])
    return state
