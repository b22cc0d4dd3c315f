"""Put all that a case asks to its reference, and compare a solver with that."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from os import PathLike
from typing import Any, NamedTuple, cast

import numpy as np

from septa.compare._judging.comparison import Comparison
from septa.compare._judging.finding import Finding, Reason
from septa.compare._judging.study import Study
from septa.compare._references.answers import (
    Answer,
    AnySolver,
    Question,
    RequestQuestion,
    ScanQuestion,
    name_in_report,
    questions_of,
    representative_rows,
    require_questions,
)
from septa.compare._references.mode_errors import mode_errors
from septa.compare._references.query import Query, signal_query, spectrum_query
from septa.compare._references.reference import Reference, general_tol
from septa.compare._references.rows import Rows
from septa.compare._reports.baseline import hold_to, read_baseline
from septa.compare._reports.findings import (
    EXACT,
    FORMULA,
    NOTHING,
    OWN_ELEMENTS,
    ModesComparison,
    SignalComparison,
    comparison_of,
    leave_out,
    showing,
    study_of,
)
from septa.compare._reports.report import Report
from septa.compare._verifying import convergence, transport_studies
from septa.compare._verifying.comparing import compared
from septa.compare._verifying.general_studies import GeneralStudies
from septa.compare._verifying.mesh_against_exact import add_mesh_studies
from septa.compare._verifying.mode_checks import against_exact_modes, solo_checks
from septa.compare._verifying.on_meshes import tasks_on_mesh
from septa.compare._verifying.witness import witnessed
from septa.fem._layered.solver import FEMSolver, options_of
from septa.model._basics.checks import Array
from septa.model._basics.docstrings import with_shared_entries
from septa.model._basics.errors import InputError, UnresolvedError
from septa.model._basics.names import spellchecked
from septa.model._basics.progress import Progress, silent
from septa.model._case import Case
from septa.model._equations.bodies import Layered, fields_of
from septa.model._equations.coupled import is_meshed, stack_in
from septa.model._equations.properties import is_general, is_plain
from septa.model._meshes.regions import Regions, mesh_of
from septa.model._sequences.acquisition import select
from septa.model._stacks.geometry import mode_count
from septa.model._stacks.medium import is_unbounded
from septa.questions._layered.solver import Solver
from septa.spectral._solver import SpectralSolver

# The exact solver's own promise, whatever the case's tolerance.
_EXACT_TOLERANCE = 1e-10
_NO_EXACT_ANSWER = (
    "There is no exact answer for this domain. The values are finite elements on the finest level, "
    "each with its observed order, extrapolated value and grid convergence index (gci), a relative "
    "error band."
)


class _Task(NamedTuple):
    """It adds its findings to the report, or else is unresolved, as a comparison or a study."""

    name: str
    run: Callable[[], object]
    is_study: bool = False


@spellchecked
@with_shared_entries
def verify(
    case: Case | Layered | Regions,
    solver: AnySolver = None,
    *,
    studies: bool = True,
    progress: Progress = silent,
    strict: bool = False,
    baseline: str | PathLike[str] | None = None,
) -> Report:
    """Solve a case exactly and with another solver, and compare.

    Parameters
    ----------
    case : Case, Medium or Domain
        What to compute. A body alone asks for its modes. A `Domain` has no exact answer, and is
        always judged by its own convergence.
    solver : object, optional
        Any object with some of the methods of `SpectralSolver`, set up for the case's medium. By
        default it is finite elements, and a mesh that the case names is a third solver.
    studies : bool
        With the default solver, add studies of the convergence of both.
    {progress}
    strict : bool
        Fail if the solver lacks what the case asks. Otherwise the verdict line only counts it.
    {baseline}

    Returns
    -------
    Report
        The verdicts. Nothing is written until its `write` is called.
    """
    if not isinstance(case, Case | Layered | Regions):
        raise InputError(f"case must be a Case or a Medium, or a Domain, got {type(case).__name__}")
    asked = case if isinstance(case, Case) else Case(cast(Any, case))
    reference, missing, earlier = Reference(asked), list[str](), read_baseline(baseline)
    if not is_meshed(asked.medium):
        run = _AgainstExact(asked, reference, solver, missing)
        report, tasks = (
            run.report,
            run.comparisons() + (run.studies(studies) if solver is None else []),
        )
    elif solver is None:
        settings = {"tolerance": asked.tolerance, "order": asked.order}
        notes = [_NO_EXACT_ANSWER, *mesh_of(asked.domain).notes]
        report = Report(
            asked, "finite elements on a mesh", notes=notes, settings=settings, reference=NOTHING
        )
        tasks = [_Task(*each) for each in tasks_on_mesh(report, reference).items()]
    else:
        raise InputError("a mesh has no exact answer to judge a solver by: give a layered medium")
    for done, (name, task, is_study) in enumerate(tasks):
        progress(name, done, len(tasks))
        try:
            task()
        except NotImplementedError:
            report.notes.append(f"Not compared: {name}, which the solver does not implement.")
            missing.append(name)
        except UnresolvedError as error:
            refusal = Finding("unresolved", Reason.SOLVER_REFUSED, {"refusal": str(error)})
            if is_study:
                report.studies.append(study_of(name, refusal))
            else:
                report.comparisons.append(comparison_of(name, refusal, asked.tolerance))
    leave_out(report, missing, strict)
    hold_to(report, earlier, is_own=solver is None)
    return report


def _where_defined(truth: Answer, body: Layered) -> Array:
    """Any other NaN must fail, whichever side has it."""
    if truth.column == "flux":
        return truth.coordinates["t"] > 0
    # Content is not defined where the capacity follows t or a field.
    is_balance = truth.column in ("content", "outflow") and is_unbounded(stack_in(body))
    is_balance |= truth.column == "content" and bool(
        np.isnan(fields_of(body).table("capacity")).any()
    )
    may_lack = is_balance or (truth.column == "critical_time" and bool(truth.field))
    return ~np.isnan(truth.values) | (not may_lack)


class _AgainstExact:
    def __init__(
        self, case: Case, reference: Reference, solver: AnySolver, missing: list[str]
    ) -> None:
        if isinstance(solver, type):
            raise InputError(f"solver must be an instance, such as {solver.__name__}(medium)")
        requests = [each for each in questions_of(case) if isinstance(each, RequestQuestion)]
        self._general = [each for each in requests if each.is_general]
        if solver is None:
            tol = general_tol(case) if self._general else max(case.tolerance / 100, 1e-12)
            solver = FEMSolver(case.medium, tol)
        self._case, self._reference, self._solver, self._missing = case, reference, solver, missing
        is_ours = isinstance(solver, FEMSolver)
        name = str(getattr(solver, "name", "finite elements" if is_ours else type(solver).__name__))
        options = {
            f"solver {key}": value for key, value in (options_of(solver) if is_ours else {}).items()
        }
        settings = {"tolerance": case.tolerance, "exact tol": reference.tol, **options}
        self.report = Report(case, name, settings=settings)
        if is_general(case.medium) or (self._general and not case.eigenmodes):
            del settings["exact tol"]
            self.report.reference = (
                FORMULA if all(each.exact for each in requests) else OWN_ELEMENTS
            )

    def comparisons(self) -> list[_Task]:
        questions = questions_of(self._case, representative_rows)
        if not is_plain(self._case.medium):
            require_questions(questions)
        wanted = [
            (each.method, _Task(each.name, partial(self._compare, each))) for each in questions
        ]
        if count := self._case.eigenmodes:
            wanted.insert(1, ("eigenmodes", _Task("modes", partial(self._modes, count))))
        missing = [task.name for method, task in wanted if not hasattr(self._solver, method)]
        if wanted and len(missing) == len(wanted):
            raise InputError(
                f"solver must have a method that this case asks for: {', '.join(dict(wanted))}"
            )
        self._missing += missing
        if missing:
            self.report.notes.append(f"Not compared, for lack of a method: {', '.join(missing)}.")
        return [task for _, task in wanted if task.name not in missing]

    def studies(self, of_both: bool) -> list[_Task]:
        case, report = self._case, self.report

        def add(study: Callable[[], list[Study]]) -> None:
            report.studies += study()

        planned = {}
        if of_both and report.reference == EXACT:
            if not is_plain(case.medium):
                planned = transport_studies.studies(case)
            elif mode_count(case.medium) == np.inf:
                planned = convergence.studies(self._reference.as_posed(), case.tolerance)
        tasks = []
        for question in self._general:
            own = GeneralStudies(question, self._reference)
            planned |= own.on_a_stack() if of_both else {}
            tasks.append(_Task(f"{question.name}: balance", partial(self._balance, own)))
        tasks += [_Task(name, partial(add, each), True) for name, each in planned.items()]
        if case.mesh:
            tasks.append(
                _Task("mesh", partial(add_mesh_studies, report, case.mesh, self._reference), True)
            )
        return tasks

    def _balance(self, studies: GeneralStudies) -> None:
        self.report.checks += studies.balance(self._solver)

    def _compare(self, question: Question) -> None:
        report, question = self.report, self._as_answerable(question)
        is_inexact = question.is_general and not question.exact
        exact = self._reference.as_posed(question.conditions, question.exact)
        # Finite elements only lay out the rows here. They are refined as they are judged.
        truths = question.answers(
            self._reference.stack_ladder.quick(exact.medium) if is_inexact else exact
        )
        if question.exact:
            report.notes.append(f"{question.name} is judged against {FORMULA}.")
        elif is_inexact:
            report.notes.append(
                f"{question.name} has no exact solution. Its reference is {OWN_ELEMENTS}, refined "
                "further"
                + (
                    ", which is not an independent check."
                    if isinstance(self._solver, FEMSolver)
                    else "."
                )
            )
        (rows, first), *others = self._judged(question, truths, self._solver)
        if isinstance(question, ScanQuestion):
            first = showing(SignalComparison, first, scan=question.scan)
        report.comparisons += witnessed(first, rows, self._case.tolerance) + [k for _, k in others]
        if question.exact and isinstance(self._solver, FEMSolver) and not question.is_general:
            # Against a manufactured solution, transfer matrices are a solver like any other.
            found = self._judged(
                question, truths, SpectralSolver(self._case.medium, self._reference.tol)
            )
            report.comparisons += [
                replace(k, name=f"{k.name}, transfer matrices") for _, k in found
            ]

    def _judged(
        self, question: Question, truths: list[Answer], solver: AnySolver
    ) -> list[tuple[Rows, Comparison]]:
        found, tol = [], solver.tol if isinstance(solver, FEMSolver) else 0.0
        for truth, answer in zip(truths, question.answers(solver), strict=True):
            values, defined = np.asarray(answer.values), _where_defined(truth, self._case.medium)
            if defined.any():
                where = {key: column[defined] for key, column in truth.coordinates.items()}
                given = values[defined] if values.shape == defined.shape else values
                asked = truth.values[defined], self._query(question, truth, where), self._reference
                rows = Rows(name_in_report(question, truth), where, given, *asked, tol=tol)
                flags: dict[str, str] | None = None if answer.table == "moments" else {}
                found.append((rows, compared(rows, self._case.tolerance, flags=flags)))
        return found

    def _as_answerable(self, question: Question) -> Question:
        """Without the extras that the solver lacks."""
        if isinstance(question, RequestQuestion):
            return replace(question, extras=hasattr(self._solver, "transient"))
        if not isinstance(question, ScanQuestion):
            return question
        scan, suffix = question.scan, question.name.removeprefix("signal")
        extras = isinstance(self._solver, Solver)
        if len(question.rows) < len(scan.acquisition):
            self.report.notes.append(
                f"Signal{suffix}: {len(question.rows)} of {len(scan.acquisition)} measurements are "
                "checked, chosen to span b, direction and timing; --all checks every one."
            )
        asked = {"layer_signal": scan.per_layer, "moments": scan.moments}
        self._missing += [name + suffix for name in asked if asked[name] and not extras]
        return replace(question, extras=extras)

    def _query(self, question: Question, truth: Answer, where: dict[str, Array]) -> Query:
        if isinstance(question, RequestQuestion):
            return self._reference.query(question.request, truth.column, where, truth.field)
        if not isinstance(question, ScanQuestion):
            return spectrum_query(self._case.medium, where["index"], self._case.harmonic)
        chosen = select(question.scan.acquisition, where["measurement"] - question.first)
        query = signal_query(
            self._case.medium, (question.scan,), np.zeros(1, int), chosen, truth.column
        )
        return query.moved(layer=where["layer"]) if "layer" in where else query

    def _modes(self, count: int) -> None:
        report, tolerance = self.report, self._case.tolerance
        # Radial factors of different harmonics have no relation, so one is compared.
        harmonic = 0 if self._case.harmonic == "all" else self._case.harmonic
        modes = self._solver.eigenmodes(count, **({"harmonic": harmonic} if harmonic else {}))
        errors = mode_errors(self._reference.as_posed(), modes, count, harmonic)
        (reference, exact, other, *_), (first, *rest) = (
            errors,
            against_exact_modes(errors, tolerance),
        )
        report.comparisons += [
            showing(ModesComparison, first, reference=reference, other=modes),
            *rest,
        ]
        report.checks += solo_checks("exact", exact, reference.eigenvalues, _EXACT_TOLERANCE)
        if np.isfinite(other.values).all() and np.abs(other.values).max(axis=1).all():
            report.checks += solo_checks(
                report.solver, other, reference.eigenvalues[:count], tolerance
            )
