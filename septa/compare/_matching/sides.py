"""Rows on a barrier or an end, where more than one value is right."""

from typing import NamedTuple

import numpy as np

from septa.compare._references.oracle import Oracle
from septa.model._basics.checks import Array, Floats, Indices
from septa.model._conditions import VALUE
from septa.model._functions.history import schedule
from septa.model._stacks.medium import Medium

# A position this far outside the stack, as a share of its length, is its end, whatever its digits.
_PAST_THE_END = 1e-6


class Placed(NamedTuple):
    """The oracle with each row where it was meant, and its values."""

    oracle: Oracle
    exact: Array


def into_stack(x: Floats, rounding: Floats, medium: Medium) -> Floats:
    ends, length = np.clip(x, *medium.edges[[0, -1]]), medium.length
    return np.where(np.abs(x - ends) <= np.maximum(rounding, _PAST_THE_END * length), ends, x)


def place(
    oracle: Oracle, values: Array, rounding: Floats, side: Floats, others: list[Array]
) -> Placed:
    """A position that is a barrier's to within its `rounding` may mean either side of it.

    A `side` of −1 or 1 says which. Otherwise the value nearest to the one given is right, but a
    point listed twice must give both. `others` are further coordinates that tell points apart.
    """
    name, medium, exact = oracle.position, oracle.medium, oracle.values()
    assert name is not None
    x, layer = oracle.at[name].copy(), oracle.at["layer"].copy()
    edge = layer + (2 * x > medium.edges[layer] + medium.edges[layer + 1])
    slack = rounding + 4 * np.sqrt(medium.layers) * np.spacing(x)
    near = np.flatnonzero(np.abs(x - medium.edges[edge]) <= slack)
    if not near.size:
        return Placed(oracle, exact)
    edge, side = edge[near], side[near]
    layers = np.array([layer[near], np.maximum(edge - 1, 0), np.minimum(edge, medium.layers - 1)])
    on_edge = oracle.take(near).moved(**{name: medium.edges[edge]})
    options = np.array([exact[near], *(on_edge.moved(layer=each).values() for each in layers[1:])])
    if "t" in oracle.at and oracle.quantity == "evolve":
        options[1] = _held_at_the_start(on_edge.moved(layer=layers[1]), edge, options[1])
    with np.errstate(invalid="ignore"):
        as_given, left, right = np.nan_to_num(np.abs(values[near] - options), nan=0.0)
    choice = np.argmin([as_given, left, right], axis=0)
    is_barrier = (edge > 0) & (edge < medium.layers)
    leaning = np.select([side < 0, side > 0], [-np.inf, np.inf], left - right)
    points = [column[near] for key, column in oracle.at.items() if key != "layer"]
    pairs = _listed_twice([*points, *(each[near] for each in others)], leaning)
    choice[pairs[is_barrier[pairs[:, 0]]]] = 1, 2
    choice = np.where(is_barrier & (side != 0), np.where(side < 0, 1, 2), choice)
    each = np.arange(len(near))
    x[near] = np.where(choice > 0, medium.edges[edge], x[near])
    layer[near], exact[near] = layers[choice, each], options[choice, each]
    return Placed(oracle.moved(**{name: x, "layer": layer}), exact)


def _listed_twice(coordinates: list[Array], leaning: Floats) -> Indices:
    """Pairs of rows at one point, each with the one that leans more to the left first."""
    points = np.column_stack(coordinates)
    _, point, counts = np.unique(points, axis=0, return_inverse=True, return_counts=True)
    order = np.lexsort((leaning, point.ravel()))
    return order[counts[point.ravel()[order]] == 2].reshape(-1, 2)


def _held_at_the_start(oracle: Oracle, edge: Indices, values: Array) -> Array:
    """At t = 0 a held end has two limits: its initial value, and its held one."""
    medium, values = oracle.medium, values.copy()
    if oracle.column not in ("u", "concentration"):
        return values
    weight = (
        medium.capacity[oracle.at["layer"]]
        if oracle.column == "concentration"
        else np.ones(len(values))
    )
    for keyword, contact, number in zip(
        VALUE.keywords, (medium.left, medium.right), (0, medium.layers), strict=True
    ):
        if contact == np.inf and (rows := (edge == number) & (oracle.at["t"] == 0)).any():
            held = schedule(keyword.name, oracle.conditions.get(keyword.name, 0.0))
            values[rows] = held(np.zeros(1)) * weight[rows]
    return values
