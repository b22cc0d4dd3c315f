"""septa's own levels of a mesh against a manufactured solution."""

from typing import TYPE_CHECKING

import numpy as np

from septa.compare._judging.assessment import CEILING, assess
from septa.compare._judging.error_table import Noise
from septa.compare._judging.levels import Level
from septa.compare._references.answers import Question, RequestQuestion
from septa.compare._references.mesh_levels import typical_sizes
from septa.compare._reports.findings import FORMULA, Findings, add_study
from septa.fem._meshed.solver import MeshSolver
from septa.model._basics.errors import UnresolvedError
from septa.model._meshes.regions import mesh_of

if TYPE_CHECKING:
    from septa.model._manufactured.solution import Manufactured

_POINTS = 1000
# The error that the time steps may leave, in units of their tolerance.
_OF_THE_STEPS = 10


def add_against_formula(
    report: Findings, question: Question, solvers: list[MeshSolver], solution: "Manufactured"
) -> None:
    """At points all over the mesh, since a few would show the order only by luck."""
    assert isinstance(question, RequestQuestion)
    if len(solvers) < 2:
        raise UnresolvedError("no finer level fits in memory: verify a coarser mesh")
    mesh, random = mesh_of(report.case.domain), np.random.default_rng(0)
    cells = random.integers(len(mesh.region), size=_POINTS)
    points = mesh.positions(random.dirichlet(np.full(mesh.dimension + 1, 2), (_POINTS, 1)), cells)[
        :, 0
    ]
    times = question.axes.get("t", np.array([np.inf]))
    exact = solution.u(
        mesh.region[cells], list(points.T), np.nan_to_num(times, posinf=0)[:, None]
    ).ravel()
    where = {"t": np.repeat(times, _POINTS)} if "t" in question.axes else {}
    where["point"] = np.tile(np.arange(_POINTS), len(times))
    size, ones = np.ptp(exact) or np.abs(exact).max() or 1.0, np.ones(len(exact))
    levels = [
        Level(
            values,
            exact,
            size * ones,
            0 * ones,
            where,
            np.tile(mesh.region[cells], len(times)),
            "region",
        )
        for values in (each.field(times, **question.conditions)(points).ravel() for each in solvers)
    ]
    least = _OF_THE_STEPS * solvers[-1].tol * max(np.abs(exact).max() / size, 1)
    noise = Noise(least, max(CEILING, least), "the time steps")
    study = assess(
        question.name, typical_sizes(solvers), levels, None, noise, solution.mismatch
    ).study
    places = dict(zip("xyz", np.tile(points.T, len(times)), strict=False))
    columns = {key: where[key] for key in where if key == "t"} | places
    columns |= {"exact": exact, "value": levels[-1].values}
    add_study(report, study, np.abs(levels[-1].errors), columns)
    report.notes.append(f"{question.name} is judged against {FORMULA}, at {_POINTS} points.")
