"""What stepping the Bloch–Torrey equation needs, on any mesh."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from septa.fem._stepping.radau import Step
from septa.model._basics.checks import Array, Complexes, Floats
from septa.model._basics.errors import UnresolvedError

# The iteration within a step runs to this share of `tol`, or to rounding.
_ITERATION_SHARE, _ROUNDING, _ITERATIONS = 1e-3, 1e-13, 100
# Empirical: a change this small that has stopped falling is rounding too.
_STALLED = 1e-11
_TERMS = 5
# Empirical: the phase or damping that the coarsest resolution allows in one step, and its steps up
# to the first reading with no gradient.
_PER_STEP, _FEWEST_STEPS = 2.0, 5


def base_steps(rate: float, duration: float, first_reading: float) -> float:
    """For a piece in which the gradient turns or damps m at that `rate`."""
    return max(
        rate * duration / _PER_STEP, _FEWEST_STEPS * math.sqrt(min(duration / first_reading, 1)), 1
    )


class Orders(NamedTuple):
    """The columns of m: one; or with `expand`, its Taylor coefficients at ε times the gradient."""

    expand: bool
    tol: float
    magnitude: float

    @property
    def columns(self) -> int:
        return _TERMS if self.expand else 1

    def raised(self, values: Array, power: int) -> Array:
        """Times ε to that power: for Taylor coefficients a shift, and otherwise nothing. The
        last axis may have those of one gradient after another."""
        if not self.expand:
            return values
        return (values.reshape(-1, _TERMS) @ np.eye(_TERMS, k=power)).reshape(values.shape)

    def times_exponential(self, values: Array, phase: Floats | float, damping: float) -> Complexes:
        """values · exp(−i ε phase − ε² damping)."""
        first, second = -1j * phase, -damping
        if not self.expand:
            return values * np.exp(first + second)
        series = [1.0 + 0 * first, first]
        for order in range(2, _TERMS):
            series.append((first * series[-1] + 2 * second * series[-2]) / order)
        return sum((term * self.raised(values, k) for k, term in enumerate(series)), 0 * values)

    def advanced(
        self, step: Step, m: Complexes, forcing: Callable[[Complexes], Complexes] | None
    ) -> Complexes:
        """One step. What its matrix leaves out is a `forcing` by the stages, and is iterated on."""
        memory = step.memory(m)
        stages = step.stages(memory).fields
        if forcing is None:
            return stages[-1]
        allowed = max(_ITERATION_SHARE * self.tol, _ROUNDING) * self.magnitude
        if self.expand:  # each iteration makes one more Taylor coefficient exact
            for _ in range(_TERMS - 1):
                stages = step.stages(memory, forcing(stages)).fields
            return stages[-1]
        change = np.inf
        for _ in range(_ITERATIONS):
            previous, stages = stages, step.stages(memory, forcing(stages)).fields
            last, change = change, np.abs(stages[-1] - previous[-1]).max()
            if change <= allowed or last <= change <= _STALLED * self.magnitude:
                return stages[-1]
        raise UnresolvedError("the steps are too long for the waveform: raise steps")
