"""When a compartment has settled, and what leaves it from then on.

A spectrum tells the time. With none, ever later times are tried.
"""

from dataclasses import replace

import numpy as np

from septa.model._basics.checks import Array, Floats
from septa.model._basics.errors import UnresolvedError
from septa.model._stacks.fields import is_mobile
from septa.model._stacks.geometry import crossing_time, is_closed, mode_count
from septa.model._stacks.links import layer_sides
from septa.model._stacks.measure import masses_of, total_mass
from septa.model._stacks.medium import is_unbounded
from septa.questions._in_time import SETTLED, State
from septa.questions._layered.compartment import NOWHERE, InCompartment
from septa.questions._layered.method import Method
from septa.questions._layered.problems import Diffusion, Problems, diffusion
from septa.questions._layered.steady import steady
from septa.questions._layered.unbounded import carrying_rate
from septa.questions._layered.without_end import ALIKE

# Empirical: before this many crossing times, solving is cheaper than asking whether all is settled.
_MAY_BE_SETTLED = 1e3
# Empirical: a steady flux below this share of what each drive alone would give is rounding.
_CANCELLED = 1e-11
# Empirical: a source that changes sign cancels within itself, so this share of it counts as gross.
_SOURCE_SHARE = 1e-4
# The times that are tried at once for whether all has settled, and the most tries.
_LATER, _TRIES = 8.0 ** np.arange(6), 12


def is_settled(method: Method, problems: Problems, times: Floats) -> Array:
    """Return for each time whether it is known to be as good as inf."""
    last, problem = times.max(initial=0, where=times < np.inf), problems[0]
    is_worth_asking = method.has_spectrum and last > _MAY_BE_SETTLED * crossing_time(method.medium)
    if not is_worth_asking or problem.varying or is_closed(method.medium) or method.grows:
        return np.isinf(times)
    return times > _by_spectrum(method)


def settling_time(method: Method, problems: Problems, final: State) -> float:
    """From when on every layer holds what it does in the `final` state."""
    return (
        _by_spectrum(method)
        if method.has_spectrum and not problems[0].general
        else _by_trial(method, problems, final)
    )


def _by_spectrum(method: Method) -> float:
    # A closed compartment settles with its second mode. A lone well-mixed one does so at once.
    slowest = 2 if is_closed(method.medium) else 1
    if slowest > mode_count(method.medium):
        return crossing_time(method.medium)
    return SETTLED / method.eigenvalues(slowest)[-1]


def _balance(method: Method, problems: Problems, times: Floats) -> State:
    if problems[0].general:
        return method.general(problems, NOWHERE, times, True)
    return InCompartment(method, problems, NOWHERE, True, True).at(times)


def _by_trial(method: Method, problems: Problems, final: State) -> float:
    fields, capacity = method.fields, method.fields.table("capacity").T
    start = _balance(method, problems, np.zeros(1)).content[0]
    size = np.abs(np.c_[start / capacity, final.content / capacity]).max(axis=1, keepdims=True)
    guess = min(map(crossing_time, filter(is_mobile, fields.media)))
    if guess == np.inf:
        guess = 1 / max(fields.table("decay")[-1].max(), carrying_rate(fields))
    times = np.nan_to_num(guess, nan=1.0) * _LATER / _LATER[2]
    for _ in range(_TRIES):
        totals = _balance(method, problems, times).content / capacity
        size = np.maximum(size, np.abs(totals).max(axis=(0, 2))[:, None])
        allowed = ALIKE * method.tol * fields.at_least_faint(size)
        is_over = np.asarray((np.abs(totals - final.content / capacity) <= allowed).all((1, 2)))
        if is_over[-2:].all():
            return times[np.flatnonzero(np.r_[True, ~is_over])[-1] + 1]
        times = times * _LATER[-2]
    raise UnresolvedError(f"the fields have not settled by t = {times[0]:g}")


def late_outflow(method: Method, problems: Problems, final: State, t: Floats) -> Floats:
    """Return what has left once all is settled, and then by the `final` flux. That flux is taken
    as 0 where it is only rounding, which would add up to any amount. Beside an unbounded layer the
    outflow is not known."""
    if is_unbounded(method.medium):
        return np.array([np.nan, 0.0])
    settled = settling_time(method, problems, final)
    so_far = _balance(method, problems, np.array([settled])).outflow
    if method.has_spectrum:
        rounding = max(method.tol, _CANCELLED) * _gross_flux(method, problems[0])
    else:
        sides = steady(method, problems, layer_sides(method.medium))
        masses = np.array([masses_of(each).sum() for each in method.fields.media])
        sizes = np.maximum(np.abs(sides.u).max(axis=1), [k.initial.magnitude for k in problems])
        rounding = ALIKE * method.tol * (masses @ sizes) / settled
    lasting = np.where(np.abs(final.outflow) > rounding, t[:, None, None] - settled, 0.0)
    return so_far + lasting * final.outflow


def _gross_flux(method: Method, problem: Diffusion) -> Floats | float:
    """The outflow that the drives would give if none cancelled another."""
    medium = method.medium
    gross = _SOURCE_SHARE * problem.source.magnitude * total_mass(medium)
    if is_closed(medium):
        return gross
    alone = [] if problem.source.is_zero else [replace(diffusion(medium), source=problem.source)]
    alone += [
        diffusion(medium, **{end.field: end.constant}) for end in problem.ends if end.constant
    ]
    return gross + sum(np.abs(method.stationary([each], NOWHERE, 0.0).outflow) for each in alone)
