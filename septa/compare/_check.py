"""Judge a table of someone else's results against the exact ones."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

import numpy as np

from septa.compare._answers import (
    call,
    column_of,
    exact_solver,
    named_requests,
    reference_for,
    signals,
)
from septa.compare._report import Report
from septa.compare._scales import eigenvalue_scale, field_scale, flux_scale, signal_scale
from septa.compare._study import Study, analyse
from septa.compare._verdict import compare, relative_errors
from septa.io._results import Results, read_results
from septa.io._section import within
from septa.model._acquisition import Acquisition, select
from septa.model._case import Case, Request, Scan
from septa.model._checks import NON_NEGATIVE, POSITIVE, Array, Floats, Indices, number, numbers
from septa.model._errors import InputError
from septa.model._geometry import locate
from septa.model._limits import MAX_EIGENVALUES
from septa.spectral._solver import SpectralSolver

_DEFAULT_TOLERANCE = 1e-6
# Tools differ in γ by up to 0.11% in b, and tables round it.
_SAME_B = 2e-3


@dataclass(frozen=True, eq=False)
class _Rows:
    name: str
    coordinates: Mapping[str, Array]
    values: Array
    exact: Array
    scale: Floats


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
        found = [list(_quantities(case, exact, part, path.stem)) for part in parts or [table]]
    for by_level in zip(*found, strict=True):
        rows = by_level[-1]
        comparison = compare(
            rows.name, rows.values, rows.exact, rows.scale, rows.coordinates, rtol, atol
        )
        if len(by_level) > 1:
            study = _study(levels, by_level, order, exact.tol)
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


def _study(h: Floats, levels: tuple[_Rows, ...], order: float | None, tol: float) -> Study:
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
        analyse(h, values, 0.0, order=order, noise=10 * tol, name=first.name), extrapolated=None
    )


def _quantities(case: Case, exact: SpectralSolver, table: Results, stem: str) -> Iterator[_Rows]:
    if "eigenvalue" in table:
        index = _indices(table, "index", MAX_EIGENVALUES, len(table["eigenvalue"]))
        truth = exact.eigenvalues(index.max() + 1)[index]
        yield _Rows(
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


def _signal(case: Case, exact: SpectralSolver, table: Results) -> _Rows:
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
    return _Rows("signal", where, values, truth if "signal_imag" in table else truth.real, scale)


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


def _field(case: Case, exact: SpectralSolver, table: Results, stem: str) -> Iterator[_Rows]:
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
        # On a barrier, either side's value is right.
        left = call(reference, request, at, side="left")
        with np.errstate(invalid="ignore"):
            truth = np.where(np.abs(values - left) < np.abs(values - truth), left, truth)
    yield _Rows(name, at, values, truth, field_scale(reference, request, at, truth))
    if "flux" in table and request.quantity == "evolve" and (later := at["t"] > 0).any():
        at = {key: column[later] for key, column in at.items()}
        times, time = np.unique(at["t"], return_inverse=True)
        size = np.zeros(len(times))
        np.maximum.at(size, time, field_scale(reference, request, at, truth[later]))
        scale = flux_scale(reference, request, times, size)[time]
        flux = reference.transient(at["x"], at["t"], **request.options).flux
        yield _Rows(f"{name} flux", at, table["flux"][later], flux, scale)


def _matching_request(case: Case, table: Results, stem: str) -> tuple[str, Request]:
    def fits(request: Request) -> bool:
        needed = (
            {"amplitude", "phase"}
            if request.quantity == "periodic_response"
            else {column_of(request)}
        )
        coordinates = table.keys() & {"x0", "x", "t", "s", "period", "fraction"}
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
