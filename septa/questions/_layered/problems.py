"""The few problems to which every public question reduces."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from septa.model._basics.checks import NON_NEGATIVE, Complexes, Floats, number
from septa.model._basics.errors import InputError, NoSolutionError
from septa.model._conditions import (
    DRIVES,
    END_CONDITIONS,
    ENDS,
    INFLOW,
    VALUE,
    Condition,
    EndCondition,
)
from septa.model._equations.bodies import Layered, conditions_by_field, fields_of
from septa.model._equations.data import Law, OnTop, has_laws
from septa.model._equations.problem import Problem
from septa.model._equations.properties import SELF_ADJOINT, is_general, require, with_any_functions
from septa.model._functions.history import Schedule, schedule
from septa.model._sequences.pieces import Piece
from septa.model._stacks.data import InSpace, Profile, profile
from septa.model._stacks.fields import is_mobile
from septa.model._stacks.geometry import Points
from septa.model._stacks.measure import end_areas
from septa.model._stacks.medium import Medium, is_unbounded

# This share of its peak is what rounding leaves of a ∫f that returns to 0.
_ROUNDED = 1e-13
_PLAIN = ("initial", *(each.name for each in DRIVES))


class Ends(NamedTuple):
    left: Schedule
    right: Schedule


@dataclass(frozen=True, eq=False)
class Diffusion:
    """∂u/∂t = D u'' − ρ u + source, from `initial`. Each end lets in flux + K (value − u).

    If the equation is any other, it is the `general` one, and data that are laws are NaN here.

    `release` adds a unit amount at one point. With `impulse`, the source and the ends act as δ(t),
    which gives the time derivative of their step response. With `local`, u must be accurate
    relative to its own value at the points asked, however large it is elsewhere.
    """

    initial: Profile
    source: Profile
    at_ends: Mapping[EndCondition, Ends]
    release: Points | None = None
    impulse: bool = False
    local: bool = False
    general: Problem | None = None

    @property
    def ends(self) -> tuple[Schedule, ...]:
        """The linear end data as the methods stack them: both values, then both fluxes."""
        return (*self.at_ends[VALUE], *self.at_ends[INFLOW])

    @property
    def is_driven(self) -> bool:
        ends = (end for pair in self.at_ends.values() for end in pair)
        return not (self.impulse or (self.source.is_zero and all(end.is_zero for end in ends)))

    @property
    def is_uniform(self) -> bool:
        """Whether the data are constant in each layer."""
        return self.initial.function is None and self.source.function is None

    @property
    def varying(self) -> list[str]:
        """The names of the data that change in time."""
        names = [end.field for end in self.ends if end.function is not None]
        return [*names, "source"] if self.source.varies_in_time else names

    def within(self, span: slice) -> "Diffusion":
        """The problem on a compartment."""
        first, last = span.start == 0, span.stop == self.initial.medium.layers
        at_ends = {
            condition: Ends(
                left if first else Schedule(left.field), right if last else Schedule(right.field)
            )
            for condition, (left, right) in self.at_ends.items()
        }
        initial, source = self.initial.within(span), self.source.within(span)
        return replace(self, initial=initial, source=source, at_ends=at_ends)


def diffusion(
    medium: Medium, *, initial: InSpace = 0.0, source: InSpace = 0.0, **ends: InSpace
) -> Diffusion:
    """The problem that a question's keywords pose."""

    def scheduled(keyword: Condition) -> Schedule:
        if (name := keyword.name) not in ends:
            return Schedule(name)
        if isinstance(given := ends[name], Law | OnTop):
            return Schedule(name, np.nan)
        if keyword.form == "constant":
            return Schedule(name, number(name, given, NON_NEGATIVE))
        return schedule(name, given if callable(given) else number(name, given))

    at_ends = {each: Ends(*map(scheduled, each.keywords)) for each in END_CONDITIONS}
    for condition, pair in at_ends.items():
        for side, end in zip(ENDS, pair, strict=True):
            if not end.is_zero and not is_mobile(medium):
                raise InputError(f"{end.field} has no meaning for an immobile field")
            if not end.is_zero and side == "right" and is_unbounded(medium):
                raise InputError(
                    f"{end.field} has no meaning, since an unbounded layer has no right end. Far "
                    "away, u follows from initial and source"
                )
            if condition.inflow and not end.is_zero and not end_areas(medium)[ENDS.index(side)]:
                raise InputError(
                    f"{end.field} needs an inner wall, and a solid {medium.geometry} has none"
                )
            if condition.inflow and getattr(medium, side) == np.inf and not end.is_zero:
                raise InputError(
                    f"{end.field} needs a finite {side}: with {side} = inf, u is held at "
                    f"{side}_value"
                )
    start = profile("initial", initial, medium)
    if isinstance(source, Law | OnTop):
        return Diffusion(start, Profile("source", medium, np.nan * medium.widths), at_ends)
    return Diffusion(start, profile("source", source, medium, timed=True), at_ends)


