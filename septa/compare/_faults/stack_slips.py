"""The faults that only a stack can name: those of its shape, and of the schemes for its flow."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from septa.compare._faults.trial import Trial, as_factor, as_shift
from septa.compare._judging.fitting import Suspect
from septa.compare._references.query import Query
from septa.model._basics.checks import Floats
from septa.model._case import restated, solution_of
from septa.model._equations.bodies import Layered, fields_of, medium_of, with_field
from septa.model._equations.coupled import stack_in
from septa.model._quantities import POSITIONS
from septa.model._stacks.fields import inlet_of
from septa.model._stacks.geometry import bounded
from septa.model._stacks.medium import GEOMETRIES, Medium

# Each kind of inlet by its K: the other kind's, and the words for having that one instead.
_INLETS = {
    0.0: (np.inf, "were held at its value, where the case feeds it at that value (Danckwerts)"),
    np.inf: (0.0, "were fed at its value (Danckwerts), where the case holds it at that value"),
}


def of_shape(trial: Trial, body: Layered, layers: list[int]) -> Iterator[Suspect]:
    query, medium = trial.query, medium_of(body, trial.query.field_name)
    widths, unit = bounded(medium).widths, partial(np.eye, 1, medium.layers)

    def reshaped(**changes: object) -> Query:
        found = query.on(other := with_field(body, query.field_name, medium.replace(**changes)))
        # A formula of the data knows where each layer lies.
        if query.request and query.is_general and not solution_of(query.request):
            return replace(found, conditions=restated(query.request, other, lambda each: each))
        return found

    for stretch in (False, True) if query.position else (False,):
        for i in [i for i in layers if medium.widths[i] < np.inf]:
            change = partial(_resized, query, reshaped, unit(i)[0] * widths, stretch)
            yield trial.suspect(f"the width of layer {i}", change, lambda a: as_factor(1 + a))
        for i in [i for i in range(medium.layers - 1) if i in layers or i + 1 in layers]:
            step = widths[i : i + 2].min()
            change = partial(_resized, query, reshaped, step * (unit(i) - unit(i + 1))[0], stretch)
            yield trial.suspect(
                f"barrier {i}", change, partial(as_shift, step, "further right", "further left")
            )

    def as_a(geometry: str) -> Query:
        """A slab starts at 0, so its points move with it."""
        start = 0.0 if geometry == "slab" else medium.inner_radius
        names = query.at.keys() & {*POSITIONS, "x_left", "x_right"}
        moved = {
            k: np.clip(query.at[k] - medium.inner_radius, 0, medium.length) + start for k in names
        }
        return reshaped(geometry=geometry, inner_radius=start).moved(**moved)

    for lacking, other in enumerate(GEOMETRIES, -list(GEOMETRIES).index(medium.geometry)):
        why = {-1: ", as when a factor r is missing", -2: ", as when a factor r² is missing"}
        if lacking:
            yield trial.fixed(
                "the geometry", partial(as_a, other), f"were a {other}{why.get(lacking, '')}"
            )


def _resized(
    query: Query, reshaped: Callable[..., Query], growth: Floats, stretch: bool, amount: float
) -> Query:
    """With `stretch`, the solver lists its points where they would be in the right stack."""
    changed = reshaped(widths=query.medium.widths + amount * growth)
    if (name := changed.position) is None:
        return changed
    old = bounded(stack_in(query.body), query.shown.edges)
    widths = old.widths + amount * growth
    edges = old.replace(widths=widths).edges
    if "x_left" in changed.at:
        knots = (old.edges, edges) if stretch else (edges[[0, -1]],) * 2
        return changed.moved(**{k: np.interp(changed.at[k], *knots) for k in ("x_left", "x_right")})
    x, layer = changed.at[name], changed.at["layer"]
    # A point on a barrier or an end moves with it.
    share = (x - old.edges[layer]) / old.widths[layer]
    moves = stretch | (share <= 0) | (share >= 1)
    x = np.where(moves, edges[layer] + share * widths[layer], x)
    return changed.moved(**{name: np.clip(x, edges[layer], edges[layer + 1])})


def of_flow(trial: Trial, body: Layered) -> Iterator[Suspect]:
    """A solver treats all the fields that flow alike."""
    names, media, *_ = fields_of(body)
    flowing = {name: medium for name, medium in zip(names, media, strict=True) if medium.flow}

    def changed(change: Callable[[Medium, float], Medium], amount: float) -> Query:
        found = body
        for name, medium in flowing.items():
            found = with_field(found, name, change(medium, amount))
        return trial.query.on(found)

    if not flowing:
        return
    if len(flowing) > 1:
        faster = partial(changed, lambda medium, a: medium.replace(flow=medium.flow * (1 + a)))
        yield trial.fixed("every flow", partial(faster, -2), as_factor(-1))
        yield trial.suspect("every flow", faster, lambda a: as_factor(1 + a))
    for contact in {getattr(each, inlet_of(each)) for each in flowing.values()} & _INLETS.keys():
        swapped = partial(changed, partial(_with_other_inlet, contact), 1)
        yield trial.fixed("the inlet", swapped, _INLETS[contact][1])
    # Cells of one size, or as many in each layer. The amount 1 doubles some layer's diffusivity.
    widths, first = trial.query.shown.widths, next(iter(flowing.values()))
    patterns = (np.ones(len(widths)), widths / widths.max())[: 2 if np.ptp(widths) else 1]
    for sizes, at_links in product(patterns, (False, True)):
        unit = (2 * first.capacity * first.diffusivity / abs(first.flow) / sizes).min()
        if unit < np.inf:
            change = partial(changed, partial(_upwinded, unit * sizes, at_links))
            found = trial.suspect("upwinding", change, str)
            yield found._replace(words=partial(_as_upwinding, unit), order=1)


def _with_other_inlet(contact: float, medium: Medium, _: float) -> Medium:
    if getattr(medium, inlet := inlet_of(medium)) != contact:
        return medium
    return medium.replace(**{inlet: _INLETS[contact][0]})


def _upwinded(sizes: Floats, at_links: bool, medium: Medium, amount: float) -> Medium:
    """Cell-centred schemes also raise each κ and K, by the shares of the cells beside it."""
    shares = amount * sizes * abs(medium.flow) / (2 * medium.capacity * medium.diffusivity)
    beside = (np.r_[shares, 0] + np.r_[0, shares]) if at_links else 0.0
    left, *barriers, right = np.r_[medium.left, medium.permeability, medium.right] * (1 + beside)
    diffusivity = medium.diffusivity * (1 + shares)
    return medium.replace(diffusivity=diffusivity, permeability=barriers, left=left, right=right)


def _as_upwinding(unit: float, amount: float) -> str:
    way = "upwinding: w D is larger" if amount > 0 else "downwinding: w D is smaller"
    return (
        f"the numerical diffusion of {way} by |flow| h / 2, with h about {abs(amount) * unit:.1g}"
    )
