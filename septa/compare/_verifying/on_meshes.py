"""`verify` on a mesh, which has no exact answer: how septa's own levels converge."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, cast

import numpy as np

from septa.compare._judging.finding import Finding, Reason
from septa.compare._judging.levels import Level, plain_level
from septa.compare._judging.richardson import NEARLY_FIRST, Extrapolation, extrapolate
from septa.compare._judging.study import Study
from septa.compare._judging.uncertainty import Cause, Uncertainty
from septa.compare._references.answers import (
    Answer,
    Question,
    RequestQuestion,
    ScanQuestion,
    name_in_report,
    of_field,
    questions_of,
    rows_on_mesh,
)
from septa.compare._references.ladder import MeshLadder, Rungs, surroundings
from septa.compare._references.reference import Reference
from septa.compare._reports.findings import FORMULA, Findings, MeshView, add_study, study_of
from septa.compare._verifying.general_studies import GeneralStudies
from septa.compare._verifying.judge import Terms, judge_study
from septa.compare._verifying.projected import WITNESS, stepped_against_projected
from septa.model._basics.checks import Array, Floats
from septa.model._basics.errors import UnresolvedError
from septa.model._basics.progress import tracked
from septa.model._meshes.curvature import shape_error
from septa.model._meshes.field import MeshModes
from septa.model._meshes.locating import find_spots
from septa.model._meshes.regions import mesh_of

if TYPE_CHECKING:
    from septa.model._manufactured.solution import Manufactured

# A lower order than this is worth a word.
_SINGULAR = 1.7
# A formula is compared at so many points, since a few would show the order only by luck.
_POINTS = 1000
# The error that the time steps may leave, in units of their tolerance.
_OF_THE_STEPS = 10


def tasks_on_mesh(report: Findings, reference: Reference) -> dict[str, Callable[[], None]]:
    """Each adds its findings to the report. Time steps are the witness of projected signals."""
    case, ladder, solved = report.case, reference.ladder, list[ScanQuestion]()

    def describe() -> None:
        report.shape_error = shape_error(case.domain)
        if (order := ladder.plain.trusted) < _SINGULAR:
            report.notes.append(
                f"At its sharpest corner this domain lets an error fall only at order {order:.2g}, "
                "so the error bars trust no higher one."
            )

    def add(question: Question) -> None:
        if solution := question.exact:
            return _add_against_formula(report, question, ladder.plain, solution)
        _add_own_convergence(report, question, ladder)
        solved.extend([question] if isinstance(question, ScanQuestion) else [])

    def balance(studies: GeneralStudies) -> None:
        report.checks += studies.balance(ladder.as_meshed)

    def in_time(studies: GeneralStudies) -> None:
        for each in studies.on_a_mesh(ladder.as_meshed).values():
            report.studies += each()

    def witness() -> None:
        if solved:
            first = ladder.plain.solvers[0]
            report.comparisons.append(stepped_against_projected(first, solved, case.tolerance))

    questions = questions_of(case, partial(rows_on_mesh, dimension=case.domain.dimension))
    asked = {each.name: partial(add, each) for each in questions}
    for question in (each for each in questions if each.is_general):
        own = GeneralStudies(cast(RequestQuestion, question), reference)
        asked[f"{question.name}: balance"] = partial(balance, own)
        asked[f"{question.name}, time step"] = partial(in_time, own)
    return {"the shape": describe, **asked, WITNESS: witness}


def _add_own_convergence(report: Findings, question: Question, ladder: MeshLadder) -> None:
    rungs = ladder.plain
    by_level = [question.answers(each) for each in tracked(rungs.solvers, "levels of the mesh")]
    as_meshed = [each.order for each in rungs.solvers].index(report.case.order)
    if isinstance(modes := by_level[as_meshed][0].shapes, MeshModes):
        report.mesh = MeshView(modes, [each.unknowns for each in rungs.solvers])
    for answers in zip(*by_level, strict=True):
        if (finest := answers[-1]).table == "region_signal":  # the shares add up to the signal
            continue
        sizes = np.abs(finest.values)
        scale = np.where((sizes > 0) & (finest.column == "eigenvalue"), sizes, sizes.max() or 1.0)
        samples = np.array([_samples(question, each, rungs) for each in answers])
        found = extrapolate(rungs.h, samples, rungs.noise * scale, rungs.trusted)
        study = _study(
            name_in_report(question, finest), rungs, samples / scale[:, None], found, scale
        )
        columns = {**finest.coordinates, "value": finest.values, "order": found.order}
        columns |= {"extrapolated": found.limit, "gci": found.bands[-1] / scale}
        add_study(report, study, columns["gci"], columns)


def _samples(question: Question, answer: Answer, rungs: Rungs) -> Array:
    """As values × samples, for `extrapolate`."""
    if not isinstance(question, RequestQuestion) or answer.shapes is None:
        return answer.values[:, None]
    mesh = mesh_of(rungs.solvers[0].domain)
    cells, kind = np.unique(find_spots(mesh, question.axes["points"]).cell, return_inverse=True)
    around = surroundings(mesh, cells)
    values = answer.shapes(around.reshape(-1, mesh.dimension)).reshape(-1, *around.shape[:2])
    return np.c_[answer.values, values[:, kind].reshape(len(answer.values), -1)]


def _study(name: str, rungs: Rungs, samples: Array, found: Extrapolation, scale: Floats) -> Study:
    if len(rungs.h) < 3:
        figures = {"levels": len(rungs.h), "orders": sorted({k.order for k in rungs.solvers})}
        return study_of(name, Finding("unresolved", Reason.TOO_FEW_LEVELS_FIT, figures))
    corner = {Cause.SHARP_CORNER: float(rungs.trusted < NEARLY_FIRST)}
    levels = [plain_level(k.ravel(), 0 * k.ravel(), 1.0, rungs.noise) for k in samples]
    levels = [replace(each, uncertainty=each.uncertainty | corner) for each in levels]
    study = judge_study(name, rungs.h, levels, Terms(has_exact=False, may_be_trivial=True))
    return replace(study, extrapolated=found.limit, gci=(found.bands / scale).max(axis=1))


def _add_against_formula(
    report: Findings, question: Question, rungs: Rungs, solution: "Manufactured"
) -> None:
    assert isinstance(question, RequestQuestion)
    if len(rungs.h) < 2:
        raise UnresolvedError("no finer level fits in memory: verify a coarser mesh")
    mesh, random = mesh_of(report.case.domain), np.random.default_rng(0)
    cells = random.integers(len(mesh.region), size=_POINTS)
    places = random.dirichlet(np.full(mesh.dimension + 1, 2), (_POINTS, 1))
    points, times = mesh.positions(places, cells)[:, 0], question.axes.get("t", np.array([np.inf]))
    moments, regions = np.nan_to_num(times, posinf=0)[:, None], mesh.region[cells]
    where = {"t": np.repeat(times, _POINTS)} if "t" in question.axes else {}
    numbered = where | {"point": np.tile(np.arange(_POINTS), len(times))}
    solved = [
        each.evolve(points, times, **question.with_laws)
        for each in tracked(rungs.solvers, "levels of the mesh")
    ]
    for field in solution.formulas:
        exact = solution.u(field, regions, list(points.T), moments).ravel()
        size = np.ptp(exact) or np.abs(exact).max() or 1.0
        steps = _OF_THE_STEPS * rungs.solvers[-1].tol * max(np.abs(exact).max(), size)
        known = Uncertainty({Cause.ROUND_OFF: steps, Cause.SHAPE: solution.mismatch * size})
        rest = exact, np.full(len(exact), size), numbered, np.tile(regions, len(times)), known
        is_named = isinstance(solved[0], dict)
        levels = [Level((each[field] if is_named else each).ravel(), *rest) for each in solved]
        study = judge_study(
            of_field(question.name, field * is_named), rungs.h, levels, Terms(part="region")
        )
        columns = where | dict(zip("xyz", np.tile(points.T, len(times)), strict=False))
        columns |= {"exact": exact, "value": levels[-1].values}
        add_study(report, study, np.abs(levels[-1].errors), columns)
    report.notes.append(f"{question.name} is judged against {FORMULA}, at {_POINTS} points.")
