"""Places in a medium, and parts of it."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from septa.model._basics.checks import Floats, Indices, Side, numbers, require_side, whole_number
from septa.model._basics.errors import InputError
from septa.model._basics.limits import MAX_EIGENVALUES
from septa.model._basics.names import index_of
from septa.model._coefficients import coefficients_of
from septa.model._stacks.measure import is_round
from septa.model._stacks.medium import Medium, is_unbounded
from septa.model._stacks.mixing import as_solved, is_mixed


class Points(NamedTuple):
    """Positions as a layer and a distance into it, which keeps the side at a barrier."""

    layer: Indices
    depth: Floats

    def take(self, which: ArrayLike) -> "Points":
        return Points(self.layer[np.asarray(which)], self.depth[np.asarray(which)])


def layer_names(medium: Medium) -> tuple[str, ...]:
    return tuple(f"layer {index}" for index in range(medium.layers))


def locate(
    medium: Medium, x: ArrayLike, side: Side = "right", field: str = "x", region: str | None = None
) -> Points:
    """The layer and depth of each x, flattened. On a barrier, `side` or `region` picks the
    layer."""
    require_side(side, region)
    if region is not None:
        layer = index_of("region", region, layer_names(medium), "region")
        right, left = locate(medium, x, "right", field), locate(medium, x, "left", field)
        if (elsewhere := (right.layer != layer) & (left.layer != layer)).any():
            raise InputError(f"{field} must lie in {region!r}, got {np.ravel(x)[elsewhere][0]:g}")
        return Points(
            0 * left.layer + layer, np.where(right.layer == layer, right.depth, left.depth)
        )
    x = numbers(field, x).ravel()
    edges, widths = medium.edges, medium.widths
    # A barrier's position, typed or summed in another order, is off by a few roundings.
    slack = 4 * np.finfo(float).eps * np.sqrt(medium.layers) * np.abs(x)
    outside = (x < edges[0] - slack) | (x > edges[-1] + slack)
    if outside.any():
        raise InputError(
            f"{field} must lie in the stack, from {edges[0]:.15g} to {edges[-1]:.15g}, got "
            f"{x[outside][0]:.15g}"
        )
    slack = np.minimum(slack, widths.min() / 4)
    if medium.inner_radius:  # from the inner wall, so that a large radius costs no digits
        x, edges = x - medium.inner_radius, np.r_[0, np.cumsum(widths)]
    index = np.searchsorted(edges[1:-1], x + slack if side == "right" else x - slack, side=side)
    depth = np.where(x - edges[index] <= slack, 0.0, x - edges[index])
    return Points(index, np.where(edges[index + 1] - x <= slack, widths[index], depth))


def segments(medium: Medium, *cuts: Points) -> tuple[Indices, Floats, Floats]:
    """The layers cut at the given points, in order: each segment's layer, start and stop."""
    every = np.arange(medium.layers)
    layer = np.concatenate([every, every, *(points.layer for points in cuts)])
    depth = np.concatenate([0 * medium.widths, medium.widths, *(points.depth for points in cuts)])
    order = np.lexsort((depth, layer))
    layer, depth = layer[order], depth[order]
    first = np.flatnonzero((layer[1:] == layer[:-1]) & (depth[1:] > depth[:-1]))
    return layer[first], depth[first], depth[first + 1]


def segment_of(layer: Indices, start: Floats, points: Points) -> Indices:
    """The last segment that starts at or before each point, within the point's layer."""
    # Complex numbers sort by real part first: here by layer, then by depth.
    return np.searchsorted(layer + 1j * start, points.layer + 1j * points.depth, side="right") - 1


def substack(medium: Medium, span: slice) -> Medium:
    """The layers in `span`, with a reflecting end wherever the stack was cut."""
    if span == slice(0, medium.layers):
        return medium
    return medium.replace(
        widths=medium.widths[span],
        permeability=medium.permeability[span.start : span.stop - 1],
        left=medium.left if span.start == 0 else 0.0,
        right=medium.right if span.stop == medium.layers else 0.0,
        inner_radius=medium.edges[span.start] if is_round(medium) else 0.0,
        **coefficients_of(medium, span),
    )


def bounded(medium: Medium, *places: ArrayLike) -> Medium:
    """The part that is worth looking at: an unbounded layer ends at the last of the `places`, but
    is at least as wide as the rest."""
    if not is_unbounded(medium):
        return medium
    start = medium.edges[-2]
    last = max([np.max(x, initial=0, where=np.isfinite(x)) for x in places], default=0.0)
    return medium.replace(widths=np.r_[medium.widths[:-1], max(last - start, start) or 1.0])


