"""Compare a solver with the exact one on everything that a case asks."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from septa.compare._judging.study import Study
from septa.compare._judging.verdict import Comparison, compare, unresolved
from septa.compare._references.answers import (
    exact_solver,
    named_requests,
    numbered_scans,
    representative_rows,
    request_answers,
    scan_answers,
)
from septa.compare._references.candidates import candidates_of
from septa.compare._references.mode_checks import solo_checks
from septa.compare._references.mode_errors import compare_modes
from septa.compare._references.oracle import (
    eigenvalue_oracle,
    field_oracle,
    reference_solver,
    signal_oracle,
)
from septa.compare._references.scales import (
    balance_scales,
    eigenvalue_scale,
    field_scale,
    signal_scale,
)
from septa.compare._references.witness import with_closed_eigenvalues, with_closed_signal
from septa.compare._reports.findings import ModesComparison, SignalComparison, leave_out, showing
from septa.compare._reports.report import Report
from septa.compare._verifying import convergence
from septa.compare._verifying.mesh_against_exact import add_mesh_studies
from septa.compare._verifying.mesh_alone import verify_mesh
from septa.fem._layered.solver import FEMSolver, options_of
from septa.model._basics.errors import InputError, UnresolvedError
from septa.model._basics.names import spellchecked
from septa.model._basics.progress import Progress, silent
from septa.model._case import Case, MeshCase, Request, Scan
from septa.model._conditions import radiates
from septa.model._meshes.regions import Regions
from septa.model._sequences.acquisition import select
from septa.model._stacks.medium import Medium
from septa.model._stacks.mixing import mode_count
from septa.questions._layered.solver import Solver
from septa.questions._layered.spectrum import Harmonic

# The exact solver's own promise, whatever the case's tolerance.
_EXACT_TOLERANCE = 1e-10


@spellchecked
def verify(
    case: Case | Medium | MeshCase | Regions,
    solver: Any = None,
    *,
    studies: bool = True,
    progress: Progress = silent,
    strict: bool = False,
) -> Report:
    """Solve the case exactly and with `solver` (by default finite elements), and compare.

    `solver` is any object with some of the solver methods, set up for the case's medium; what it
    lacks is counted in the verdict line, and fails if `strict`. With the default solver, `studies`
    adds convergence, and a mesh that the case names is a third solver.

    A `Domain`, or a case with only a mesh, has no exact answer, and is judged by its own
    convergence.
    """
    if isinstance(case, MeshCase | Regions):
        if solver is not None:
            raise InputError(
                "a mesh has no exact answer to judge a solver by: give a layered medium"
            )
        return verify_mesh(case if isinstance(case, MeshCase) else MeshCase(case), progress)
    case = (
        Case(case, eigenmodes=int(min(Case.eigenmodes, mode_count(case))))
        if isinstance(case, Medium)
        else case
    )
    if not isinstance(case, Case):
        raise InputError(f"case must be a Case or a Medium, or a Domain, got {type(case).__name__}")
    run = _Verification(case, solver)
    tasks = run.tasks()
    planned = (
        convergence.studies(run.exact, case.tolerance)
        if studies and solver is None and mode_count(case.medium) == np.inf
        else {}
    )
    total = len(tasks) + len(planned)
    for done, (name, task) in enumerate(tasks):
        progress(name, done, total)
        try:
            run.report.comparisons += task()
        except NotImplementedError:
            run.report.notes.append(f"Not compared: {name}, which the solver does not implement.")
            run.missing.append(name)
        except UnresolvedError as error:
            run.report.comparisons.append(unresolved(name, case.tolerance, str(error)))
    for done, (name, study) in enumerate(planned.items(), len(tasks)):
        progress(f"convergence in {name}", done, total)
        try:
            run.report.studies += study()
        except UnresolvedError as error:
            run.report.studies.append(Study(name, "unresolved", str(error)))
    if case.mesh and solver is None:
        try:
            add_mesh_studies(run.report, case, progress)
        except UnresolvedError as error:
            run.report.studies.append(Study("mesh", "unresolved", str(error)))
    leave_out(run.report, run.missing, strict)
    return run.report


def _keyword(harmonic: Harmonic) -> dict[str, Harmonic]:
    """Another solver gets only the keywords that the case sets."""
    return {"harmonic": harmonic} if harmonic else {}


class _Verification:
    def __init__(self, case: Case, solver: Any) -> None:
        self.case, self.exact = case, exact_solver(case)
        self.missing: list[str] = []
        self.solver = (
            FEMSolver(case.medium, max(case.tolerance / 100, 1e-12)) if solver is None else solver
        )
        if isinstance(solver, type):
            raise InputError(f"solver must be an instance, such as {solver.__name__}(medium)")
        label = (
            "finite elements" if isinstance(self.solver, FEMSolver) else type(self.solver).__name__
        )
        self.report = Report(case, str(getattr(self.solver, "name", label)))
        self.report.settings = {
            "tolerance": case.tolerance,
            "exact tol": self.exact.tol,
            **{f"solver {key}": value for key, value in self._options().items()},
        }

    def _options(self) -> dict[str, Any]:
        return options_of(self.solver) if isinstance(self.solver, FEMSolver) else {}

    def tasks(self) -> list[tuple[str, Callable[[], list[Comparison]]]]:
        wanted: list[tuple[str, str, Callable[[], list[Comparison]]]] = [
            ("eigenvalues", "eigenvalues", self._eigenvalues),
            ("modes", "eigenmodes", self._modes),
        ]
        for index, (first, scan) in enumerate(numbered_scans(self.case), 1):
            suffix = f" {index}" if len(self.case.scans) > 1 else ""
            wanted.append((f"signal{suffix}", "signal", partial(self._scan, suffix, first, scan)))
        for name, request in named_requests(self.case):
            wanted.append((name, request.quantity, partial(self._request, name, request)))
        missing = [name for name, method, _ in wanted if not hasattr(self.solver, method)]
        if len(missing) == len(wanted):
            methods = ", ".join(dict.fromkeys(method for _, method, _ in wanted))
            raise InputError(f"solver must have a method that this case asks for: {methods}")
        self.missing += missing
        if missing:
            self.report.notes.append(f"Not compared, for lack of a method: {', '.join(missing)}.")
        return [(name, task) for name, _, task in wanted if name not in missing]

    def _eigenvalues(self) -> list[Comparison]:
        count, tolerance = self.case.eigenmodes, self.case.tolerance
        harmonic = self.case.harmonic
        exact = self.exact.eigenvalues(count, harmonic)
        scale, index = eigenvalue_scale(self.exact, exact), {"index": np.arange(count)}
        found = compare(
            "eigenvalues",
            self.solver.eigenvalues(count, **_keyword(harmonic)),
            exact,
            scale,
            index,
            tolerance,
            candidates=candidates_of(eigenvalue_oracle(self.case.medium, index["index"], harmonic)),
        )
        return with_closed_eigenvalues(self.case.medium, found, scale)

    def _modes(self) -> list[Comparison]:
        count, tolerance = self.case.eigenmodes, self.case.tolerance
        # Radial factors of different harmonics have no relation, so one is compared.
        harmonic = 0 if self.case.harmonic == "all" else self.case.harmonic
        modes = self.solver.eigenmodes(count, **_keyword(harmonic))
        reference, exact, other, found = compare_modes(
            self.exact, modes, count, tolerance, harmonic
        )
        found[0] = showing(ModesComparison, found[0], reference=reference, other=modes)
        self.report.checks += solo_checks("exact", exact, reference.eigenvalues, _EXACT_TOLERANCE)
        if np.isfinite(other.values).all() and np.abs(other.values).max(axis=1).all():
            self.report.checks += solo_checks(
                self.report.solver, other, reference.eigenvalues[:count], tolerance
            )
        return found

    def _scan(self, suffix: str, first: int, scan: Scan) -> list[Comparison]:
        rows, tolerance = representative_rows(scan), self.case.tolerance
        if len(rows) < len(scan.acquisition):
            self.report.notes.append(
                f"Signal{suffix}: {len(rows)} of {len(scan.acquisition)} measurements are checked, "
                "chosen to span b, direction and timing; --all checks every one."
            )
        extras = isinstance(self.solver, Solver)
        for name, is_asked in (("layer_signal", scan.per_layer), ("moments", scan.moments)):
            self.missing += [name + suffix] * (is_asked and not extras)
        exact, other = (
            scan_answers(each, scan, rows, first, extras, self.case.medium.geometry)
            for each in (self.exact, self.solver)
        )
        size = signal_scale(
            self.exact, tuple(scan.acquisition.sequences[row] for row in rows), scan.initial
        )
        found, chosen = [], select(scan.acquisition, rows)
        oracle = signal_oracle(self.case.medium, self.exact.tol, chosen, [scan.initial] * len(rows))
        for truth, answer in zip(exact, other, strict=True):
            scale, allowed = np.repeat(size, len(truth.values) // len(size)), tolerance
            if truth.table == "moments":
                is_kurtosis = truth.column == "kurtosis"
                scale = np.full(len(truth.values), float(is_kurtosis))
                allowed = math.sqrt(tolerance) if is_kurtosis else tolerance
            found.append(
                compare(
                    truth.name + suffix,
                    answer.values,
                    truth.values,
                    scale,
                    truth.coordinates,
                    allowed,
                    candidates=candidates_of(oracle) if truth.table == "signal" else None,
                )
            )
        found[0] = showing(SignalComparison, found[0], scan=scan)
        if np.all(np.equal(scan.initial, 1.0)):
            found[:1] = with_closed_signal(self.case.medium, chosen, found[0], size)
        return found

    def _request(self, name: str, request: Request) -> list[Comparison]:
        reference = reference_solver(self.case.medium, self.exact.tol, request.options)
        with_balance = hasattr(self.solver, "transient")
        if radiates(request.options):
            self.report.notes.append(
                f"{name} is nonlinear and has no exact solution: its reference is finite elements "
                f"at tol = {reference.tol:g}, which is not an independent check."
            )
        exact, other = (
            request_answers(each, name, request, with_balance) for each in (reference, self.solver)
        )
        scales = [field_scale(reference, request, exact[0].coordinates, exact[0].values)]
        if len(exact) > 1:
            scales += balance_scales(
                reference, request, scales[0].reshape(len(request.axes["t"]), -1)
            )
        found = []
        for truth, answer, scale in zip(exact, other, scales, strict=True):
            # Only the flux at t = 0 is undefined. Any other NaN must fail, whichever side has it.
            values, defined = answer.values, np.ones(truth.values.shape, bool)
            if truth.column == "flux":
                defined = truth.coordinates["t"] > 0
            if defined.any():
                values = values[defined] if values.shape == defined.shape else values
                where = {key: column[defined] for key, column in truth.coordinates.items()}
                oracle = field_oracle(
                    self.case.medium, self.exact.tol, request, truth.column, where
                )
                found.append(
                    compare(
                        truth.name,
                        values,
                        truth.values[defined],
                        scale[defined],
                        where,
                        self.case.tolerance,
                        candidates=candidates_of(oracle),
                    )
                )
        return found
