"""Solvers that save every step, where levels share hardly any time or the drive starts quietly."""

from dataclasses import replace
from functools import partial

import numpy as np

from calibration import schemes
from calibration.problems import Problem
from calibration.solvers import Output, Plan, Solver, field, system_of
from septa import Case, Request

_STEPS, _PULSE_STEPS = 12, 40
# As shares of the run: an adaptive solver's first step, and the middle and the width of a pulse.
_FIRST, _MIDDLE, _WIDTH = 1e-4, 0.6, 0.08


def _uneven(problem: Problem, plan: Plan, refinement: float) -> Output:
    """One step more than a multiple, so that the levels meet only at the end."""
    count, last = round(_STEPS * refinement) + 1, plan.times[-1]
    own = plan._replace(times=last * np.arange(1, count + 1) / count, dt=last / count * refinement)
    return field(problem, own, refinement, stepper=schemes.bdf2)


def _growing(problem: Problem, plan: Plan, refinement: float) -> Output:
    """Steps that grow geometrically from a first one that is each level's own."""
    times = plan.times[-1] * np.geomspace(_FIRST / refinement, 1, round(_STEPS * refinement))
    return field(problem, plan._replace(times=times), refinement, degree=1)


def _pulse(last: float, t: np.ndarray) -> np.ndarray:
    return np.exp(-(((t / last - _MIDDLE) / _WIDTH) ** 2))


def _pulsed(problem: Problem, plan: Plan, refinement: float) -> Output:
    """Finite volumes and Crank–Nicolson, with a pulse on the left."""
    cells, count = round(refinement * plan.cells), round(_PULSE_STEPS * refinement)
    system, rest = (system_of(k, cells, 0) for k in (problem, replace(problem, left_value=0.0)))
    dt = plan.times[-1] / count
    times, half = dt * np.arange(1, count + 1), dt / 2 * system.stiffness
    inverse, u, found = np.linalg.inv(system.mass + half), problem.initial[system.layer], []
    for share in _pulse(plan.times[-1], times - dt / 2):
        load = rest.load + share * (system.load - rest.load)
        found.append(u := inverse @ ((system.mass - half) @ u + dt * load))
    x, t = np.meshgrid(system.x, times)
    return Output({"h": 1 / cells, "t": t.ravel(), "x": x.ravel(), "u": np.ravel(found)})


def _case(problem: Problem, plan: Plan, **conditions: object) -> Case:
    data = problem.conditions | conditions
    return Case(problem.medium, requests=[Request("evolve", x=0, t=plan.times[-1], **data)])


def _pulsed_case(problem: Problem, plan: Plan) -> Case:
    return _case(problem, plan, left_value=partial(_pulse, plan.times[-1]))


def _at_rest(problem: Problem) -> Problem:
    return replace(problem, initial=0 * problem.initial, right_value=0.0)


EVERY_STEP = {
    "volumes, BDF2, steps not shared": Solver(_uneven, 2, _case, has_end_cell=True),
    "P1, growing steps": Solver(_growing, 2, _case),
    "volumes, Crank–Nicolson, a pulse": Solver(
        _pulsed, 2, _pulsed_case, _at_rest, has_end_cell=True, has_free_zero=False
    ),
}
