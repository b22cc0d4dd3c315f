"""The one entry to the judge. Every verdict on numbers is given here, whoever asks for it."""

from collections.abc import Callable, Mapping, Sequence
from itertools import count
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from septa.compare._judging.comparison import Comparison
from septa.compare._judging.error_table import ErrorTable
from septa.compare._judging.estimates import error_bands, extrapolated, residue_of
from septa.compare._judging.finding import Finding, Reason
from septa.compare._judging.fitting import Candidates, Residue, name_faults
from septa.compare._judging.levels import Alignment, Level, plain_level
from septa.compare._judging.one_run import within_standard_errors, within_tolerance
from septa.compare._judging.orders import fitted_order, slopes
from septa.compare._judging.rule import (
    Ruling,
    against_exact,
    by_changes,
    smallest_shown,
)
from septa.compare._judging.study import Study
from septa.compare._judging.uncertainty import Cause
from septa.compare._judging.unrefined import with_unrefined
from septa.compare._judging.unshared import unless_cut_short, unless_others_object
from septa.compare._judging.zeros import unless_noise_would_hide, unless_zeros_would_pass
from septa.compare._reports.findings import comparison_of, study_of
from septa.io._results.times import from_time
from septa.model._basics.checks import Array, Floats
from septa.model._conditions import ENDS

# Empirical: in one run, a fault is named if it leaves less than this share of the error. With
# standard errors it may leave so many of them, but no more than the last share.
_UNEXPLAINED, _NOISE_LEFT, _UNEXPLAINED_BY_NOISE = 0.03, 2.0, 0.3
_STANDARD_ERRORS = 4
# If only early times fail, the first steps are the likely cause, and others get this share of the
# usual effort.
_IF_ONLY_EARLY = 0.03
# No fault is sought where the errors are at the floor; and for too low an order, only among the
# faults that vanish with the mesh size.
_FLOORED = (Reason.AT_THE_FLOOR, Reason.ORDER_HIDDEN, Reason.TWO_LEVELS, Reason.ZEROS_WOULD_PASS)
# Where the evidence of a wrong limit is weak, a fault may leave no more than this share of it.
_WEAK, _UNEXPLAINED_IF_WEAK = (Reason.UNSETTLED, Reason.SLOW_PART, Reason.STRAY_VALUES), 0.12
_SLOW = (Reason.LOW_ORDER, Reason.LOW_ORDER_PART)
# An error of so many times its scale is on its way to infinity.
_OVERFLOWING = 1e40


class Terms(NamedTuple):
    """What is asked of the values, and what is known of how they came about."""

    # Of one run: what its scaled errors may be, and how many samples gave any standard errors.
    tolerance: float = np.nan
    samples: int | None = None
    # Of a study: the order that is claimed in its `variable`, and the other one if that is `fixed`.
    claimed: float | None = None
    variable: str = "h"
    fixed: str = ""
    # Whether an integrator may have chosen time steps: not if they are stated, or it is steady.
    may_adapt: bool = True
    # The times that each run has, from coarse to fine, if its level holds only some of them.
    times: Sequence[Floats] = ()
    # What a `Level.layer` is called.
    part: str = "layer"
    # For a coordinate that only numbers things: what they are called, and their names.
    names: Mapping[str, tuple[str, Sequence[str]]] = MappingProxyType({"end": ("end", ENDS)})
    # With no exact values, only the changes between levels are judged.
    has_exact: bool = True
    # Whether those are independent of the solver, so that a wrong limit would show.
    is_independent: bool = True
    # Whether a study may show nothing at all: it is at its floor from the start, or all is 0.
    may_be_trivial: bool = False
    # Whether the user can leave out early times.
    offers_after: bool = False
    # The faults that could have changed the rows of the level of that number.
    candidates: Callable[[int], Candidates | None] = lambda _: None


