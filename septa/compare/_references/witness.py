"""Closed forms as a third column, where the stack has one."""

from dataclasses import replace

import numpy as np

from septa.compare._judging.verdict import Comparison, compare
from septa.model._basics.checks import Array, Floats
from septa.model._basics.errors import InputError, UnresolvedError
from septa.model._sequences.acquisition import Acquisition
from septa.model._sequences.pulsed import NarrowPulse
from septa.model._stacks.medium import Medium
from septa.spectral._closed.periodic import PeriodicStack
from septa.spectral._closed.repeated import RepeatedBlock, TwoScaleStack, closed_form


def with_closed_eigenvalues(medium: Medium, found: Comparison, scale: Floats) -> list[Comparison]:
    form = _form_of(medium)
    if form is None or not found.columns:
        return [found]
    try:
        return _witnessed(found, form.eigenvalues(len(scale)), scale)
    except UnresolvedError:
        return [found]


def with_closed_signal(
    medium: Medium, acquisition: Acquisition, found: Comparison, scale: Floats
) -> list[Comparison]:
    """Closed forms give plain narrow pulses, from a uniform start."""
    form, pulses = _form_of(medium), acquisition.sequences
    plain = all(isinstance(pulse, NarrowPulse) and pulse.echo_time is None for pulse in pulses)
    if form is None or isinstance(form, RepeatedBlock) or not (plain and found.columns):
        return [found]
    times = np.array([pulse.duration for pulse in pulses])
    b = acquisition.b
    angle = acquisition.angle
    try:
        across = form.signal(np.sqrt(b / times) * np.cos(angle), times)
    except UnresolvedError:
        return [found]
    return _witnessed(found, across * np.exp(-b * np.sin(angle) ** 2 * form.diffusivity), scale)


def _witnessed(found: Comparison, values: Array, scale: Floats) -> list[Comparison]:
    where = {key: each for key, each in found.columns.items() if key not in ("exact", "value")}
    third = compare(
        f"{found.name}, closed form", values, found.columns["exact"], scale, where, found.tolerance
    )
    return [replace(found, columns={**found.columns, "closed form": values}), third]


def _form_of(medium: Medium) -> PeriodicStack | TwoScaleStack | RepeatedBlock | None:
    try:
        return closed_form(medium)
    except InputError:  # the closed forms are of plain slabs
        return None