# One for each field of a stack.
Problems = Sequence[Diffusion]


def posed(body: Layered, **stated: Any) -> Problems:
    conditions, found = with_any_functions(body, stated), []
    if isinstance(body, Medium):
        found = [diffusion(body, **conditions)]
    else:
        by_field = zip(*fields_of(body)[:2], conditions_by_field(body, conditions), strict=True)
        for name, medium, own in by_field:
            try:
                found.append(diffusion(medium, **own))
            except InputError as error:
                raise InputError(f"in {name!r}: {error}") from None
    # Numbers and functions leave the equation as it is, and need no search.
    telling = {k: each for k, each in conditions.items() if k not in _PLAIN or has_laws(each)}
    if not is_general(body, telling):
        return found
    general = Problem(body, conditions, stated)
    return [replace(each, general=general) for each in found]


def require_linear(problems: Problems, what: str) -> None:
    if general := problems[0].general:
        require(general.equation.body, what, SELF_ADJOINT, general.conditions)


class Axes(NamedTuple):
    """The components of f that lie `across` the layers, and those along which m diffuses freely."""

    across: list[int]
    free: list[int]


@dataclass(frozen=True, eq=False)
class Precession:
    """∂m/∂t = D ∇²m − (ρ + i `normal` f · x + `transverse` D (∫f)²) m, for a list of gradients.

    m is read after each count of pieces in `marks`: at `points` if there are any, or else as
    ∫ w m / ∫ w, layer by layer if `per_layer`. At a radius, it is the mean over all directions.
    """

    pieces: tuple[Piece, ...]
    marks: list[int]
    normal: Floats
    transverse: Floats
    initial: Profile
    points: Points | None = None
    per_layer: bool = False
    axes: Axes = field(default_factory=lambda: Axes([0], [0]))

    def amplitude(self, piece: Piece, fraction: Floats) -> Floats:
        """f across the layers, with a first axis of components."""
        return piece.amplitude(fraction)[self.axes.across]

    def free_moment(self, piece: Piece, fraction: Floats) -> Floats:
        """(∫f)² in the free directions."""
        return (piece.moment(fraction)[self.axes.free] ** 2).sum(axis=0)

    def peak(self, piece: Piece) -> float:
        """A bound on |f| across the layers."""
        return self._across(piece.peaks)

    def _across(self, components: Floats) -> float:
        return math.hypot(*map(components.item, self.axes.across))

    def peak_free_moment(self, piece: Piece) -> float:
        return float((piece.peak_moments[self.axes.free] ** 2).sum())

    def free_weighting(self, piece: Piece) -> float:
        return sum(map(piece.weightings.item, self.axes.free))

    @property
    def turns(self) -> bool:
        return len(self.axes.across) > 1

    @cached_property
    def times(self) -> Floats:
        ends = [0.0, *accumulate(piece.duration for piece in self.pieces)]
        return np.array([ends[mark] for mark in self.marks])

    @property
    def has_kicks(self) -> bool:
        return any(piece.kick for piece in self.pieces)

    @property
    def is_oblique(self) -> bool:
        return any(self.transverse.tolist())

    @cached_property
    def strongest(self) -> float:
        return max(map(abs, self.normal.tolist()))

    @cached_property
    def steepness(self) -> float:
        """The fastest that the winding tightens."""
        return self.strongest * max(map(self.peak, self.pieces))

    @cached_property
    def wavenumber(self) -> float:
        """The tightest winding of the phase along x."""
        return self.strongest * max(self._across(piece.peak_moments) for piece in self.pieces)

    @cached_property
    def weighting(self) -> float:
        """The largest b across the layers."""
        shape = sum(piece.weightings.item(k) for piece in self.pieces for k in self.axes.across)
        return self.strongest**2 * shape

    @cached_property
    def refocuses(self) -> bool:
        """Whether ∫f across the layers is 0 at every reading."""
        left = max(self._across(self.pieces[mark - 1].after) for mark in self.marks)
        return self.strongest * left <= _ROUNDED * self.wavenumber

    @cached_property
    def sweep(self) -> float:
        """A bound on ∫ |G f| dt across the layers, without the instant pulses."""
        return self.strongest * sum(self.peak(piece) * piece.duration for piece in self.pieces)


def resonance(s: float) -> NoSolutionError:
    return NoSolutionError(
        f"s = {s:.12g} is an eigenvalue of the medium to the solver's precision, "
        "so the Helmholtz equation has no unique solution"
    )


def only_signal(readings: Complexes) -> Complexes:
    """The one output at the one mark, for each gradient or Taylor coefficient."""
    return readings.squeeze((0, 1))
