"""Narrow peaks of a law, which the fields may pass between two samples, as they may a latent heat.

No estimate of the error would show those, since all of them rest on the samples. So the law is
bounded between two samples, and that stretch is halved for as long as it may hide something.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from septa.fem._general.assembly import KindAtSites, Moments
from septa.fem._general.forms import Bending
from septa.model._basics.checks import Array, Floats
from septa.model._functions.bounds import bounds_of_each
from septa.model._functions.expression import Expression
from septa.model._functions.values import values_of

# Empirical: a peak counts if it passes the samples by their range, and by this share of the law's
# largest size.
_NOTICEABLE = 1e-4
_HALVINGS, _MOST_STRETCHES = 40, 10**5


def passed_in_time(moments: Moments, y: Floats, is_smooth: bool) -> bool:
    """Return whether any point passes a peak unseen, in unknowns at a step's start and stages. If
    the step `is_smooth` from its start, a law must not jump before the first stage either."""
    return any(_hidden(law, at, int(is_smooth)).any() for _, law, at in _laws(moments, y))


def lies_between(moments: Moments, y: Floats, other: Floats) -> bool:
    """Return whether one lies between two states. Beyond a pole, no solution comes back."""
    return passed_in_time(moments, np.array([y, other]), is_smooth=False)


def passed_in_cells(moments: Moments, y: Floats) -> tuple[Array, str]:
    """Return the cells in which a peak lies between the points, and the name of such a law."""
    found, subject = np.zeros(moments.assembly.numbers.shape[1], bool), ""
    for patch, law, at in _laws(moments, y[None]):
        if not patch.kind.field:
            by_cell = {k: each.reshape(len(patch.sites.label), -1).T for k, each in at.items()}
            if (is_hidden := _hidden(law, by_cell)).any():
                found[patch.sites.label[is_hidden]], subject = True, law.subject
    return found, subject


def _laws(
    moments: Moments, y: Floats
) -> Iterator[tuple[KindAtSites, Bending, dict[Expression, Floats]]]:
    if any(each.form.bending for each in moments.assembly.patches):
        for patch, at in moments.symbols(y):
            for law in patch.form.bending:
                own = (k for k in at if law.expression.has(k))
                yield patch, law, {k: np.broadcast_to(at[k], (len(y), patch.size)) for k in own}


def _hidden(law: Bending, at: Mapping[Expression, Floats], first: int = 0) -> Array:
    """The symbols have values as samples × groups. Return the groups that miss something in their
    samples from the `first` on."""
    seen = values_of(law.expression, at)
    least, most = np.fmin.reduce(seen[first:]), np.fmax.reduce(seen[first:])
    slack = most - least + _NOTICEABLE * np.abs(seen[np.isfinite(seen)]).max(initial=0)
    least, most = least - slack, most + slack
    found = (seen[0] < least) | (seen[0] > most)
    group = np.tile(np.arange(len(least)), len(seen) - 1)
    ends: dict[Expression, Any] = {
        k: np.array([each[:-1].ravel(), each[1:].ravel()]) for k, each in at.items()
    }
    for _ in range(_HALVINGS):
        bounds = bounds_of_each(law.parts, {k: np.sort(each, axis=0) for k, each in ends.items()})
        low, high = bounds[law.expression]
        bends = np.any([~(bounds[each][1] - bounds[each][0] <= 1) for each in law.gauges], axis=0)
        rows = np.flatnonzero(bends & ((low < least[group]) | (high > most[group])) & ~found[group])
        if not (rows := rows[:_MOST_STRETCHES]).size:
            break
        group, middles = group[rows], {k: each[:, rows].mean(axis=0) for k, each in ends.items()}
        values = values_of(law.expression, middles)
        found[group[(values < least[group]) | (values > most[group])]] = True
        group = np.tile(group, 2)
        ends = {
            k: np.array([each[:, rows].ravel(), np.tile(middles[k], 2)]) for k, each in ends.items()
        }
    return found
