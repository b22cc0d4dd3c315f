"""What the error of each unknown is measured against: the range of its field.

That is the range now, together with all that the bulk of the field has spanned so far. A narrow
peak counts only while it lasts, or it would set a scale far above all that follows it.

A field has a range of its own in each group of regions, since those may differ in its unit.
"""

from copy import copy
from typing import Self

import numpy as np

from septa.fem._general.assembly import Assembly
from septa.model._basics.checks import Floats, Indices
from septa.model._meshes.simplex import components
from septa.model._stacks.fields import FAINT

# A range is at least the first share of the widest so far, and of its distance from 0. No error is
# asked to be below the second share of that distance.
_OFFSET, _ROUNDING = 1e-4, 3e-14
_LEAST = 1e-100


class Scales:
    """`low`, `high` and `ranges` are fields × groups, flattened."""

    ranges: Floats
    _allowed: Floats
    _bulk: tuple[Floats, Floats] | None = None

    def __init__(self, assembly: Assembly, y: Floats, tol: float) -> None:
        problem, self.tol = assembly.problem, tol
        start, own, count = (
            assembly.at(np.zeros(1), 0 * y),
            assembly.space.interior,
            len(problem.fields),
        )
        means = [start.read("capacity", k, y[None])[0].mean(axis=1) for k in problem.fields]
        self._group = problem.groups(_means(own.owner, means))
        self._shape = count, int(self._group.max()) + 1
        pairs = np.reshape(
            [list(map(problem.fields.index, k)) for k in problem.equation.transfer], (-1, 2)
        )
        family = components(count, *pairs.T.astype(int))
        self._are_akin = family[:, None] == family
        self._are_carriers = self._are_akin & list(map(problem.is_mobile, problem.fields))
        self._index(assembly)
        capacity = _means(self._group[own.owner], means)
        self._capacity = np.where(np.isfinite(capacity) & (capacity > 0), capacity, 1.0)
        self.low, self.high = np.outer([1, -1], np.full(capacity.size, np.inf))
        self._widest = np.zeros(capacity.size)
        vars(self).update(vars(self.including(y[None])))

    def _index(self, assembly: Assembly) -> None:
        fields = np.arange(self._shape[0])[:, None] * self._shape[1]
        self.of_cells = fields + self._group[assembly.space.interior.owner]
        self.key = assembly.from_cells(self.of_cells[..., None])[: assembly.first_account].astype(
            int
        )
        self._order = np.argsort(self.key, kind="stable")
        self._starts = np.searchsorted(self.key[self._order], np.arange(np.prod(self._shape)))
        volumes = assembly.volumes[: assembly.first_account]
        self._shares = volumes / np.bincount(self.key, volumes)[self.key]
        self._accounts = np.full(assembly.size - assembly.first_account, np.inf)

    def on(self, assembly: Assembly) -> Self:
        found = copy(self)
        found._index(assembly)  # noqa: SLF001
        return found

    def to(self, tol: float) -> Self:
        found = copy(self)
        found.tol = tol
        return found.including(self.low[self.key][None])

    def after(self, first: Floats, last: Floats) -> Self:
        """Return those for the step after one between these unknowns."""
        own = first[: len(self.key)]
        mean = np.bincount(self.key, own * self._shares)
        spread = 2 * np.bincount(self.key, np.abs(own - mean[self.key]) * self._shares)
        low, high = np.maximum(mean - spread, self.low), np.minimum(mean + spread, self.high)
        earlier = self._bulk or (low, high)
        found, bulk = copy(self), (np.minimum(low, earlier[0]), np.maximum(high, earlier[1]))
        widest = np.maximum(self._widest, self.high - self.low)
        vars(found).update(low=bulk[0], high=bulk[1], _bulk=bulk, _widest=widest)
        return found.including(last[None])

    def including(self, y: Floats) -> Self:
        """Return those that also have these values, as stages × unknowns."""
        own = y.take(self._order, 1)
        low = np.minimum(self.low, np.minimum.reduceat(own.min(axis=0), self._starts))
        high = np.maximum(self.high, np.maximum.reduceat(own.max(axis=0), self._starts))
        found, sizes = copy(self), np.maximum(high, -low)
        ranges = np.maximum(high - low, _OFFSET * np.maximum(sizes, self._widest)).reshape(
            self._shape
        )
        # Fields exchange amounts, so below a share of the largest lies only the rounding of that.
        amounts = (self._are_akin * (ranges * self._capacity).max(axis=1)).max(axis=1)
        ranges = np.maximum(ranges, FAINT * amounts[:, None] / self._capacity + _LEAST).ravel()
        allowed = np.maximum(self.tol * ranges, _ROUNDING * sizes)
        vars(found).update(low=low, high=high, ranges=ranges, _allowed=allowed)
        return found

    @property
    def allowed(self) -> Floats:
        """The error of each unknown. An account follows from the others, and may have any."""
        return np.concatenate([self._allowed[self.key], self._accounts])

    @property
    def sizes(self) -> Floats:
        return np.concatenate([self.ranges[self.key], np.zeros(len(self._accounts))])

    @property
    def worth(self) -> Floats:
        """As fields × cells: the amount in each one's range, as a multiple of the most in a
        field that can carry it out."""
        amounts = self.ranges.reshape(self._shape) * self._capacity
        carried = (self._are_carriers * amounts.max(axis=1)).max(axis=1)
        return (amounts / np.where(carried > 0, carried, np.inf)[:, None]).ravel()[self.of_cells]

    def clipped(self, y: Floats) -> Floats:
        """Return the unknowns, each within all that its field spans."""
        count = len(self.key)
        return np.r_[np.clip(y[:count], self.low[self.key], self.high[self.key]), y[count:]]

    def excess(self, errors: Floats) -> float:
        """Return the largest, as a multiple of what is allowed."""
        return float((np.abs(errors) / self.allowed).max())

    def mean_excess(self, errors: Floats) -> float:
        """Return the largest mean over a field in a group."""
        own = np.abs(errors[: len(self.key)]) * self._shares
        return float((np.bincount(self.key, own) / self._allowed).max())


def _means(labels: Indices, rows: list[Floats]) -> Floats:
    return np.array([np.bincount(labels, each) for each in rows]) / np.bincount(labels)
