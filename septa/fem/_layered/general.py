"""The whole equation on a stack: its levels, and its limits at t = 0 and t = inf."""

from contextlib import suppress
from functools import partial, wraps
from typing import Any, cast

import numpy as np

from septa.fem._general.balance import imbalance
from septa.fem._general.course import Course, Snapshots
from septa.fem._general.faults import when
from septa.fem._general.march import Leg, March, Stride, step_tolerance
from septa.fem._general.rest import at_rest, in_all_time
from septa.fem._layered.first_cells import FirstCells
from septa.fem._layered.mesh import Cells
from septa.fem._layered.readings import Readings, joined, measured
from septa.fem._layered.refinement import Settings
from septa.fem._stepping.resolution import Resolution
from septa.model._basics.checks import Floats
from septa.model._basics.errors import NoSolutionError, UnresolvedError
from septa.model._basics.names import Function
from septa.model._conditions import ENDS
from septa.model._equations.problem import Problem
from septa.model._stacks.geometry import Points, positions
from septa.model._stacks.medium import Medium, is_unbounded
from septa.questions._in_time import State
from septa.questions._layered.compartment import NOWHERE
from septa.questions._layered.problems import Problems
from septa.questions._refinement import converge

# An outflow below so many `tol` of its scale has ended.
_ENDED = 100


def _folded_if_need_be(question: Function) -> Function:
    """Where the equation as stated is refused, try it with its decays folded: see `kinds_of`."""

    @wraps(question)
    def asked(stack: "OnAStack", *arguments: Any) -> Any:
        try:
            return question(stack, *arguments)
        except UnresolvedError:
            if folded := stack.folded():
                with suppress(UnresolvedError, NoSolutionError):
                    return question(folded, *arguments)
            raise

    return cast(Function, asked)


