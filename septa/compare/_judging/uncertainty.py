"""How far each row may be from its reference with no fault in the solver.

A row has one uncertainty, the sum of its parts. An error within it is never held against a solver.
The parts are kept so that a finding can say which one was in the way.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum, auto

import numpy as np

from septa.model._basics.checks import Array, Floats


class Cause(Enum):
    """Where a part of an uncertainty comes from."""

    ROUND_OFF = auto()
    DIGITS = auto()
    COORDINATES = auto()
    STANDARD_ERRORS = auto()
    REFERENCE = auto()
    # That the facets of the case's mesh miss the curve that they stand for.
    SHAPE = auto()
    # What the user states of a study's floor.
    TOLERANCE = auto()
    # What a study in dt leaves of the mesh's error, as the spacing of the points predicts it.
    MESH = auto()
    # Where h and dt are each refined alone, the doubt in what the other one leaves.
    OTHER_STEP = auto()
    # The rest are mere possibilities. They can spare a solver, but cannot make it agree.
    COARSE_MESH = auto()
    INTEGRATOR = auto()
    INTERPOLATION = auto()
    SHARP_CORNER = auto()


# The parts that differ at random from level to level, with their standard deviations. A rounding
# error is spread evenly up to its bound.
_DEVIATIONS = {Cause.DIGITS: 3**-0.5, Cause.COORDINATES: 3**-0.5, Cause.STANDARD_ERRORS: 1.0}
# The parts that are the same on every level, and so cancel in the changes between levels.
_BIASES = (
    Cause.ROUND_OFF,
    Cause.REFERENCE,
    Cause.SHAPE,
    Cause.TOLERANCE,
    Cause.MESH,
    Cause.OTHER_STEP,
)
_FLOORS = (*_DEVIATIONS, *_BIASES)


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """Each part is a number, or one for each row. It is in the unit of the values."""

    parts: Mapping[Cause, Floats | float] = field(default_factory=dict)

    def __or__(self, parts: Mapping[Cause, Floats | float]) -> "Uncertainty":
        return Uncertainty({**self.parts, **parts})

    def of(self, *causes: Cause) -> Floats:
        return np.asarray(sum(self.parts.get(cause, 0.0) for cause in causes))

    @property
    def total(self) -> Floats:
        return self.of(*Cause)

    @property
    def bias(self) -> Floats:
        return self.of(*_BIASES)

    @property
    def deviation(self) -> Floats:
        """The standard deviation of the random parts."""
        found: Floats = np.zeros(())
        for cause, share in _DEVIATIONS.items():
            found = np.hypot(found, share * self.of(cause))
        return found

    def largest(self, scale: Floats) -> Cause:
        return max(Cause, key=lambda cause: np.mean(self.of(cause) / scale))

    def floor_of(self, errors: Array, scale: Floats) -> Cause:
        """The smallest floor that would explain these errors, or else the largest."""
        sizes = {cause: np.mean(self.of(cause) / scale) for cause in _FLOORS}
        enough = [cause for cause in _FLOORS if sizes[cause] >= np.mean(np.abs(errors))]
        return min(enough, key=sizes.__getitem__) if enough else max(sizes, key=sizes.__getitem__)

    def take(self, rows: Array) -> "Uncertainty":
        parts = {
            k: np.asarray(each)[rows] if np.ndim(each) else each for k, each in self.parts.items()
        }
        return Uncertainty(parts)
