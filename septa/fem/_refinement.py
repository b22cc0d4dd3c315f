"""Refine whatever the caller left free, until the result stands still."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from septa.fem._mesh import Cells, uniform
from septa.fem._space import Space
from septa.model._checks import Array
from septa.model._errors import UnresolvedError
from septa.model._limits import MAX_ORDER, MAX_STEP_WORK, MAX_STEPS
from septa.model._medium import Medium

Result = TypeVar("Result")


class Level(NamedTuple):
    """One resolution: the order, the parts of each cell and the multiple of the base steps."""

    index: int  # type: ignore[assignment]
    order: int
    parts: int
    pace: int


@dataclass(frozen=True)
class Settings:
    tol: float
    order: int | None
    elements: int | None
    subdivisions: int | None
    steps: int | None
    stages: int

    @property
    def fixes_mesh(self) -> bool:
        return self.elements is not None or self.subdivisions is not None

    def cells(self, medium: Medium, automatic: Callable[[], Cells]) -> Cells:
        return automatic() if self.elements is None else uniform(medium, self.elements)

    def space(self, medium: Medium, cells: Cells, level: Level) -> Space:
        return Space(medium, cells.split(level.parts * (self.subdivisions or 1)), level.order)

    def step_count(self, automatic: float, level: Level) -> int:
        return self.steps or math.ceil(automatic) * level.pace

    def levels(self, first_order: int, timed: bool = False, rough: bool = False) -> list[Level]:
        """By default the order rises, which converges exponentially on a graded mesh. At a fixed
        order, or for a `rough` solution, the cells are halved instead."""
        return list(self._levels(first_order, timed and self.steps is None, rough))

    def _levels(self, first_order: int, timed: bool, rough: bool) -> Iterator[Level]:
        if not self.fixes_mesh and (rough or self.order):
            for index in range(8 if rough else 20):
                pace = 2**index if rough else index + 1
                yield Level(index, self.order or first_order + 2, 2**index, pace)
        elif self.order is None:
            for index, order in enumerate(range(first_order, MAX_ORDER + 1, 3)):
                yield Level(index, order, 1, 2**index)
        else:
            for index in range(8 if timed else 1):
                yield Level(index, self.order, 1, 2**index)


def converge(
    what: str,
    tol: float,
    levels: list[Level],
    solve: Callable[[Level], Result],
    difference: Callable[[Result, Result], float | Array],
) -> Result:
    """The first result that differs from the one before by at most `tol`, relative to its scale."""
    changes: list[float] = []
    try:
        previous = solve(levels[0])
        for level in levels[1:]:
            result = solve(level)
            changes.append(float(np.max(np.abs(difference(result, previous)), initial=0)))
            if changes[-1] <= tol:
                return result
            previous = result
            if len(changes) > 3:
                # Give up early if even the best recent rate cannot arrive in time.
                rate = min(changes[-1] / changes[-2], changes[-2] / changes[-3], 1)
                if not changes[-1] * rate ** (levels[-1].index - level.index) <= 100 * tol:
                    break
    except UnresolvedError as error:
        raise UnresolvedError(f"{what}: {error}") from None
    if len(levels) == 1:
        return previous
    raise UnresolvedError(
        f"{what}: the finite elements still change by {changes[-1]:.1e} at order {level.order}, "
        f"more than tol = {tol:g}"
    )


def require_affordable(space: Space, steps: int) -> None:
    most = min(MAX_STEPS, MAX_STEP_WORK // space.mass.size)
    if steps > most:
        raise UnresolvedError(f"it needs {steps:.3g} time steps; on this mesh the limit is {most}")
