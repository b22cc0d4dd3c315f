"""The exact values for a table of signals, or of their moments."""

from dataclasses import replace
from typing import cast

import numpy as np

from septa.compare._references.oracle import signal_oracle
from septa.compare._references.reference import Exact
from septa.compare._references.rows import Rows, whole_numbers
from septa.io._results.results import Results
from septa.model._basics.checks import NON_NEGATIVE, Floats, Indices, numbers
from septa.model._basics.errors import InputError
from septa.model._case import Case, Scan
from septa.model._sequences.acquisition import Acquisition, listed_angles
from septa.model._sequences.sequence import Sequence, effective_gradient
from septa.model._stacks.data import InSpace
from septa.model._stacks.medium import Medium

# Tools differ in γ by up to 0.11% in b, and tables round it.
_SAME_B = 2e-3
# A b this near to one of the case's is that one, rounded. Angles are compared in radians.
_ROUNDED_B, _SAME_ANGLE = 1e-5, 1e-3
SIGNAL_COLUMNS = ("signal", "adc", "kurtosis")


def signal_rows(case: Case[Medium], table: Results, column: str) -> Rows:
    if not case.scans:
        raise InputError("the table holds signals, but the case has no [[signal]]")
    acquisition, initials = _measurements(case, table, column)
    table = with_imaginary_part(table)
    values, precision = table[column], table.precision[column]
    oracle = signal_oracle(Exact.within(case.medium, case.tolerance), acquisition, initials, column)
    oracle, name = replace(oracle, is_real=np.isrealobj(values)), "signal"
    where = {"b": acquisition.b, "angle": listed_angles(acquisition, case.medium.geometry)}
    if column != "signal":
        name = f"moments {column}"
        where = {"measurement": oracle.at["kind"], "angle": where["angle"]}
        where["measurement"] = table.columns.get("measurement", where["measurement"])
    else:
        if len(oracle.kinds) > 1:  # rows of different sequences may share b and angle
            where["sequence"] = oracle.at["kind"]
        if "layer" in table:
            oracle = oracle.moved(layer=whole_numbers(table, "layer", case.medium.layers))
            name, where["layer"] = "layer_signal", oracle.at["layer"]
    return Rows(
        name, where, values, oracle.values(), oracle, precision, table.columns.get("stderr")
    )


def with_imaginary_part(table: Results) -> Results:
    if "signal" not in table or "signal_imag" not in table:
        return table
    real, imaginary = table.precision["signal"], table.precision["signal_imag"]
    precision = real._replace(rounding=np.hypot(real.rounding, imaginary.rounding))
    return table.with_column("signal", table["signal"].real + 1j * table["signal_imag"], precision)


def _measurements(
    case: Case[Medium], table: Results, column: str
) -> tuple[Acquisition, list[InSpace]]:
    """Which measurement each row is: by number, by order, or else by its b-value."""
    scans, count = case.scans, len(table)
    sequences, b, angle = _in_order(scans)
    initials = [cast(InSpace, scan.initial) for scan in scans for _ in range(len(scan.acquisition))]
    if "angle" in table:  # a waveform with three components has its directions in itself
        has_vectors = any(effective_gradient(sequence).is_vector for sequence in sequences)
        table = table.without("angle") if has_vectors else table
    one_kind = len(scans) == 1 and len(set(sequences)) == 1 and not np.ptp(angle)
    if one_kind and "measurement" not in table and ("b" in table or column != "signal"):
        # Any b of this sequence is well defined; a listed one may have been rounded.
        given = numbers("b", table.columns.get("b", np.zeros(count)), NON_NEGATIVE)
        listed = np.unique(b)
        near = listed[np.searchsorted((listed[1:] + listed[:-1]) / 2, given)]
        given = np.where(np.isclose(given, near, rtol=_ROUNDED_B, atol=0), near, given)
        return Acquisition(sequences[0], given, table.columns.get("angle", angle[0])), initials[
            :1
        ] * count
    rows, chosen = listed_measurements(scans, table)
    return rows, [initials[row] for row in chosen]


def listed_measurements(scans: tuple[Scan, ...], table: Results) -> tuple[Acquisition, Indices]:
    """The case's own, and their numbers."""
    sequences, b, angle = _in_order(scans)
    if "measurement" not in table and (count := len(table)) != len(b):
        raise InputError(
            f"there are {count} rows for the case's {len(b)} measurements: give them all in order, "
            "or number them from 0 in a column measurement"
        )
    chosen = whole_numbers(table, "measurement", len(b))
    for name, listed, slack in (("b", b, 1e-9 * b.max()), ("angle", angle, _SAME_ANGLE)):
        same = np.isclose(
            table.columns.get(name, listed[chosen]), listed[chosen], rtol=_SAME_B, atol=slack
        )
        if not same.all():
            row = np.argmin(same)
            raise InputError(
                f"row {row + 1} has {name} = {table[name][row]:g}, but the case's measurement "
                f"{chosen[row]} has {listed[chosen[row]]:g}: check the order and the unit"
            )
    return Acquisition([sequences[row] for row in chosen], b[chosen], angle[chosen]), chosen


def _in_order(scans: tuple[Scan, ...]) -> tuple[list[Sequence], Floats, Floats]:
    """The sequence, b and angle of every measurement."""
    rows = [scan.acquisition for scan in scans]
    sequences = [sequence for each in rows for sequence in each.sequences]
    return (
        sequences,
        np.concatenate([each.b for each in rows]),
        np.concatenate([each.angle for each in rows]),
    )
