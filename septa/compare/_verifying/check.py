"""Judge a table of someone else's results against the exact ones."""

from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np

from septa.compare._judging.study import Study, analyse
from septa.compare._judging.verdict import compare, relative_errors
from septa.compare._references.answers import exact_solver
from septa.compare._references.matching import Rows, matched
from septa.compare._reports.report import Report
from septa.io._tables.results import read_results
from septa.io._values.section import within
from septa.model._case import Case
from septa.model._checks import NON_NEGATIVE, POSITIVE, Floats, number, numbers
from septa.model._errors import InputError

_DEFAULT_TOLERANCE = 1e-6


def check(
    case: Case,
    results: str | PathLike[str],
    *,
    rtol: float | None = None,
    atol: float | None = None,
    order: float | None = None,
) -> Report:
    """Compare a results file, with the columns that `septa solve` writes, with the exact values.

    A value passes within `rtol` of itself or `atol` of its scale. Each defaults to 1e-6,
    or to the other if that is given and smaller. With several values in a column `h`, it is a
    convergence study instead, which must tend to the exact values at the claimed `order`.
    """
    given = [
        number(name, value, NON_NEGATIVE)
        for name, value in (("rtol", rtol), ("atol", atol))
        if value is not None
    ]
    default = min([_DEFAULT_TOLERANCE, *filter(None, given)])
    rtol, atol = (default if value is None else value for value in (rtol, atol))
    number("the larger of rtol and atol", max(rtol, atol), POSITIVE)
    path = Path(results)
    table, exact = read_results(path, case), exact_solver(case)
    report = Report(case, path.name, settings={"rtol": rtol, "atol": atol, "exact tol": exact.tol})
    with within(f"{path}: "):
        levels = (
            np.unique(numbers("h", table["h"], POSITIVE))[::-1] if "h" in table else np.empty(0)
        )
        if order is not None and len(levels) < 2:
            raise InputError("an order can be checked only with two or more values in a column h")
        parts = [{key: each[table["h"] == h] for key, each in table.items()} for h in levels]
        found = [list(matched(case, exact, part, path.stem)) for part in parts or [table]]
    for by_level in zip(*found, strict=True):
        rows = by_level[-1]
        comparison = compare(
            rows.name, rows.values, rows.exact, rows.scale, rows.coordinates, rtol, atol
        )
        if len(by_level) > 1:
            # Errors within the tolerance may be the rounding of the table's digits.
            study = _study(levels, by_level, order, min(max(rtol, atol), _DEFAULT_TOLERANCE))
            report.studies.append(study)
            # The finest level is shown, but convergence is what is judged.
            hint = comparison.message.partition(". Likely cause")[1:] if not study.passed else ()
            message = "judged by its convergence" + "".join(hint)
            comparison = replace(
                comparison, verdict=study.verdict, message=message, tolerance=np.nan
            )
        report.comparisons.append(comparison)
        if not report.passed and "index" in table and table["index"].min() == 1:
            report.notes.append("The table starts at index 1, but septa's indices count from 0.")
    return report


def _study(h: Floats, levels: tuple[Rows, ...], order: float | None, noise: float) -> Study:
    """Signed errors show the limit best, but need the same rows at every level."""
    first = levels[0]
    same = all(
        np.array_equal(rows.coordinates[key], column)
        for rows in levels
        for key, column in first.coordinates.items()
    )
    errors = [relative_errors(rows.values, rows.exact, rows.scale + 1e-300) for rows in levels]
    if same:
        with np.errstate(invalid="ignore"):
            errors = [
                np.where(size == 0, 0, size * np.sign(rows.values - rows.exact))
                for size, rows in zip(errors, levels, strict=True)
            ]
    values = errors if same else [each.max() for each in errors]
    return replace(
        analyse(h, values, 0.0, order=order, noise=noise, name=first.name), extrapolated=None
    )
