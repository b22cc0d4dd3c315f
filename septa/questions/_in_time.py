"""A field in time on any body: its limits at t = 0 and t = inf, and the tail of a free decay."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from septa.model._basics.checks import Array, Floats, Grid
from septa.model._basics.errors import InputError, NoSolutionError, UnresolvedError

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


def by_field(state: State, fields: int) -> State:
    """With an axis of fields before the last."""
    return State(
        *(part.reshape(*part.shape[:-1], fields, part.shape[-1] // fields) for part in state)
    )


def flat(state: State) -> State:
    return State(*(part.reshape(*part.shape[:-2], math.prod(part.shape[-2:])) for part in state))


@dataclass(frozen=True, eq=False)
class Transient:
    """A field in time, with its flux and its balance. A solver's `transient` returns it.

    Attributes
    ----------
    u : ndarray
        In the broadcast shape of x and t [u].
    flux : ndarray
        The flux per area towards larger x, in the same shape [w·u·length/time]. At t = 0 it is
        undefined, and NaN.
    content : ndarray of shape (*t.shape, layers)
        ∫ w u of each layer: per area of a slab [w·u·length], per length of a cylinder
        [w·u·length²], or in a whole sphere [w·u·length³]. The content of an unbounded layer is inf
        if u is not 0 far away.
    outflow : ndarray of shape (*t.shape, 2)
        The amount that has left by the left and by the right end since t = 0, in the unit of
        `content`. It is negative if more has entered. An unbounded layer has no right end, so that
        outflow is 0; beside such a layer, the left one is NaN at t = inf.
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


class Evolution(Protocol):
    """A posed problem on one connected body, as its solver sees it."""

    @property
    def is_driven(self) -> bool: ...

    def zeros(self, times: Floats) -> State: ...

    def start(self) -> State:
        """With one row, as `steady` has."""

    def scaled(self, times: Floats, rate: float) -> State:
        """Times exp(`rate` t), at positive times. `rate` is 0 or, if nothing drives u, λ₁."""

    def steady(self) -> State: ...


class Decays(ABC):
    """How fast the fields of a body die out, or grow."""

    @property
    @abstractmethod
    def slowest_rate(self) -> float:
        """λ₁."""

    @property
    @abstractmethod
    def grows(self) -> bool: ...

    @property
    def growth(self) -> float:
        return -self.slowest_rate if self.grows else 0.0

    def require_no_growth(self, what: str) -> None:
        if self.grows:
            raise NoSolutionError(
                f"there is no {what}: negative decay makes u grow, at the rate "
                f"{abs(self.growth):.6g}"
            )

    def require_no_overflow(self, time: float) -> None:
        require_no_overflow(self.growth * time)


def require_no_overflow(exponent: float) -> None:
    if exponent > _OVERFLOW:
        raise UnresolvedError(f"the field overflows: it grows as exp({exponent:.3g})")


def state_at(body: Decays, evolution: Evolution, times: Floats) -> State:
    """At distinct ascending times, 0 and inf included.

    Free decay is solved times exp(λ₁t), so that its tail keeps its relative accuracy.
    """
    table, finite = evolution.zeros(times), (times > 0) & (times < np.inf)

    def fill(rows: Array, state: State, factor: Floats | float = 1.0) -> None:
        for whole, part in zip(table, state, strict=True):
            whole[rows] = part * factor

    if (times == 0).any():
        fill(times == 0, evolution.start())
    if finite.any():
        body.require_no_overflow(times[finite][-1])
        rate = 0.0 if evolution.is_driven else body.slowest_rate
        if (alive := finite & (rate * np.where(finite, times, 0) < UNDERFLOW)).any():
            fill(alive, evolution.scaled(times[alive], rate), np.exp(-rate * times[alive, None]))
    if np.isinf(times).any():
        fill(np.isinf(times), evolution.steady())
    return table


def require_constant(varying: list[str]) -> None:
    if varying:
        raise InputError(f"{varying[0]} must be constant in time for t = inf or a steady answer")


def require_balance(net: float, allowed: float) -> None:
    if abs(net) > allowed:
        raise NoSolutionError(
            "there is no steady solution: nothing can leave a closed compartment whose net "
            f"source is {net:.6g}, not 0"
        )
