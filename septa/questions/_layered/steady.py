"""The steady state of one compartment, and how soon it is reached."""

from dataclasses import replace

import numpy as np

from septa.model._checks import Floats
from septa.model._conditions import INFLOW
from septa.model._errors import InputError, NoSolutionError
from septa.model._geometry import Points, is_closed, locate
from septa.questions._in_time import SETTLED, State
from septa.questions._layered.method import Method
from septa.questions._layered.problems import Diffusion, diffusion

# Sources that cancel to this share of their gross size are taken to balance, whatever `tol` is.
_BALANCED = 1e-12


def require_constant(problem: Diffusion) -> None:
    if problem.varying:
        raise InputError(
            f"{problem.varying[0]} must be constant in time for t = inf or a steady answer"
        )


def initial_content(problem: Diffusion) -> Floats:
    return problem.initial.integrals * problem.initial.medium.capacity


def steady(method: Method, problem: Diffusion, points: Points) -> State:
    require_constant(problem)
    if not any(problem.radiation):
        method.require_no_growth("steady state")
    return balanced(method, problem, points)


def balanced(method: Method, problem: Diffusion, points: Points) -> State:
    """The solution with no time derivative; if that is not unique, the one of equal content."""
    medium = method.medium
    if not is_closed(medium) or any(problem.radiation):
        return State(*(part.real for part in method.stationary(problem, points, 0.0)))
    # If the sources balance, holding the left end at zero moves no flux through it.
    pinned = method.on(medium.replace(left=np.inf))
    left_in, right_in = (end.constant for end in problem.at_ends[INFLOW])
    at_ends = diffusion(medium, right_flux=right_in).at_ends
    state = pinned.stationary(replace(problem, at_ends=at_ends), points, 0.0)
    u, flux, content, (left_out, right_out) = (part.real for part in state)
    masses = medium.capacity * medium.widths
    gross = abs(left_in) + abs(right_in) + masses.sum() * problem.source.magnitude
    if abs(left_out + left_in) > max(method.tol, _BALANCED) * gross:
        raise NoSolutionError(
            "there is no steady solution: nothing can leave a closed compartment whose net "
            f"source is {left_out + left_in:.6g}, not 0"
        )
    level = (initial_content(problem).sum() - content.sum()) / masses.sum()
    return State(u + level, flux, content + level * masses, np.array([-left_in, right_out]))


def settling_time(method: Method, problem: Diffusion) -> float:
    if any(problem.radiation):
        # Radiation is slowest at the steady temperature or below; an eighth of its 4 E u³.
        medium = method.medium
        u = steady(method, problem, locate(medium, [0, medium.length])).u
        left, right = np.array(problem.radiation) * np.abs(u) ** 3 / 2
        method = method.on(medium.replace(left=medium.left + left, right=medium.right + right))
    lowest, second = method.eigenvalues(2)
    return SETTLED / (second if is_closed(method.medium) else lowest)
