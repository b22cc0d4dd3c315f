"""Find which of the case's questions each column of a table answers."""

import re
from typing import NamedTuple

import numpy as np

from septa.compare._matching.field_rows import balance_rows, field_rows
from septa.compare._matching.mesh_rows import mesh_rows
from septa.compare._matching.series import refinement_of
from septa.compare._matching.signal_rows import SIGNAL_COLUMNS, signal_rows
from septa.compare._references.answers import named_requests
from septa.compare._references.query import spectrum_query
from septa.compare._references.reference import Reference
from septa.compare._references.rows import Rows, rows_of, whole_numbers
from septa.io._results.flags import column_flag
from septa.io._results.results import UNREAD, Results
from septa.io._results.roles import PLACES
from septa.model._basics.checks import Floats
from septa.model._basics.errors import InputError
from septa.model._basics.limits import MAX_EIGENVALUES
from septa.model._case import Case, Request, solution_of
from septa.model._conditions import ENDS
from septa.model._equations.bodies import AnyBody, part_of
from septa.model._equations.coupled import is_meshed
from septa.model._meshes.field import default_points
from septa.model._meshes.simplex import unique_rows
from septa.model._quantities import COORDINATES, QUANTITIES
from septa.model._stacks.fields import is_mobile
from septa.model._stacks.measure import Harmonic

_BALANCE = {"content": "content", "outflow": "outflow", **dict.fromkeys(ENDS, "outflow")}
_OF_A_FIELD = ("u", "concentration", "flux")


class Match(NamedTuple):
    """A column of results, and the section of the case that it answers."""

    section: str
    column: str
    request: Request | None = None
    harmonic: Harmonic = 0

    def rows(self, reference: Reference, table: Results) -> Rows:
        body = reference.case.medium
        if self.column in SIGNAL_COLUMNS:
            return signal_rows(reference, table, self.column)
        if self.request is None:
            index = whole_numbers(table, "index", MAX_EIGENVALUES)
            query = spectrum_query(body, index, self.harmonic)
            return rows_of(table, "eigenvalues", query.at, query, reference)
        if self.column == "flux" and "t" in table:  # it is undefined at the start
            table = table.take(table["t"] > 0)
            if not len(table):
                raise InputError("the flux is undefined at t = 0, and there are no later rows")
        _require_meaning(self, body, table.field)
        build = balance_rows if self.column in _BALANCE else field_rows
        build = mesh_rows if is_meshed(body) else build
        return build(reference, table, self.section, self.request, self.column)


def _require_meaning(match: Match, body: AnyBody, field: str) -> None:
    if match.column in ("flux", "outflow") and not is_mobile(part_of(body, field)):
        raise InputError(f"{field!r} is immobile, and has no {match.column}")
    exact = solution_of(match.request)
    if (
        match.column in ("concentration", "content")
        and exact
        and not exact.has_content(field or "u").all()
    ):
        raise InputError(
            f"there is no {match.column}, since the capacity depends on t or on a field: give u"
        )


def _axes_of(request: Request) -> dict[str, Floats]:
    """A mesh's points are its x, y and z."""
    axes = dict(request.axes)
    points = axes.pop("points", np.empty((0, 0)))
    return dict(zip("xyz", points.T, strict=False)) | axes


def matches(case: Case, table: Results) -> tuple[list[Match], Results]:
    """Also the table, with the coordinates that it lacks taken from the case."""
    if "eigenvalue" in table:
        return [Match("eigenvalues", "eigenvalue", None, case.harmonic)], table
    if found := [Match("signal", column) for column in SIGNAL_COLUMNS if column in table]:
        return found, table
    requests = dict(named_requests(case))
    requests, table = _steady_or_in_time(requests, table)
    fitting = {
        name: each
        for name, each in requests.items()
        if _answers(each, table) and _given(each, table) <= _axes_of(each).keys()
    }
    if not fitting:
        raise InputError(
            f"the columns {', '.join(table.columns)} fit no section of the case; u(x, t) needs "
            "the columns x, t and u, and [evolve]"
        )
    name, table = _chosen(fitting, table)
    request = fitting[name]
    if "points" in request.axes:
        _require_points(case, request, table)
    for axis in sorted(_axes_of(request).keys() - _given(request, table)):
        values = np.unique(_axes_of(request)[axis])
        if len(values) > 1:
            raise InputError(
                f"the table has no column {axis}, and the case has {len(values)} values of "
                f"it: say which, as in --at {axis}={values[-1]:.10g}"
            )
        _require_no_hidden(axis, table)
        table = table.with_column(axis, values).noting("the case", f"{axis} = {values[0]:.10g}")
    return [Match(name, column, request) for column in _answers(request, table)], table


