"""Find which of the case's questions each column of a table answers."""

import re
from typing import NamedTuple

import numpy as np

from septa.compare._matching.field_rows import balance_rows, field_rows
from septa.compare._matching.signal_rows import SIGNAL_COLUMNS, signal_rows
from septa.compare._references.answers import named_requests
from septa.compare._references.oracle import Oracle
from septa.compare._references.reference import Exact
from septa.compare._references.rows import Rows, whole_numbers
from septa.io._results.results import Results
from septa.model._basics.errors import InputError
from septa.model._basics.limits import MAX_EIGENVALUES
from septa.model._case import Case, Request
from septa.model._conditions import ENDS
from septa.model._quantities import COORDINATES, QUANTITIES
from septa.model._stacks.medium import Medium

_BALANCE = {"content": "content", "outflow": "outflow", **dict.fromkeys(ENDS, "outflow")}
_OF_A_FIELD = ("u", "concentration", "flux")


class Match(NamedTuple):
    """A column of results, and the section of the case that it answers."""

    section: str
    column: str
    request: Request | None = None

    def rows(self, case: Case[Medium], table: Results) -> Rows:
        if self.request is not None:
            build = balance_rows if self.column in _BALANCE else field_rows
            return build(case, table, self.section, self.request, self.column)
        if self.column in SIGNAL_COLUMNS:
            return signal_rows(case, table, self.column)
        at, harmonic = (
            {"index": whole_numbers(table, "index", MAX_EIGENVALUES)},
            {"harmonic": case.harmonic},
        )
        oracle = Oracle(
            "eigenvalues", self.column, Exact.within(case.medium, case.tolerance), at, harmonic
        )
        given = table[self.column], oracle.values(), oracle, table.precision[self.column]
        return Rows("eigenvalues", at, *given, table.columns.get("stderr"))


def matches(case: Case[Medium], table: Results) -> tuple[list[Match], Results]:
    """Also the table, with the coordinates that it lacks taken from the case."""
    if "eigenvalue" in table:
        return [Match("eigenvalues", "eigenvalue")], table
    if found := [Match("signal", column) for column in SIGNAL_COLUMNS if column in table]:
        return found, table
    requests = dict(named_requests(case))
    is_steady = (
        "t" in table and np.isposinf(table["t"]).all() and not table.stem.startswith("evolve")
    )
    if is_steady and (
        steady := {
            k: v for k, v in requests.items() if v.quantity == "steady_state" and _answers(v, table)
        }
    ):
        requests, table = steady, table.without("t")
    fitting = {
        name: each
        for name, each in requests.items()
        if _answers(each, table) and _given(each, table) <= each.axes.keys()
    }
    if not fitting:
        raise InputError(
            f"the columns {', '.join(table.columns)} fit no section of the case; u(x, t) needs "
            "the columns x, t and u, and [evolve]"
        )
    name, table = _chosen(fitting, table)
    request = fitting[name]
    for axis in request.axes.keys() - _given(request, table):
        values = np.unique(request.axes[axis])
        if len(values) > 1:
            raise InputError(
                f"the table has no column {axis}, and the case has {len(values)} values of "
                f"it: say which, as in --at {axis}={values[-1]:.10g}"
            )
        table = table.with_column(axis, values).noting("the case", f"{axis} = {values[0]:.10g}")
    return [Match(name, column, request) for column in _answers(request, table)], table


def _chosen(fitting: dict[str, Request], table: Results) -> tuple[str, Results]:
    # `solve` names the balance of evolve_2 content_2 and outflow_2.
    stem = re.sub("^(content|outflow)", "evolve", table.stem)
    if stem in fitting or len(fitting) == 1:
        return stem if stem in fitting else next(iter(fitting)), table
    whole = [name for name, each in fitting.items() if _given(each, table) == each.axes.keys()]
    if len(whole) != 1:
        raise InputError(
            f"these columns fit {' and '.join(whole or fitting)}: name the file after one of them"
        )
    timed = [
        each.axes["t"] for name, each in fitting.items() if name not in whole and "t" in each.axes
    ]
    if timed and fitting[whole[0]].quantity == "steady_state":
        table = table.noting(
            "no time",
            "the steady state",
            f"--at t=inf (or for a snapshot, --at t={timed[0][-1]:.10g})",
        )
    return whole[0], table


def _answers(request: Request, table: Results) -> list[str]:
    """The table's columns that this request has exact values for."""
    own = list(QUANTITIES[request.quantity].columns)
    if own != ["u"]:
        return own[:1] if all(column in table for column in own) else []
    has_flux = request.quantity in ("evolve", "steady_state")
    found = [column for column in _OF_A_FIELD if column in table and (has_flux or column != "flux")]
    if request.quantity == "evolve":
        found += dict.fromkeys(part for column, part in _BALANCE.items() if column in table)
    return found


def _given(request: Request, table: Results) -> set[str]:
    """The coordinates that the table has, or has no need of."""
    is_placed = "x_left" in table or set(_answers(request, table)) <= set(_BALANCE)
    return (table.columns.keys() & COORDINATES.keys()) | ({"x"} if is_placed else set())


def likelier_field(case: Case[Medium], table: Results) -> Results:
    """An unnamed field is u or the concentration, whichever it is nearer to."""
    if table.is_named or "u" not in table or (case.medium.capacity == 1).all():
        return table

    def misfit(option: Results) -> float:
        (match, *_), filled = matches(case, option)
        rows = match.rows(case, filled)
        return float(np.nansum(np.abs(rows.values - rows.exact)))

    return min(table, table.as_concentration(), key=misfit)
