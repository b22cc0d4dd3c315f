"""Agreement must have been able to fail.

A tolerance or a floor that is wide beside the values would pass zeros, or doubled values. Such a
quantity must also be right to a tenth of its own size. "Zeros" are whatever a solver that computes
nothing would give, such as the initial temperature, so the rule is the same from any zero of u.
"""

import numpy as np

from septa.compare._judging.finding import Finding, Reason
from septa.compare._judging.levels import Level, rms
from septa.compare._judging.uncertainty import Cause

_OF_ITS_SIZE = 0.1
# Below this share of its scale, a tenth of a value is beyond the accuracy of the reference.
_AS_GOOD_AS_ZERO = 1e-9


def unless_zeros_would_pass(agreement: Finding, level: Level) -> Finding:
    """The `agreement`, if it stands. It says from which size up it `rules_out` an error."""
    is_finite, series = np.isfinite(level.exact), np.broadcast_to(level.series, len(level.exact))
    accuracy = level.uncertainty.of(Cause.ROUND_OFF) / _OF_ITS_SIZE
    accuracy = (accuracy + level.uncertainty.of(Cause.REFERENCE)) / level.scale
    for rest in level.rests:
        sizes = np.abs(np.where(is_finite, level.exact - rest, 0)) / level.scale
        is_zero = sizes <= np.maximum(accuracy, _AS_GOOD_AS_ZERO)
        for rows in (series == each for each in np.unique(level.series)):
            size, error = sizes[rows].max(initial=0), np.abs(level.errors[rows]).max(initial=0)
            unseen = max(np.nan_to_num(agreement.figures.get("rules_out", 0), posinf=0), error)
            if size <= 2 * unseen and error > _OF_ITS_SIZE * size and not is_zero[rows].all():
                figures = {"size": size, "share": error / size, "unless": agreement.reason}
                return Finding("unresolved", Reason.ZEROS_WOULD_PASS, figures)
    return agreement


def unless_noise_would_hide(agreement: Finding, level: Level) -> Finding:
    """With no exact values, it is their standard errors that must be within that tenth."""
    noise, size = rms(level.uncertainty.of(Cause.STANDARD_ERRORS)), rms(level.values)
    if not 0 < _OF_ITS_SIZE * size < noise:
        return agreement
    figures = {"share": noise / size, "unless": Reason.WITHIN_STANDARD_ERRORS}
    return Finding("unresolved", Reason.ZEROS_WOULD_PASS, figures)