def judge_run(name: str, level: Level, terms: Terms, size: Floats | None = None) -> Comparison:
    """The verdict on one run. In seeking a fault, errors count relative to each row's `size`."""
    if not level.errors.size:
        return comparison_of(
            name, Finding("unresolved", Reason.NOTHING_TO_COMPARE), terms.tolerance
        )
    finding = _of_run(level, terms)
    failing = finding.figures.get("failing", np.zeros(len(level.errors), bool))
    if terms.offers_after and failing.any() and "t" in level.where:
        t = level.where["t"]
        later = t > t[failing].max()
        if later.any() and _of_run(level.take(later), terms).verdict == "agree":
            finding = finding.adding(after=_between(t[~later].max(), t[later].min()))
    if finding.verdict == "disagree":
        residue = _residue_of_run(level, finding, terms, failing, size)
        candidates = terms.candidates(0)
        if candidates and "after" in finding.figures:
            candidates = candidates._replace(effort=_IF_ONLY_EARLY)
        suspects = name_faults(name, residue, level.exact, candidates)
        finding = finding._replace(suspects=suspects)
    columns = {**level.where, "exact": level.exact, "value": level.values}
    return _shown(name, finding, level, terms, columns)


def judge_errors(
    name: str, errors: Floats, tolerance: float, where: Mapping[str, Array], suspect: str = ""
) -> Comparison:
    """The verdict on errors that were measured in their own way, as the angles of modes are."""
    level, terms = plain_level(errors, np.zeros(len(errors)), 1.0, 0.0), Terms(tolerance)
    finding = _of_run(level, terms)
    suspects = (suspect,) if suspect and finding.verdict == "disagree" else ()
    return _shown(name, finding._replace(suspects=suspects), level, terms, where)


def _shown(
    name: str, finding: Finding, level: Level, terms: Terms, columns: Mapping[str, Array]
) -> Comparison:
    errors, uncertainty = np.abs(level.errors), level.uncertainty
    figures = {key: each for key, each in finding.figures.items() if key != "failing"}
    worst = figures.get("row", np.argmax(np.nan_to_num(errors, nan=np.inf)))
    figures["worst_row"] = dict(_named(key, each[worst], terms) for key, each in columns.items())
    figures |= {"error": float(errors.max()), "rows": len(errors), "tolerance": terms.tolerance}
    chance = uncertainty.of(Cause.ROUND_OFF, Cause.DIGITS, Cause.REFERENCE)
    chance = chance + _STANDARD_ERRORS * uncertainty.of(Cause.STANDARD_ERRORS)
    tolerance = np.nan if Cause.STANDARD_ERRORS in uncertainty.parts else terms.tolerance
    finding, noise = finding._replace(figures=figures | _saved(level)), (chance / level.scale).max()
    return comparison_of(
        name, finding, tolerance, errors=errors, columns=columns, noise=float(noise)
    )


def _named(key: str, value: Any, terms: Terms) -> tuple[str, Any]:
    if key not in terms.names:
        return key, value
    title, names = terms.names[key]
    return title, names[int(value)]


def _of_run(level: Level, terms: Terms) -> Finding:
    if Cause.STANDARD_ERRORS in level.uncertainty.parts:
        finding = within_standard_errors(level, terms.tolerance, terms.samples)
    else:
        finding = within_tolerance(level, terms.tolerance)
    return unless_zeros_would_pass(finding, level) if finding.verdict == "agree" else finding


def _residue_of_run(
    level: Level, finding: Finding, terms: Terms, failing: Array, size: Floats | None
) -> Residue:
    rows = np.arange(len(level.exact))
    with np.errstate(invalid="ignore"):
        error = np.where(level.values == level.exact, 0, level.values - level.exact)
    if finding.reason != Reason.BEYOND_STANDARD_ERRORS:
        return Residue(rows, error, level.scale if size is None else size, failing, _UNEXPLAINED)
    doubt = np.maximum(level.uncertainty.total, terms.tolerance * level.scale)
    left = min(_NOISE_LEFT / finding.figures["rms"], _UNEXPLAINED_BY_NOISE)
    return Residue(rows, error, doubt, failing, left, chance=left)


