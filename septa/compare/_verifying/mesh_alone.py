"""A domain with no exact answer: its own convergence, and its stepped signal against its modes."""

from dataclasses import replace
from typing import cast

import numpy as np

from septa.compare._judging.analysis import analyse
from septa.compare._judging.estimates import estimates
from septa.compare._judging.verdict import Comparison, judge, unresolved
from septa.compare._references.answers import Answer, numbered_scans
from septa.compare._references.mesh_answers import (
    directions_of,
    field_answer,
    mesh_solver,
    signal_answers,
)
from septa.compare._references.mesh_modes import ModalSignal
from septa.compare._reports.findings import BY_CONVERGENCE, Findings, MeshView
from septa.compare._reports.report import Report
from septa.compare._verifying.mesh_levels import note_level, rows_on_mesh, series_for
from septa.fem._meshed.solver import MeshSolver, system_of
from septa.model._basics.checks import Floats
from septa.model._basics.errors import UnresolvedError
from septa.model._basics.progress import Progress
from septa.model._case import MeshCase

NO_EXACT_ANSWER = (
    "There is no exact answer for this domain. The values are finite elements on the finest "
    "level, each "
    "with its observed order, extrapolated value and grid convergence index (gci), a "
    "relative error band."
)
# Empirical: the modes of the witness, and how many times its own truncation it may differ by.
_WITNESS_MODES, _TRUNCATIONS = 160, 3


def verify_mesh(case: MeshCase, progress: Progress) -> Report:
    report = Report(
        case,
        "finite elements on a mesh",
        notes=[NO_EXACT_ANSWER],
        settings={"tolerance": case.tolerance, "order": case.order},
    )
    coarsest = mesh_solver(case.domain, case.order, case.tolerance)
    try:
        series = series_for(coarsest, longest=3)
        by_level = [_answers(report, case, coarsest)]
        for done, parts in enumerate(series[1:], 1):
            progress(f"the mesh, cut in {parts}", done, len(series))
            by_level.append(
                _answers(
                    report,
                    case,
                    mesh_solver(case.domain.refined(parts), case.order, case.tolerance),
                )
            )
        h = np.array(cast(MeshView, report.mesh).sizes)
        for answers in zip(*by_level, strict=True):
            _add_estimates(report, h, answers, coarsest.tol)
        if case.scans:
            progress("the signal from the modes", len(series), len(series))
            report.comparisons.append(
                _against_modes(
                    case,
                    coarsest,
                    [each for each in by_level[0] if each.table.startswith("signal")],
                )
            )
    except UnresolvedError as error:
        report.comparisons.append(unresolved("mesh", case.tolerance, str(error)))
    return report


def _answers(report: Findings, case: MeshCase, solver: MeshSolver) -> list[Answer]:
    modes = solver.eigenmodes(case.eigenmodes)
    note_level(report, solver, modes)
    found = [
        Answer("eigenvalues", "eigenvalue", {"index": np.arange(len(modes))}, modes.eigenvalues)
    ]
    for index, (first, scan) in enumerate(numbered_scans(case), 1):
        total, *_ = signal_answers(solver, scan, rows_on_mesh(scan, case.domain.dimension), first)
        found.append(replace(total, table="signal" + f" {index}" * (len(case.scans) > 1)))
    return found + [
        field_answer(solver.field(each.times, **each.conditions), each) for each in case.fields
    ]


def _add_estimates(report: Findings, h: Floats, answers: tuple[Answer, ...], noise: float) -> None:
    values, last = np.array([each.values for each in answers]), answers[-1]
    sizes = np.abs(last.values)
    scale = (
        np.where(sizes > 0, sizes, sizes.max() or 1.0)
        if last.column == "eigenvalue"
        else np.full(len(sizes), sizes.max() or 1.0)
    )
    study = analyse(h, values / scale, noise=noise, name=last.table)
    columns = estimates(h, values, scale, noise)
    report.studies.append(replace(study, extrapolated=columns["extrapolated"]))
    band = columns["gci"]
    report.comparisons.append(
        Comparison(
            last.table,
            study.verdict,
            float(band.max()),
            np.nan,
            BY_CONVERGENCE,
            band,
            {**last.coordinates, **columns},
        )
    )


def _against_modes(case: MeshCase, solver: MeshSolver, stepped: list[Answer]) -> Comparison:
    """Both are of the mesh as it is. The modes' truncation is measured by halving their number."""
    count = min(_WITNESS_MODES, int((~system_of(solver).held).sum()))
    modal, found = ModalSignal(solver, count), []
    for (first, scan), answer in zip(numbered_scans(case), stepped, strict=True):
        acquisition, directions = scan.acquisition, directions_of(scan.acquisition)
        for row in answer.coordinates["measurement"] - first:
            found.append(
                [
                    modal(
                        acquisition.sequences[row], float(acquisition.b[row]), directions[row], each
                    )
                    for each in (count, count // 2)
                ]
            )
    (whole, half), values = np.transpose(found), np.concatenate([each.values for each in stepped])
    columns = {
        "measurement": np.concatenate([each.coordinates["measurement"] for each in stepped]),
        "stepped": values,
        "from modes": whole,
    }
    allowed = max(case.tolerance, _TRUNCATIONS * np.abs(whole - half).max())
    return judge("signal, stepped against modes", np.abs(values - whole), allowed, columns)
