"""Judge a table of someone else's results against the exact ones."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import partial
from os import PathLike

import numpy as np
from numpy.typing import ArrayLike

from septa.compare._judging.comparison import Comparison, finding_of
from septa.compare._judging.finding import Reason
from septa.compare._matching.coverage import Coverage
from septa.compare._matching.identifying import flags_for_other_readings, identified
from septa.compare._matching.matching import Match
from septa.compare._matching.series import Refinement, refinement_of
from septa.compare._references.answers import of_field
from septa.compare._references.reference import Reference
from septa.compare._reports.baseline import hold_to, read_baseline
from septa.compare._reports.findings import (
    EXACT,
    FORMULA,
    OWN_ELEMENTS,
    leave_out,
)
from septa.compare._reports.report import Report
from septa.compare._reports.wording import TO_CURVE
from septa.compare._verifying.claims import Claims, Orders
from septa.compare._verifying.comparing import compared
from septa.compare._verifying.integrated import (
    Integrated,
    add_norms,
    integrated,
    manufactured_on_cells,
)
from septa.compare._verifying.judge import Terms
from septa.compare._verifying.refining import add_studies, rows_by_level
from septa.io._results.reading import Given, listed_sources, name_of, read_results
from septa.io._results.results import UNREAD, Results
from septa.io._results.roles import VALUES
from septa.io._values.section import within
from septa.model._basics.checks import NON_NEGATIVE, POSITIVE, number, whole_number
from septa.model._basics.docstrings import with_shared_entries
from septa.model._basics.errors import InputError
from septa.model._basics.names import spellchecked
from septa.model._case import Case, solution_of
from septa.model._equations.coupled import is_meshed, shape_of
from septa.model._meshes.curvature import shape_error
from septa.model._meshes.regions import Regions, mesh_of

_DEFAULT_TOLERANCE = 1e-6
# An error below this, with no cause, may be only that of a mesh.
_DISCRETISATION = 0.05
_ONE_LEVEL = (
    "One run must match to 1e-6. To allow for its discretisation, give --atol, or several levels."
)


@spellchecked
@with_shared_entries
def check(
    case: Case,
    results: Given | Iterable[Given],
    *,
    rtol: float | None = None,
    atol: float | None = None,
    order: Orders = None,
    strict: bool = False,
    column: str | Iterable[str] | Mapping[str | int, str] | None = None,
    at: str | Iterable[str] | Mapping[str, ArrayLike] | None = None,
    normal: ArrayLike | None = None,
    centre: ArrayLike | None = None,
    flux_sign: str | None = None,
    area: float | str | None = None,
    baseline: str | PathLike[str] | None = None,
    after: float | str | None = None,
    samples: int | None = None,
) -> Report:
    """Judge another solver's results against the exact values, as `septa check` does.

    Results with several values of h or dt are a convergence study, which must tend to the exact
    values. On a `Domain`, septa's own refined solution stands for those.

    Parameters
    ----------
    case : Case
        The problem that was solved.
    results : path, mapping of arrays, or a list of these
        A mapping holds columns by their headings. A list holds the levels of a study, or the times
        of one run. Numbers are in the case's units, unless a heading gives its own.
    rtol, atol : float, optional
        A value passes within `rtol` of itself or `atol` of its scale. Each defaults to 1e-6, or to
        the other if that is given and smaller.
    order : float, mapping or str, optional
        The order of convergence that the solver claims; or one for each column or field, as in
        `{"u": 2, "flux": 1}` or `"u=2,flux=1"`. Against a manufactured solution, "L2" and "H1"
        claim the orders of the norms over the results' cells.
    strict : bool
        Fail unless the results cover all that the case asks: each section, field and time.
    column : mapping, str or list of str, optional
        The roles of columns, by heading or by number from 1, as in `{"sensor": "u @ x=2 mm"}` or
        `"outflux=flux"`.
    at : mapping, str or list of str, optional
        Coordinates that the results lack: one value, or one for each file, as in `{"t": 150}` or
        `"h=0.1,0.05"`. Of results that have times, t picks one.
    normal : array_like or str, optional
        In 2D or 3D results, the direction across the layers (by default x), or a cylinder's axis
        (by default z), as in `[0, 0, 1]` or `"z"`.
    centre : array_like or str, optional
        A point on the left face, on the axis, or at the centre [length].
    flux_sign : {"+x", "-x", "outward", "inward"}, optional
        Which way a flux or an outflow is positive.
    area : float or str, optional
        Fluxes, outflows and contents are totals over this area, such as "2 cm^2" [length²].
    {baseline}
    after : float or str, optional
        Judge only the times from this one on, such as 0.2 or "5 min" [time].
    samples : int, optional
        The standard errors were estimated from so many independent runs.

    Returns
    -------
    Report
        The verdicts, with any likely cause. Nothing is written until its `write` is called.
    """
    report, earlier = Report(case, name_of(listed_sources(results))), read_baseline(baseline)
    terms = Terms(
        samples=None if samples is None else whole_number("samples", samples, 2, 10**15),
        part="region" if is_meshed(case.medium) else "layer",
        offers_after=True,
    )
    run, coverage, claims = _Check(report, rtol, atol, terms), Coverage(case), Claims(order)
    stated = {"column": column, "at": at, "normal": normal, "centre": centre, "area": area}
    tables = read_results(results, case, flux_sign=flux_sign, after=after, **stated)
    if samples and not any("stderr" in each for each in tables):
        raise InputError("--samples needs a column stderr, of standard errors")
    with within(f"{report.solver}: "):
        read = [identified(run.reference, each, max(run.rtol, run.atol)) for each in tables]
        if claims and not all(refinement_of(table).series for _, table in read):
            raise InputError(
                "an order can be checked only with two or more values in a column h or dt. Files "
                "that share no time are one run, unless each is given its size, as in "
                "--at h=0.1,0.05"
            )
        matched = [(match, table) for found, table in read for match in found]
        norms = list(filter(None, (_integrated(run.reference, *each) for each in matched)))
        names = [name for each in matched for name in _names_of(*each)] + [
            k for each in norms for k in each.keys
        ]
        orders = claims.by_name(dict.fromkeys(names))
        for found, table in read:
            own = [
                next(
                    (orders[k] for k in _names_of(match, table) if k in orders), claims.of_the_rest
                )
                for match in found
            ]
            is_placed = normal is not None or centre is not None
            run.add(
                table, found, flags_for_other_readings(case, table, bool(flux_sign), is_placed), own
            )
            coverage.add(table, found)
    for each in norms:
        add_norms(report, each, orders)
    is_manufactured = all(solution_of(match.request) for match, _ in matched)
    run.describe_reference(FORMULA if is_manufactured else EXACT)
    leave_out(report, coverage.lacking() + (coverage.lacking_times() if strict else []), strict)
    hold_to(report, earlier)
    return report


def _names_of(match: Match, table: Results) -> list[str]:
    """Return those by which its order may be claimed: its headers, and what it was read as."""
    own = (
        match.column
        if not table.field
        else table.field
        if match.column == "u"
        else f"{match.column}_{table.field}"
    )
    return [*(each.header for each in table.origins if each.header), own]


def _integrated(reference: Reference, match: Match, table: Results) -> Integrated | None:
    name = of_field(f"{match.section} {match.column}".removesuffix(" u"), table.field)
    exact = partial(manufactured_on_cells, reference, match, table.field)
    return integrated(name, table, match.column, refinement_of(table), exact, table.field)


class _Check:
    def __init__(
        self, report: Report, rtol: float | None, atol: float | None, terms: Terms
    ) -> None:
        stated = {"rtol": rtol, "atol": atol}.items()
        given = [number(name, value, NON_NEGATIVE) for name, value in stated if value is not None]
        default = min([_DEFAULT_TOLERANCE, *filter(None, given)])
        self.rtol, self.atol = (default if value is None else value for value in (rtol, atol))
        number("the larger of rtol and atol", max(self.rtol, self.atol), POSITIVE)
        self._report, self._terms, self._loosest = report, terms, max(given, default=None)
        self.reference = Reference(report.case)
        report.settings = {"rtol": self.rtol, "atol": self.atol}
        if not is_meshed(report.case.medium):
            report.settings["exact tol"] = self.reference.tol

    def describe_reference(self, otherwise: str) -> None:
        report, domain = self._report, shape_of(self._report.case.medium)
        report.reference = otherwise
        if (on_stack := vars(self.reference).get("stack_ladder")) and on_stack.widest_band >= 0:
            report.reference = OWN_ELEMENTS
            del report.settings["exact tol"]
            report.notes.append(
                f"There is no exact answer. The reference is {OWN_ELEMENTS}, refined until its "
                f"error band was at most {on_stack.widest_band:.0e} of the scale. No verdict is "
                "finer than that."
            )
        if (
            otherwise == FORMULA
            or not isinstance(domain, Regions)
            or not (ladder := self.reference.ladder).most_unknowns
        ):
            return
        report.reference, report.shape_error = OWN_ELEMENTS, shape_error(domain)
        report.notes += [
            f"There is no exact answer. The reference is {OWN_ELEMENTS} on the case's mesh, "
            f"refined to {ladder.most_unknowns} unknowns and extrapolated. No verdict is finer "
            "than its error band.",
            *mesh_of(domain).notes,
        ]
        if ladder.most_of_the_shape:
            report.notes.append(
                "The case's facets seem to stand for a curve, on which the values may differ by up "
                f"to {ladder.most_of_the_shape:.0e} of their scale, and in most places by less. "
                "No value is faulted for what the curve could change in it. To see such errors, "
                f"{TO_CURVE.replace('`', '')}."
            )

    def add(
        self,
        table: Results,
        found: list[Match],
        flags: Mapping[str, str],
        orders: list[float | None],
    ) -> None:
        report, table = self._report, self._without_unset_start(table, found[0])
        refinement = refinement_of(table)
        for match, order in zip(found, orders, strict=True):
            if refinement.series:
                self._add_studies(table, match, refinement, flags, order)
                continue
            rows = match.rows(self.reference, table)
            report.comparisons.append(
                one := compared(rows, self.rtol, self.atol, self._terms, flags)
            )
            if self._loosest is None and _is_close(one) and _ONE_LEVEL not in report.notes:
                report.notes.append(_ONE_LEVEL)
        counts_from_one = "index" in table and "flux" not in table and table["index"].min() == 1
        if not report.passed and counts_from_one:
            report.notes.append("The table starts at index 1, but septa's indices count from 0.")
        report.readings += [each for each in table.readings if each not in report.readings]

    def _without_unset_start(self, table: Results, match: Match) -> Results:
        """MOOSE writes zeros at t = 0 for whatever it has not computed yet. If the case asks for
        that time, they are judged like any other values."""
        if "t" not in table or not 0 < np.count_nonzero(is_start := table["t"] == 0) < len(table):
            return table
        is_asked = match.request is None or 0 in match.request.axes.get("t", [0])
        is_set = any(table[name][is_start].any() for name in VALUES if name in table)
        if is_asked or is_set or match.column == "flux":
            return table
        if not match.rows(self.reference, table.take(is_start)).quick.any():
            return table
        self._report.notes.append(
            f"At t = 0 every value of {match.column} is 0, which is not the initial state. These "
            "zeros are taken as not yet computed, and only later times are judged."
        )
        return table.take(~is_start).noting("t = 0", UNREAD)

    def _add_studies(
        self,
        table: Results,
        match: Match,
        refinement: Refinement,
        flags: Mapping[str, str],
        order: float | None,
    ) -> None:
        by_level = rows_by_level(self.reference, match, table, refinement)
        is_steady = by_level[0].query.quantity in ("steady_state", "poisson", "helmholtz")
        levels, terms = (
            [each.as_a_level(self._loosest) for each in by_level],
            self._terms._replace(claimed=order, may_adapt=not (is_steady or "dt" in table)),
        )
        add_studies(self._report, by_level[-1].name, refinement, levels, terms, by_level, flags)


def _is_close(found: Comparison) -> bool:
    is_beyond = finding_of(found).reason == Reason.BEYOND_TOLERANCE
    return is_beyond and found.error < _DISCRETISATION and not found.cause
