"""Values at one resolution against the reference, for `verify`, `check` and the assertions
alike."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from septa.compare._faults.candidates import candidates_of
from septa.compare._judging.verdict import Comparison, compare
from septa.compare._references.rows import Rows
from septa.model._basics.checks import Floats

# What double precision may cost a solver, as a share of the field's distance from zero.
_ROUNDING = 1e-10
# Among so few rows, a plain cause costs nothing to look for.
_FEW = 100_000
_STANDARD_ERRORS = 4


def scale_at(rows: Rows, atol: float) -> Floats:
    """A small range on a large offset is judged no more finely than a solver can round."""
    share = min(_ROUNDING / atol, 1.0) if atol else 0.0
    return rows.scale * np.maximum(share * rows.yardstick.offset, 1)


def compared(rows: Rows, rtol: float, atol: float | None = None, blame: bool = True) -> Comparison:
    """No verdict is finer than the reference's band. With `blame`, a fault is sought."""
    scatter = (
        rows.band
        + rows.precision.rounding
        + (0 if rows.stderr is None else _STANDARD_ERRORS * rows.stderr)
    )
    size = np.maximum(np.abs(np.nan_to_num(rows.exact - rows.yardstick.zero)), rows.scale)
    noise = (rows.oracle.band + _ROUNDING) * rows.offset + np.max(
        scatter / (size + 1e-300), initial=0
    )
    return replace(_compared(rows, rtol, atol, blame), noise=float(noise))


def _within_the_band(found: Comparison, rows: Rows, rtol: float, atol: float) -> str:
    """Why the verdict could be another, if it could."""
    own = np.abs(rows.exact - rows.yardstick.zero)
    room = np.maximum(rtol * own, atol * scale_at(rows, atol)) - np.abs(rows.values - rows.exact)
    if (room >= rows.band).all() or not (room >= -rows.band).all():
        return ""
    band = np.max(rows.band / np.maximum(own, rows.scale))
    return (
        f"the errors are up to {found.error:.1e}, and the reference is good only to {band:.0e}: "
        "that cannot settle this tolerance"
    )


def _compared(rows: Rows, rtol: float, atol: float | None, blame: bool) -> Comparison:
    atol, band = rtol if atol is None else atol, rows.oracle.band * rows.offset
    if rows.oracle.column == "kurtosis":
        rtol, atol, band = map(math.sqrt, (rtol, atol, band))
    scale, zero = scale_at(rows, atol), rows.yardstick.zero
    judged = partial(
        compare, rows.name, rows.values, rows.exact, scale, rows.coordinates, zero=zero
    )
    found = judged(rtol, atol, blame=len(rows.exact) < _FEW)
    if np.any(rows.band) and (doubt := _within_the_band(found, rows, rtol, atol)):
        return replace(found, verdict="unresolved", message=doubt, cause="")
    if found.verdict != "disagree":
        return found
    if judged(rtol + band, atol + band, blame=False).verdict == "agree":
        message = (
            f"the errors, up to {found.error:.1e}, may be the reference's own, which is good to "
            f"{band:.0e}"
        )
        return replace(found, verdict="unresolved", message=message, cause="")
    return judged(rtol, atol, candidates_of(rows.oracle)) if blame else found
