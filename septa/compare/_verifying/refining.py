"""A table with columns h or dt, as convergence studies."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from types import MappingProxyType

import numpy as np

from septa.compare._faults.candidates import candidates_of
from septa.compare._judging.comparison import finding_of
from septa.compare._judging.finding import overall
from septa.compare._judging.fitting import Candidates
from septa.compare._judging.levels import Alignment, Level, rms
from septa.compare._judging.orders import apparent_order
from septa.compare._judging.richardson import richardson_remainder
from septa.compare._judging.study import Study
from septa.compare._judging.uncertainty import Cause
from septa.compare._matching.matching import Match
from septa.compare._matching.series import Refinement, Series
from septa.compare._matching.sides import alike_rows
from septa.compare._references.reference import Reference
from septa.compare._references.rows import Rows
from septa.compare._reports.findings import Findings, RefinedComparison, finest_level, showing
from septa.compare._verifying.judge import Terms, judge_study
from septa.io._results.results import Results
from septa.io._results.times import SAME_TIME

# Empirical: the share of a correction for the other step size that is taken as its uncertainty.
_CORRECTION_DOUBT = 0.1
# A start is wrong if its error is above the first, and refining leaves the second share of it.
_WRONG_START, _STANDS_STILL = 1e-3, 0.8


def rows_by_level(
    reference: Reference, match: Match, table: Results, refinement: Refinement
) -> list[Rows]:
    """Those that say something of convergence. The start is given, not computed, and so counts
    only if it is wrong."""
    levels = [table.take(rows) for rows in refinement.rows]
    if "t" in table and not _starts_wrong(reference, match, levels[0], levels[-1]):
        levels = [each.take(each["t"] != 0) if each["t"].any() else each for each in levels]
    return [_once_along_the_layers(match.rows(reference, each), each) for each in levels]


def _starts_wrong(reference: Reference, match: Match, *levels: Results) -> bool:
    if match.column == "flux" or any(each["t"].all() for each in levels):
        return False
    starts = (match.rows(reference, each.take(each["t"] == 0)) for each in levels)
    coarse, fine = (rms(each.as_a_level(_WRONG_START).errors) for each in starts)
    return fine > max(_WRONG_START, _STANDS_STILL * coarse)


def _once_along_the_layers(rows: Rows, level: Results) -> Rows:
    """A value that is repeated along the layers is no further evidence."""
    if not any(name in level and np.ptp(level[name]) for name in ("y", "z")):
        return rows
    own = (rows.values - rows.yardstick.zero).real
    return rows.take(np.sort(alike_rows([rows.layer, *rows.coordinates.values(), own])[0]))


def add_studies(
    report: Findings,
    name: str,
    refinement: Refinement,
    levels: list[Level],
    terms: Terms,
    by_level: Sequence[Rows] = (),
    flags: Mapping[str, str] = MappingProxyType({}),
) -> None:
    """Add them with the finest level's rows. Faults are sought if there are rows `by_level`."""
    found, finest, series = (
        list(_studies(name, refinement, levels, terms, by_level, flags)),
        levels[-1],
        refinement.series[0],
    )
    columns = {**finest.where, "exact": finest.exact, "value": finest.values}
    shown = finest_level(name, overall(k.verdict for k in found), np.abs(finest.errors), columns)
    sizes = zip(series.sizes, series.levels, strict=True)
    labelled = {f"{series.variable} = {size:.4g}": levels[k] for size, k in sizes}
    report.studies += found
    report.comparisons.append(showing(RefinedComparison, shown, levels=labelled))
    if left_out := finding_of(found[0]).figures.get("left_out"):
        report.notes.append(
            f"{name}: {left_out} of the {sum(len(each.values) for each in levels)} rows are at "
            "times or places that not every level has, and their convergence is not judged."
        )


def _studies(
    name: str,
    refinement: Refinement,
    levels: list[Level],
    terms: Terms,
    by_level: Sequence[Rows],
    flags: Mapping[str, str],
) -> Iterator[Study]:
    """The order is claimed in h, or else in dt."""
    levels = _at_shared_times(levels)
    for series in refinement.series:
        title, own = name, [levels[k] for k in series.levels]
        for other in [each for each in refinement.series if each is not series]:
            own = _less_the_error_of(other, [levels[k] for k in other.levels], own)
            title += f", in {series.variable}"
        rows, variable = [by_level[k] for k in series.levels if by_level], series.variable
        candidates = partial(_candidates, rows, own, flags, variable == "dt")
        terms = terms._replace(variable=variable, fixed=refinement.fixed, candidates=candidates)
        yield judge_study(title, series.sizes, own, terms)
        terms = terms._replace(claimed=None)


def _candidates(
    rows: list[Rows], levels: list[Level], flags: Mapping[str, str], refines_step: bool, level: int
) -> Candidates | None:
    is_whole = rows and len(rows[level].values) == len(levels[level].values)
    return candidates_of(rows[level], flags, refines_step) if is_whole else None


def _at_shared_times(levels: list[Level]) -> list[Level]:
    """Each error is that of its own time, but times that are nearly the coarsest level's count as
    those."""
    if "t" not in levels[0].where:
        return levels
    shared, found = np.unique(levels[0].where["t"]), levels[:1]
    for level in levels[1:]:
        own, row = np.unique(level.where["t"], return_inverse=True)
        nearest = np.searchsorted((own[1:] + own[:-1]) / 2, shared)
        is_near = np.isclose(own[nearest], shared, rtol=SAME_TIME, atol=0)
        is_near &= ~np.isin(own[nearest], shared)
        own[nearest[is_near]] = shared[is_near]
        found.append(replace(level, where={**level.where, "t": own[row]}))
    return found


def _less_the_error_of(other: Series, theirs: list[Level], own: list[Level]) -> list[Level]:
    """Take out what the other step size leaves, which would look like a wrong limit."""
    last = Alignment(theirs[-3:])
    if len(theirs) < 3 or last.is_empty:
        return own
    errors = last.errors_at(2, range(3))
    factor = richardson_remainder(other.sizes[-2:], apparent_order(other.sizes[-3:], errors))
    if np.isnan(factor):
        return own
    left, corrected = replace(last.levels[2], values=factor * (errors[1] - errors[2])), []
    for level in own:
        pair = Alignment([left, level])
        shared = pair.levels[1]
        correction = pair.carried(pair.levels[0].values, 0, 1) * shared.scale
        doubt = shared.uncertainty | {Cause.OTHER_STEP: _CORRECTION_DOUBT * np.abs(correction)}
        corrected.append(replace(shared, values=shared.values - correction, uncertainty=doubt))
    return corrected
