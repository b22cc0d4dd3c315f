"""Find the exact value of each row in a table of results."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from septa.compare._references.answers import (
    call,
    column_of,
    named_requests,
    reference_for,
    signals,
)
from septa.compare._references.scales import eigenvalue_scale, field_scale, flux_scale, signal_scale
from septa.io._tables.results import Results
from septa.model._acquisition import Acquisition, select
from septa.model._case import Case, Request, Scan
from septa.model._checks import NON_NEGATIVE, Array, Floats, Indices, numbers
from septa.model._errors import InputError
from septa.model._geometry import locate
from septa.model._limits import MAX_EIGENVALUES
from septa.model._quantities import COORDINATES, QUANTITIES
from septa.spectral._solver import SpectralSolver

# Tools differ in γ by up to 0.11% in b, and tables round it.
_SAME_B = 2e-3


@dataclass(frozen=True, eq=False)
class Rows:
    name: str
    coordinates: Mapping[str, Array]
    values: Array
    exact: Array
    scale: Floats


def matched(case: Case, exact: SpectralSolver, table: Results, stem: str) -> Iterator[Rows]:
    if "eigenvalue" in table:
        index = _indices(table, "index", MAX_EIGENVALUES, len(table["eigenvalue"]))
        truth = exact.eigenvalues(index.max() + 1)[index]
        yield Rows(
            "eigenvalues",
            {"index": index},
            table["eigenvalue"],
            truth,
            eigenvalue_scale(exact, truth),
        )
    elif "signal" in table:
        yield _signal(case, exact, table)
    else:
        yield from _field(case, exact, table, stem)


def _indices(table: Results, column: str, limit: int, rows: int) -> Indices:
    values = table.get(column, np.arange(rows))
    bad = ~((values >= 0) & (values < limit) & (values == np.floor(values)))
    if bad.any():
        raise InputError(
            f"{column} must be a whole number from 0 to {limit - 1}, got {values[bad][0]:g}"
        )
    return values.astype(int)


def _signal(case: Case, exact: SpectralSolver, table: Results) -> Rows:
    if not case.scans:
        raise InputError("the table holds signals, but the case has no [[signal]]")
    values = (
        table["signal"] + 1j * table["signal_imag"] if "signal_imag" in table else table["signal"]
    )
    truth, scale = np.empty(len(values), complex), np.empty(len(values))
    where = {"b": np.empty(len(values)), "angle": np.empty(len(values))}
    for scan, rows, acquisition in _measurements(case, table):
        truth[rows] = signals(exact, acquisition, scan.initial)
        scale[rows] = signal_scale(exact, acquisition.sequences, scan.initial)
        where["b"][rows], where["angle"][rows] = acquisition.b, acquisition.angle
    return Rows("signal", where, values, truth if "signal_imag" in table else truth.real, scale)


def _measurements(case: Case, table: Results) -> Iterator[tuple[Scan, Indices, Acquisition]]:
    """Which measurement each row is: by number, by order, or else by its b-value."""
    count, scans = len(table["signal"]), case.scans
    b = np.concatenate([scan.acquisition.b for scan in scans])
    angle = np.concatenate([scan.acquisition.angle for scan in scans])
    only = scans[0].acquisition
    one_kind = len(scans) == 1 and len(set(only.sequences)) == 1
    if "b" in table and "measurement" not in table and one_kind and not np.ptp(angle):
        # Any b of this sequence is well defined; a listed one may have been rounded.
        given = numbers("b", table["b"], NON_NEGATIVE)
        near = b[np.abs(given[:, None] - b).argmin(axis=1)] if count * len(b) < 1e7 else given
        given = np.where(np.isclose(given, near, rtol=1e-5, atol=0), near, given)
        yield (
            scans[0],
            np.arange(count),
            Acquisition(only.sequences[0], given, table.get("angle", angle[0])),
        )
        return
    if "measurement" not in table and count != len(b):
        raise InputError(
            f"there are {count} rows for the case's {len(b)} measurements: give them all in order, "
            "or number them from 0 in a column measurement"
        )
    chosen = _indices(table, "measurement", len(b), count)
    for name, listed, slack in (("b", b, 1e-9 * b.max()), ("angle", angle, 1e-3)):
        same = np.isclose(table.get(name, listed[chosen]), listed[chosen], rtol=_SAME_B, atol=slack)
        if not same.all():
            row = np.argmin(same)
            raise InputError(
                f"row {row + 1} has {name} = {table[name][row]:g}, but the case's measurement "
                f"{chosen[row]} has {listed[chosen[row]]:g}: check the order and the unit"
            )
    first = 0
    for scan in scans:
        rows = np.flatnonzero((chosen >= first) & (chosen < first + len(scan.acquisition)))
        if rows.size:
            yield scan, rows, select(scan.acquisition, chosen[rows] - first)
        first += len(scan.acquisition)


def _field(case: Case, exact: SpectralSolver, table: Results, stem: str) -> Iterator[Rows]:
    name, request = _matching_request(case, table, stem)
    reference, at = reference_for(case, request, exact), {key: table[key] for key in request.axes}
    if "x" in at:  # a printed position may have been rounded past an end
        ends = np.clip(at["x"], 0, case.medium.length)
        at["x"] = np.where(np.abs(at["x"] - ends) <= 1e-6 * case.medium.length, ends, at["x"])
    if request.quantity == "periodic_response":
        values = table["amplitude"] * np.exp(1j * table["phase"])
    else:
        values = table[column_of(request)]
    truth = call(reference, request, at)
    if (
        "x" in at
        and (locate(case.medium, at["x"], "left").layer != locate(case.medium, at["x"]).layer).any()
    ):
        truth = _nearer_side(at, values, call(reference, request, at, side="left"), truth)
    yield Rows(name, at, values, truth, field_scale(reference, request, at, truth))
    if "flux" in table and request.quantity == "evolve" and (later := at["t"] > 0).any():
        at = {key: column[later] for key, column in at.items()}
        times, time = np.unique(at["t"], return_inverse=True)
        size = np.zeros(len(times))
        np.maximum.at(size, time, field_scale(reference, request, at, truth[later]))
        scale = flux_scale(reference, request, times, size)[time]
        flux = reference.transient(at["x"], at["t"], **request.options).flux
        yield Rows(f"{name} flux", at, table["flux"][later], flux, scale)


def _nearer_side(at: Mapping[str, Floats], values: Array, left: Array, right: Array) -> Array:
    """On a barrier either side's value is right, but a point listed twice must give both."""
    with np.errstate(invalid="ignore"):
        leaning = np.abs(values - right) - np.abs(values - left)
    points = np.column_stack(list(at.values()))
    _, point, counts = np.unique(points, axis=0, return_inverse=True, return_counts=True)
    point, is_left = point.ravel(), leaning > 0
    order = np.lexsort((leaning, point))
    pairs = order[counts[point[order]] == 2].reshape(-1, 2)
    is_left[pairs] = False, True
    return np.where(is_left, left, right)


def _matching_request(case: Case, table: Results, stem: str) -> tuple[str, Request]:
    def fits(request: Request) -> bool:
        needed = QUANTITIES[request.quantity].columns.keys()
        coordinates = table.keys() & COORDINATES.keys()
        return needed <= table.keys() and coordinates == request.axes.keys()

    found = {name: request for name, request in named_requests(case) if fits(request)}
    if stem in found or len(found) == 1:
        return (stem, found[stem]) if stem in found else found.popitem()
    if found:
        raise InputError(
            f"these columns fit {' and '.join(found)}: name the file after one of them"
        )
    raise InputError(
        f"the columns {', '.join(table)} fit no section of the case; u(x, t) needs "
        "the columns x, t and u, and [evolve]"
    )
