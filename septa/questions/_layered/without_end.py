"""The steady state of a stack whose last layer is unbounded."""

from dataclasses import replace

import numpy as np

from septa.model._basics.checks import Floats
from septa.model._basics.errors import InputError, NoSolutionError, UnresolvedError
from septa.model._coefficients import coefficients_of
from septa.model._conditions import VALUE
from septa.model._functions.history import Schedule
from septa.model._stacks.fields import Fields
from septa.model._stacks.geometry import Points
from septa.questions._in_time import State, by_field
from septa.questions._layered.method import Method
from septa.questions._layered.problems import Ends, Problems, diffusion
from septa.questions._layered.unbounded import (
    Cutoff,
    Extent,
    against_the_flow,
    direction_of,
)

# Empirical: a steady state is cut off at this many lengths over `tol`, and then further by a
# factor, up to so many times. It grows for ever if each change is this share of the one before.
_BEYOND, _FURTHER, _CUTS, _LASTING = 100.0, 30.0, 8, 0.95
# Two states that are each good to `tol` may differ by this many times that.
ALIKE = 10.0
# A tail is followed at this tolerance or less, so that a slow growth is not taken for an error.
_FOR_TAILS = 1e-8


def at_rest_without_end(method: Method, problems: Problems, points: Points) -> State:
    """Cut off ever further, until that changes nothing."""
    fields, direction, tol = method.fields, direction_of(method.fields), method.tol
    if np.isnan(direction):
        raise InputError(
            "a steady state is not available in an unbounded layer whose mobile fields flow in "
            "different directions, or of which only some flow: ask for a late time"
        )
    lifetime, capacity = _lifetime(fields), fields.table("capacity")
    # What a flow brings in from afar counts for as long as it takes to arrive. What diffuses back
    # across a slab raises u all the way out to the furthest point.
    is_returned = not (direction or lifetime) and fields.shape.geometry == "slab"
    lever = np.inf if direction < 0 else points.depth.max(initial=0) * is_returned
    extent = Extent(fields, problems, points, lifetime or 1.0, tol, lever)
    extent.require_settled()
    if has_tail := extent.bulk == np.inf:
        method = replace(method, tol=min(tol, _FOR_TAILS))
    near = method.medium.edges[-2] + extent.asked + (0 if has_tail else extent.bulk) or 1.0
    # The points that were asked may not feel the cut, as on a held end.
    watched = Points(np.r_[points.layer, method.medium.layers - 1], np.r_[points.depth, near])
    # Finite layers may hold as much as a far longer part of the last one.
    length = near * (capacity / capacity[-1]).max()
    reach = (length + extent.travel * bool(lifetime)) * _BEYOND / max(tol, 1e-10)
    is_bounded_by_flow = bool(direction) and (not lifetime or against_the_flow(fields) < reach)

    def within(reach: float) -> tuple[State, Floats]:
        kept, reach = reach if has_tail else near, np.inf if is_bounded_by_flow else reach
        cut = Cutoff(fields, problems, extent, kept, reach, bool(lifetime) and direction > 0)
        return _at_rest_within(method, cut, extent, watched, bool(lifetime))

    (state, sizes), before = within(reach), np.inf
    for _ in range(_CUTS if has_tail or not is_bounded_by_flow else 0):
        earlier, (state, _) = state, within(reach := _FURTHER * reach)
        change = (np.abs(state.u - earlier.u).max(axis=1) / np.maximum(sizes, 1e-300)).max()
        # If the changes go on falling by this ratio, they add up to change / (1 − ratio).
        ratio = change / before
        if change <= ALIKE * method.tol or (0 < ratio < _LASTING and change <= (1 - ratio) * tol):
            break
        if change > max(_LASTING * before, np.sqrt(method.tol)):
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
    method: Method, cut: Cutoff, extent: Extent, points: Points, drains: bool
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
    (within := method.on(bounded)).require_no_growth("steady state")
    state = cut.restored(by_field(within.limit(posed, points), len(posed)))
    if not (drains or direction < 0):
        state.content[:, -1] = np.nan
    lasting = np.abs(far) > method.tol * np.abs(np.r_[far, extent.values[:, 0]]).max()
    state.content[lasting, -1] = np.copysign(np.inf, far[lasting])
    given = [max(each.initial.magnitude, abs(each.ends[0].constant)) for each in posed]
    capacity = fields.table("capacity").max(axis=0)
    return state, np.maximum(np.abs(state.u).max(axis=1), (given * capacity).max() / capacity)


def _far_limit(method: Method, extent: Extent) -> Floats:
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
    return tank.limit(problems, Points(np.zeros(1, int), np.zeros(1))).u
