"""The outcome of a verification, and its JSON form."""

from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from septa.compare._judging.comparison import MOST_ROWS, Comparison, telling_rows
from septa.compare._judging.study import Study
from septa.compare._reports.document import as_json, versions
from septa.compare._reports.findings import FORMULA, OWN_ELEMENTS, Findings, has_stack
from septa.io._values.files import write_files
from septa.model._equations.coupled import Coupled, stack_in
from septa.model._stacks.medium import Medium, arguments_of
from septa.model._stated import stated_of

FORMAT_VERSION = 1


class Report(Findings):
    """What `verify` or `check` found. `report[name]` is the comparison or study of that name.

    It is true only if it agrees, so it can be asserted.

    Attributes
    ----------
    case : Case
        What was asked.
    solver : str
        The name of the solver or the results that were judged.
    reference : str
        What they were judged against, in words.
    comparisons : list of Comparison
        Each sets the solver beside the reference.
    checks : list of Comparison
        Each tests one solver alone, as for orthonormal modes.
    studies : list of Study
        Each follows a quantity under refinement.
    notes : list of str
        Remarks for the reader.
    settings : dict
        The tolerances and options that were used.
    not_compared : list of str
        What the case asks and the solver does not give.
    readings : list of (str, str)
        Each column of the results, and what it was read as.
    mesh : optional
        Of a study on a mesh: the `modes` of its coarsest level, and the `unknowns` of each level.
    shape_error : float
        With no exact answer: the share of its volume by which the mesh may miss a curved shape.
    norms : list
        Against a formula, over the cells of the results: for each quantity its `name`, the time
        `t`, and `errors`, which maps "L2" and "H1" to each level's error.
    """

    def write(
        self,
        folder: str | PathLike[str],
        *,
        tables: Iterable[str] = (),
        figures: Iterable[str] = (),
    ) -> None:
        """Write report.html and report.json.

        Parameters
        ----------
        folder : path
            Where to. It is made if need be.
        tables : iterable of {"csv", "md", "tex"}
            Also write each table in these formats.
        figures : iterable of {"svg", "pdf", "png"}
            Also write each figure in these formats.
        """
        from septa.compare._reports.page import report_files  # matplotlib is slow to load

        files = report_files(self, list(tables), list(figures))
        write_files(Path(folder), {**files, "report.json": report_json(self)})


def _coupling(body: Coupled) -> dict[str, Any]:
    fields = {
        name: arguments_of(each) if isinstance(each, Medium) else vars(each)
        for name, each in body.fields.items()
    }
    rates = [
        {"from": a, "to": b, "rate": rate}
        for (a, b), rate in {**body.transfer, **stated_of(body)}.items()
    ]
    return {"fields": fields, "transfer": rates}


def report_json(report: Findings) -> str:
    def comparison(each: Comparison) -> dict[str, Any]:
        keys = ("name", "verdict", "error", "tolerance", "message", "cause", "rules_out")
        kept = telling_rows(each.errors)
        rows = {name: column[kept] for name, column in each.table().items()}
        left_out = {"rows_left_out": len(each.errors) - len(rows["error"])}
        return {key: getattr(each, key) for key in keys} | {"rows": rows} | left_out

    def study(each: Study) -> dict[str, Any]:
        orders = (
            "observed_order",
            "claimed_order",
            "floor",
            "asymptotic",
            "observed_max_order",
        )
        keys = ("name", "verdict", "message", *orders, "rules_out", "extrapolated", "cause")
        found = {key: getattr(each, key) for key in keys} | {"rows": each.table()}
        is_huge = each.extrapolated is not None and np.size(each.extrapolated) > MOST_ROWS
        return found | {"extrapolated": None} if is_huge else found

    case = report.case
    document = {
        "format_version": FORMAT_VERSION,
        "passed": report.passed,
        "verdict": report.verdict,
        "title": case.title,
        "solver": report.solver,
        "units": {key: getattr(case, f"{key}_unit") for key in ("length", "time", "capacity", "u")},
        "medium": arguments_of(stack_in(case.medium)) if has_stack(report) else None,
        **(
            _coupling(case.medium) if isinstance(case.medium, Coupled) and has_stack(report) else {}
        ),
        "has_exact_answer": (has_stack(report) and report.reference != OWN_ELEMENTS)
        or report.reference == FORMULA,
        "reference": report.reference,
        "mesh_unknowns": report.mesh.unknowns if report.mesh else None,
        "comparisons": list(map(comparison, report.comparisons)),
        "checks": list(map(comparison, report.checks)),
        "studies": list(map(study, report.studies)),
        "norms": [{"name": k.name, "t": k.t, "rows": k.table()} for k in report.norms],
        "notes": report.notes,
        "not_compared": report.not_compared,
        "columns": [each._asdict() for each in report.readings],
        "settings": report.settings,
        "versions": versions(),
    }
    return as_json(document)
