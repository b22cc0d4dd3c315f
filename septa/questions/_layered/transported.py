"""The state of a stack with transport: at any times, at rest, and under a periodic drive.

Each state here has an axis of fields before its last.
"""

from dataclasses import dataclass, replace

import numpy as np

from septa.model._basics.checks import Floats, within_size_limit
from septa.model._basics.errors import InputError, NoSolutionError, UnresolvedError
from septa.model._coefficients import coefficients_of
from septa.model._conditions import ENDS, VALUE
from septa.model._functions.history import Schedule
from septa.model._stacks.delays import travel
from septa.model._stacks.fields import Fields, is_mobile
from septa.model._stacks.geometry import Points, crossing_time
from septa.model._stacks.links import layer_sides
from septa.model._stacks.measure import masses_of
from septa.model._stacks.medium import is_unbounded
from septa.questions._in_time import State, require_constant, state_at
from septa.questions._layered.problems import Ends, Problems, diffusion
from septa.questions._layered.steady import initial_content
from septa.questions._layered.transport import Transport, by_field, flat
from septa.questions._layered.unbounded import DECAYED, Cutoff, direction_of

NOWHERE = Points(np.empty(0, int), np.empty(0))
# Empirical: a steady state is cut off at this many lengths over `tol`, and then further by a
# factor.
_BEYOND, _FURTHER = 100.0, 30.0
# The times that are tried at once for whether all has settled, and the most tries.
_LATER, _TRIES = 8.0 ** np.arange(6), 12
# Two states that are each good to `tol` may differ by this many times that.
_ALIKE = 10.0


def transported_states(
    method: Transport, problems: Problems, points: Points, times: Floats, with_balance: bool
) -> State:
    """At distinct ascending times, 0 and inf included."""
    within_size_limit("t × layers × fields", len(times) * method.medium.layers * len(problems))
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
    horizon = times.max(initial=0) or 1.0
    cut = Cutoff(method.fields, problems, points, horizon, travel(method.fields, horizon))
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
        cut = Cutoff(fields, problems, points, lifetime, travel(fields, lifetime))
        _require_settled_data(cut)
        method, problems = method.on(cut.fields), cut.problems
    return by_field(method.periodic(problems, points, frequency), len(problems))


def at_rest(method: Transport, problems: Problems, points: Points) -> State:
    """The limit at t = inf, with the outflow per unit time."""
    _require_stationary(method, problems, "steady state")
    if not is_unbounded(method.medium):
        return by_field(method.steady(problems, points), len(problems))
    if np.isnan(direction := direction_of(method.fields)):
        raise InputError(
            "a steady state is not available in an unbounded layer whose mobile fields flow in "
            "different directions, or of which only some flow: ask for a late time"
        )
    length = method.medium.edges[-2] + points.depth.max(initial=0) or 1.0
    reach = length * _BEYOND / max(method.tol, 1e-10)
    state, size = _at_rest_within(method, problems, points, reach)
    if not direction:
        again, _ = _at_rest_within(method, problems, points, _FURTHER * reach)
        if np.abs(again.u - state.u).max(initial=0) > np.sqrt(method.tol) * size:
            raise NoSolutionError(
                "there is no steady solution: the unbounded layer goes on feeding what cannot leave"
            )
    return state


def _require_settled_data(cut: Cutoff) -> None:
    if not cut.is_settled:
        raise InputError(
            "initial and source must tend to a constant in an unbounded layer, for a steady or a "
            "periodic answer"
        )


def _at_rest_within(
    method: Transport, problems: Problems, points: Points, reach: float
) -> tuple[State, float]:
    """With the size of u. Far away a slab or a cylinder reflects, since every particle returns.
    Around a sphere, or upstream, the far field keeps its own limit."""
    fields, direction = method.fields, direction_of(method.fields)
    losing = fields.table("decay")[-1] > 0
    drains = all(losing[fields.reached(each, -1)].any() for each in np.eye(len(losing), dtype=bool))
    rates = np.r_[fields.table("decay")[-1], fields.rates[-1].ravel()]
    lifetime = 1 / rates[rates > 0].min() if drains else 1.0
    cut = Cutoff(fields, problems, points, lifetime, reach, has_reservoir=drains and direction > 0)
    _require_settled_data(cut)
    bounded, posed = cut.fields, cut.problems
    far = np.zeros(len(posed)) if direction > 0 and not drains else _far_limit(method, cut)
    if direction < 0 or fields.shape.geometry == "sphere":
        bounded = bounded._replace(media=tuple(k.replace(right=np.inf) for k in bounded.media))
        posed = [
            replace(each, at_ends={**each.at_ends, VALUE: Ends(each.ends[0], Schedule("", value))})
            for each, value in zip(posed, far * fields.mobile, strict=True)
        ]
    state = cut.restored(by_field(method.on(bounded).steady(posed, points), len(posed)))
    if not (drains or direction < 0):
        state.content[:, -1] = np.nan
    lasting = np.abs(far) > method.tol * np.abs(np.r_[far, np.array(cut.far)[:, 0, 1]]).max()
    state.content[lasting, -1] = np.copysign(np.inf, far[lasting])
    given = [[each.initial.magnitude, abs(each.ends[0].constant)] for each in posed]
    return state, np.abs(state.u).max(initial=np.max(given))


def _far_limit(method: Transport, cut: Cutoff) -> Floats:
    """Far away each field is uniform, as in one closed and well-mixed layer."""
    whole, flat_layer = method.fields, {"widths": 1.0, "geometry": "slab", "inner_radius": 0.0}
    closed = {"diffusivity": np.inf, "permeability": None, "left": 0.0, "flow": 0.0}
    media = tuple(
        each.replace(**coefficients_of(each, slice(-1, None)) | flat_layer | closed)
        for each in whole.media
    )
    problems = [
        diffusion(medium, initial=start.value, source=source.value)
        for medium, (start, source) in zip(media, cut.far, strict=True)
    ]
    tank = method.on(Fields(whole.names, media, whole.rates[-1:]))
    return tank.steady(problems, Points(np.zeros(1, int), np.zeros(1))).u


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
        allowed = _ALIKE * method.tol * fields.at_least_faint(size)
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
    lasts = np.abs(final.outflow) * settled > _ALIKE * method.tol * (masses @ sizes)
    return np.where(lasts, np.copysign(np.inf, final.outflow), so_far.outflow[0])