def _steady_or_in_time(
    requests: dict[str, Request], table: Results
) -> tuple[dict[str, Request], Results]:
    """Writers stamp a steady state with the time 0 or 1, and so any field that was given none."""
    requests = {name: each for name, each in requests.items() if _answers(each, table)}
    if "t" not in table:
        return requests, table
    stamps = np.unique(table["t"])
    steady = {name: each for name, each in requests.items() if "t" not in each.axes}
    asked = np.unique(np.concatenate([[], *(each.axes.get("t", []) for each in requests.values())]))
    if np.isposinf(stamps).all() and not table.stem.startswith("evolve"):
        steady = {name: each for name, each in steady.items() if each.quantity == "steady_state"}
        return (steady, table.without("t")) if steady else (requests, table)
    if steady and len(steady) == len(requests):
        last = np.zeros(len(table), bool)
        for rows in refinement_of(table).rows:
            last[rows] = table["t"][rows] == table["t"][rows].max()
        words = "the steady state" if last.all() else "the steady state at the last; no earlier one"
        guesses = [] if np.isin(stamps, (0, 1)).all() else ["--at t=inf"]
        return steady, table.take(last).without("t").noting("its times", words, *guesses)
    is_start = not stamps.any() and asked.any()
    if is_start and len(asked) == 1 and not steady and table.cells is not None:
        return requests, table.without("t").noting("t = 0", "no time", f"--at t={asked[0]:.10g}")
    is_nominal = steady and np.isin(stamps, (0, 1)).all() and stamps[-1] not in asked
    if (is_start or is_nominal) and not table.has_stated_time:
        flags = f"--at t={asked[-1]:.10g}" + (
            ", or --at t=inf for the steady state" if steady else ""
        )
        raise InputError(
            f"the last time is t = {stamps[-1]:g}, as writers stamp a field that they are given no "
            f"time for. Give later times; or its own, as in {flags}"
        )
    return requests, table


def _require_points(case: Case, request: Request, table: Results) -> None:
    """On a mesh, a table with no point at all may be of the one that the case states."""
    axes = set("xyz"[: case.domain.dimension])
    if not (lacking := sorted(axes - _given(request, table))):
        return
    points = request.axes["points"]
    if (
        len(lacking) < len(axes)
        or len(points) > 1
        or np.array_equal(points, default_points(case.domain))
    ):
        flags = " ".join(f"--at {axis}=…" for axis in lacking)
        raise InputError(f"the table has no column {' or '.join(lacking)}: add it, or give {flags}")


def _require_no_hidden(axis: str, table: Results) -> None:
    """Rows that repeat their coordinates differ in something, which may be the one that lacks."""
    unread = [column for column, read_as in table.readings if read_as == UNREAD]
    places = [np.nan_to_num(table[name]) for name in PLACES if name in table]
    first, _ = unique_rows(np.column_stack([np.zeros(len(table)), *places]))
    if unread and 3 * len(first) < 2 * len(table) and len(first) + 1 < len(table):
        raise InputError(
            f"the table has no column {axis}, yet its rows repeat their coordinates: name it, as "
            f"in {column_flag(unread[0], axis)}, or give it with --at {axis}=…"
        )


def _chosen(fitting: dict[str, Request], table: Results) -> tuple[str, Results]:
    # `solve` names the balance of evolve_2 content_2 and outflow_2.
    stem = re.sub("^(content|outflow)", "evolve", table.stem)
    if stem in fitting or len(fitting) == 1:
        return stem if stem in fitting else next(iter(fitting)), table
    whole = [name for name, each in fitting.items() if _given(each, table) == _axes_of(each).keys()]
    if len(whole) != 1:
        raise InputError(
            f"these columns fit {' and '.join(whole or fitting)}: name the file after one of them"
        )
    timed = [
        each.axes["t"] for name, each in fitting.items() if name not in whole and "t" in each.axes
    ]
    if timed and fitting[whole[0]].quantity == "steady_state":
        raise InputError(
            "the table has no time, so it may be the steady state or a snapshot: say which, with "
            f"--at t=inf or as in --at t={timed[0][-1]:.10g}"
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
    space = _axes_of(request).keys() & set("xyz")
    if is_placed or ("points" in request.axes and "index" in table):
        return (table.columns.keys() & COORDINATES.keys()) | space | {"x"}
    return table.columns.keys() & (COORDINATES.keys() | space)
