"""Values at one resolution against the reference, for `verify`, `check` and the assertions
alike."""

import math
from dataclasses import replace
from functools import partial

from septa.compare._faults.candidates import candidates_of
from septa.compare._judging.verdict import Comparison, compare
from septa.compare._references.rows import Rows


def compared(rows: Rows, rtol: float, atol: float | None = None, blame: bool = True) -> Comparison:
    """No verdict is finer than the reference's band. With `blame`, a fault is sought."""
    atol, band = rtol if atol is None else atol, rows.oracle.band
    if rows.oracle.column == "kurtosis":
        rtol, atol, band = map(math.sqrt, (rtol, atol, band))
    judged = partial(compare, rows.name, rows.values, rows.exact, rows.scale, rows.coordinates)
    if (found := judged(rtol, atol)).verdict != "disagree":
        return found
    if judged(rtol + band, atol + band).verdict == "agree":
        message = (
            f"the errors, up to {found.error:.1e}, may be the reference's own, which is good to "
            f"{band:.0e}"
        )
        return replace(found, verdict="unresolved", message=message, cause="")
    return judged(rtol, atol, candidates_of(rows.oracle)) if blame else found
