"""The errors of a study's levels, laid out for the rule, each with its uncertainty.

At a fixed probe the error is erratic: it depends on where in its cell the probe happens to lie. An
RMS that one or two probes dominate then shows hardly any order. So erratic rows are each measured
against their own typical error, which lets all of them count, and halves the scatter of the order.
"""

import copy
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from septa.compare._judging.groups import Groups
from septa.compare._judging.levels import Alignment, rms
from septa.compare._judging.orders import apparent_order, fitted_order
from septa.compare._judging.uncertainty import Cause
from septa.model._basics.checks import Array, Floats

# The thresholds here are empirical, and set with `make calibrate`.
# A level is clear of its floor if its RMS error exceeds the bias by so many standard deviations.
_CLEAR = 3
# At fixed places, errors are erratic if this share of the rows change their slope by so much.
_ERRATIC_SHARE, _ERRATIC_SLOPE = 0.25, 0.25
# Elsewhere they are erratic if the cosine between the errors of two levels is below this.
_ALIKE = 0.9
# Rows whose errors are below this share of the others' are in a tail, which converges otherwise.
_TAIL = 0.1
# Round-off has set in if both the errors and their changes fall at less than this share of their
# best order, unless all later errors are below the second share of that one.
_STALLED, _STAYS = 0.85, 0.2
# An error that stalls above about √ε, or in singles above a thousand roundings, is no round-off.
CEILING, SINGLE_CEILING = 1e-7, 1e-4


class Floor(NamedTuple):
    """How many levels lie `clear` of the floor. It `is_stall` if only the errors show it."""

    clear: int
    is_stall: bool = False


