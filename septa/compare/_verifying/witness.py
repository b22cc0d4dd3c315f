"""Closed forms as a third column, where the stack has one."""

from dataclasses import replace

import numpy as np

from septa.compare._judging.comparison import Comparison
from septa.compare._references.answers import starts_at_one
from septa.compare._references.query import Query
from septa.compare._references.rows import Rows
from septa.compare._verifying.comparing import compared
from septa.model._basics.checks import Array
from septa.model._basics.errors import InputError, UnresolvedError
from septa.model._sequences.pulsed import NarrowPulse
from septa.spectral._closed.repeated import RepeatedBlock, closed_form


def witnessed(found: Comparison, rows: Rows, tolerance: float) -> list[Comparison]:
    """With the closed form's values as a column, and a comparison of their own."""
    try:
        values = _closed_values(rows.query) if found.columns else None
    except (InputError, UnresolvedError):  # the closed forms are of plain slabs
        values = None
    if values is None:
        return [found]
    third = compared(
        replace(rows, name=f"{found.name}, closed form", values=values), tolerance, flags=None
    )
    return [replace(found, columns={**found.columns, "closed form": values}), third]


def _closed_values(query: Query) -> Array | None:
    """Of eigenvalues; and of plain narrow pulses, from a uniform start."""
    if query.quantity not in ("eigenvalues", "signal") or not (form := closed_form(query.medium)):
        return None
    if query.measured is None:
        return form.eigenvalues(len(query))
    pulses, b, angle = query.measured.sequences, query.measured.b, query.measured.angle
    is_plain = all(isinstance(each, NarrowPulse) and each.echo_time is None for each in pulses)
    scan = query.scans[0]
    is_plain = is_plain and starts_at_one(scan) and not (scan.normalised or scan.powder)
    if isinstance(form, RepeatedBlock) or not is_plain:
        return None
    times = np.array([pulse.duration for pulse in pulses])
    across = form.signal(np.sqrt(b / times) * np.cos(angle), times)
    return across * np.exp(-b * np.sin(angle) ** 2 * form.diffusivity)
