"""Which cell a point lies in, and where. Curved cells are inverted by Newton's method."""

from typing import NamedTuple

import numpy as np

from septa.model._basics.checks import Floats, Indices
from septa.model._basics.errors import InputError
from septa.model._meshes.mesh import Mesh

# A point this far outside every cell, in its weights, is outside the mesh. A quadratic wall misses
# the round one that it stands for by far less, and a straight one by about this.
OUTSIDE = 0.05
# A point this near to a facet is on it.
_ON_FACET = 1e-9
_CANDIDATES, _NEWTON_STEPS, _AT_ONCE = 8, 6, 200_000


class Spots(NamedTuple):
    """Points as a cell and a place in it, which keeps the side at a barrier."""

    cell: Indices
    place: Floats


def search(mesh: Mesh, points: Floats, cells: Indices, most: int) -> tuple[Spots, Floats]:
    """The best of `cells` for each point, among the `most` nearest; and its least weight there.

    On a barrier it is the later region.
    """
    from scipy.spatial import KDTree

    tree, count = KDTree(mesh.centres[cells]), _CANDIDATES
    cell = np.zeros(len(points), int)
    place = np.zeros((len(points), mesh.dimension + 1))
    depth = np.full(len(points), -np.inf)
    waiting = np.arange(len(points))
    while waiting.size:
        count = min(count, len(cells))
        for rows in np.array_split(waiting, len(waiting) * count // _AT_ONCE + 1):
            near = cells[tree.query(points[rows], list(range(1, count + 1)))[1]]
            places = places_in(mesh, np.repeat(points[rows], count, axis=0), near.ravel()).reshape(
                *near.shape, mesh.dimension + 1
            )
            least = places.min(axis=2)
            best = np.argmax(np.where(least > -_ON_FACET, 1 + mesh.region[near], least), axis=1)
            chosen = np.arange(len(rows)), best
            cell[rows], place[rows], depth[rows] = near[chosen], places[chosen], least[chosen]
        # A point on a facet may have the other side among cells that are further away.
        is_open = depth[waiting] < (_ON_FACET if count == _CANDIDATES else -_ON_FACET)
        waiting, count = waiting[is_open & (count < min(most, len(cells)))], 8 * count
    return Spots(cell, place), depth


def places_in(mesh: Mesh, points: Floats, cells: Indices) -> Floats:
    """The weights of each point in its cell, which need not hold it."""
    corners = mesh.nodes[cells, : mesh.dimension + 1]
    steps = np.linalg.solve(
        (corners[:, 1:] - corners[:, :1]).swapaxes(1, 2), (points - corners[:, 0])[..., None]
    )[..., 0]
    places = np.c_[1 - steps.sum(axis=1), steps]
    if not mesh.is_curved:
        return places
    # A thin curved cell may lie far from the straight one with the same corners.
    near = np.flatnonzero(np.linalg.norm(points - mesh.centres[cells], axis=1) < mesh.sizes[cells])
    places[near] = 1 / (mesh.dimension + 1)
    with np.errstate(all="ignore"):
        for _ in range(_NEWTON_STEPS + 1):
            misfit = points[near] - mesh.positions(places[near, None], cells[near])[:, 0]
            jacobians = mesh.jacobians(places[near, None], cells[near])[:, 0]
            jacobians[np.linalg.det(jacobians) == 0] = np.eye(mesh.dimension)
            steps = np.linalg.solve(jacobians, misfit[..., None])[..., 0]
            places[near] = np.clip(places[near] + np.c_[-steps.sum(axis=1), steps], -3, 4)
    places[near[~(np.abs(steps).max(axis=1, initial=0) < 1e-6)]] = -np.inf
    return places


def find_spots(mesh: Mesh, points: Floats, region: int | None = None) -> Spots:
    cells = np.arange(len(mesh.region)) if region is None else np.flatnonzero(mesh.region == region)
    spots, depth = search(mesh, points, cells, 4096)
    if (is_outside := depth < -OUTSIDE).any():
        where = "the mesh" if region is None else f"the region {mesh.names[region]!r}"
        low, high = (k(mesh.nodes[cells], axis=(0, 1)) for k in (np.min, np.max))
        spans = " × ".join(f"[{a:.4g}, {b:.4g}]" for a, b in zip(low, high, strict=True))
        raise InputError(
            f"points must lie in {where}, got {points[is_outside][0].tolist()}. It spans {spans}, "
            "in the unit of length that the points must have too"
        )
    return spots


def cells_near(mesh: Mesh, points: Floats, spots: Spots) -> tuple[Indices, Spots]:
    """For each point, in order: its place in the cells around the nearest corner of its `spots`,
    and around the next nearest. Those are all that can hold it."""
    from scipy import sparse

    cells = np.repeat(np.arange(len(mesh.region)), mesh.dimension + 1)
    around = sparse.csr_array((np.ones(len(cells)), (mesh.corners.ravel(), cells)))
    nearest = np.take_along_axis(mesh.corners[spots.cell], np.argsort(-spots.place)[:, :2], axis=1)
    point, cell = (around[nearest[:, 0]] + around[nearest[:, 1]]).nonzero()
    return point, Spots(cell, places_in(mesh, points[point], cell))
