"""A field in time on any body: its limits at t = 0 and t = inf, and the tail of a free decay."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from septa.model._basics.checks import Array, Floats, Grid
from septa.model._basics.errors import UnresolvedError

# After this many of its decay times, a mode is below rounding.
SETTLED = 50.0
# exp(−x) is zero in double precision beyond this x.
UNDERFLOW = 745.0
# exp(x) is safely below the largest double, exp(709.8), up to this x.
_OVERFLOW = 600.0


class State(NamedTuple):
    """A solution, with a first axis of times where it depends on time.

    `u` and `flux` are at the points asked, `content` is ∫ w u of each layer, and `outflow` is what
    has left by the two ends (for a stationary state, per unit time).
    """

    u: Array
    flux: Array
    content: Array
    outflow: Array


@dataclass(frozen=True, eq=False)
class Transient:
    """`u` and `flux` at each x and t; then, at each t, the balance along a last axis.

    `content` is ∫ w u of each layer. `outflow` is the amount that has left by the left and by the
    right end (negative if more has entered). At t = 0 the flux is undefined, and NaN.
    """

    u: Floats
    flux: Floats
    content: Floats
    outflow: Floats


def transient_on(grid: Grid, t: Floats, table: State) -> Transient:
    """A table at the grid's distinct times and places, laid out as the caller's x and t are."""
    row = np.searchsorted(grid.times, t)
    fields = grid.spread(table.u), grid.spread(table.flux)
    return Transient(*fields, table.content[row], table.outflow[row])


def with_limits(
    t: Floats,
    late: Array,
    start: Callable[[], State],
    between: Callable[[Floats], State],
    settled: Callable[[Floats], State],
) -> State:
    """The state at distinct ascending times. Only those neither 0 nor `late` need solving."""
    rows = [start()] if (t == 0).any() else []
    if (finite := t[(t > 0) & ~late]).size or not t.size:
        rows.append(between(finite))
    if late.any():
        rows.append(settled(t[late]))
    return State(*map(np.concatenate, zip(*rows, strict=True)))


def decayed(zeros: State, times: Floats, rate: float, scaled: Callable[[Floats], State]) -> State:
    """Fill `zeros` from the state times exp(`rate` t), which keeps a tail's relative accuracy."""
    alive = rate * times < UNDERFLOW
    if alive.any():
        for whole, part in zip(zeros, scaled(times[alive]), strict=True):
            whole[alive] = part * np.exp(-rate * times[alive, None])
    return zeros


def require_no_overflow(rate: float, time: float) -> None:
    if (exponent := -rate * time) > _OVERFLOW:
        raise UnresolvedError(f"the field overflows: it grows as exp({exponent:.3g})")
