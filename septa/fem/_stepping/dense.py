"""A field at many times, for about the cost of the last one.

A step need not end at each of them. Its collocation polynomial gives the times within it, at a
lower order. Where that is not enough, mostly early on, they are solved again by themselves.
"""

import math
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from septa.fem._stepping.march import Interval, intervals, march
from septa.fem._stepping.radau import Operator, Step, interpolation
from septa.fem._stepping.resolution import Resolution
from septa.model._basics.checks import Floats
from septa.questions._refinement import converge

# Up to this many times, it is cheaper to end a step at each.
_FEW = 8
# So soon after a break, as a share of the time to the next, two resolutions could miss the same
# fast transient. So they must also agree that long after it.
_TOO_SOON = 0.01


class Stepper(NamedTuple):
    """`stages(step, u, now)` gives the fields at the stages of a step. u starts as the `first`."""

    operator: Operator
    stage_count: int
    stages: Callable[[Step, Floats, float], Floats]
    first: Floats
    breaks: Floats
    growth: float

    def at(self, times: Floats, stops: Floats, level: Resolution) -> Floats:
        """As unknowns × times. Steps end at the `stops`, of which the last time is one."""
        fields = np.empty((len(self.first), len(times)))

        def advance(step: Step, u: Floats, span: Interval, number: int) -> Floats:
            now, end = (span.start + k * step.size for k in (number, number + 1))
            end = span.stop if number + 1 == span.steps else end
            stages = self.stages(step, u, now)
            own = slice(*np.searchsorted(times, [now, end], "right"))
            weights = interpolation(self.stage_count, (times[own] - now) / (end - now))
            fields[:, own] = np.c_[u, stages[..., 0].T] @ weights
            return stages[-1]

        ends = np.union1d(stops, self.breaks[self.breaks < times[-1]])
        spans = intervals(ends, self.breaks, self.growth, lambda n: math.ceil(n) * level.pace)
        deque(march(self.operator, self.stage_count, spans, stops, self.first, advance), 0)
        return fields


def at_many_times(
    stepper: Stepper,
    times: Floats,
    tol: float,
    levels: Sequence[Resolution],
    difference: Callable[[Floats, Floats], Floats],
) -> Floats:
    """Each within `tol`, by the `difference` between two of the `levels`."""

    def stopping_at(own: Floats) -> Floats:
        return converge("field in time", tol, levels, partial(stepper.at, own, own), difference)

    if len(times) <= _FEW:
        return stopping_at(times)
    edges = np.union1d(stepper.breaks[stepper.breaks < times[-1]], times[-1])
    soonest = (edges[:-1] + _TOO_SOON * np.diff(edges))[np.searchsorted(edges, times) - 1]
    every, row = np.unique([times, np.maximum(times, soonest)], return_inverse=True)
    coarse, fine = (stepper.at(every, times[-1:], level) for level in levels[:2])
    is_open = ~(np.abs(difference(fine, coarse)).max(axis=0) <= tol)[row].all(axis=0)
    fine = fine[:, row[0]]
    if (rest := times[is_open]).size:
        is_early = rest[-1] < times[-1] / 2
        again = partial(at_many_times, stepper, tol=tol, levels=levels, difference=difference)
        fine[:, is_open] = again(rest) if is_early else stopping_at(rest)
    return fine
