"""A problem on one compartment of a stack, followed in time."""

from dataclasses import dataclass, replace

import numpy as np

from septa.model._basics.checks import Floats
from septa.model._conditions import ENDS
from septa.model._stacks.geometry import Points
from septa.model._stacks.medium import is_unbounded
from septa.questions._in_time import State, by_field, flat, state_at
from septa.questions._layered.method import Method
from septa.questions._layered.problems import Problems
from septa.questions._layered.steady import initial_content, steady
from septa.questions._layered.unbounded import Cutoff, Extent

NOWHERE = Points(np.empty(0, int), np.empty(0))


@dataclass(frozen=True)
class InCompartment:
    """See `Evolution`. What has flowed out does not decay, and is right only if `is_unscaled`."""

    method: Method
    problems: Problems
    points: Points
    with_balance: bool = False
    is_unscaled: bool = False

    @property
    def is_driven(self) -> bool:
        """Only a spectrum tells how a free decay is to be scaled."""
        return self.is_unscaled or not self.method.has_spectrum or self.problems[0].is_driven

    def at(self, times: Floats) -> State:
        """Return the state at ascending times, with an axis of fields."""
        count, finite = len(self.problems), times < np.inf
        if not (is_unbounded(self.method.medium) and finite.any()):
            return by_field(state_at(self.method, self, times), count)
        parts = self._cut_off(times[finite]), self.at(times[~finite])
        return State(*map(np.concatenate, zip(*parts, strict=True)))

    def _cut_off(self, times: Floats) -> State:
        fields, problems = self.method.fields, self.problems
        extent = Extent(fields, problems, self.points, times.max() or 1.0, self.method.tol)
        kept = extent.bulk if self.with_balance and extent.bulk < np.inf else extent.felt()
        cut = Cutoff(fields, problems, extent, kept, extent.travel)
        state = replace(self, method=self.method.on(cut.fields), problems=cut.problems).at(times)
        return cut.infinite_content(cut.restored(state), times == 0)

    def zeros(self, times: Floats) -> State:
        sizes = (*[len(self.points.layer)] * 2, self.method.medium.layers, len(ENDS))
        return State(*(np.zeros((len(times), len(self.problems) * size)) for size in sizes))

    def start(self) -> State:
        u = np.array([each.initial(self.points) for each in self.problems])
        content = np.array(list(map(initial_content, self.problems)))
        return flat(State(u, np.nan * u, content, np.zeros((len(u), len(ENDS)))))

    def scaled(self, times: Floats, rate: float) -> State:
        return self.method.transient(self.problems, self.points, times, rate, self.with_balance)

    def steady(self) -> State:
        return flat(steady(self.method, self.problems, self.points))
