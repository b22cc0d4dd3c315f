"""Settle what a file only suggests, before any verdict and apart from it.

A table may not name its field, or say where its probes are. Its names and its layout then give one
reading, and the values have no say in which. They can only confirm it, by being far nearer to it
than to another order of the probes, or to no pattern at all. Right and slightly wrong results are
then read alike, and get their verdicts. Any others are refused, since their errors could be the
reading's. If another reading would fit, the refusal gives its flags.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from septa.compare._judging.levels import rms
from septa.compare._matching.field_rows import with_leeway
from septa.compare._matching.matching import Match, matches
from septa.compare._matching.series import refinement_of
from septa.compare._references.reference import Reference
from septa.compare._references.rows import Rows
from septa.io._results.flags import column_flag
from septa.io._results.results import Results
from septa.io._results.roles import is_settled
from septa.model._basics.checks import Array
from septa.model._basics.errors import InputError
from septa.model._case import Case, states_harmonic
from septa.model._equations.coupled import is_meshed, stack_in
from septa.model._equations.properties import require_modes
from septa.model._stacks.measure import dimension_of

# The values must be this many times nearer to a reading than its rivals are.
_CLEAR = 3
_SAMPLE, _MOST_PROBES, _MOST_FLAGS = 20_000, 200, 3
_OTHER = {"u": "concentration", "concentration": "u"}


class Matched(NamedTuple):
    matches: list[Match]
    table: Results


def identified(reference: Reference, table: Results, tolerance: float) -> Matched:
    """Readings that differ by less than the `tolerance` are the same."""
    body, reading = reference.case.medium, _matched(reference, table)
    if "eigenvalue" in table:
        require_modes(body, "an eigenvalue")
    if "eigenvalue" in table and not is_meshed(body):
        has_harmonics = dimension_of(stack_in(body)) > 1
        if has_harmonics and not states_harmonic(reference.case):
            return _with_harmonics(reference, reading)
    if not ((table := reading.table).guesses or table.rivals):
        return reading
    try:
        rows = _sample(reference, reading)
    except InputError as failure:
        _refuse_if_a_rival_fits(reference, table, None, tolerance)
        raise (_open(table, str(failure)) if table.guesses else failure) from None
    _refuse_if_a_rival_fits(reference, table, rows, tolerance)
    same = tolerance * _size(rows.yardstick.scale)
    probes = _probes_of(rows, table)
    if table.guesses and not (
        _fits(rows.values, rows.quick, same) and _probes_fit(rows, probes, same)
    ):
        advice = next(_what_would_fit(rows, table, probes, same), "")
        raise _open(
            table, "the values are too far from the exact ones to show that it is right", advice
        )
    return reading


def _matched(reference: Reference, table: Results) -> Matched:
    body = reference.case.medium
    table = table if is_meshed(body) else with_leeway(table, stack_in(body))
    return Matched(*matches(reference.case, table))


def _size(differences: Array) -> float:
    return rms(np.minimum(np.abs(np.nan_to_num(differences, nan=0.0)), 1e150))


def _fits(values: Array, exact: Array, same: float) -> bool:
    spread = _size(exact - exact[np.isfinite(exact)].sum() / len(exact))
    return _size(values - exact) <= max(spread / _CLEAR, same)


def _sample(reference: Reference, reading: Matched) -> Rows:
    """Of the finest level. The start says nothing of the reading, so it is left out."""
    table, rows = reading.table, refinement_of(reading.table).rows[-1]
    if "t" in table and (table["t"][rows] > 0).any():
        rows = rows[table["t"][rows] > 0]
    if len(rows) > _SAMPLE and reading.matches[0].request:
        rows = np.sort(np.random.default_rng(0).choice(rows, _SAMPLE, replace=False))
    return reading.matches[0].rows(reference, table.take(rows))


def _refuse_if_a_rival_fits(
    reference: Reference, table: Results, rows: Rows | None, tolerance: float
) -> None:
    """`rows` are those of the likeliest reading, if it has any."""
    error = _size(rows.values - rows.quick) if rows else np.inf
    for rival in table.rivals:
        other = None
        with suppress(InputError):
            other = _sample(reference, _matched(reference, rival.table()))
        if other is None:
            continue
        same = tolerance * _size(other.yardstick.scale)
        if rival.is_as_likely and rows and _size(rows.quick - other.quick) > same:
            raise InputError(
                "the points end at 0, so the left end may be where they start or where they end: "
                f"say which, with {' '.join(table.guesses)} or with {rival.flags}"
            )
        is_nearer = error > max(_CLEAR * _size(other.values - other.quick), same)
        if is_nearer and _fits(other.values, other.quick, same):
            raise InputError(
                "the points do not fit as a cross-section, but they would as a radius and an axis: "
                f"if that is meant, add {rival.flags}"
            )


def _probes_of(rows: Rows, table: Results) -> list[Array]:
    """The rows of each column that was given a place, in the order of the `origins`."""
    axes = {axis for each in table.origins if each.is_guessed for axis in each.role.at}
    if len(axes) != 1 or (axis := axes.pop()) not in rows.coordinates:
        return []
    places, probe = np.unique(rows.coordinates[axis], return_inverse=True)
    if np.ptp(np.bincount(probe)) or not len(table.origins) == len(places) <= _MOST_PROBES:
        return []
    order = np.argsort(probe, kind="stable").reshape(len(places), -1)
    return list(order[np.argsort(order[:, 0])])


def _probes_fit(rows: Rows, probes: list[Array], same: float) -> bool:
    """Whether each probe is nearer to its own place than to another's."""
    for own in probes:
        error = _size(rows.values[own] - rows.quick[own])
        if any(same < _size(rows.quick[own] - rows.quick[other]) < 2 * error for other in probes):
            return False
    return True


