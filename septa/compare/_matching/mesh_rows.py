"""Someone's points in septa's mesh, where one point may mean several things."""

from typing import cast

import numpy as np

from septa.compare._references.answers import of_field
from septa.compare._references.reference import Reference
from septa.compare._references.rows import Rows, rows_of, whole_numbers
from septa.io._results.results import Results
from septa.model._basics.checks import Array, Floats, Indices
from septa.model._basics.errors import InputError
from septa.model._case import Request
from septa.model._meshes.curvature import rounded, shape_error
from septa.model._meshes.locating import Spots, cells_near, find_spots, places_in, search
from septa.model._meshes.mesh import Mesh
from septa.model._meshes.regions import Regions, links_of, mesh_of, walls_of
from septa.model._meshes.ridges import facet_normals
from septa.model._meshes.simplex import unique_rows

# In a cell's weights: a point this near to a facet is on it, whatever its digits; and this far
# from a barrier it is on one side, in any refinement.
_ON_FACET, _ASIDE = 1e-6, 1e-8
# A curved wall or barrier may be this far from the facet that stands for it. Beside thin cells,
# it may be this many times the estimated sag away.
_SAG, _SAGS = 0.1, 3.0
# So many cells at the wall are tried for such a point.
_CANDIDATES = 16


def mesh_rows(
    reference: Reference, table: Results, name: str, request: Request, column: str
) -> Rows:
    """A point on a barrier may mean either side, and a flux at a corner either wall. The one
    nearest to the value given is taken."""
    if column not in ("u", "concentration", "flux"):
        raise InputError(f"on a mesh, {column} is not judged: leave its column out with --column")
    domain, where = reference.case.domain, {"t": table["t"]} if "t" in table else {}
    query, title = (
        reference.query(request, column, where, table.field),
        of_field(f"{name} {column}".removesuffix(" u"), table.field),
    )
    if column == "flux" and "index" in table:
        query = query.moved(index=whole_numbers(table, "index", len(domain.boundaries)))
        return rows_of(table, title, query.at, query, reference)
    # The formulas of two regions may differ on any facet between them.
    barriers = (
        walls_of(cast(Regions, query.own))
        if query.exact or query.is_general
        else links_of(domain) < np.inf
    )
    row, readings = _readings_of(domain, table, barriers, on_walls=column == "flux")
    quick = reference.values(options := query.take(row).moved(**readings))
    order = np.lexsort((np.nan_to_num(np.abs(table[column][row] - quick), nan=0), row))
    best = order[np.searchsorted(row[order], np.arange(len(table)))]
    where = where | {axis: table[axis] for axis in "xyz"[: domain.dimension]}
    return rows_of(table, title, where, options.take(best), reference, quick[best])


def _sags(domain: Regions) -> Floats:
    """Return about how far each cell's facets lie from the curves that they stand for."""
    return np.linalg.norm(rounded(domain, 1.0).nodes - rounded(domain, 0.0).nodes, axis=2).max(1)


def _nearest_cells(domain: Regions, points: Floats) -> Spots:
    """The points on a curve lie beyond the straight facets that stand for it. Thin cells are
    nearest to them by their distance, and not by their weights."""
    from scipy.spatial import KDTree

    mesh = mesh_of(domain)
    if not shape_error(domain):
        return find_spots(mesh, points)
    spots, depth = search(mesh, points, np.arange(len(mesh.region)), 4096)
    if not (far := np.flatnonzero(depth < -_SAG)).size:
        return spots
    walls = np.unique(mesh.facets.cells[mesh.facets.is_outer, 0])
    count = min(_CANDIDATES, len(walls))
    cell = walls[KDTree(mesh.centres[walls]).query(points[far], count)[1].ravel()]
    place = places_in(mesh, tried := points[far].repeat(count, axis=0), cell)
    gaps = np.linalg.norm(tried - _nearest_within(mesh, Spots(cell, place), 0.0), axis=1)
    best = gaps.reshape(-1, count).argmin(axis=1) + count * np.arange(len(far))
    if (beyond := far[~(gaps[best] <= _SAGS * _sags(domain).max())]).size:
        raise InputError(
            f"points must lie in the mesh, got {points[beyond[0]].tolist()}. If that is on a "
            "curve which its facets miss, give the case a finer mesh, or a curved one"
        )
    spots.cell[far], spots.place[far] = cell[best], place[best]
    return spots


