"""The levels of a study on a mesh: the best that memory allows."""

from typing import cast

import numpy as np

from septa.fem._meshed.solver import MeshSolver, method_of
from septa.fem._meshed.system import fewest_unknowns
from septa.model._basics.checks import Floats
from septa.model._basics.limits import MAX_CELLS, MAX_MESH_UNKNOWNS
from septa.model._equations.coupled import Coupled, shape_of
from septa.model._meshes.regions import Regions, mesh_of

# Time steps are converged this far below the case's tolerance.
_MARGIN = 100
# Empirical: the unknowns of a finest level that takes seconds; and in 3D, of one on which time
# steps take minutes.
_COMFORTABLE, _MOST_STEPPED = 25_000, 130_000
# Empirical, by dimension: the most unknowns of the general solver, times their weight.
_MOST_WEIGHT = {2: 400_000, 3: 60_000}
# Into how many parts each edge is cut. The first series that is comfortable is taken.
_SERIES = ((1, 2, 4, 8), (1, 2, 4), (1, 2, 3))
# What a level may take. Empirical, by dimension: the bytes of an unknown before any factor, and the
# power of the unknowns with which the factor grows.
_MOST_BYTES, _BYTES_EACH, _GROWTH = 6e9, {2: 3000, 3: 12_000}, {2: 1.2, 3: 1.5}


def mesh_solver(domain: Regions | Coupled, order: int, tolerance: float) -> MeshSolver:
    return MeshSolver(domain, order, max(tolerance / _MARGIN, 1e-10))


def level_solver(domain: Regions | Coupled, order: int, tolerance: float) -> MeshSolver:
    """On a large mesh the margin would cost more than all the rest."""
    if fewest_unknowns(mesh_of(cast(Regions, shape_of(domain))), order) > 2 * _COMFORTABLE:
        return MeshSolver(domain, order, max(tolerance, 1e-10))
    return mesh_solver(domain, order, tolerance)


def series_for(
    coarsest: MeshSolver, in_time: bool, longest: int = 4, weight: int = 1
) -> tuple[int, ...]:
    """It has fewer than three levels if no more fit. An unknown of the general solver has a
    `weight` above 1."""
    mesh = mesh_of(coarsest.domain)
    dimension, in_bulk = mesh.dimension, fewest_unknowns(mesh, coarsest.order)
    for series in _SERIES:
        if len(series) <= longest and weight * in_bulk * series[-1] ** dimension <= _COMFORTABLE:
            return series

    def fits(parts: int) -> bool:
        if weight > 1:
            return weight * in_bulk * parts**dimension <= _MOST_WEIGHT[dimension]
        unknowns = (in_bulk * parts + max(coarsest.unknowns - in_bulk, 0)) * parts ** (
            dimension - 1
        )
        growth = (unknowns / coarsest.unknowns) ** _GROWTH[dimension]
        needed = method_of(coarsest).elimination.bytes * growth + _BYTES_EACH[dimension] * unknowns
        most = _MOST_STEPPED if in_time and dimension == 3 else MAX_MESH_UNKNOWNS
        cells = len(mesh.region) * parts**dimension
        return needed <= _MOST_BYTES and unknowns <= most and cells <= MAX_CELLS

    return (1, *filter(fits, (2, 3)))


def typical_sizes(solvers: list[MeshSolver]) -> Floats:
    """As measured, since cutting a tetrahedron also makes longer edges. Long ones weigh most. A
    lower order counts as larger cells."""
    sizes = [np.mean(mesh_of(each.domain).sizes ** 4) ** 0.25 for each in solvers]
    return np.array(sizes) * [solvers[-1].order / each.order for each in solvers]
