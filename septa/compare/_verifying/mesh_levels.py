"""The levels at which a mesh is studied."""

from dataclasses import replace

import numpy as np

from septa.compare._references.answers import representative_rows
from septa.compare._reports.findings import Findings, MeshView
from septa.fem._meshed.solver import MeshSolver
from septa.fem._meshed.system import fewest_unknowns
from septa.model._basics.checks import Indices
from septa.model._basics.errors import UnresolvedError
from septa.model._basics.limits import MAX_MESH_UNKNOWNS
from septa.model._case import Scan
from septa.model._meshes.field import MeshModes
from septa.model._meshes.regions import mesh_of

# Empirical: the unknowns of a finest level that takes seconds.
_COMFORTABLE = 25_000
# Into how many parts each edge is cut. The first series that is comfortable is taken.
_SERIES = ((1, 2, 4, 8), (1, 2, 4), (1, 2, 3))


def series_for(coarsest: MeshSolver, longest: int = 4) -> tuple[int, ...]:
    dimension = coarsest.domain.dimension
    per_part = fewest_unknowns(mesh_of(coarsest.domain), coarsest.order)
    for series in _SERIES:
        if len(series) <= longest and per_part * series[-1] ** dimension <= _COMFORTABLE:
            return series
    if 1.15 * per_part * _SERIES[-1][-1] ** dimension > MAX_MESH_UNKNOWNS[dimension]:
        raise UnresolvedError(
            f"a study cuts each edge in three, which would give {per_part * 3**dimension:.2g} "
            "unknowns, and "
            f"the limit is {MAX_MESH_UNKNOWNS[dimension]}: verify a coarser mesh, or a lower order"
        )
    return _SERIES[-1]


def rows_on_mesh(scan: Scan, dimension: int) -> Indices:
    """A signal costs seconds on a fine mesh, so a few weighted rows stand for a scan."""
    rows = representative_rows(
        replace(
            scan, verify=scan.verify if scan.verify == "all" else min(scan.verify, 6 - dimension)
        )
    )
    weighted = rows[scan.acquisition.b[rows] > 0]
    return weighted if weighted.size else rows[:1]


def typical_size(solver: MeshSolver) -> float:
    """As measured, since cutting a tetrahedron also makes longer edges. Long ones weigh most."""
    return float(np.mean(mesh_of(solver.domain).sizes ** 4) ** 0.25)


def note_level(report: Findings, solver: MeshSolver, modes: MeshModes) -> MeshView:
    report.mesh = view = report.mesh or MeshView(modes, [], [])
    view.unknowns.append(solver.unknowns)
    view.sizes.append(typical_size(solver))
    return view
