"""Rows on a barrier or an end, where more than one value is right."""

from typing import NamedTuple

import numpy as np

from septa.compare._references.query import Query
from septa.compare._references.reference import Reference
from septa.io._results.placement import PAST_THE_END
from septa.model._basics.checks import Array, Floats, Indices
from septa.model._conditions import VALUE
from septa.model._functions.history import schedule
from septa.model._meshes.simplex import unique_rows
from septa.model._stacks.geometry import bounded
from septa.model._stacks.medium import Medium

# Points on a circle that are further apart than this angle are probes, and no polygon's corners.
_WIDEST_FACET = 1.1
# So many values of a column can be told apart from a solver's rounding.
_DISTINCT = 2.0**33


class Placed(NamedTuple):
    """The query with each row where it was meant, and its values."""

    query: Query
    exact: Array


def into_stack(x: Floats, rounding: Floats, medium: Medium) -> Floats:
    medium = bounded(medium, 2 * x)
    ends, length = np.clip(x, *medium.edges[[0, -1]]), medium.length
    return np.where(np.abs(x - ends) <= np.maximum(rounding, PAST_THE_END * length), ends, x)


def sag(x: Floats, rounding: Floats, angles: list[Array], medium: Medium) -> Floats:
    """For each row, how far a straight-sided mesh may lie from the nearest round barrier or wall.

    A chord of the angle a sags by R a²/8. The nearest corners show only the shortest chords, so
    R a² is allowed.
    """
    from scipy.spatial import KDTree

    azimuth, latitude = angles[0], angles[1] * (medium.geometry == "sphere")
    edge = np.searchsorted((medium.edges[1:] + medium.edges[:-1]) / 2, x)
    is_corner = np.abs(x - medium.edges[edge]) <= rounding + PAST_THE_END * medium.length
    depths = np.zeros(len(medium.edges))
    for each in np.unique(edge[is_corner]):
        a, b = (angle[is_corner & (edge == each)] for angle in (azimuth, latitude))
        corners = np.unique(
            np.round([np.cos(a) * np.cos(b), np.sin(a) * np.cos(b), np.sin(b)], 3).T, axis=0
        )
        # Rounding may have split a corner, into neighbours that are very near.
        gaps, _ = KDTree(corners).query(corners, 9)
        widest = np.where(gaps > 2e-3, gaps, np.inf).min(axis=1).max()
        depths[each] = medium.edges[each] * widest**2 if widest < _WIDEST_FACET else 0
    return depths[edge]


def place(
    reference: Reference,
    query: Query,
    values: Array,
    rounding: Floats,
    side: Floats,
    others: list[Array],
    leeway: Floats | float = 0.0,
) -> Placed:
    """A position that is a barrier's to within its `rounding` may mean either side of it.

    A `side` of −1 or 1 says which. Otherwise the value nearest to the one given is right, but a
    point listed twice must give both. `others` are further coordinates that tell points apart.
    Within a further `leeway`, a position may also belong to the other side.
    """
    name, medium, exact = query.position, query.medium, reference.values(query)
    assert name is not None
    x, layer = query.at[name].copy(), query.at["layer"].copy()
    edge = layer + (2 * x > medium.edges[layer] + medium.edges[layer + 1])
    slack = rounding + 4 * np.sqrt(medium.layers) * np.spacing(x)
    distance = np.abs(x - medium.edges[edge])
    near = np.flatnonzero(distance <= slack + leeway)
    if not near.size:
        return Placed(query, exact)
    edge, side = edge[near], side[near]
    layers = np.array([layer[near], np.maximum(edge - 1, 0), np.minimum(edge, medium.layers - 1)])
    on_edge = query.take(near).moved(**{name: medium.edges[edge]})
    options = np.array(
        [exact[near], *(reference.values(on_edge.moved(layer=each)) for each in layers[1:])]
    )
    if "t" in query.at and query.quantity == "evolve":
        options[1] = _held_at_the_start(on_edge.moved(layer=layers[1]), edge, options[1])
    with np.errstate(invalid="ignore", over="ignore"):
        as_given, left, right = np.nan_to_num(np.abs(values[near] - options), nan=0.0)
        # Unlike the plain difference, this also tells apart values that lie beyond both.
        towards_right = (left - right) * (left + right)
    is_on = (distance <= slack)[near]
    is_open = is_on | (layers[1:] != layers[0])
    choice = np.argmin([as_given, *np.where(is_open, [left, right], np.inf)], axis=0)
    is_barrier = (edge > 0) & (edge < medium.layers) & is_on
    leaning = np.select([side < 0, side > 0], [-np.inf, np.inf], towards_right)
    points = [column[near] for key, column in query.at.items() if key != "layer"]
    pairs = _listed_twice([*points, *(each[near] for each in others)], leaning)
    choice[pairs[is_barrier[pairs[:, 0]]]] = 1, 2
    choice = np.where(is_barrier & (side != 0), np.where(side < 0, 1, 2), choice)
    each = np.arange(len(near))
    x[near] = np.where(choice > 0, medium.edges[edge], x[near])
    layer[near], exact[near] = layers[choice, each], options[choice, each]
    return Placed(query.moved(**{name: x, "layer": layer}), exact)


def alike_rows(columns: list[Array]) -> tuple[Indices, Indices]:
    """As `unique_rows`, but rows that differ only by a solver's rounding are of one kind."""
    keys = []
    for column in columns:
        finite = column[np.isfinite(column)]
        keys.append(np.rint(column / (np.abs(finite).max(initial=0) or 1) * _DISTINCT))
    return unique_rows(np.column_stack(keys))


def _listed_twice(coordinates: list[Array], leaning: Floats) -> Indices:
    """Pairs of rows at one point, each with the one that leans more to the left first."""
    _, point = alike_rows(coordinates)
    order = np.lexsort((leaning, point))
    return order[np.bincount(point)[point[order]] == 2].reshape(-1, 2)


def _held_at_the_start(query: Query, edge: Indices, values: Array) -> Array:
    """At t = 0 a held end has two limits: its initial value, and its held one."""
    medium, values = query.medium, values.copy()
    if query.column not in ("u", "concentration"):
        return values
    weight = (
        query.capacity_at(query.at["layer"], [query.at["x"]])
        if query.column == "concentration"
        else np.ones(len(values))
    )
    for keyword, contact, number in zip(
        VALUE.keywords, (medium.left, medium.right), (0, medium.layers), strict=True
    ):
        if contact == np.inf and (rows := (edge == number) & (query.at["t"] == 0)).any():
            held = schedule(keyword.name, query.own_conditions.get(keyword.name, 0.0))
            values[rows] = held(np.zeros(1)) * weight[rows]
    return values
