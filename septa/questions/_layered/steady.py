"""The state of one compartment at rest, and under a periodic drive. Each has an axis of fields."""

from dataclasses import replace

import numpy as np

from septa.model._basics.checks import Floats
from septa.model._basics.errors import InputError
from septa.model._conditions import ENDS, INFLOW
from septa.model._stacks.geometry import Points, is_closed
from septa.model._stacks.measure import end_areas, masses_of
from septa.model._stacks.medium import is_unbounded
from septa.questions._in_time import State, by_field, require_balance, require_constant
from septa.questions._layered.method import Method
from septa.questions._layered.problems import Diffusion, Problems, diffusion
from septa.questions._layered.unbounded import DECAYED, Cutoff, Extent, carrying_rate
from septa.questions._layered.without_end import at_rest_without_end

# Sources that cancel to this share of their gross size are taken to balance, whatever `tol` is.
_BALANCED = 1e-12


def initial_content(problem: Diffusion) -> Floats:
    return problem.initial.integrals * problem.initial.medium.capacity


def steady(method: Method, problems: Problems, points: Points) -> State:
    """The limit at t = inf, with the outflow per unit time."""
    require_constant([name for each in problems for name in each.varying])
    if is_unbounded(method.medium):
        _require_none_far_away(method, "steady state")
        return at_rest_without_end(method, problems, points)
    method.require_no_growth("steady state")
    if not method.has_spectrum:
        return by_field(method.limit(problems, points), len(problems))
    return by_field(_balanced(method, problems[0], points), 1)


def at_a_shift(
    method: Method, problems: Problems, points: Points, shift: complex, settled: str = ""
) -> State:
    """With `shift` u in place of ∂u/∂t. In a `settled` state, so named, u must not grow."""
    require_constant([name for each in problems for name in each.varying])
    if is_unbounded(method.medium):
        fields = method.fields
        _require_none_far_away(method, settled or "stationary solution")
        if not (shift.imag or shift.real > 0):
            raise InputError("beside an unbounded layer, s must be below 0")
        # A wave that is carried along lasts until diffusion has crossed its wavelength.
        lifetime = DECAYED * (len(problems) + carrying_rate(fields) / abs(shift)) / abs(shift)
        extent = Extent(fields, problems, points, lifetime, method.tol)
        extent.require_settled()
        cut = Cutoff(fields, problems, extent, extent.felt(), extent.travel)
        method, problems = method.on(cut.fields), cut.problems
    if settled:
        method.require_no_growth(settled)
    return by_field(method.stationary(problems, points, shift), len(problems))


def _require_none_far_away(method: Method, what: str) -> None:
    if method.fields.table("decay")[-1].min() < 0:
        raise InputError(
            f"a {what} is not available with negative decay in an unbounded layer, since u may "
            "grow: ask for finite times"
        )


def _balanced(method: Method, problem: Diffusion, points: Points) -> State:
    """The solution with no time derivative; if that is not unique, the one of equal content."""
    medium = method.medium
    if not is_closed(medium):
        return State(*(part.real for part in method.stationary([problem], points, 0.0)))
    # If the sources balance, holding one end at zero moves no flux through it.
    held = int(np.argmax(end_areas(medium)))
    pinned, fluxes = method.on(medium.replace(**{ENDS[held]: np.inf})), problem.at_ends[INFLOW]
    at_ends = diffusion(medium, **{fluxes[1 - held].field: fluxes[1 - held].constant}).at_ends
    state = pinned.stationary([replace(problem, at_ends=at_ends)], points, 0.0)
    u, flux, content, outflow = (part.real for part in state)
    masses, inflow = masses_of(medium), end_areas(medium) * [end.constant for end in fluxes]
    gross = np.abs(inflow).sum() + masses.sum() * problem.source.magnitude
    require_balance(outflow[held] + inflow[held], max(method.tol, _BALANCED) * gross)
    level = (initial_content(problem).sum() - content.sum()) / masses.sum()
    return State(
        u + level, flux, content + level * masses, np.where(np.arange(2) == held, -inflow, outflow)
    )