class ErrorTable:
    """Levels from coarse to fine. Each has its errors at the rows of the level that is its `home`:
    its own, or if all are at the same places, the coarsest."""

    def __init__(self, h: Floats, alignment: Alignment, has_exact: bool = True) -> None:
        self.h, self.alignment = h, alignment
        self.homes = [0 if alignment.is_fixed else k for k in range(len(h))]
        self._carried: dict[tuple[int, int], Array] = {}
        self.groups = cache(partial(Groups, alignment))
        self._bias, self._deviation = (
            [
                alignment.carried(getattr(level.uncertainty, part) / level.scale, k, home)
                for k, (level, home) in enumerate(zip(alignment.levels, self.homes, strict=True))
            ]
            for part in ("bias", "deviation")
        )
        self.round_off = np.array(
            [rms(each.uncertainty.of(Cause.ROUND_OFF) / each.scale) for each in alignment.levels]
        )
        least = SINGLE_CEILING if alignment.levels[-1].is_single else CEILING
        self.ceiling = float(np.clip(10 * self.round_off[-1], least, SINGLE_CEILING))
        self._offset, self._weight = 0.0, np.ones(())
        stages, squares = alignment.stages[-1], np.abs(alignment.levels[-1].errors) ** 2
        means = np.bincount(stages, squares) / np.maximum(np.bincount(stages), 1)
        self._is_worst = [each == np.argmax(means) for each in alignment.stages]
        self.worst_error = float(np.sqrt(means.max()))
        self.points: int | None = None
        if has_exact:
            self._weigh()

    def offset_by(self, offset: float) -> "ErrorTable":
        """The table with that much added to the errors of the worst stage, on every level."""
        shifted = copy.copy(self)
        vars(shifted).update(_offset=offset, _weight=np.ones(()))
        ErrorTable._weigh(shifted)
        return shifted

    def errors(self, level: int, at: int | None = None) -> Array:
        """At the rows of the level `at`, by default its own."""
        home = self.homes[level if at is None else at]
        if (level, home) not in self._carried:
            self._carried[level, home] = self.alignment.errors_at(home, [level])[0]
        found = self._carried[level, home]
        found = found + self._offset * self._is_worst[home] if self._offset else found
        return found * self._weight if self._weight.ndim else found

    def common(self, levels: range) -> Array:
        """Their errors at the rows of the first."""
        return np.array([self.errors(each, levels.start) for each in levels])

    def bias(self, level: int) -> Floats:
        return self._bias[level] * self._weight

    def deviation(self, level: int) -> Floats:
        return self._deviation[level] * self._weight

    def unweighted(self, errors: Array) -> Array:
        return errors / self._weight

    @property
    def at_probes(self) -> bool:
        return bool(self._weight.ndim)

    def _weigh(self) -> None:
        """Decide whether the errors are erratic, and if so at how many `points`."""
        self.points = None
        count, h = len(self.h), self.h
        if not self.alignment.is_fixed:
            pairs = (self.common(range(k, k + 2)) for k in range(max(count - 3, 0), count - 1))
            if any(np.vdot(a, b).real < _ALIKE * len(a) * rms(a) * rms(b) for a, b in pairs):
                self.points = len(self.errors(0))
            return
        errors, floor = self.common(range(count)), self.bias(-1) + _CLEAR * self.deviation(-1)
        sizes = np.abs(errors)
        counts = (sizes[-2] > floor) & (sizes[0] > _TAIL * rms(sizes[0]))
        if count < 3 or not counts.any() or not sizes[-1].any():
            return
        with np.errstate(divide="ignore", invalid="ignore"):
            last = errors[-4:, counts]
            # The logarithm of a change of sign is imaginary, and counts as a change of slope.
            own = np.log((last[1:] + 0j) / last[:-1]).T / np.diff(np.log(h[-4:]))
            if np.mean(np.abs(np.diff(own)).max(axis=1) > _ERRATIC_SLOPE) <= _ERRATIC_SHARE:
                return
        weight = np.ones(())
        for _ in range(2):  # the typical error depends on the order, and the order on it
            order = fitted_order(h, np.sqrt(np.mean((sizes * weight) ** 2, axis=1)))
            typical = np.sqrt(np.mean((sizes.T * (h[-1] / h) ** np.nan_to_num(order)) ** 2, axis=1))
            weight = 1 / (typical + _TAIL * rms(typical) + 2 * floor)
        self._weight = weight * rms(sizes[-1]) / rms(weight * sizes[-1])
        self.points = int(self.alignment.places(0).max()) + 1

    @property
    def sizes(self) -> Floats:
        """The RMS error of each level."""
        return np.array([rms(self.errors(level)) for level in range(len(self.h))])

    @property
    def scatters(self) -> Floats:
        """The RMS that the random part of the uncertainty alone would give each level."""
        return np.array([rms(self.deviation(level)) for level in range(len(self.h))])

    @property
    def floors(self) -> Floats:
        biases = [rms(self.bias(level)) for level in range(len(self.h))]
        return biases + _CLEAR * self.scatters

    @property
    def floors_of_changes(self) -> Floats:
        """Biases cancel."""
        return (self.round_off + _CLEAR * self.scatters)[:-1]

    @property
    def changes(self) -> Floats:
        """The RMS change from each level to the next."""
        pairs = (self.common(range(level, level + 2)) for level in range(len(self.h) - 1))
        return np.array([rms(fine - coarse) for coarse, fine in pairs])

    def apparent_order(self, stop: int) -> float:
        """The order at which the three levels before `stop` settle."""
        if stop < 3:
            return np.nan
        return apparent_order(self.h[stop - 3 : stop], self.common(range(stop - 3, stop)))

    def floor(self, sizes: Floats, orders: Floats, known: Floats) -> Floor:
        """The floor is the `known` uncertainty, or a stall below the ceiling.

        At a stall both the error and its changes stop falling. An error that stays while the
        values settle is a wrong limit instead. `orders` are the slopes of `sizes`.
        """
        clear = int(np.flatnonzero(np.r_[True, sizes > known])[-1])
        ceiling = min(self.ceiling, CEILING) if self.at_probes else self.ceiling
        for level in range(2, clear):
            best = np.nanmax(orders[1:level], initial=0.0)
            settling = map(self.apparent_order, range(level + 1, min(level + 2, len(self.h)) + 1))
            has_stalled = sizes[level] <= ceiling and orders[level] < _STALLED * best
            has_stalled &= (
                not sizes[level + 1 :].size or _STAYS * sizes[level] < sizes[level + 1 :].max()
            )
            # A wrong limit that cancels an error makes one slope too steep.
            if has_stalled and min(settling) < _STALLED * min(best, max(np.rint(best), 1)):
                return Floor(level, True)
        return Floor(clear)

    def is_within_uncertainty(self, errors: Array, level: int) -> bool:
        """Whether these errors at a level's rows are within its uncertainty, at each stage."""
        own, groups = self.alignment.levels[self.homes[level]], self.groups(self.homes[level])
        sizes, allowed = map(
            groups.rms, (self.unweighted(errors), own.uncertainty.total / own.scale)
        )
        return bool((sizes <= allowed)[groups.stage_of].all())

    def trend_of_changes(self) -> Floats:
        """Numbers, one for each change, that fall at the orders at which the values settle."""
        orders = [self.apparent_order(stop) for stop in range(3, len(self.h) + 1)]
        steps = np.nan_to_num(orders) * np.diff(np.log(self.h[:-1]))
        return np.exp(np.maximum(np.r_[0, np.cumsum(steps)], -700))