def judge_study(name: str, h: Floats, levels: Sequence[Level], terms: Terms) -> Study:
    """The verdict on levels from coarse to fine."""
    if not all((np.abs(level.errors) < _OVERFLOWING).all() for level in levels):
        is_finite = all(np.isfinite(level.values).all() for level in levels)
        finding = Finding("disagree", Reason.NOT_FINITE, {"is_finite": is_finite})
        return study_of(name, finding, claimed_order=terms.claimed, variable=terms.variable)
    if (alignment := Alignment(levels)).is_empty:
        finding = Finding("unresolved", Reason.NOTHING_IN_COMMON)
        return study_of(name, finding, claimed_order=terms.claimed, variable=terms.variable)
    table, suspects = ErrorTable(h, alignment, terms.has_exact), tuple[str, ...]()
    ruling = _of_study(table, terms)
    if ruling.finding.verdict != "agree" and terms.has_exact and len(h) > 2:
        if ruling.finding.reason not in _FLOORED and levels[-1].exact.any():
            suspects = _faults_of_study(name, table, levels, terms, ruling.finding.reason)
        if len(levels[0].values) > 1:
            levels = [
                with_unrefined(each, terms.variable, bool(suspects), terms.may_adapt)
                for each in levels
            ]
            ruling = _of_study(table := ErrorTable(h, Alignment(levels)), terms)
    finding = ruling.finding._replace(suspects=suspects)
    if finding.verdict != "agree" and terms.offers_after:
        finding = finding.adding(**_first_time_that_passes(table, terms))
    left_out = sum(len(each.values) for each in levels) - sum(map(len, alignment.kept))
    times = terms.times or [each.where["t"] for each in levels if "t" in each.where]
    if finding.verdict == "agree" and times:
        finding = unless_cut_short(finding, times)
    if finding.verdict == "agree" and left_out and terms.has_exact:
        finding = unless_others_object(finding, h, levels, alignment)
    return _with_figures(
        name, table, ruling._replace(finding=finding.adding(left_out=left_out)), terms
    )


def _of_study(table: ErrorTable, terms: Terms) -> Ruling:
    rule, claimed = against_exact if terms.has_exact else by_changes, terms.claimed
    ruling = rule(table, claimed)
    if ruling.finding.reason == Reason.AT_THE_FLOOR and terms.may_be_trivial:
        ruling = rule(table, claimed := None)
    finest = table.alignment.levels[-1]
    if not (terms.has_exact or terms.may_be_trivial or finest.values.any()):
        return ruling._replace(finding=Finding("unresolved", Reason.ONLY_ZEROS))
    if ruling.finding.verdict == "agree" and not terms.has_exact:
        return ruling._replace(finding=unless_noise_would_hide(ruling.finding, finest))
    if ruling.finding.verdict != "agree" or not terms.is_independent:
        return ruling
    # A fault may hide in what the reference itself could be off by.
    hidden = np.max(finest.uncertainty.of(Cause.REFERENCE, Cause.SHAPE) / finest.scale)
    finding = ruling.finding.adding(rules_out=smallest_shown(table, claimed) + hidden)
    return ruling._replace(finding=unless_zeros_would_pass(finding, finest))


def _faults_of_study(
    name: str, table: ErrorTable, levels: Sequence[Level], terms: Terms, reason: Reason
) -> tuple[str, ...]:
    home, residue = residue_of(table, terms.claimed)
    candidates = terms.candidates(home)
    if reason in _WEAK:
        residue = residue._replace(allowed=min(residue.allowed, _UNEXPLAINED_IF_WEAK))
    if reason in _SLOW and not (candidates := candidates and candidates.vanishing()):
        return ()
    return name_faults(name, residue, levels[home].exact, candidates)


