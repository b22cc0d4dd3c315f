"""The levels at which to refine whatever the caller left free."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from septa.fem._layered.mesh import Cells, uniform
from septa.fem._layered.space import Space
from septa.fem._stepping.resolution import DOUBLINGS, Resolution, doubling_steps
from septa.model._basics.checks import Floats
from septa.model._basics.limits import MAX_ORDER, MAX_STEP_WORK
from septa.model._stacks.medium import Medium

# Empirical: a rise in order that gains enough for the change to bound the coarser error.
_ORDER_STEP = 3
# The most levels where only the cells are halved.
_HALVINGS = 20


@dataclass(frozen=True)
class Settings:
    tol: float
    order: int | None = None
    elements: int | None = None
    subdivisions: int | None = None
    steps: int | None = None
    stages: int = 5
    harmonic: int = 0
    # If it is given, only the level of that number is solved.
    only_level: int | None = None
    # Cells that a general problem was found to need. Fixed ones are made as fine as those.
    needed: Cells | None = None
    # See `Course`.
    pace: dict[float, list[float]] | None = None

    @property
    def is_adaptive(self) -> bool:
        """Whether the general solver may choose its own cells."""
        return not (self.fixes_mesh or self.order)

    @property
    def fixes_mesh(self) -> bool:
        return self.elements is not None or self.subdivisions is not None

    def cells(self, medium: Medium, automatic: Callable[[], Cells]) -> Cells:
        return automatic() if self.elements is None else uniform(medium, self.elements)

    def space(self, medium: Medium, cells: Cells, level: Resolution) -> Space:
        return Space(
            medium, cells.split(level.parts * (self.subdivisions or 1)), level.order, self.harmonic
        )

    def step_count(self, automatic: float, level: Resolution) -> int:
        return self.steps or math.ceil(automatic) * level.pace

    def levels(
        self, first_order: int, timed: bool = False, rough: bool = False
    ) -> list[Resolution]:
        """By default the order rises, which converges exponentially on a graded mesh. At a fixed
        order, or for a `rough` solution, the cells are halved instead."""
        found = list(self._levels(first_order, timed and self.steps is None, rough))
        return found if self.only_level is None else [found[self.only_level]]

    def _levels(self, first_order: int, timed: bool, rough: bool) -> Iterator[Resolution]:
        if not self.fixes_mesh and (rough or self.order):
            for index in range(DOUBLINGS if rough else _HALVINGS):
                pace = 2**index if rough else index + 1
                yield Resolution(index, self.order or first_order + 2, 2**index, pace)
        elif self.order is None:
            for index, order in enumerate(range(first_order, MAX_ORDER + 1, _ORDER_STEP)):
                yield Resolution(index, order, 1, 2**index)
        else:
            yield from doubling_steps(self.order, DOUBLINGS if timed else 1)


def most_steps(mass: Floats) -> int:
    return MAX_STEP_WORK // mass.size