def _cells_in_reach(domain: Regions, points: Floats, barriers: Array) -> tuple[Indices, Indices]:
    """Return points, each with the cells on both sides of a barrier near it. Between a facet and
    its curve there is room for several thin cells."""
    from scipy.spatial import KDTree

    mesh = mesh_of(domain)
    if not (sides := mesh.facets.cells[barriers & ~mesh.facets.is_outer]).size:
        return np.zeros(0, int), np.zeros(0, int)
    ranks = range(1, 1 + min(2**mesh.dimension, len(sides)))
    gaps, near = KDTree(mesh.centres[sides].mean(axis=1)).query(points, ranks)
    point, rank = np.nonzero(gaps < mesh.sizes[sides].max(axis=1)[near])
    return point.repeat(2), sides[near[point, rank]].ravel()


def _nearest_within(mesh: Mesh, spots: Spots, least: Floats | float) -> Floats:
    """The points of these cells that have at `least` such weights. One that is outside first moves
    straight onto the facet that it is furthest beyond."""
    cell, place = spots.cell, np.nan_to_num(spots.place, neginf=-1)
    slopes, rows = facet_normals(mesh, place.clip(0), cell), np.arange(len(cell))
    side = place.argmin(axis=1)
    rates = (slopes @ slopes[rows, side, :, None])[..., 0]
    place = place - (place[rows, side].clip(max=0) / rates[rows, side])[:, None] * rates
    place = np.maximum(place, least) + 1e-300
    return mesh.positions((place / place.sum(axis=1, keepdims=True))[:, None], cell)[:, 0]


def _readings_of(
    domain: Regions, table: Results, barriers: Array, on_walls: bool
) -> tuple[Indices, dict[str, Array]]:
    """The row of each reading, and its columns of a `Query`."""
    mesh, axes = mesh_of(domain), "xyz"[: domain.dimension]
    if "z" in table and mesh.dimension == 2 and np.ptp(table["z"]):
        raise InputError("the case's mesh is flat, but the points differ in z")
    given = np.column_stack([table[axis] for axis in axes])
    first, kind = unique_rows(given)
    rounding = sum(table.precision[axis].rounding[first] for axis in axes)
    best = _nearest_cells(domain, given[first])
    point, (cell, place) = cells_near(mesh, given[first], best)
    if is_curved := bool(shape_error(domain)):
        beside, across = _cells_in_reach(domain, given[first], barriers)
        point, cell = np.unique([np.r_[point, beside], np.r_[cell, across]], axis=1)
        place = places_in(mesh, given[first][point], cell)
    heights = 1 / np.linalg.norm(slopes := facet_normals(mesh, place.clip(0), cell), axis=2)
    slack = _ON_FACET + np.asarray(rounding)[point, None] / heights
    facets = mesh.facet_opposite[cell]
    is_outer, is_barrier = mesh.facets.is_outer[facets], barriers[facets]
    is_barrier &= ~is_outer
    is_best = cell == best.cell[point]
    if is_curved:
        reach = np.maximum(_SAG, _SAGS * _sags(domain)[cell, None] / heights)
        slack = np.where(is_barrier | is_outer, np.maximum(slack, reach), slack)
    holds = is_best | (place >= -slack).all(axis=1)
    if on_walls:
        chosen, side = np.nonzero(holds[:, None] & is_outer & (place <= slack))
        if (inside := np.setdiff1d(np.arange(len(first)), point[chosen])).size:
            raise InputError(
                f"a flux is judged on the outside, where it has a direction, but "
                f"{given[first][inside[0]].tolist()} is not"
            )
    else:
        chosen = np.flatnonzero(is_best | (holds & (is_barrier & (place <= slack)).any(axis=1)))
    points = _nearest_within(mesh, Spots(cell[chosen], place[chosen]), _ASIDE * is_barrier[chosen])
    readings = dict(zip(axes, given[first][point[chosen]].T, strict=True))
    readings |= {"point": points, "layer": mesh.region[cell[chosen]]}
    if on_walls:
        readings["normal"] = -slopes[chosen, side] * heights[chosen, side, None]
    # Each row takes all the readings of its point, which lie together.
    starts, counts = np.searchsorted(point[chosen], kind), np.bincount(point[chosen])[kind]
    row = np.repeat(np.arange(len(table)), counts)
    reading = starts[row] + np.arange(len(row)) - (np.cumsum(counts) - counts)[row]
    return row, {name: column[reading] for name, column in readings.items()}
