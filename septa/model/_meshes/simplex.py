"""The reference triangle and tetrahedron, with places as barycentric weights of the corners."""

from itertools import combinations, permutations

import numpy as np
from numpy.typing import ArrayLike

from septa.model._basics.checks import Array, Floats, Indices


def edges_of(dimension: int) -> list[tuple[int, int]]:
    return list(combinations(range(dimension + 1), 2))


def node_places(dimension: int, curved: bool) -> Floats:
    """The corners; and for a curved cell, then the middle of each edge."""
    corners = np.eye(dimension + 1)
    return np.vstack(
        [corners, *((corners[a] + corners[b]) / 2 for a, b in edges_of(dimension) if curved)]
    )


def shape_values(places: Floats, curved: bool) -> Floats:
    """The weight of each node at the places, along a last axis."""
    if not curved:
        return places
    first, second = np.transpose(edges_of(places.shape[-1] - 1))
    return np.concatenate(
        [places * (2 * places - 1), 4 * places[..., first] * places[..., second]], axis=-1
    )


def shape_slopes(places: Floats, curved: bool) -> Floats:
    """Their derivatives from corner 0 towards each other corner, as … × nodes × directions.

    A central difference is exact for a quadratic.
    """
    corners = np.eye(places.shape[-1])
    steps = corners[1:] - corners[0]
    changes = [shape_values(places + d, curved) - shape_values(places - d, curved) for d in steps]
    return np.stack(changes, axis=-1) / 2


def kuhn_simplices(bases: Indices) -> Indices:
    """Each unit cube at `bases` cut along its diagonal, as simplices × corners × coordinates.

    Neighbouring cubes are cut alike, so the simplices conform.
    """
    dimension = bases.shape[1]
    unit = np.eye(dimension, dtype=int)
    orders = map(list, permutations(range(dimension)))
    paths = np.array([np.cumsum([0 * unit[0], *unit[order]], axis=0) for order in orders])
    return (bases[:, None, None] + paths).reshape(-1, dimension + 1, dimension)


def lattice(*counts: int) -> Indices:
    return np.indices(counts).reshape(len(counts), -1).T


def weights_of(steps: Indices, total: ArrayLike) -> Indices:
    """Whole barycentric weights, from coordinates that descend from `total` to 0."""
    top = np.broadcast_to(total, steps.shape[:-1])[..., None]
    return -np.diff(np.concatenate([top, steps, 0 * top], axis=-1))


def subdivision(dimension: int, parts: int) -> Indices:
    """Freudenthal's equal parts of a simplex, as parts × corners × weights that sum to `parts`."""
    weights = weights_of(kuhn_simplices(lattice(*[parts] * dimension)), parts)
    return weights[(weights >= 0).all(axis=(1, 2))]


def unique_rows(rows: Array) -> tuple[Indices, Indices]:
    """The first of each kind of row, and each row's kind."""
    ranked = rows[order := np.lexsort(rows.T[::-1])]
    is_new = np.r_[True, (ranked[1:] != ranked[:-1]).any(axis=1)][: len(rows)]
    kind = np.empty(len(rows), int)
    kind[order] = np.cumsum(is_new) - 1
    return order[is_new], kind


def components(size: int, first: Indices, second: Indices) -> Indices:
    """For each of `size` things, the number of the group that these links put it in."""
    from scipy import sparse

    graph = sparse.coo_array((np.ones(len(first), bool), (first, second)), shape=(size, size))
    return sparse.csgraph.connected_components(graph, directed=False)[1]
