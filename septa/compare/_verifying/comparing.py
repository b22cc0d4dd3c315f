"""Values at one resolution against the reference, for `verify`, `check` and the assertions
alike."""

import math
from collections.abc import Mapping
from dataclasses import replace
from types import MappingProxyType

from septa.compare._faults.candidates import candidates_of
from septa.compare._judging.comparison import Comparison
from septa.compare._judging.finding import Finding, Reason
from septa.compare._references.rows import Rows
from septa.compare._reports.findings import comparison_of
from septa.compare._verifying.judge import Terms, judge_run
from septa.model._meshes.regions import Regions


def compared(
    rows: Rows,
    rtol: float,
    atol: float | None = None,
    terms: Terms | None = None,
    flags: Mapping[str, str] | None = MappingProxyType({}),
) -> Comparison:
    """With `flags`, as `candidates_of` takes them, a fault is sought among the case's data."""
    atol, values = rtol if atol is None else atol, rows.values
    if values.size != rows.quick.size or values.dtype.kind not in "iufc":
        figures = {"rows": rows.quick.size, "count": values.size, "kind": values.dtype}
        return comparison_of(rows.name, Finding("disagree", Reason.WRONG_SIZE, figures), rtol)
    if rows.query.column == "kurtosis":  # it is a second difference of signals
        rtol, atol = math.sqrt(rtol), math.sqrt(atol)
    rows, terms = replace(rows, values=values.ravel()), terms or Terms()
    if flags is not None:
        terms = terms._replace(candidates=lambda _: candidates_of(rows, flags))
    if isinstance(body := rows.query.own, Regions) and rows.query.column == "flux":
        terms = terms._replace(names={"index": ("boundary", body.boundaries)})
    level = rows.as_one_run(rtol, atol)
    return judge_run(rows.name, level, terms._replace(tolerance=max(rtol, atol)), rows.size)
