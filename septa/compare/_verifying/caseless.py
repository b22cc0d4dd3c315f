"""A convergence study of results that have no case."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from septa.compare._judging.comparison import finding_of
from septa.compare._judging.levels import rms
from septa.compare._judging.uncertainty import Cause
from septa.compare._matching.common_points import at_common_points
from septa.compare._matching.series import Refinement, Series, refinement_of
from septa.compare._references.own_formula import OwnFormula
from septa.compare._reports.baseline import hold_to, read_baseline
from septa.compare._reports.findings import FORMULA, NO_CASE, NOTHING, add_study, restated
from septa.compare._reports.report import Report
from septa.compare._verifying.analysis import ROUND_OFF, of_arrays
from septa.compare._verifying.claims import Claims, Orders, names_meant
from septa.compare._verifying.integrated import Integrated, add_norms, integrated
from septa.compare._verifying.judge import Terms
from septa.compare._verifying.refining import add_studies
from septa.io._results.caseless import VALUE, read_quantities
from septa.io._results.reading import name_of
from septa.io._results.results import UNREAD, Results
from septa.io._results.roles import PLACES, is_capital_t, role_of
from septa.io._values.section import within
from septa.model._basics.checks import NON_NEGATIVE, numbers, whole_number
from septa.model._basics.errors import InputError

_BLIND = (
    "With no exact answer, a study cannot see a wrong limit: a solver may converge at its order to "
    "the solution of another problem. To rule that out, use septa check with a case, or give "
    "--exact."
)
_OF_ERRORS = (
    "The errors are taken as given. A study cannot see a wrong limit that their own reference "
    "shares."
)


def study_results(
    paths: list[Path],
    order: Orders,
    column: list[str] | None,
    at: list[str] | None,
    dimensions: int | None,
    baseline: Path | None,
    after: str | None = None,
    exact: Sequence[str] = (),
) -> Report:
    """`order` is claimed in h, or else in dt. Each `exact` is FORMULA, or FIELD=FORMULA."""
    earlier, claims, stated = read_baseline(baseline), Claims(order), _by_field(exact)
    dimensions = (
        dimensions if dimensions is None else whole_number("--dimensions", dimensions, 1, 4)
    )
    # A field may be named like a coordinate, as b and h are.
    if any(role_of(name).name in PLACES and not is_capital_t(name) for name in stated):
        column = [*(column or ()), *(f"{name}={VALUE}" for name in stated)]
    quantities, readings = read_quantities(
        paths, dimensions, stated, column=column, at=at, after=after
    )
    report = Report(
        NO_CASE, name_of(list(paths)), readings=readings, reference=FORMULA if exact else NOTHING
    )
    with within(f"{report.solver}: "):
        texts = _formulas_of(
            stated, [name for name, each in quantities.items() if not each.is_error]
        )
    if texts:
        unread = [k for k, each in quantities.items() if not (k in texts or each.is_error)]
        report.readings = [
            k._replace(read_as=UNREAD) if k.column in unread else k for k in readings
        ]
        quantities = {name: each for name, each in quantities.items() if name not in unread}
    refinements, formulas, norms = {}, {}, list[Integrated]()
    for name, (table, _) in quantities.items():
        with within(f"{report.solver}: {name}: "):
            if not (refinement := refinement_of(table)).series:
                raise InputError("all rows have one size: a study needs several values of h or dt")
            refinements[name] = refinement
            if name in texts:
                formulas[name] = formula = OwnFormula(texts[name], table)
                field = name if len(texts) > 1 else ""
                norms += filter(
                    None, [integrated(name, table, "u", refinement, formula.on_cells, field)]
                )
    orders = claims.by_name([*quantities, *(key for each in norms for key in each.keys)])
    for name, (table, is_error) in quantities.items():
        refinement, claimed = refinements[name], orders.get(name, claims.of_the_rest)
        with within(f"{report.solver}: {name}: "):
            if name in formulas:
                _add_against(report, name, table, refinement, formulas[name], claimed)
                continue
            for series in refinement.series:
                levels = [table.take(refinement.rows[k]) for k in series.levels]
                is_first = series is refinement.series[0]
                title = name if is_first else f"{name}, in {series.variable}"
                _add(report, title, series, levels, is_error, claimed if is_first else None)
    for each in norms:
        add_norms(report, each, orders)
    kinds = {each.is_error for name, each in quantities.items() if name not in formulas}
    report.notes += [_OF_ERRORS if is_error else _BLIND for is_error in sorted(kinds)]
    report.notes += [f"{name} is judged against {text.strip()}" for name, text in texts.items()]
    hold_to(report, earlier)
    return report


def _by_field(exact: Sequence[str]) -> dict[str, str]:
    """A formula that names no field has the key ""."""
    pairs = [("", *re.split(r"(?<![<>=])=(?!=)", each, maxsplit=1))[-2:] for each in exact]
    if len(found := {name.strip(): text for name, text in pairs}) < len(pairs) or (
        "" in found and len(found) > 1
    ):
        raise InputError("--exact takes one formula, or one for each field, as in --exact trap=…")
    return found


def _formulas_of(stated: Mapping[str, str], names: list[str]) -> dict[str, str]:
    """Return them by column. With no field, it is of the only column that could be u."""
    found = {}
    for key, text in stated.items():
        likely = [name for name in names if role_of(name).name == "u" or is_capital_t(name)]
        meant = names_meant(key, names) if key else likely if len(likely) == 1 else names
        if len(meant) != 1:
            cause = (
                f"cannot tell which column is meant by {key!r}"
                if key
                else "must say which column it is of"
            )
            example = f', as in --exact "{(meant or names)[0]}=…"' if names else ""
            raise InputError(
                f"--exact {cause}{example}. The values are {', '.join(names) or 'none'}"
            )
        found[meant[0]] = text
    return found


def _coordinates(levels: list[Results]) -> list[str]:
    """Beside a single value, a column such as time says what the run took."""
    return [
        key
        for key in levels[0].columns
        if key not in ("u", "h", "dt", "stderr") and any(np.ptp(each[key]) > 0 for each in levels)
    ]


def _add_against(
    report: Report,
    name: str,
    table: Results,
    refinement: Refinement,
    formula: OwnFormula,
    order: float | None,
) -> None:
    tables = [table.take(rows) for rows in refinement.rows]
    names = _coordinates(tables)
    if "t" in table and (names or formula.depends_on_time):
        names = list(dict.fromkeys(["t", *names]))
        # The start is given, not computed.
        tables = [each.take(each["t"] != 0) if each["t"].any() else each for each in tables]
    may_adapt = ("t" in names or not names) and "dt" not in table
    terms = Terms(claimed=order, part="piece", offers_after=True, may_adapt=may_adapt)
    add_studies(report, name, refinement, [formula.level(each, names) for each in tables], terms)


def _add(
    report: Report,
    name: str,
    series: Series,
    levels: list[Results],
    is_error: bool,
    order: float | None,
) -> None:
    names = _coordinates(levels)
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
