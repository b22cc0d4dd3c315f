"""Rows at times or places that only some levels have.

They show no order, so the rule does not see them. But an agreement must not be blind to them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from septa.compare._judging.finding import Finding, Reason, Verdict
from septa.compare._judging.levels import Alignment, Level
from septa.compare._judging.orders import SLOWEST
from septa.model._basics.checks import Array, Floats, Indices
from septa.model._basics.digits import significant

# A value within so many times its uncertainty may be right.
_SURELY = 4
# A run is cut short if it ends before this share of another. A coarse step may overshoot the end.
_CUT_SHORT = 0.75
# A first step may err by about its scale, at any size of step, but not by so many times that.
_BLOWN_UP = 10
# The first shared time may be such a step if it is within this share of the last.
_FIRST_STEP = 0.25
# Errors must fall within each of so many equal spans of time, and within each doubling of it.
_SPANS = 12
# Before this share of the last time, an adaptive solver's steps are too short for its mesh.
_EARLIEST = 1 / 64


class _History(NamedTuple):
    """At each time `t` after the start, the RMS of a level's errors and of their uncertainty."""

    t: Floats
    errors: Floats
    doubts: Floats


def unless_cut_short(agreement: Finding, times: Sequence[Floats]) -> Finding:
    """A finest run that stops well before the others, as a killed job does, vouches for no more."""
    *others, last = (each[np.isfinite(each)].max(initial=0) for each in times)
    if last >= _CUT_SHORT * max(others):
        return agreement
    return Finding("unresolved", Reason.CUT_SHORT, {"last": last, "longest": max(others)})


def unless_others_object(
    agreement: Finding, h: Floats, levels: Sequence[Level], alignment: Alignment
) -> Finding:
    """Errors in those rows must stay within bounds, and must fall."""
    bounded = _unless_astray(agreement, levels, alignment)
    fallen = _unless_standing_still(agreement, h, levels, alignment)
    return fallen if bounded.verdict == "agree" != fallen.verdict else bounded


def _unless_astray(agreement: Finding, levels: Sequence[Level], alignment: Alignment) -> Finding:
    """They must be no worse than the coarsest level is from about their time on. Earlier steps and
    higher modes may be."""
    coarsest, strays, shown = alignment.levels[0], [], agreement.figures.get("rules_out", 0.0)
    if "index" in coarsest.where:
        return agreement
    times, row = np.unique(
        significant(coarsest.where.get("t", 0.0 * coarsest.layer)), return_inverse=True
    )
    worst = np.zeros(len(times))
    np.maximum.at(worst, row, np.abs(coarsest.errors))
    worst = np.maximum.accumulate(worst[::-1])[::-1]
    last = times[times < np.inf].max(initial=0)
    early = max(_EARLIEST * last, times[0] * (times[0] < _FIRST_STEP * last))
    most = _BLOWN_UP * max(worst[0], 1)
    for level, kept in zip(levels, alignment.kept, strict=True):
        others = level.take(np.setdiff1d(np.arange(len(level.values)), kept))
        t = significant(others.where.get("t", 1.0 + 0.0 * others.layer))
        before = times[np.searchsorted(times, t, "right") - 1]
        allowed = 2 * worst[np.searchsorted(times, before / 2)]
        allowed = np.where((t < times[0]) | (t <= early), most, allowed)
        allowed += _SURELY * others.uncertainty.total / others.scale
        errors = np.abs(others.errors)
        strays += errors[(errors > allowed) & (t > 0)].tolist()
        # After the last common time, nothing but this bound rules a fault out.
        shown = allowed[(t > times[-1]) & ("t" in others.where)].max(initial=shown)
    if not strays:
        return agreement.adding(rules_out=float(shown))
    figures = {"count": len(strays), "distance": max(strays)}
    verdict: Verdict = "disagree" if max(strays) > most else "unresolved"
    return Finding(verdict, Reason.STRAY_ELSEWHERE, figures)


def _unless_standing_still(
    agreement: Finding, h: Floats, levels: Sequence[Level], alignment: Alignment
) -> Finding:
    """At each time that is not shared, the finest level must be better than the coarsest one that
    reaches so far, or within what the agreement rules out."""
    if "t" not in levels[0].where:
        return agreement
    *coarser, finest = map(_history_of, levels)
    shared, reached = significant(alignment.levels[0].where["t"]), 0.0
    for size, own in zip(h, coarser if finest.t.size else (), strict=False):
        counts = (own.t > reached) & (own.t <= finest.t[-1])
        counts &= own.t >= max(finest.t[0], _EARLIEST * finest.t[-1])
        counts &= ~np.isin(own.t, shared)
        reached, t = own.t.max(initial=reached), own.t[counts]
        span = _spans_of(t / finest.t[-1])
        fine, doubt = (_rms_by(span, np.interp(t, finest.t, each)) for each in finest[1:])
        fallen = _rms_by(span, own.errors[counts]) * (h[-1] / size) ** SLOWEST + _SURELY * doubt
        if (stands := fine > np.maximum(fallen, agreement.figures.get("rules_out", 0.0))).any():
            first, last = t[stands[span]][[0, -1]]
            figures = {"first": first, "last": last, "distance": fine[stands].max()}
            return Finding("unresolved", Reason.STILL_ELSEWHERE, figures)
    return agreement


def _spans_of(shares: Floats) -> Indices:
    """Both terms rise, so their sum changes wherever either does."""
    return np.unique(np.ceil(_SPANS * shares) + np.ceil(np.log2(shares)), return_inverse=True)[1]


def _history_of(level: Level) -> _History:
    level = level.take((level.where["t"] > 0) & (level.where["t"] < np.inf))
    t, row = np.unique(significant(level.where["t"]), return_inverse=True)
    doubts = level.uncertainty.total / level.scale
    return _History(t, _rms_by(row, level.errors), _rms_by(row, doubts))


def _rms_by(group: Array, values: Array) -> Floats:
    return np.sqrt(np.bincount(group, np.abs(values) ** 2) / np.bincount(group))
