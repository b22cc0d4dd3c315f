"""Someone's points in septa's mesh, where one point may mean several things."""

import numpy as np

from septa.compare._references.query import query_of
from septa.compare._references.reference import Reference
from septa.compare._references.rows import Rows, rows_of, whole_numbers
from septa.io._results.results import Results
from septa.model._basics.checks import Array, Floats, Indices
from septa.model._basics.errors import InputError
from septa.model._case import Request
from septa.model._meshes.curvature import sags_near, shape_error
from septa.model._meshes.locating import OUTSIDE, cells_near, find_spots
from septa.model._meshes.regions import Regions, links_of, mesh_of
from septa.model._meshes.ridges import facet_normals
from septa.model._meshes.simplex import unique_rows

# In a cell's weights: a point this near to a facet is on it, whatever its digits; and this far
# from a barrier it is on one side, in any refinement.
_ON_FACET, _ASIDE = 1e-6, 1e-8
# A curved wall or barrier may be this far from the facet that stands for it; or in a thin cell,
# this many times its estimated sag, which beside a corner is only half the true one.
_SAG, _SAGS = 0.1, 3.0


def mesh_rows(
    reference: Reference, table: Results, name: str, request: Request, column: str
) -> Rows:
    """A point on a barrier may mean either side, and a flux at a corner either wall. The one
    nearest to the value given is taken."""
    if column not in ("u", "concentration", "flux"):
        raise InputError(f"on a mesh, {column} is not judged: leave its column out with --column")
    domain, where = reference.case.domain, {"t": table["t"]} if "t" in table else {}
    query, title = (
        query_of(reference.case, request, column, where),
        f"{name} {column}".removesuffix(" u"),
    )
    if column == "flux" and "index" in table:
        query = query.moved(index=whole_numbers(table, "index", len(domain.boundaries)))
        return rows_of(table, title, query.at, query, reference)
    row, readings = _readings_of(domain, table, on_walls=column == "flux")
    quick = reference.values(options := query.take(row).moved(**readings))
    order = np.lexsort((np.nan_to_num(np.abs(table[column][row] - quick), nan=0), row))
    best = order[np.searchsorted(row[order], np.arange(len(table)))]
    where = where | {axis: table[axis] for axis in "xyz"[: domain.dimension]}
    return rows_of(table, title, where, options.take(best), reference, quick[best])


def _leeway(domain: Regions) -> Floats:
    """For each cell, how far in its weights a point on a curve may lie beyond it."""
    mesh = mesh_of(domain)
    cells, corners = np.arange(len(mesh.region)), mesh.dimension + 1
    if not shape_error(domain):
        return np.zeros(len(cells))
    slopes = facet_normals(mesh, np.full((len(cells), corners), 1 / corners), cells)
    return np.maximum(_SAG, _SAGS * sags_near(domain) * np.linalg.norm(slopes, axis=2).max(axis=1))


def _readings_of(
    domain: Regions, table: Results, on_walls: bool
) -> tuple[Indices, dict[str, Array]]:
    """The row of each reading, and its columns of a `Query`."""
    mesh, axes = mesh_of(domain), "xyz"[: domain.dimension]
    if "z" in table and mesh.dimension == 2 and np.ptp(table["z"]):
        raise InputError("the case's mesh is flat, but the points differ in z")
    given = np.column_stack([table[axis] for axis in axes])
    first, kind = unique_rows(given)
    rounding = sum(table.precision[axis].rounding[first] for axis in axes)
    leeway = _leeway(domain)
    best = find_spots(mesh, given[first], outside=np.maximum(leeway, OUTSIDE))
    point, (cell, place) = cells_near(mesh, given[first], best)
    heights = 1 / np.linalg.norm(slopes := facet_normals(mesh, place.clip(0), cell), axis=2)
    slack = _ON_FACET + np.asarray(rounding)[point, None] / heights
    facets = mesh.facet_opposite[cell]
    is_outer, is_barrier = mesh.facets.is_outer[facets], links_of(domain)[facets] < np.inf
    is_barrier &= ~is_outer
    is_best = cell == best.cell[point]
    slack = np.maximum(slack, (is_barrier | is_outer) * leeway[cell, None])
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
    inward = np.maximum(place, _ASIDE * is_barrier)[chosen]
    points = mesh.positions((inward / inward.sum(axis=1, keepdims=True))[:, None], cell[chosen])[
        :, 0
    ]
    readings = dict(zip(axes, given[first][point[chosen]].T, strict=True))
    readings |= {"point": points, "layer": mesh.region[cell[chosen]]}
    if on_walls:
        readings["normal"] = -slopes[chosen, side] * heights[chosen, side, None]
    # Each row takes all the readings of its point, which lie together.
    starts, counts = np.searchsorted(point[chosen], kind), np.bincount(point[chosen])[kind]
    row = np.repeat(np.arange(len(table)), counts)
    reading = starts[row] + np.arange(len(row)) - (np.cumsum(counts) - counts)[row]
    return row, {name: column[reading] for name, column in readings.items()}
