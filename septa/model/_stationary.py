"""Questions with no time in their answer."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from septa.model._checks import POSITIVE, Array, Floats, Side, broadcast, numbers, shaped
from septa.model._data import InSpace
from septa.model._errors import InputError, NoSolutionError
from septa.model._geometry import Points, is_closed, locate
from septa.model._method import Method
from septa.model._problems import Diffusion, State, diffusion


@dataclass(frozen=True, eq=False)
class Oscillation:
    """u = amplitude · cos(2π t / period − phase): the phase is the lag, in (−π, π]."""

    amplitude: Floats
    phase: Floats


class StationaryQuestions(Method):
    def steady_state(
        self,
        x: ArrayLike,
        initial: InSpace = 0.0,
        left_value: float = 0.0,
        right_value: float = 0.0,
        *,
        left_flux: float = 0.0,
        right_flux: float = 0.0,
        source: InSpace = 0.0,
        left_radiation: float = 0.0,
        right_radiation: float = 0.0,
        side: Side = "right",
    ) -> Floats:
        """The limit of `evolve`. `initial` matters only in compartments that nothing can leave."""
        ends = (left_value, right_value, left_flux, right_flux)
        problem = diffusion(self.medium, initial, *ends, source, left_radiation, right_radiation)
        u = np.empty(np.size(x))
        for span, solver, inside, points in self._split(locate(self.medium, x, side)):
            if inside.size:
                u[inside] = solver._steady(problem.within(span), points).u
        return shaped(u, np.shape(x))

    def mean_exit_time(self, x0: ArrayLike, *, side: Side = "right") -> Floats:
        """The mean time until a particle from x0 leaves or decays; inf with no way out."""
        times = np.full(np.size(x0), np.inf)
        for _, solver, inside, points in self._split(locate(self.medium, x0, side, "x0")):
            if inside.size and not is_closed(solver.medium) and not solver._grows:
                problem = diffusion(solver.medium, source=1.0)
                times[inside] = solver._stationary(problem, points, 0.0).u.real
        return shaped(times, np.shape(x0))

    def poisson(
        self,
        x: ArrayLike,
        source: InSpace = 0.0,
        left_value: float = 0.0,
        right_value: float = 0.0,
        *,
        left_flux: float = 0.0,
        right_flux: float = 0.0,
        side: Side = "right",
    ) -> Floats:
        """Solve D u'' − ρ u + source = 0. In a closed compartment, the solution of mean zero."""
        ends = (left_value, right_value, left_flux, right_flux)
        problem = diffusion(self.medium, 0.0, *ends, source)
        return self._at_shifts(problem, numbers("x", x), np.zeros(np.shape(x)), side).real

    def helmholtz(
        self,
        x: ArrayLike,
        s: ArrayLike,
        source: InSpace = 0.0,
        left_value: float = 0.0,
        right_value: float = 0.0,
        *,
        left_flux: float = 0.0,
        right_flux: float = 0.0,
        side: Side = "right",
    ) -> Floats:
        """Solve D u'' − ρ u + s u + source = 0; with s < 0 it is the modified equation."""
        ends = (left_value, right_value, left_flux, right_flux)
        problem = diffusion(self.medium, 0.0, *ends, source)
        x, s = broadcast(x=numbers("x", x), s=numbers("s", s))
        return self._at_shifts(problem, x, -s, side, unique=True).real

    def periodic_response(
        self,
        x: ArrayLike,
        period: ArrayLike,
        left_value: float = 0.0,
        right_value: float = 0.0,
        *,
        left_flux: float = 0.0,
        right_flux: float = 0.0,
        source: InSpace = 0.0,
        side: Side = "right",
    ) -> Oscillation:
        """The settled response when the given amplitudes are multiplied by cos(2π t / period)."""
        ends = (left_value, right_value, left_flux, right_flux)
        problem = diffusion(self.medium, 0.0, *ends, source)
        x, period = broadcast(x=numbers("x", x), period=numbers("period", period, POSITIVE))
        self._require_no_growth("periodic response")
        response = self._at_shifts(problem, x, 2j * np.pi / period, side)
        return Oscillation(np.abs(response), np.angle(response.conj()))

    def _at_shifts(
        self, problem: Diffusion, x: Floats, shifts: Array, side: Side, unique: bool = False
    ) -> Array:
        _require_constant(problem)
        u = np.empty(x.size, dtype=complex)
        for span, solver, inside, points in self._split(locate(self.medium, x, side)):
            part, local_shifts = problem.within(span), shifts.ravel()[inside]
            for shift in np.unique(local_shifts):
                chosen = local_shifts == shift
                if shift == 0 and not unique:
                    state = solver._balanced(part, points.take(chosen))
                else:
                    state = solver._stationary(part, points.take(chosen), shift)
                u[inside[chosen]] = state.u
        return shaped(u, x.shape)

    @property
    def _grows(self) -> bool:
        return self.medium.decay.min() < 0 and self._slowest_rate <= 0

    def _require_no_growth(self, what: str) -> None:
        if self._grows:
            raise NoSolutionError(
                f"there is no {what}: negative decay makes u grow, at the rate "
                f"{abs(self._slowest_rate):.6g}"
            )

    def _steady(self, problem: Diffusion, points: Points) -> State:
        _require_constant(problem)
        if not any(problem.radiation):
            self._require_no_growth("steady state")
        return self._balanced(problem, points)

    def _balanced(self, problem: Diffusion, points: Points) -> State:
        """The solution with no time derivative; if that is not unique, the one of equal content."""
        if not is_closed(self.medium) or any(problem.radiation):
            return State(*(part.real for part in self._stationary(problem, points, 0.0)))
        # If the sources balance, holding the left end at zero moves no flux through it.
        pinned = self._on(self.medium.replace(left=np.inf))
        inflow = problem.ends[2].constant
        ends = diffusion(self.medium, right_flux=problem.ends[3].constant).ends
        state = pinned._stationary(replace(problem, ends=ends), points, 0.0)
        u, flux, content, outflow = (part.real for part in state)
        masses = self.medium.capacity * self.medium.widths
        gross = abs(inflow) + abs(ends[3].constant) + masses.sum() * problem.source.magnitude
        if abs(outflow[0] + inflow) > max(self.tol, 1e-12) * gross:
            raise NoSolutionError(
                "there is no steady solution: nothing can leave a closed compartment whose net "
                f"source is {outflow[0] + inflow:.6g}, not 0"
            )
        level = (self._initial_content(problem).sum() - content.sum()) / masses.sum()
        return State(u + level, flux, content + level * masses, np.array([-inflow, outflow[1]]))

    def _initial_content(self, problem: Diffusion) -> Floats:
        return problem.initial.integrals * self.medium.capacity


def _require_constant(problem: Diffusion) -> None:
    if problem.varying:
        raise InputError(
            f"{problem.varying[0]} must be constant in time for t = inf or a steady answer"
        )
