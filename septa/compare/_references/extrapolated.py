"""The reference on a mesh, which has no exact answer: finite elements on ever finer levels."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from septa.compare._judging.analysis import analyse
from septa.compare._judging.richardson import NEARLY_FIRST, extrapolate
from septa.compare._judging.study import Study
from septa.compare._references.answers import Answer, Estimate, Question, representative_rows
from septa.compare._references.mesh_levels import level_solver, series_for, typical_sizes
from septa.fem._meshed.solver import MeshSolver
from septa.model._basics.checks import Indices
from septa.model._basics.progress import tracked
from septa.model._case import Case, Scan
from septa.model._meshes.corners import least_exponent
from septa.model._meshes.regions import Regions

_TOO_SHARP = "at so sharp a corner these levels cannot show convergence; grade the mesh towards it"
_TOO_FEW = {
    1: "no finer level fits in memory, so there is no error bar: verify a coarser mesh",
    2: "only two levels fit in memory and time, {}. They cannot show an order, nor that the values "
    "settle, so the error bar assumes first order",
}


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
        self.coarsest = level_solver(case.medium, case.order, case.tolerance)
        # What the coarsest level answered, by the question's name.
        self.as_meshed: dict[str, list[Answer]] = {}

    @cached_property
    def solvers(self) -> list[MeshSolver]:
        case, coarsest = self._case, self.coarsest
        if not self._refine:
            return [coarsest]
        in_time = bool(case.scans) or any("t" in each.axes for each in case.requests)
        series = series_for(coarsest, in_time, longest=3)
        if len(series) == 1 and case.order > 1:
            return [level_solver(case.medium, case.order - 1, case.tolerance), coarsest]
        finer = (case.medium.refined(parts) for parts in series[1:])
        return [coarsest, *(level_solver(each, case.order, case.tolerance) for each in finer)]

    @cached_property
    def trusted_order(self) -> float:
        """That of the sharpest corner, and at most 2."""
        return 2 * least_exponent(self._case.medium)

    def estimates(self, question: Question) -> list[Estimate]:
        by_level = [question.answers(each) for each in tracked(self.solvers, "levels of the mesh")]
        self.as_meshed[question.name] = by_level[self.solvers.index(self.coarsest)]
        if not self._refine:
            return [Estimate(each, np.nan) for each in by_level[0]]
        return [self._estimate(each) for each in zip(*by_level, strict=True)]

    def _estimate(self, answers: tuple[Answer, ...]) -> Estimate:
        values, finest = np.array([each.values for each in answers]), answers[-1]
        noise = self.solvers[-1].tol
        h, sizes = typical_sizes(self.solvers), np.abs(finest.values)
        is_own = (sizes > 0) & (finest.column == "eigenvalue")
        scale = np.where(is_own, sizes, sizes.max() or 1.0)
        found = extrapolate(h, values, noise * scale, self.trusted_order)
        if len(h) < 3:
            orders = sorted({each.order for each in self.solvers})
            kind = "of the orders {} and {}".format(*orders) if orders[1:] else "not three"
            study = Study(finest.name, "unresolved", _TOO_FEW[len(h)].format(kind))
            return Estimate(finest, found.bands[-1] / scale, found, study)
        study = analyse(h, values / scale, noise=noise, name=finest.name)
        if study.verdict == "disagree" and self.trusted_order < NEARLY_FIRST:
            message = f"observed order {study.observed_order:.2f}: {_TOO_SHARP}"
            study = replace(study, verdict="unresolved", message=message)
        study = replace(study, extrapolated=found.limit, gci=(found.bands / scale).max(axis=1))
        return Estimate(finest, found.bands[-1] / scale, found, study)
