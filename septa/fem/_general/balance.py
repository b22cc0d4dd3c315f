"""The balance of each field: what it has gained, what was supplied, and what has left.

The steps keep it by their own quadrature. Here it is taken by another, on their polynomials, and
from the contents and outflows that a user is given. So it fails if a step is too long, or if
anything is lost at a tie or in a change of cells.
"""

from collections.abc import Callable

import numpy as np

from septa.fem._general.assembly import Assembly, Moments
from septa.fem._general.course import Course, Snapshots
from septa.fem._general.march import Leg, Stride
from septa.fem._general.newton import least_in
from septa.fem._general.rest import Starter, at_rest
from septa.model._basics.checks import Floats

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)


def _totals(moments: Moments, name: str, y: Floats, rates: Floats) -> Floats:
    """Return its integral over the body and walls, and that of its size: 2 × times × fields."""
    found = np.zeros((2, len(y), len(moments.assembly.problem.fields)))
    for k, field in enumerate(moments.assembly.problem.fields):
        for patch, values in moments.by_patch(name, field, y, rates):
            found[..., k] += (np.array([values, np.abs(values)]) * patch.sites.weights).sum(
                axis=(2, 3)
            )
    return found


def _left(assembly: Assembly, accounts: Floats) -> Floats:
    own = [accounts[each[each >= 0]] for each in assembly.accounts.values()]
    return np.array([[each.sum() for each in own], [np.abs(each).sum() for each in own]])


def _exchanged(moments: Moments, y: Floats, rates: Floats) -> Floats:
    """A net exchange is a small difference of the two that it has."""
    found = _totals(moments, "consumed", y, rates)
    found[1] += _totals(moments, "gross", y, rates)[1]
    return found


class _Ledger:
    """An observer of the steps. Each of its sums is 2 × fields: the amount, and its gross size."""

    def __init__(self) -> None:
        self._consumed = self._stored = self._at_once = np.zeros((2, 1))
        self._last: Stride | None = None

    def __call__(self, leg: Leg, stride: Stride) -> None:
        ages, weights = stride.age + stride.size * (1 + _NODES) / 2, stride.size * _WEIGHTS / 2
        moments = stride.assembly.at(leg.times(ages), least_in(stride.scales))
        self._consumed = self._consumed + weights @ _exchanged(moments, *stride.at(ages))
        self._stored = self._stored + weights @ _totals(moments, "stored", *stride.at(ages))
        if not stride.age:  # what a tie has just moved, at once, has left in no step
            self._at_once = self._at_once + _left(stride.assembly, stride.first)
            if self._last:
                self._at_once = self._at_once - _left(self._last.assembly, self._last.last)
        self._last = stride

    def imbalance(self, start: Snapshots, end: Snapshots) -> Floats:
        """Return that of each field, as a share of its largest terms."""
        first, last = (_totals(k.moments, "stored", k.y, k.y)[:, 0] for k in (start, end))
        has_content = end.assembly.problem.has_contents
        gained = np.where(has_content, last[0] - first[0], self._stored[0] - self._at_once[0])
        left = _left(end.assembly, end.y[0])
        gross = np.max([self._stored[1], self._consumed[1], left[1], 1e-4 * last[1]], axis=0)
        return np.abs(gained + self._consumed[0] + left[0]) / np.maximum(gross, 1e-300)


def imbalance(start: Starter, tol: float, times: Floats, breaks: Callable[[], Floats]) -> Floats:
    """Return that of each field by the last of the `times`, which are all finite or only inf."""
    with np.errstate(all="ignore"):
        if times[0] == np.inf:
            return _at_rest(at_rest(start, tol))
        course = Course(start(tol, None), times, breaks(), observer=(ledger := _Ledger()))
        return ledger.imbalance(course.start, *course.at(times[-1:]))


def _at_rest(rest: Snapshots) -> Floats:
    consumed = _exchanged(rest.moments, rest.y, 0 * rest.y)[:, 0]
    left, fields = _left(rest.assembly, rest.rates[0]), rest.assembly.problem.fields
    # Where nothing flows, it is measured against what the field's range could drive.
    k = np.array([rest.moments.read("conductivity", each, rest.y)[0] for each in fields])
    weights, length = rest.assembly.space.interior.weights, rest.assembly.space.length
    driven = (rest.ranges[0][..., None] * k * weights).sum(axis=(1, 2)) / length**2
    return np.abs(consumed[0] + left[0]) / np.max(
        [consumed[1], left[1], 1e-4 * driven + 1e-300], axis=0
    )
