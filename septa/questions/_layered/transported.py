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
from septa.model._stacks.fields import Fields, is_mobile
from septa.model._stacks.geometry import Points, crossing_time
from septa.model._stacks.links import layer_sides
from septa.model._stacks.measure import masses_of
from septa.model._stacks.medium import is_unbounded
from septa.questions._in_time import State, require_constant, state_at
from septa.questions._layered.problems import Ends, Problems, diffusion
from septa.questions._layered.steady import initial_content
from septa.questions._layered.transport import Transport, by_field, flat
from septa.questions._layered.unbounded import (
    DECAYED,
    Cutoff,
    Extent,
    against_the_flow,
    direction_of,
)

NOWHERE = Points(np.empty(0, int), np.empty(0))
# Empirical: a steady state is cut off at this many lengths over `tol`, and then further by a
# factor, up to so many times. It grows for ever if each change is this share of the one before.
_BEYOND, _FURTHER, _CUTS, _LASTING = 100.0, 30.0, 8, 0.95
# The times that are tried at once for whether all has settled, and the most tries.
_LATER, _TRIES = 8.0 ** np.arange(6), 12
# Two states that are each good to `tol` may differ by this many times that.
_ALIKE = 10.0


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
        extent = _settled(Extent(fields, problems, points, lifetime, method.tol))
        cut = Cutoff(fields, problems, extent, extent.felt(), extent.travel)
        method, problems = method.on(cut.fields), cut.problems
    return by_field(method.periodic(problems, points, frequency), len(problems))


def at_rest(method: Transport, problems: Problems, points: Points) -> State:
    """The limit at t = inf, with the outflow per unit time."""
    _require_stationary(method, problems, "steady state")
    if not is_unbounded(method.medium):
        return by_field(method.steady(problems, points), len(problems))
    if np.isnan(direction_of(method.fields)):
        raise InputError(
            "a steady state is not available in an unbounded layer whose mobile fields flow in "
            "different directions, or of which only some flow: ask for a late time"
        )
    return _at_rest_without_end(method, problems, points)


def _settled(extent: Extent) -> Extent:
    if extent.depth == np.inf:
        raise InputError(
            "initial and source must tend to a constant in an unbounded layer, for a steady or a "
            "periodic answer"
        )
    return extent


def _at_rest_without_end(method: Transport, problems: Problems, points: Points) -> State:
    """Cut off ever further, until that changes nothing."""
    fields, direction, tol = method.fields, direction_of(method.fields), method.tol
    lifetime, capacity = _lifetime(fields), fields.table("capacity")
    # What a flow brings in from afar counts for as long as it takes to arrive.
    extent = _settled(Extent(fields, problems, points, lifetime or 1.0, tol, int(direction < 0)))
    has_tail = extent.bulk == np.inf
    length = method.medium.edges[-2] + extent.asked + (0 if has_tail else extent.bulk) or 1.0
    # The points that were asked may not feel the cut, as on a held end.
    watched = Points(np.r_[points.layer, method.medium.layers - 1], np.r_[points.depth, length])
    extent.asked = max(extent.asked, length)
    # Finite layers may hold as much as a far longer part of the last one.
    length *= (capacity / capacity[-1]).max()
    reach = (length + extent.travel * bool(lifetime)) * _BEYOND / max(tol, 1e-10)
    is_bounded_by_flow = bool(direction) and (not lifetime or against_the_flow(fields) < reach)

    def within(reach: float) -> tuple[State, Floats]:
        kept, reach = reach if has_tail else extent.bulk, np.inf if is_bounded_by_flow else reach
        cut = Cutoff(fields, problems, extent, kept, reach, bool(lifetime) and direction > 0)
        return _at_rest_within(method, cut, extent, watched, bool(lifetime))

    (state, sizes), before = within(reach), np.inf
    for _ in range(_CUTS if has_tail or not is_bounded_by_flow else 0):
        earlier, (state, _) = state, within(reach := _FURTHER * reach)
        change = (np.abs(state.u - earlier.u).max(axis=1) / np.maximum(sizes, 1e-300)).max()
        if change <= _ALIKE * tol:
            break
        if change > max(_LASTING * before, np.sqrt(tol)):
            raise NoSolutionError(
                "there is no steady solution: the unbounded layer goes on feeding what cannot leave"
            )
        before = change
    else:
        if before < np.inf:
            raise UnresolvedError(
                f"steady state: it still changes by {before:.1e} with where the unbounded layer is "
                f"cut off, more than tol = {tol:g}, since the data fall off so slowly"
            )
    return state._replace(u=state.u[:, :-1], flux=state.flux[:, :-1])


def _lifetime(fields: Fields) -> float:
    """About how long anything lasts in the last layer; 0 if something never decays there."""
    losing = fields.table("decay")[-1] > 0
    drains = all(losing[fields.reached(each, -1)].any() for each in np.eye(len(losing), dtype=bool))
    rates = np.r_[fields.table("decay")[-1], fields.rates[-1].ravel()]
    return 1 / rates[rates > 0].min() if drains else 0.0


def _at_rest_within(
    method: Transport, cut: Cutoff, extent: Extent, points: Points, drains: bool
) -> tuple[State, Floats]:
    """With the size of u in each field. Far away a slab or a cylinder reflects, since every
    particle returns. Around a sphere, or upstream, the far field keeps its own limit."""
    fields, direction = method.fields, direction_of(method.fields)
    bounded, posed = cut.fields, cut.problems
    far = np.zeros(len(posed)) if direction > 0 and not drains else _far_limit(method, extent)
    if direction < 0 or fields.shape.geometry == "sphere":
        bounded = bounded._replace(media=tuple(k.replace(right=np.inf) for k in bounded.media))
        posed = [
            replace(each, at_ends={**each.at_ends, VALUE: Ends(each.ends[0], Schedule("", value))})
            for each, value in zip(posed, far * fields.mobile, strict=True)
        ]
    state = cut.restored(by_field(method.on(bounded).steady(posed, points), len(posed)))
    if not (drains or direction < 0):
        state.content[:, -1] = np.nan
    lasting = np.abs(far) > method.tol * np.abs(np.r_[far, extent.values[:, 0]]).max()
    state.content[lasting, -1] = np.copysign(np.inf, far[lasting])
    given = [max(each.initial.magnitude, abs(each.ends[0].constant)) for each in posed]
    capacity = fields.table("capacity").max(axis=0)
    return state, np.maximum(np.abs(state.u).max(axis=1), (given * capacity).max() / capacity)


def _far_limit(method: Transport, extent: Extent) -> Floats:
    """Far away each field is uniform, as in one closed and well-mixed layer."""
    whole, flat_layer = method.fields, {"widths": 1.0, "geometry": "slab", "inner_radius": 0.0}
    closed = {"diffusivity": np.inf, "permeability": None, "left": 0.0, "flow": 0.0}
    media = tuple(
        each.replace(**coefficients_of(each, slice(-1, None)) | flat_layer | closed)
        for each in whole.media
    )
    problems = [
        diffusion(medium, initial=start.value, source=source.value)
        for medium, (start, source) in zip(media, extent.far, strict=True)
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
