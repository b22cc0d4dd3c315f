"""The steady state of one compartment, and how soon it is reached."""

from dataclasses import replace

import numpy as np

from septa.model._basics.checks import Floats
from septa.model._conditions import ENDS, INFLOW
from septa.model._stacks.geometry import Points, crossing_time, is_closed, locate, mode_count
from septa.model._stacks.measure import end_areas, masses_of
from septa.questions._in_time import SETTLED, State, require_balance, require_constant
from septa.questions._layered.method import Method
from septa.questions._layered.problems import Diffusion, diffusion

# Sources that cancel to this share of their gross size are taken to balance, whatever `tol` is.
_BALANCED = 1e-12


def initial_content(problem: Diffusion) -> Floats:
    return problem.initial.integrals * problem.initial.medium.capacity


def steady(method: Method, problem: Diffusion, points: Points) -> State:
    require_constant(problem.varying)
    if not any(problem.radiation):
        method.require_no_growth("steady state")
    return balanced(method, problem, points)


def balanced(method: Method, problem: Diffusion, points: Points) -> State:
    """The solution with no time derivative; if that is not unique, the one of equal content."""
    medium = method.medium
    if not is_closed(medium) or any(problem.radiation):
        return State(*(part.real for part in method.stationary(problem, points, 0.0)))
    # If the sources balance, holding one end at zero moves no flux through it.
    held = int(np.argmax(end_areas(medium)))
    pinned, fluxes = method.on(medium.replace(**{ENDS[held]: np.inf})), problem.at_ends[INFLOW]
    at_ends = diffusion(medium, **{fluxes[1 - held].field: fluxes[1 - held].constant}).at_ends
    state = pinned.stationary(replace(problem, at_ends=at_ends), points, 0.0)
    u, flux, content, outflow = (part.real for part in state)
    masses, inflow = masses_of(medium), end_areas(medium) * [end.constant for end in fluxes]
    gross = np.abs(inflow).sum() + masses.sum() * problem.source.magnitude
    require_balance(outflow[held] + inflow[held], max(method.tol, _BALANCED) * gross)
    level = (initial_content(problem).sum() - content.sum()) / masses.sum()
    return State(
        u + level, flux, content + level * masses, np.where(np.arange(2) == held, -inflow, outflow)
    )


def settling_time(method: Method, problem: Diffusion) -> float:
    if any(problem.radiation):
        # Radiation is slowest at the steady temperature or below; an eighth of its 4 E u³.
        medium = method.medium
        u = steady(method, problem, locate(medium, medium.edges[[0, -1]])).u
        left, right = np.array(problem.radiation) * np.abs(u) ** 3 / 2
        method = method.on(medium.replace(left=medium.left + left, right=medium.right + right))
    # A closed compartment settles with its second mode. A lone well-mixed one does so at once.
    slowest = 2 if is_closed(method.medium) else 1
    if slowest > mode_count(method.medium):
        return crossing_time(method.medium)
    return SETTLED / method.eigenvalues(slowest)[-1]