def _what_would_fit(rows: Rows, table: Results, probes: list[Array], same: float) -> Iterator[str]:
    """Flags that no name of a column rules out."""
    if rows.query.column in _OTHER and (flags := _as_other_field(table)):
        other = replace(rows.query, column=_OTHER[rows.query.column])
        if _fits(rows.values, rows.reference.values(other), same):
            yield flags
    if probes and all(each.is_by_order for each in table.origins):
        best = [
            np.argmin([_size(rows.values[own] - rows.quick[k]) for k in probes]) for own in probes
        ]
        values, exact = rows.values[np.ravel(probes)], rows.quick[np.ravel(np.array(probes)[best])]
        if len(set(best)) == len(best) and best != sorted(best) and _fits(values, exact, same):
            roles = [table.origins[k].role._replace(unit="") for k in best]
            yield " ".join(map(column_flag, [each.key for each in table.origins], roles))


def flags_for_other_readings(
    case: Case, table: Results, is_signed: bool, is_placed: bool
) -> dict[str, str]:
    """By their meaning, for `of_readings`. There are none where the user has said it already."""
    found = dict.fromkeys(_OTHER, _as_other_field(table))
    if not is_signed:
        is_along_x = "flux" in table and not is_meshed(case.medium)
        found |= {way: f"--flux-sign {way}" for way in ("outward", "inward")}
        found["reversed"] = "--flux-sign " + ("-x" if is_along_x else "inward")
    if not (is_placed or table.guesses or is_meshed(case.medium) or "y" in table):
        shape = stack_in(case.medium)
        is_slab = shape.geometry == "slab" and not any(
            each.role.at.get("x") for each in table.origins
        )
        found["mirrored"] = f"--normal -x --centre {shape.length:.10g}" if is_slab else ""
    return {meaning: flags for meaning, flags in found.items() if flags}


def _as_other_field(table: Results) -> str:
    """The flags that would read u as the concentration, or the other way round."""
    origins = [each for each in table.origins if each.role.name in _OTHER]
    if any(is_settled(each.header, each.role.name) for each in origins):
        return ""
    flags = [
        column_flag(key, role._replace(name=_OTHER[role.name], unit=""))
        for _, key, role, *_ in origins[:_MOST_FLAGS]
    ]
    return " ".join(flags) + (", and so for each column" if origins[_MOST_FLAGS:] else "")


def _open(table: Results, outcome: str, advice: str = "") -> InputError:
    return InputError(
        f"the table leaves its meaning open. On the likeliest reading, {outcome}. To state that "
        f"reading, add {' '.join(table.guesses)}"
        + (f". They would fit another, which is stated by {advice}" if advice else "")
    )


def _with_harmonics(reference: Reference, radial: Matched) -> Matched:
    """A solver in the radius has the harmonic 0, and one on the case's mesh has them all."""
    whole = radial._replace(matches=[radial.matches[0]._replace(harmonic="all")])
    try:
        samples = [_sample(reference, each) for each in (radial, whole)]
    except InputError:  # well-mixed layers may have no other harmonics
        return radial
    of_radial, of_whole = (_size((k.values - k.quick) / k.yardstick.scale) for k in samples)
    if (mesh := reference.case.mesh) and mesh.dimension == dimension_of(samples[0].query.medium):
        chosen = radial if _CLEAR * of_radial < of_whole else whole
        words = "of the harmonic 0" if chosen is radial else "of all harmonics, as on the mesh"
        return chosen._replace(table=chosen.table.noting("the spectrum", words))
    if _CLEAR * of_whole < of_radial and of_whole < 1 / _CLEAR**2:
        raise InputError(
            'the eigenvalues seem to be of all harmonics: say so with harmonic = "all" in '
            "[eigenmodes], or else harmonic = 0"
        )
    return radial