def _first_time_that_passes(table: ErrorTable, terms: Terms) -> dict[str, str]:
    """The start of the first stage from which on the study agrees, if there is one."""
    levels, stages = table.alignment.levels, table.alignment.stages[0]
    if "t" not in levels[0].where or not stages.any():
        return {}
    t, found = levels[0].where["t"], {}
    for stage in range(stages.max(), 0, -1):
        before, start = t[stages < stage].max(), t[stages == stage].min()
        later = Alignment([each.take(from_time(each.where["t"], start)) for each in levels])
        if against_exact(ErrorTable(table.h, later), terms.claimed).finding.verdict == "agree":
            found = {"after": _between(before, start)}
        elif found or stage < stages.max() - 1:
            break
    return found


def _between(before: float, time: float) -> str:
    """The `time` in the fewest digits that keep it, and keep out the one `before`."""
    shortened = (f"{time:.{digits}g}" for digits in count(2))
    exactly = (each for each in shortened if before * (1 + 1e-5) < float(each) <= time * (1 + 1e-7))
    return f"{float(next(exactly)):.12g}" if time > before * (1 + 1e-4) else repr(float(time))


def _saved(level: Level) -> dict[str, object]:
    return {"digits": level.digits, "is_single": level.is_single}


def _with_figures(name: str, table: ErrorTable, ruling: Ruling, terms: Terms) -> Study:
    (finding, order, floor), h, alignment = ruling, table.h, table.alignment
    pairs = (table.unweighted(table.common(range(k, k + 2))) for k in range(len(h) - 1))
    own = [each.errors for each in alignment.levels] if terms.has_exact else map(_difference, pairs)
    largest, rms = np.array([_norms(each) for each in own]).T
    used, finest = np.isin(np.arange(len(h)), order.levels), alignment.levels[-1]
    in_maximum = fitted_order(h[used], largest[order.levels]) if terms.has_exact else np.nan
    cause = finest.uncertainty.floor_of(finest.errors, finest.scale)
    is_unexplained = finding.verdict != "agree" and not finding.suspects
    is_a_walker = Cause.STANDARD_ERRORS in finest.uncertainty.parts
    figures = {
        "observed": order.observed,
        "claimed": terms.claimed,
        "in_maximum_norm": in_maximum,
        "error": largest[-1] if finding.figures.get("rules_out") == np.inf else rms[-1],
        "is_floored": floor.clear < len(rms),
        "cause": Cause.ROUND_OFF if floor.is_stall or not rms[-1] else cause,
        "part": terms.part,
        "at_probes": table.at_probes and "x" in finest.where,
        "fixed": terms.fixed if is_unexplained and not (is_a_walker and terms.fixed == "h") else "",
    }
    last = max(floor.clear + (not terms.has_exact), 1)
    rate = table.apparent_order(last) if last > 2 else terms.claimed or order.observed
    orders = [slopes(h[: len(rms)], each) for each in (largest, rms)]
    if not terms.has_exact:
        orders = [np.r_[slopes(h[:-1], table.trend_of_changes()), np.nan]] * 2
    return study_of(
        name,
        finding._replace(figures={**figures, **_saved(finest), **finding.figures}),
        h=h,
        errors=np.r_[largest, np.nan][: len(h)],
        orders=orders[0],
        asymptotic=used,
        gci=error_bands(h, alignment, rate, terms.claimed),
        observed_order=finding.figures.get("observed", order.observed),
        claimed_order=terms.claimed,
        floor=float(rms[floor.clear :].min()) if floor.clear < len(rms) else np.nan,
        extrapolated=extrapolated(h, alignment, last - 1, rate),
        variable=terms.variable,
        rms_errors=np.r_[rms, np.nan][: len(h)],
        rms_orders=orders[1],
        observed_max_order=in_maximum,
    )


def _difference(pair: Array) -> Array:
    return pair[1] - pair[0]


def _norms(errors: Array) -> tuple[float, float]:
    return float(np.abs(errors).max()), float(np.sqrt(np.mean(np.abs(errors) ** 2)))
