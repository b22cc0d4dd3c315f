"""The rules for one run: a tolerance, or standard errors as from Monte Carlo."""

import numpy as np
from scipy.special import ndtri, stdtrit

from septa.compare._judging.finding import Finding, Reason
from septa.compare._judging.levels import Level, rms
from septa.compare._judging.uncertainty import Cause
from septa.model._basics.checks import Array, Floats

# How often a right table is told that it disagrees, at most; and how often it fails to agree.
FALSE_ALARMS, _DOUBTS = 0.005, 0.0125
# A bias this many standard errors beyond the critical value passes once in 44 times.
_SURELY = 2


def within_tolerance(level: Level, tolerance: float) -> Finding:
    """The level's errors are scaled so that each may be `tolerance`."""
    errors, uncertainty = np.abs(level.errors), level.uncertainty
    beyond = ~(errors <= tolerance + uncertainty.total / level.scale)
    if beyond.any():
        figures = {"count": np.count_nonzero(~(errors <= tolerance)), "failing": beyond}
        return Finding("disagree", Reason.BEYOND_TOLERANCE, figures)
    # The values are judged as they were saved, but the reference's band could go either way.
    band = uncertainty.of(Cause.REFERENCE) / level.scale
    if (is_open := errors + band > tolerance).any():
        cause = uncertainty.take(is_open).largest(level.scale[is_open])
        size = np.max(uncertainty.of(cause) / level.scale)
        found = Finding("unresolved", Reason.WITHIN_UNCERTAINTY)
        return found.adding(cause=cause, uncertainty=size, failing=is_open)
    hidden = np.max(uncertainty.of(Cause.SHAPE) / level.scale)
    return Finding("agree", Reason.WITHIN_TOLERANCE, {"rules_out": tolerance + hidden})


def within_standard_errors(level: Level, tolerance: float, samples: int | None) -> Finding:
    """Rows often share their walkers, so only tests that hold under any correlation are used.

    These are Bonferroni's bound for the worst row, and for the mean square that it has no heavier
    tail than one row's square (Székely and Bakirov). Standard errors from few `samples` give
    Student's scores. From two samples their tails are so heavy that more rows make a large mean
    square likelier.
    """
    stderr = level.uncertainty.of(Cause.STANDARD_ERRORS)
    # An empty bin reports no error at all, and is as uncertain as a bin with one count.
    one_count = stderr[stderr > 0].min(initial=np.inf) if stderr.any() else 0
    spread = np.where((stderr == 0) & (level.values == 0), one_count, stderr) / level.scale
    allowed = tolerance + (level.uncertainty.total - stderr) / level.scale
    with np.errstate(invalid="ignore", divide="ignore"):
        scores = np.where(np.abs(level.errors) <= allowed, 0, level.errors / spread)
    scores = np.abs([scores.real, scores.imag] if np.iscomplexobj(scores) else [scores])
    scores = np.nan_to_num(scores, nan=np.inf, posinf=np.inf)
    worst, overall = scores.max(), rms(np.minimum(scores, 1e100))
    heavy = np.sqrt(scores.size) if samples == 2 else 1
    chances = [FALSE_ALARMS / 4 / scores.size, FALSE_ALARMS / 4 / heavy, _DOUBTS / 2 / heavy]
    most, most_rms, critical = -stdtrit(samples - 1, chances) if samples else -ndtri(chances)
    figures = {"worst": worst, "rms": overall, "most": most, "most_rms": most_rms}
    figures |= {"row": int(np.argmax(scores.max(axis=0))), "samples": samples}
    if worst > most or overall > most_rms:
        failing: Array = scores.max(axis=0) > most_rms
        return Finding("disagree", Reason.BEYOND_STANDARD_ERRORS, figures).adding(failing=failing)
    if overall > critical:
        return Finding("unresolved", Reason.NEAR_THE_CRITICAL_VALUE, figures)
    shown: Floats = allowed + (critical + _SURELY) * np.sqrt(len(scores)) * spread
    return Finding("agree", Reason.WITHIN_STANDARD_ERRORS, figures).adding(rules_out=shown.max())