def compartments(medium: Medium) -> list[slice]:
    """The runs of layers between sealed barriers."""
    cuts = (np.flatnonzero(medium.permeability == 0) + 1).tolist()
    return [slice(start, stop) for start, stop in pairwise([0, *cuts, medium.layers])]


def is_closed(medium: Medium) -> bool:
    """Whether nothing can leave, by an end, with the flow or by decay."""
    return not (medium.left or medium.right or medium.flow or medium.decay.any())


def mode_count(medium: Medium, harmonic: int = 0) -> float:
    """inf, unless every layer is well mixed: then one for each group that is free to move."""
    if not is_mixed(medium).all():
        return np.inf
    held = np.isinf(np.r_[medium.left, medium.permeability, medium.right]).sum()
    return 0 if harmonic else max(medium.layers - int(held), 0)


def checked_count(medium: Medium, count: int, harmonic: int) -> int:
    if (count := whole_number("count", count, 1, MAX_EIGENVALUES)) > (
        most := mode_count(medium, harmonic)
    ):
        raise InputError(
            f"count must not exceed the {most} modes that these well-mixed layers have, got {count}"
        )
    return count


def crossing_time(medium: Medium) -> float:
    """(∫ dx/√D)²: the time to diffuse across the stack, were there no barriers.

    If every layer is well mixed, the time to pass the barriers and ends instead.
    """
    if is_mixed(medium).all():
        links = np.r_[medium.left, medium.permeability, medium.right]
        return float(medium.capacity @ medium.widths * (1 / links[links > 0]).sum()) or 1.0
    return float((medium.widths / np.sqrt(medium.diffusivity)).sum() ** 2)


def conductances(medium: Medium) -> Floats:
    """w D / l of each layer."""
    return medium.capacity * as_solved(medium).diffusivity / medium.widths


def effusivities(medium: Medium) -> Floats:
    """w √D of each layer."""
    return medium.capacity * np.sqrt(as_solved(medium).diffusivity)


def positions(medium: Medium, points: Points) -> Floats:
    return medium.edges[points.layer] + points.depth


def radial_cuts(medium: Medium, ratio: float, core: float = 1.0) -> Points:
    """Cuts that leave no part of a shell with radii further apart than `ratio`, since solutions
    are singular at r = 0. A solid core is cut down to the share `core` of its radius."""
    inner = np.where(medium.edges[:-1] > 0, medium.edges[:-1], core * medium.widths[0])
    if not is_round(medium) or (medium.edges[1:] <= ratio * inner).all():
        return Points(np.empty(0, int), np.empty(0))
    spans = np.log(medium.edges[1:] / inner)
    parts = np.maximum(np.ceil(spans / np.log(ratio)), 1).astype(int)
    layer = np.repeat(np.arange(medium.layers), parts)
    share = (np.arange(len(layer)) - np.repeat(np.cumsum(parts) - parts, parts)) / parts[layer]
    depth = inner[layer] * np.exp(share * spans[layer]) - medium.edges[layer]
    return Points(layer, depth).take((depth > 0) & (depth < medium.widths[layer]))


def subdivided(medium: Medium, cuts: Points) -> tuple[Medium, Indices, Floats]:
    """The same medium with more layers; each one's old layer, and its depth in that."""
    parent, start, stop = segments(medium, cuts)
    barriers = np.full(len(parent) - 1, np.inf)
    barriers[np.diff(parent) > 0] = medium.permeability
    layers = coefficients_of(medium, parent)
    return medium.replace(widths=stop - start, permeability=barriers, **layers), parent, start


def sectors(medium: Medium, harmonic: int) -> list[tuple[slice, Medium]]:
    """The runs of layers in which a harmonic lives. Above 0 it vanishes in well-mixed layers, so
    the barriers beside those absorb it."""
    mixed = is_mixed(medium)
    if harmonic and not is_round(medium):
        return []
    if not (harmonic and mixed.any()):
        return [(slice(0, medium.layers), medium)]
    links = np.r_[medium.left, medium.permeability, medium.right]
    bounds = np.flatnonzero(np.diff(np.r_[True, mixed, True])).reshape(-1, 2).tolist()
    return [
        (slice(a, b), substack(medium, slice(a, b)).replace(left=links[a], right=links[b]))
        for a, b in bounds
    ]
