"""A study's errors, laid out for the rule."""

import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np

from septa.compare._judging.groups import Groups
from septa.compare._judging.levels import Alignment, rms
from septa.compare._judging.orders import Floor, apparent_order, find_floor, slopes
from septa.model._basics.checks import Array, Floats

# A level is clear of its noise if its RMS error is this many times the largest rounding. The noise
# then moves a slope by under 0.1.
_CLEAR = 2.0
# Empirical: the errors of two levels have one pattern if the cosine between them is above this.
_ALIKE = 0.95


class Noise(NamedTuple):
    """Errors up to `least` are noise anyway, and so is a stall below `ceiling`; `words` name it.

    An error of `gross` is as large as the values themselves. The share `unrefined` of the worst
    time's error may stay, because it comes from a step that the study leaves as it is. If it
    `excuses`, a method that is at the floor from the start need not show its order.
    """

    least: float
    ceiling: float
    words: str = "round-off"
    gross: float = 1.0
    unrefined: float = 0.0
    excuses: bool = False


class ErrorTable:
    """Levels from coarse to fine."""

    def __init__(self, h: Floats, alignment: Alignment, noise: Noise) -> None:
        self.h, self.alignment, self.noise = h, alignment, noise
        self._offset = 0.0
        self.floors = [
            np.maximum(_CLEAR * each.noise / each.scale, noise.least) for each in alignment.levels
        ]
        self._common: dict[range, Array] = {}
        self._groups: dict[range, Groups] = {}
        self._orders: dict[int, float] = {}
        stages, squares = alignment.stages[-1], np.abs(alignment.levels[-1].errors) ** 2
        means = np.bincount(stages, squares) / np.maximum(np.bincount(stages), 1)
        self._is_worst = [each == np.argmax(means) for each in alignment.stages]
        self.worst_error = float(np.sqrt(means.max()))

    def offset_by(self, offset: float) -> "ErrorTable":
        """With that much added to the errors at the worst stage, on every level."""
        shifted = copy.copy(self)
        vars(shifted).update(_offset=offset)
        return shifted

    def errors(self, level: int) -> Array:
        return self.alignment.levels[level].errors + self._offset * self._is_worst[level]

    def common(self, levels: range) -> Array:
        """Their errors at the points of the first."""
        if levels not in self._common:
            self._common[levels] = self.alignment.errors_at(levels.start, levels)
        return self._common[levels] + self._offset * self._is_worst[levels.start]

    def groups(self, levels: range) -> Groups:
        if levels not in self._groups:
            self._groups[levels] = Groups(self.alignment, levels)
        return self._groups[levels]

    @property
    def sizes(self) -> Floats:
        return np.array([rms(self.errors(level)) for level in range(len(self.h))])

    @cached_property
    def changes(self) -> Floats:
        pairs = (self.common(range(level, level + 2)) for level in range(len(self.h) - 1))
        return np.array([rms(fine - coarse) for coarse, fine in pairs])

    @cached_property
    def is_erratic(self) -> bool:
        """At fixed probes the error changes its pattern, with their places in their cells."""
        pairs = [self.common(range(k, k + 2)) for k in range(len(self.h) - 1)]
        if len({len(level.values) for level in self.alignment.levels}) > 1:
            return False
        return any(np.vdot(a, b).real < _ALIKE * len(a) * rms(a) * rms(b) for a, b in pairs)

    def apparent_order(self, stop: int) -> float:
        """Of the three levels before `stop`."""
        if stop > 2 and stop not in self._orders:  # no offset changes it
            levels = range(stop - 3, stop)
            self._orders[stop] = apparent_order(self.h[levels], self.common(levels))
        return self._orders.get(stop, np.nan)

    def floor(self) -> Floor:
        sizes, noise = self.sizes, np.array([rms(each) for each in self.floors])
        return find_floor(sizes, self.changes, slopes(self.h, sizes), noise, self.noise.ceiling)
