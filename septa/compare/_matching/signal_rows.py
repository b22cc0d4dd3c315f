"""The exact values for a table of signals, or of their moments."""

from dataclasses import replace

import numpy as np

from septa.compare._references.answers import directions_of
from septa.compare._references.query import signal_query
from septa.compare._references.reference import Reference
from septa.compare._references.rows import Rows, rows_of, whole_numbers
from septa.io._results.results import Results
from septa.model._basics.checks import NON_NEGATIVE, Indices, numbers
from septa.model._basics.errors import InputError
from septa.model._case import Scan
from septa.model._equations.properties import require
from septa.model._meshes.regions import Regions
from septa.model._sequences.acquisition import Acquisition, listed_angles, rows_by_sequence, select
from septa.model._sequences.sequence import effective_gradient

# Tools differ in γ by up to 0.11% in b, and tables round it.
_SAME_B = 2e-3
# A b this near to one of the case's is that one, rounded. Angles are compared in radians.
_ROUNDED_B, _SAME_ANGLE = 1e-5, 1e-3
SIGNAL_COLUMNS = ("signal", "adc", "kurtosis")


def signal_rows(reference: Reference, table: Results, column: str) -> Rows:
    body, scans, table = reference.case.medium, reference.case.scans, _with_imaginary_part(table)
    require(body, "a signal")
    medium = None if isinstance(body, Regions) else body
    if not scans:
        raise InputError("the table holds signals, but the case has no [[signal]]")
    if medium is None and (column != "signal" or "layer" in table):
        raise InputError(
            "on a mesh, only signals are judged, and in all: leave the rest out with --column"
        )
    rows, chosen = _measurements(scans, table, column, on_mesh=medium is None)
    scan = np.repeat(np.arange(len(scans)), [len(each.acquisition) for each in scans])[chosen]
    query = replace(
        signal_query(body, scans, scan, rows, column), is_real=np.isrealobj(table[column])
    )
    if medium is None:
        where = {"b": rows.b, "angle": rows.angle, "measurement": chosen}
        return rows_of(table, "signal", where, query, reference)
    kinds: dict[object, int] = {}
    kind = np.array(
        [kinds.setdefault(each, len(kinds)) for each in zip(rows.sequences, scan, strict=True)]
    )
    name, where = "signal", {"b": rows.b, "angle": listed_angles(rows, medium.geometry)}
    if column != "signal":
        name = f"moments {column}"
        where = {"measurement": table.columns.get("measurement", kind), "angle": where["angle"]}
    elif kind.any():  # rows of different sequences may share b and angle
        where["sequence"] = kind
    if all(scans[each].powder for each in set(scan.tolist())):
        del where["angle"]
    if column == "signal" and "layer" in table:
        query = query.moved(layer=whole_numbers(table, "layer", medium.layers))
        name, where["layer"] = "layer_signal", query.at["layer"]
    return rows_of(table, name, where, query, reference)


def _with_imaginary_part(table: Results) -> Results:
    if "signal" not in table or "signal_imag" not in table:
        return table
    real, imaginary = table.precision["signal"], table.precision["signal_imag"]
    precision = real._replace(rounding=np.hypot(real.rounding, imaginary.rounding))
    return table.with_column("signal", table["signal"].real + 1j * table["signal_imag"], precision)


def _measurements(
    scans: tuple[Scan, ...], table: Results, column: str, on_mesh: bool
) -> tuple[Acquisition, Indices]:
    """Which measurement each row is, and its number: as given, by order, or else by its b-value."""
    listed, count = _in_order(scans, on_mesh), len(table)
    sequences = rows_by_sequence(listed)
    # A waveform with three components has its directions in itself, and a powder has them all.
    has_own = (effective_gradient(each).is_vector for each in sequences)
    if on_mesh or any(has_own) or any(each.powder for each in scans):
        table = table.without("angle")
    one_kind = len(scans) == len(sequences) == 1 and not (on_mesh or np.ptp(listed.angle))
    if one_kind and "measurement" not in table and ("b" in table or column != "signal"):
        # Any b of this sequence is well defined; a listed one may have been rounded.
        given, b = (
            numbers("b", table.columns.get("b", np.zeros(count)), NON_NEGATIVE),
            np.unique(listed.b),
        )
        near = b[np.searchsorted((b[1:] + b[:-1]) / 2, given)]
        given = np.where(np.isclose(given, near, rtol=_ROUNDED_B, atol=0), near, given)
        angle = table.columns.get("angle", listed.angle[0])
        return Acquisition(listed.sequences[0], given, angle), np.zeros(count, int)
    if "measurement" not in table and count != len(listed):
        raise InputError(
            f"there are {count} rows for the case's {len(listed)} measurements: give them all in "
            "order, or number them from 0 in a column measurement"
        )
    rows = select(listed, chosen := whole_numbers(table, "measurement", len(listed)))
    for name, own, slack in (
        ("b", rows.b, 1e-9 * listed.b.max()),
        ("angle", rows.angle, _SAME_ANGLE),
    ):
        if not (
            same := np.isclose(table.columns.get(name, own), own, rtol=_SAME_B, atol=slack)
        ).all():
            row = np.argmin(same)
            raise InputError(
                f"row {row + 1} has {name} = {table[name][row]:g}, but the case's measurement "
                f"{chosen[row]} has {own[row]:g}: check the order and the unit"
            )
    return rows, chosen


def _in_order(scans: tuple[Scan, ...], on_mesh: bool) -> Acquisition:
    parts = [scan.acquisition for scan in scans]
    b, angle = (np.concatenate([getattr(each, name) for each in parts]) for name in ("b", "angle"))
    directions = np.nan_to_num(np.vstack(list(map(directions_of, parts)))) if on_mesh else None
    return Acquisition(
        [k for each in parts for k in each.sequences], b, angle, directions=directions
    )