class OnAStack:
    """With a `memory`, each level keeps its solutions there, for other points and times."""

    _is_folded = False

    def __init__(
        self, problems: Problems, settings: Settings, memory: dict[Any, Any] | None = None
    ) -> None:
        self._problems, self._settings, self._memory = problems, settings, memory
        self._problem = cast(Problem, problems[0].general)
        self._shape = cast(Medium, self._problem.geometry.shape)
        self._firsts: dict[bool, FirstCells] = {}

    def folded(self) -> "OnAStack | None":
        """Return it if any decay follows the fields."""
        equation, regions = self._problem.equation, range(self._shape.layers)
        decays = {equation.decay(field, k, {}) for field in self._problem.fields for k in regions}
        if not any(each.has(u) for each in decays for u in equation.scope.fields.values()):
            return None
        found = OnAStack(self._problems, self._settings, self._memory)
        found._is_folded = True
        return found

    @_folded_if_need_be
    def solve(self, points: Points, times: Floats, with_balance: bool) -> State:
        """Return the state at ascending times, as times × fields × the rest."""
        with np.errstate(all="ignore"):
            parts = [
                self._converged(points, own, with_balance)
                for own in (times[times < np.inf], times[times == np.inf])
                if own.size
            ]
        return State(*map(np.concatenate, zip(*parts, strict=True)))

    def _levels(self, times: Floats) -> list[Resolution]:
        return self._settings.levels(first_order=8, timed=times[0] < np.inf)

    def _first_cells(self, times: Floats, reach: float) -> FirstCells:
        if (is_steady := times[0] == np.inf) not in self._firsts:
            self._firsts[is_steady] = FirstCells(
                self._problem, self._settings, times, reach, self._is_folded
            )
        return self._firsts[is_steady]

    def _converged(self, points: Points, times: Floats, with_balance: bool) -> State:
        reach = positions(self._shape, points).max(initial=0)

        # The changes of the last level that was solved, as quantities × times × fields.
        largest: list[Floats] = []

        def at(level: Resolution) -> Readings:
            largest.clear()
            runs = self._solution(level, times, reach)
            return joined([measured(each, points, with_balance) for each in runs])

        def difference(fine: Readings, coarse: Readings) -> Floats:
            # What is promised to be NaN or infinite is so on both levels.
            pairs = zip(fine.state, coarse.state, fine.scale, strict=True)
            changes = [np.where(np.isfinite(a), (a - b) / scale, 0) for a, b, scale in pairs]
            largest[:] = [np.abs(each).max(axis=2, initial=0) for each in changes]
            return np.array(largest)

        what = "field in time" if times[0] < np.inf else "steady state"
        try:
            found = converge(what, self._settings.tol, self._levels(times), at, difference)
        except UnresolvedError as error:
            if not largest:
                raise
            raise UnresolvedError(f"{error}. {self._worst(np.array(largest), times)}") from None
        if times[0] == 0:
            found.state.u[0] = [each.initial(points) for each in self._problems]
        if times[0] == np.inf and with_balance:
            found.state.outflow[0] = self._in_all_time(found, self._first_cells(times, reach))
        return found.state

    def _worst(self, changes: Floats, times: Floats) -> str:
        quantity, time, field = np.unravel_index(changes.argmax(), changes.shape)
        name = ["value", *State._fields[1:]][quantity]
        return (
            f"What changes most is the {name} of {self._problem.fields[field]}, {when(times[time])}"
        )

    def _solution(self, level: Resolution, times: Floats, reach: float) -> list[Snapshots]:
        is_steady, memory = times[0] == np.inf, {} if self._memory is None else self._memory
        key = self._problem.equation.body, self._problem.identity, level, is_steady, self._is_folded
        first, found = memory.get(key, (None, None))
        is_near = first and (reach <= 10 * first.reach or not is_unbounded(self._shape))
        if not (is_near and (is_steady or found.has(times))):
            known = (first.times, first.reach) if first else (times, reach)
            first = self._first_cells(np.union1d(times, known[0]), max(reach, known[1]))
            start, tol = partial(first.started, level), step_tolerance(self._settings.tol, level)
            if is_steady:
                found = at_rest(start, tol)
            else:
                asked = first.times, first.breaks, self._settings.steps, self._settings.pace
                found = Course(start(tol, None), *asked, keeps=self._memory is not None)
            memory[key] = first, found
        return [found] if is_steady else list(found.at(times))

    def _in_all_time(self, rest: Readings, first: FirstCells) -> Floats:
        """Return what has left, from the rates at rest. Only where they end is the way needed."""
        if is_unbounded(self._shape):
            return np.array([np.nan, 0.0])
        rates, level = rest.state.outflow[0], self._levels(np.zeros(1))[:2][-1]
        has_ended = np.abs(rates) <= _ENDED * self._settings.tol * rest.scale.outflow[0]
        walls = ((k.field, self._problem.walls[k.field], k.owners) for k in first.kinds if k.field)
        passed = {(field, *own[k].names) for field, own, owners in walls for k in owners}
        is_open = np.array([[(k, end) in passed for end in ENDS] for k in self._problem.fields])
        amounts = 0 * rates
        if (has_ended & is_open).any():
            last = in_all_time(
                partial(first.started, level), step_tolerance(self._settings.tol, level)
            )
            amounts = measured(last, NOWHERE, True).state.outflow[0]
        return np.where(has_ended, amounts, rates * np.inf)

    @_folded_if_need_be
    def cells_needed(self, times: Floats) -> Cells:
        """Return those that the first level takes on its way, in order. They overlap."""
        first, level = self._first_cells(times, 0.0), self._levels(times)[0]
        start, tol = partial(first.started, level), step_tolerance(self._settings.tol, level)

        def note(_: Leg, stride: Stride) -> None:
            taken.add(stride.assembly.space)

        with np.errstate(all="ignore"):
            march = at_rest(start, tol) if times[0] == np.inf else start(tol, None)
            taken: set[Any] = {march.assembly.space}
            if isinstance(march, March):
                Course(march, times, first.breaks, observer=note)
        layer, *ends = np.unique(np.hstack([each.cells for each in taken]), axis=1)
        return Cells(layer.astype(int), *ends)

    @_folded_if_need_be
    def imbalance(self, times: Floats) -> Floats:
        """Return that of each field by the last time, on the level that follows the first."""
        first, level = self._first_cells(times, 0.0), self._levels(times)[:2][-1]
        tol = step_tolerance(self._settings.tol, level)
        return imbalance(partial(first.started, level), tol, times, lambda: first.breaks)
