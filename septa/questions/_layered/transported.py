"""The state of a stack with transport: at any times, at rest, and under a periodic drive.

Each state here has an axis of fields before its last.
"""

from dataclasses import dataclass

import numpy as np

from septa.model._basics.checks import Floats, within_size_limit
from septa.model._basics.errors import UnresolvedError
from septa.model._conditions import ENDS
from septa.model._stacks.fields import Fields, is_mobile
from septa.model._stacks.geometry import Points, crossing_time
from septa.model._stacks.links import layer_sides
from septa.model._stacks.measure import masses_of
from septa.model._stacks.medium import is_unbounded
from septa.questions._in_time import State, require_constant, state_at
from septa.questions._layered.problems import Problems
from septa.questions._layered.steady import initial_content
from septa.questions._layered.transport import Transport, by_field, flat
from septa.questions._layered.unbounded import (
    DECAYED,
    Cutoff,
    Extent,
)
from septa.questions._layered.without_end import ALIKE, at_rest_without_end

NOWHERE = Points(np.empty(0, int), np.empty(0))
# The times that are tried at once for whether all has settled, and the most tries.
_LATER, _TRIES = 8.0 ** np.arange(6), 12


def transported_states(
    method: Transport, problems: Problems, points: Points, times: Floats, with_balance: bool
) -> State:
    """At distinct ascending times, 0 and inf included."""
    for name, size in (("layers", method.medium.layers), ("x", len(points.layer))):
        within_size_limit(f"t × {name} × fields", len(times) * size * len(problems))
    finite, parts = times[times < np.inf], []
    if finite.size or not times.size:
        parts.append(_at_finite_times(method, problems, points, finite, with_balance))
    if finite.size < times.size:
        final = at_rest(method, problems, points)
        if with_balance:
            final = final._replace(outflow=_total_outflow(method, problems, final))
        parts.append(State(*(each[None] for each in final)))
    return State(*map(np.concatenate, zip(*parts, strict=True)))


@dataclass(frozen=True)
class _Transported:
    """See `Evolution`."""

    method: Transport
    problems: Problems
    points: Points
    with_balance: bool
    is_driven: bool = True

    def at(self, times: Floats) -> State:
        return by_field(state_at(self.method, self, times), len(self.problems))

    def zeros(self, times: Floats) -> State:
        sizes = (*[len(self.points.layer)] * 2, self.method.medium.layers, len(ENDS))
        return State(*(np.zeros((len(times), len(self.problems) * size)) for size in sizes))

    def start(self) -> State:
        u = np.array([each.initial(self.points) for each in self.problems])
        content = np.array(list(map(initial_content, self.problems)))
        return flat(State(u, np.nan * u, content, np.zeros((len(u), len(ENDS)))))

    def scaled(self, times: Floats, rate: float) -> State:
        return self.method.transient(self.problems, self.points, times, self.with_balance)

    def steady(self) -> State:
        return self.method.steady(self.problems, self.points)


def _at_finite_times(
    method: Transport, problems: Problems, points: Points, times: Floats, with_balance: bool
) -> State:
    if not is_unbounded(method.medium):
        return _Transported(method, problems, points, with_balance).at(times)
    extent = Extent(method.fields, problems, points, times.max(initial=0) or 1.0, method.tol)
    kept = extent.bulk if with_balance and extent.bulk < np.inf else extent.felt()
    cut = Cutoff(method.fields, problems, extent, kept, extent.travel)
    state = _Transported(method.on(cut.fields), cut.problems, points, with_balance).at(times)
    return cut.infinite_content(cut.restored(state), times == 0)


def _require_stationary(method: Transport, problems: Problems, what: str) -> None:
    require_constant([name for each in problems for name in each.varying])
    method.require_no_growth(what)


def oscillating(method: Transport, problems: Problems, points: Points, frequency: float) -> State:
    _require_stationary(method, problems, "periodic response")
    if is_unbounded(method.medium):
        fields = method.fields
        # A wave that is carried along lasts until diffusion has crossed its wavelength.
        carried = _carrying_rate(fields) / frequency**2
        lifetime = DECAYED * (len(problems) / frequency + carried)
        extent = Extent(fields, problems, points, lifetime, method.tol)
        extent.require_settled()
        cut = Cutoff(fields, problems, extent, extent.felt(), extent.travel)
        method, problems = method.on(cut.fields), cut.problems
    return by_field(method.periodic(problems, points, frequency), len(problems))


def at_rest(method: Transport, problems: Problems, points: Points) -> State:
    """The limit at t = inf, with the outflow per unit time."""
    _require_stationary(method, problems, "steady state")
    if not is_unbounded(method.medium):
        return by_field(method.steady(problems, points), len(problems))
    return at_rest_without_end(method, problems, points)


def settling_time(method: Transport, problems: Problems, final: State) -> float:
    """From when on every layer holds what it does in the `final` state."""
    fields, capacity = method.fields, method.fields.table("capacity").T
    start = _at_finite_times(method, problems, NOWHERE, np.zeros(1), True).content[0]
    size = np.abs(np.c_[start / capacity, final.content / capacity]).max(axis=1, keepdims=True)
    guess = min(map(crossing_time, filter(is_mobile, fields.media)))
    if guess == np.inf:
        guess = 1 / max(fields.table("decay")[-1].max(), _carrying_rate(fields))
    times = guess * _LATER / _LATER[2]
    for _ in range(_TRIES):
        totals = _at_finite_times(method, problems, NOWHERE, times, True).content / capacity
        size = np.maximum(size, np.abs(totals).max(axis=(0, 2))[:, None])
        allowed = ALIKE * method.tol * fields.at_least_faint(size)
        is_over = np.asarray((np.abs(totals - final.content / capacity) <= allowed).all((1, 2)))
        if is_over[-2:].all():
            return times[np.flatnonzero(np.r_[True, ~is_over])[-1] + 1]
        times = times * _LATER[-2]
    raise UnresolvedError(f"the fields have not settled by t = {times[0]:g}")


def _carrying_rate(fields: Fields) -> float:
    """v²/D in the last layer: after its inverse, flow has carried further than diffusion."""
    speed = (fields.table("flow") / fields.table("capacity")[-1])[fields.mobile]
    return float((speed**2 / fields.table("diffusivity")[-1, fields.mobile]).max())


def _total_outflow(method: Transport, problems: Problems, final: State) -> Floats:
    """At t = inf. It is infinite where the flux lasts, and not known beside an unbounded layer."""
    if is_unbounded(method.medium):
        return np.tile([np.nan, 0.0], (len(problems), 1))
    settled = settling_time(method, problems, final)
    so_far = _at_finite_times(method, problems, NOWHERE, np.array([settled]), True)
    sides = at_rest(method, problems, layer_sides(method.medium))
    masses = np.array([masses_of(each).sum() for each in method.fields.media])
    sizes = np.maximum(np.abs(sides.u).max(axis=1), [each.initial.magnitude for each in problems])
    # A flux that would move less than rounding in that time is none.
    lasts = np.abs(final.outflow) * settled > ALIKE * method.tol * (masses @ sizes)
    return np.where(lasts, np.copysign(np.inf, final.outflow), so_far.outflow[0])
