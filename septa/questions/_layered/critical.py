"""When the mean of each field has gone a part of its way to the steady one."""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from septa.model._basics.checks import Floats
from septa.model._basics.errors import InputError, NoSolutionError, UnresolvedError
from septa.model._conditions import VALUE
from septa.model._stacks.geometry import bounded, locate
from septa.model._stacks.measure import volumes
from septa.model._stacks.medium import is_unbounded
from septa.model._stacks.mixing import first_instant
from septa.questions._crossings import first_crossings
from septa.questions._in_time import State
from septa.questions._layered.compartment import NOWHERE
from septa.questions._layered.history import states
from septa.questions._layered.method import Method
from septa.questions._layered.problems import Diffusion, Problems
from septa.questions._layered.settling import settling_time
from septa.questions._layered.steady import steady

# A mean that moves by less than this share of u is taken to stand still.
_STILL = 1e-12
# Empirical: the mean must move by this many `tol` of u for its crossings to be located.
_CLEAR_OF_NOISE = 100


class _Final(NamedTuple):
    """The steady `content` as fields × layers, the `peaks` of |u|, and when all has settled."""

    content: Floats
    peaks: Floats
    settling_time: Callable[[], float]


def _steady(method: Method, problems: Problems) -> State:
    """Return it at the barriers and the ends."""
    shape = method.fields.shape
    points = locate(shape, shape.edges[shape.edges < np.inf])
    if not problems[0].general:
        return steady(method, problems, points)
    if np.isnan(method.fields.table("capacity")).any():
        raise InputError("critical_time is not available, since a capacity varies")
    return State(*(each[0] for each in method.general(problems, points, np.array([np.inf]), True)))


def _final(method: Method, problems: Problems) -> _Final:
    parts = [(method, problems)]
    if not problems[0].general:
        parts = [(part, [each.within(span) for each in problems]) for span, part in method.parts]
    found = [_steady(*each) for each in parts]
    if not np.isfinite(content := np.hstack([each.content for each in found])).all():
        raise NoSolutionError(
            "there is no critical time: u has no finite steady integral over the unbounded "
            "layer. It has one if u is 0 far away and decays there"
        )
    return _Final(
        content,
        np.abs(np.hstack([each.u for each in found])).max(axis=1),
        cache(lambda: max(settling_time(*part, k) for part, k in zip(parts, found, strict=True))),
    )


def critical_times(method: Method, problems: Problems, fractions: Floats) -> Floats:
    """As fields × fractions. Among several fields, one whose mean does not move has NaN."""
    final, found = _final(method, problems), np.full((len(problems), len(fractions)), np.nan)

    def contents(field: int, times: Floats) -> Floats:
        return states(method, problems, NOWHERE, times, True).content[:, field]

    failures = []
    for field, problem in enumerate(problems):
        own = final._replace(content=final.content[field], peaks=final.peaks[field])
        try:
            found[field] = _crossings(problem, own, partial(contents, field), fractions, method.tol)
        except NoSolutionError as error:
            failures.append(error)
    if len(failures) == len(problems):
        raise failures[0]
    return found


def _crossings(
    problem: Diffusion,
    final: _Final,
    content: Callable[[Floats], Floats],
    fractions: Floats,
    tol: float,
) -> Floats:
    medium = problem.initial.medium
    finite, totals = bounded(medium), final.content / medium.capacity
    starts = (
        problem.initial.integrals if finite is medium else content(np.zeros(1))[0] / medium.capacity
    )
    if not np.isfinite(starts).all():
        raise NoSolutionError("there is no critical time: initial must be 0 far away")
    # An unbounded layer has no mean, and counts by its integrals alone.
    sizes = volumes(finite)
    if is_unbounded(medium):
        size = final.peaks * sizes[:-1].sum() + np.abs(starts).sum()
    else:
        size = max(final.peaks, problem.initial.magnitude) * sizes.sum()
    change, size = totals.sum() - starts.sum(), size + np.abs(totals).sum()
    if abs(change) <= _STILL * size:
        raise NoSolutionError("there is no critical time: the mean of u ends where it starts")
    if abs(change) <= _CLEAR_OF_NOISE * tol * size:
        raise UnresolvedError(
            f"critical time: the mean moves by only {abs(change) / size:.1e} of the size of u"
        )
    means, ends = starts / sizes, (end.constant for end in problem.at_ends[VALUE])
    levelled = first_instant(finite, means, *ends)
    leap = (levelled - means) @ sizes / change

    def progress(times: Floats) -> Floats:
        return ((content(times) / medium.capacity).sum(axis=1) - starts.sum()) / change - leap

    times, later = np.zeros(len(fractions)), fractions > leap
    if later.any():
        noise = tol * size / abs(change)
        times[later] = first_crossings(
            progress, fractions[later] - leap, final.settling_time(), noise
        )
    return times
