"""A convergence study of results that have no case."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from septa.compare._judging.comparison import finding_of
from septa.compare._judging.levels import rms
from septa.compare._judging.uncertainty import Cause
from septa.compare._matching.common_points import at_common_points
from septa.compare._matching.series import Series, refinement_of
from septa.compare._reports.baseline import hold_to, read_baseline
from septa.compare._reports.findings import NO_CASE, NOTHING, add_study, restated
from septa.compare._reports.report import Report
from septa.compare._verifying.analysis import ROUND_OFF, of_arrays
from septa.io._results.caseless import read_quantities
from septa.io._results.reading import name_of
from septa.io._results.results import Results
from septa.io._values.section import within
from septa.model._basics.checks import NON_NEGATIVE, numbers, whole_number
from septa.model._basics.errors import InputError

_BLIND = (
    "With no exact answer, a study cannot see a wrong limit: a solver may converge at its order to "
    "the solution of another problem. To rule that out, use septa check with a case."
)
_OF_ERRORS = (
    "The errors are taken as given. A study cannot see a wrong limit that their own reference "
    "shares."
)


def study_results(
    paths: list[Path],
    order: float | None,
    column: list[str] | None,
    at: list[str] | None,
    dimensions: int | None,
    baseline: Path | None,
    after: str | None = None,
) -> Report:
    """`order` is claimed of every quantity, in h or else in dt."""
    earlier = read_baseline(baseline)
    dimensions = (
        dimensions if dimensions is None else whole_number("--dimensions", dimensions, 1, 4)
    )
    quantities, readings = read_quantities(paths, dimensions, column=column, at=at, after=after)
    report = Report(NO_CASE, name_of(list(paths)), readings=readings, reference=NOTHING)
    for name, (table, is_error) in quantities.items():
        with within(f"{report.solver}: {name}: "):
            refinement = refinement_of(table)
            if not refinement.series:
                raise InputError("all rows have one size: a study needs several values of h or dt")
            for series in refinement.series:
                levels = [table.take(refinement.rows[k]) for k in series.levels]
                is_first = series is refinement.series[0]
                title = name if is_first else f"{name}, in {series.variable}"
                _add(report, title, series, levels, is_error, order if is_first else None)
    kinds = {each.is_error for each in quantities.values()}
    report.notes += [_OF_ERRORS if is_error else _BLIND for is_error in sorted(kinds)]
    hold_to(report, earlier)
    return report


def _add(
    report: Report,
    name: str,
    series: Series,
    levels: list[Results],
    is_error: bool,
    order: float | None,
) -> None:
    # Beside a single value, a column such as time says what the run took.
    names = [
        key
        for key in levels[0].columns
        if key not in ("u", "h", "dt", "stderr") and any(np.ptp(each[key]) > 0 for each in levels)
    ]
    if "t" in names:  # the start is given, not computed
        levels = [each.take(each["t"] != 0) for each in levels]
    values, rows, doubt = at_common_points(levels, names)
    exact = list(np.zeros(values.shape)) if is_error else None
    times = [each["t"] for each in levels] if "t" in names else []
    if len({len(np.unique(each)) for each in times}) > 1:
        report.notes.append(f"{name}: only the times that every level has are judged.")
    doubts = [{Cause.INTERPOLATION: doubt} for _ in levels]
    for own, level in zip(doubts, levels, strict=True):
        if "stderr" in level:  # the levels' rows differ, so each has one size of error
            own[Cause.STANDARD_ERRORS] = rms(numbers("stderr", level["stderr"], NON_NEGATIVE))
    study = of_arrays(series.sizes, values, exact, order, ROUND_OFF, name, doubts, times)
    study, columns = (
        replace(study, variable=series.variable),
        {k: levels[0][k][rows] for k in names},
    )
    if is_error:
        add_study(report, study, np.abs(values[-1]), columns)
        return
    limit = np.nan * values[-1] if study.extrapolated is None else study.extrapolated
    estimates = {
        "limit": limit[0] if len(rows) == 1 else np.nan,
        "gci": np.r_[np.nan, study.gci][-1],
    }
    columns |= {
        "value": values[-1],
        "extrapolated": limit,
        "gci": np.full(len(rows), estimates["gci"]),
    }
    finding = finding_of(study).adding(**{k: x for k, x in estimates.items() if np.isfinite(x)})
    add_study(report, restated(study, finding), columns["gci"], columns)
