"""Questions with no time in their answer."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from septa.model._basics.checks import POSITIVE, Array, Floats, Side, broadcast, numbers, shaped
from septa.model._basics.names import spellchecked
from septa.model._conditions import AMPLITUDES, DRIVES, START_AND_DRIVES
from septa.model._stacks.data import InSpace
from septa.model._stacks.geometry import is_closed, locate
from septa.questions._in_time import require_constant
from septa.questions._keywords import lists
from septa.questions._layered.method import HasMethod
from septa.questions._layered.problems import Diffusion, diffusion
from septa.questions._layered.steady import balanced, steady


@dataclass(frozen=True, eq=False)
class Oscillation:
    """u = amplitude · cos(2π t / period − phase): the phase is the lag, in (−π, π]."""

    amplitude: Floats
    phase: Floats


class StationaryQuestions(HasMethod):
    @lists(START_AND_DRIVES)
    def steady_state(
        self,
        x: ArrayLike,
        initial: InSpace = 0.0,
        left_value: float = 0.0,
        right_value: float = 0.0,
        *,
        side: Side = "right",
        region: str | None = None,
        **conditions: InSpace,
    ) -> Floats:
        """The limit of `evolve`. `initial` matters only in compartments that nothing can leave."""
        conditions.update(left_value=left_value, right_value=right_value)
        problem = diffusion(self.medium, initial=initial, **conditions)
        u = np.empty(np.size(x))
        for span, method, inside, points in self._method.split(
            locate(self.medium, x, side, region=region)
        ):
            if inside.size:
                u[inside] = steady(method, problem.within(span), points).u
        return shaped(u, np.shape(x))

    @spellchecked
    def mean_exit_time(self, x0: ArrayLike, *, side: Side = "right") -> Floats:
        """The mean time until a particle from x0 leaves or decays; inf with no way out."""
        times = np.full(np.size(x0), np.inf)
        for _, method, inside, points in self._method.split(locate(self.medium, x0, side, "x0")):
            if inside.size and not is_closed(method.medium) and not method.grows:
                problem = diffusion(method.medium, source=1.0)
                times[inside] = method.stationary(problem, points, 0.0).u.real
        return shaped(times, np.shape(x0))

    @lists(DRIVES)
    def poisson(
        self,
        x: ArrayLike,
        source: InSpace = 0.0,
        left_value: float = 0.0,
        right_value: float = 0.0,
        *,
        side: Side = "right",
        **conditions: InSpace,
    ) -> Floats:
        """Solve D u'' − ρ u + source = 0. In a closed compartment, the solution of mean zero."""
        conditions.update(left_value=left_value, right_value=right_value)
        problem = diffusion(self.medium, source=source, **conditions)
        return self._at_shifts(problem, numbers("x", x), np.zeros(np.shape(x)), side).real

    @lists(DRIVES)
    def helmholtz(
        self,
        x: ArrayLike,
        s: ArrayLike,
        source: InSpace = 0.0,
        left_value: float = 0.0,
        right_value: float = 0.0,
        *,
        side: Side = "right",
        **conditions: InSpace,
    ) -> Floats:
        """Solve D u'' − ρ u + s u + source = 0; with s < 0 it is the modified equation."""
        conditions.update(left_value=left_value, right_value=right_value)
        problem = diffusion(self.medium, source=source, **conditions)
        x, s = broadcast(x=numbers("x", x), s=numbers("s", s))
        return self._at_shifts(problem, x, -s, side, unique=True).real

    @lists(AMPLITUDES)
    def periodic_response(
        self,
        x: ArrayLike,
        period: ArrayLike,
        left_value: float = 0.0,
        right_value: float = 0.0,
        *,
        side: Side = "right",
        **conditions: InSpace,
    ) -> Oscillation:
        """The settled response when the given amplitudes are multiplied by cos(2π t / period)."""
        conditions.update(left_value=left_value, right_value=right_value)
        problem = diffusion(self.medium, **conditions)
        x, period = broadcast(x=numbers("x", x), period=numbers("period", period, POSITIVE))
        self._method.require_no_growth("periodic response")
        response = self._at_shifts(problem, x, 2j * np.pi / period, side)
        return Oscillation(np.abs(response), np.angle(response.conj()))

    def _at_shifts(
        self, problem: Diffusion, x: Floats, shifts: Array, side: Side, unique: bool = False
    ) -> Array:
        require_constant(problem.varying)
        u = np.empty(x.size, dtype=complex)
        for span, method, inside, points in self._method.split(locate(self.medium, x, side)):
            part, local_shifts = problem.within(span), shifts.ravel()[inside]
            for shift in np.unique(local_shifts):
                chosen = local_shifts == shift
                if shift == 0 and not unique:
                    state = balanced(method, part, points.take(chosen))
                else:
                    state = method.stationary(part, points.take(chosen), shift)
                u[inside[chosen]] = state.u
        return shaped(u, x.shape)
