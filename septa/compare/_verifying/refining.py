"""A table with columns h or dt, as convergence studies."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from septa.compare._faults.candidates import candidates_of
from septa.compare._judging.assessment import Assessment, assess, cause_of_study, noise_of
from septa.compare._judging.levels import Alignment, Level
from septa.compare._judging.orders import apparent_order
from septa.compare._judging.richardson import richardson_remainder
from septa.compare._judging.verdict import blamed
from septa.compare._references.rows import Rows
from septa.io._results.results import Results
from septa.model._basics.checks import POSITIVE, Floats, Indices, numbers
from septa.model._basics.errors import InputError

_SIZES = ("h", "dt")
# Standard errors that count as the largest rounding of a level.
_STANDARD_ERRORS = 1.5
# Empirical: the share of a correction for the other step size that is taken as its uncertainty.
_CORRECTION_DOUBT = 0.1
# Empirical: a study in dt alone keeps the error of its mesh, which may be this share of its own.
_OF_THE_MESH = 0.05


class Series(NamedTuple):
    """Levels from coarse to fine, by their numbers in the table, along which `variable` falls."""

    variable: str
    sizes: Floats
    levels: list[int]


class Refinement(NamedTuple):
    """The rows of each level, and one series, or one in h and one in dt. `fixed` is what stays."""

    rows: list[Indices]
    series: list[Series]
    fixed: str = ""


def refinement_of(table: Results) -> Refinement:
    names = [name for name in _SIZES if name in table]
    sizes = np.column_stack(
        [numbers(name, table[name], POSITIVE) for name in names] or [np.ones(len(table))]
    )
    distinct, level = np.unique(sizes, axis=0, return_inverse=True)
    distinct, level = distinct[::-1], len(distinct) - 1 - level.ravel()
    rows = [np.flatnonzero(level == each) for each in range(len(distinct))]
    varying = np.flatnonzero(np.ptp(distinct, axis=0))
    if not varying.size:
        return Refinement(rows, [])
    if (np.diff(distinct[:, varying[0]]) < 0).all() and (np.diff(distinct, axis=0) <= 0).all():
        series = Series(names[varying[0]], distinct[:, varying[0]], list(range(len(rows))))
        fixed = "the time step dt" if len(varying) < len(names) else ""
        fixed = "the mesh" if series.variable == "dt" else fixed
        return Refinement(rows, [series], fixed)
    # Each is refined at the other's finest value.
    chosen = [np.flatnonzero(distinct[:, 1 - k] == distinct[:, 1 - k].min()) for k in range(2)]
    if min(map(len, chosen)) < 2:
        raise InputError("h and dt must fall together, or each at the other's smallest value")
    return Refinement(
        rows, [Series(_SIZES[k], distinct[each, k], each.tolist()) for k, each in enumerate(chosen)]
    )


def studies_of(
    refinement: Refinement, by_level: list[Rows], order: float | None, tolerance: float | None
) -> Iterator[Assessment]:
    """`order` is claimed in h, or else in dt. Errors within a given `tolerance` may be noise."""
    levels = [_level(rows) for rows in by_level]
    for series in refinement.series:
        rows, own = [by_level[k] for k in series.levels], [levels[k] for k in series.levels]
        is_first, name = series is refinement.series[0], rows[0].name
        for other in [each for each in refinement.series if each is not series]:
            own = _less_the_error_of(other, [levels[k] for k in other.levels], own)
            name += f", in {series.variable}"
        found = _judged(name, series, rows, own, order if is_first else None, tolerance)
        study = replace(found.study, variable=series.variable)
        if (
            refinement.fixed
            and not (study.passed or study.cause)
            and found.reason in ("limit", "levels")
        ):
            study = replace(study, message=f"{study.message}; {refinement.fixed} was not refined")
        yield found._replace(study=study)


def _level(rows: Rows) -> Level:
    noise = rows.precision.rounding + (0 if rows.stderr is None else _STANDARD_ERRORS * rows.stderr)
    scale = np.maximum(np.abs(np.where(np.isfinite(rows.exact), rows.exact, 0)), rows.scale)
    return Level(
        rows.values, rows.exact, np.maximum(scale, 1e-300), noise, rows.coordinates, rows.layer
    )


def _judged(
    name: str,
    series: Series,
    rows: list[Rows],
    levels: list[Level],
    order: float | None,
    tolerance: float | None,
) -> Assessment:
    h, finest = series.sizes, rows[-1]
    noise = noise_of(finest.oracle.band, finest.precision)
    if finest.stderr is not None:
        noise = noise._replace(words="the standard errors")
    noise = noise._replace(unrefined=_OF_THE_MESH if series.variable == "dt" else 0.0)
    found = assess(name, h, levels, order, noise, tolerance, lambda: [each.blur() for each in rows])
    # An error that vanishes in the limit, however slowly, is no parameter's.
    if found.study.passed or found.reason in ("floor", "order"):
        return found
    cause = cause_of_study(
        name, h, levels, order, noise, lambda level: candidates_of(rows[level].oracle)
    )
    return found._replace(study=blamed(found.study, cause))


def _less_the_error_of(other: Series, theirs: list[Level], own: list[Level]) -> list[Level]:
    """Take out what the other step size leaves, which would look like a wrong limit."""
    last = Alignment(theirs[-3:])
    if len(theirs) < 3 or last.is_empty:
        return own
    errors = last.errors_at(2, range(3))
    factor = richardson_remainder(other.sizes[-2:], apparent_order(other.sizes[-3:], errors))
    if np.isnan(factor):
        return own
    remainder = factor * (errors[1] - errors[2])
    left = replace(
        last.levels[2], values=remainder, exact=0 * remainder, scale=np.ones(len(remainder))
    )
    corrected = []
    for level in own:
        pair = Alignment([left, level])
        shared = pair.levels[1]
        correction = pair.carried(pair.levels[0].values, 0, 1) * shared.scale
        noise = shared.noise + _CORRECTION_DOUBT * np.abs(correction)
        corrected.append(replace(shared, values=shared.values - correction, noise=noise))
    return corrected
