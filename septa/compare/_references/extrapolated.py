"""The reference on a mesh, which has no exact answer: finite elements on ever finer levels."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from septa.compare._judging.analysis import analyse
from septa.compare._judging.richardson import extrapolate
from septa.compare._references.answers import Answer, Estimate, Question, representative_rows
from septa.fem._meshed.solver import MeshSolver
from septa.fem._meshed.system import fewest_unknowns
from septa.model._basics.checks import Floats, Indices
from septa.model._basics.errors import UnresolvedError
from septa.model._basics.limits import MAX_MESH_UNKNOWNS
from septa.model._case import Case, Scan
from septa.model._meshes.regions import Regions, mesh_of

# Time steps are converged this far below the case's tolerance.
_MARGIN = 100
# Empirical: the unknowns of a finest level that takes seconds.
_COMFORTABLE = 25_000
# Into how many parts each edge is cut. The first series that is comfortable is taken.
_SERIES = ((1, 2, 4, 8), (1, 2, 4), (1, 2, 3))
# At a corner the error has a slow part, which three levels may not show yet beside a faster one.
# So no higher order than this is trusted.
_MOST_TRUSTED = 2.0


def mesh_solver(domain: Regions, order: int, tolerance: float) -> MeshSolver:
    return MeshSolver(domain, order, max(tolerance / _MARGIN, 1e-10))


def series_for(coarsest: MeshSolver, longest: int = 4) -> tuple[int, ...]:
    dimension = coarsest.domain.dimension
    per_part = fewest_unknowns(mesh_of(coarsest.domain), coarsest.order)
    for series in _SERIES:
        if len(series) <= longest and per_part * series[-1] ** dimension <= _COMFORTABLE:
            return series
    if 1.15 * per_part * _SERIES[-1][-1] ** dimension > MAX_MESH_UNKNOWNS[dimension]:
        raise UnresolvedError(
            f"a study cuts each edge in three, which would give {per_part * 3**dimension:.2g} "
            f"unknowns, and the limit is {MAX_MESH_UNKNOWNS[dimension]}: verify a coarser mesh, or "
            "a lower order"
        )
    return _SERIES[-1]


def typical_sizes(solvers: list[MeshSolver]) -> Floats:
    """As measured, since cutting a tetrahedron also makes longer edges. Long ones weigh most."""
    return np.array([np.mean(mesh_of(each.domain).sizes ** 4) ** 0.25 for each in solvers])


def rows_on_mesh(scan: Scan, dimension: int) -> Indices:
    """A signal costs seconds on a fine mesh, so a few weighted rows stand for a scan."""
    few = scan.verify if scan.verify == "all" else min(scan.verify, 6 - dimension)
    rows = representative_rows(replace(scan, verify=few))
    weighted = rows[scan.acquisition.b[rows] > 0]
    return weighted if weighted.size else rows[:1]


class Extrapolated:
    """See `Reference`. Its values are the finest level's, and its bands their convergence
    indices."""

    def __init__(self, case: Case[Regions], refine: bool) -> None:
        self._case, self._refine = case, refine
        self.coarsest = mesh_solver(case.medium, case.order, case.tolerance)
        # What the coarsest level answered, by the question's name.
        self.as_meshed: dict[str, list[Answer]] = {}

    @cached_property
    def solvers(self) -> list[MeshSolver]:
        case, series = self._case, series_for(self.coarsest, longest=3) if self._refine else (1,)
        finer = [case.medium.refined(parts) for parts in series[1:]]
        return [self.coarsest, *(mesh_solver(each, case.order, case.tolerance) for each in finer)]

    def estimates(self, question: Question) -> list[Estimate]:
        by_level = [question.answers(each) for each in self.solvers]
        self.as_meshed[question.name] = by_level[0]
        if not self._refine:
            return [Estimate(each, np.nan) for each in by_level[0]]
        return [self._estimate(each) for each in zip(*by_level, strict=True)]

    def _estimate(self, answers: tuple[Answer, ...]) -> Estimate:
        values, finest = np.array([each.values for each in answers]), answers[-1]
        noise = self.coarsest.tol
        h, sizes = typical_sizes(self.solvers), np.abs(finest.values)
        is_own = (sizes > 0) & (finest.column == "eigenvalue")
        scale = np.where(is_own, sizes, sizes.max() or 1.0)
        found = extrapolate(h, values, noise * scale, _MOST_TRUSTED)
        study = analyse(h, values / scale, noise=noise, name=finest.name)
        study = replace(study, extrapolated=found.limit, gci=(found.bands / scale).max(axis=1))
        return Estimate(finest, found.bands[-1] / scale, found, study)
