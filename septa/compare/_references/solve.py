"""The exact answers to a case, as the tables of `septa solve`."""

import re
import warnings
from typing import Any

import numpy as np

from septa.compare._judging.verdict import real_columns
from septa.compare._references.answers import (
    Answer,
    exact_solver,
    named_requests,
    numbered_scans,
    request_answers,
    scan_answers,
)
from septa.compare._references.oracle import reference_solver
from septa.model._basics.checks import Array
from septa.model._basics.errors import SeptaWarning
from septa.model._basics.progress import Progress, silent
from septa.model._case import Case
from septa.model._conditions import radiates
from septa.model._quantities import QUANTITIES


def solve(case: Case, progress: Progress = silent) -> dict[str, dict[str, Any]]:
    exact, total = exact_solver(case), 1 + len(case.scans) + len(case.requests)
    progress("eigenvalues", 0, total)
    eigenvalues = {
        "index": np.arange(case.eigenmodes),
        "eigenvalue": exact.eigenvalues(case.eigenmodes, case.harmonic),
    }
    tables: dict[str, dict[str, Any]] = {"eigenvalues": eigenvalues}
    for done, (first, scan) in enumerate(numbered_scans(case), 1):
        progress(f"signal {scan.label}", done, total)
        rows = np.arange(len(scan.acquisition))
        for name, table in _tables(
            scan_answers(exact, scan, rows, first, extras=True, geometry=case.medium.geometry)
        ).items():
            if name == "signal":
                order = ("b", "signal", "signal_imag", "angle", "measurement")
                table = {key: table[key] for key in order} | {
                    "label": np.full(len(rows), scan.label)
                }
            earlier = tables.get(name)
            tables[name] = (
                {key: np.r_[earlier[key], table[key]] for key in table} if earlier else table
            )
    for done, (name, request) in enumerate(named_requests(case), 1 + len(case.scans)):
        progress(name, done, total)
        solver = reference_solver(case.medium, exact.tol, request.options)
        if radiates(request.options):
            message = f"{name} is nonlinear, and is solved by finite elements to {solver.tol:g}"
            warnings.warn(message, SeptaWarning, stacklevel=2)
        tables |= _tables(request_answers(solver, name, request, with_balance=True))
    return tables


def _tables(answers: list[Answer]) -> dict[str, dict[str, Array]]:
    tables: dict[str, dict[str, Array]] = {}
    for answer in answers:
        table, values = tables.setdefault(answer.table, dict(answer.coordinates)), answer.values
        if answer.column == "periodic_response":
            table |= {"amplitude": np.abs(values), "phase": np.angle(values)}
        elif answer.column == "outflow":
            tables[answer.table] = {
                "t": table["t"][::2],
                "left": values[::2],
                "right": values[1::2],
            }
        else:
            table |= real_columns({answer.column: values})
    return tables


def is_table_name(stem: str) -> bool:
    """Whether `solve` would give some case a table of this name."""
    names = (
        *QUANTITIES,
        "eigenvalues",
        "signal",
        "layer_signal",
        "region_signal",
        "moments",
        "content",
        "outflow",
    )
    return re.sub(r"_\d+$", "", stem) in names
