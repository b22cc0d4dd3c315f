"""What the last three levels say of the limit, by time and by layer.

If errors fall as hᵖ, two levels with the ratio r estimate the limit's error as

    c = (rᵖ e_fine − e_coarse) / (rᵖ − 1).

Three levels give two estimates. For a right solver the later one is much smaller than the earlier,
or unrelated to it. For a wrong limit c stands still, and for a part of lower order it falls slowly.
"""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse

from septa.compare._judging.levels import Alignment
from septa.compare._judging.richardson import richardson_remainder
from septa.model._basics.checks import Array, Floats


class Group(NamedTuple):
    """Rows of one stage, of one layer, or of both; None stands for all."""

    stage: int | None
    layer: int | None


class Evidence(NamedTuple):
    """An entry for each group. All sizes are RMS."""

    points: Floats
    # (Σ c²)² / Σ c⁴: how many of them carry c.
    carrying: Floats
    # The errors of the three levels, and the finest one's noise.
    errors: Floats
    noise: Floats
    # The later and the earlier c, and the cosine of the angle between them.
    later: Floats
    earlier: Floats
    cosine: Floats

    @property
    def drift(self) -> Floats:
        """|c_earlier − c_later|."""
        square = self.later**2 + self.earlier**2 - 2 * self.cosine * self.later * self.earlier
        return np.sqrt(np.maximum(square, 0))


class Limits(NamedTuple):
    earlier: Array
    later: Array


def limit_errors(h: Floats, errors: Array, order: float) -> Limits:
    """Both estimates c, from three levels at common points."""
    factors = np.array([richardson_remainder(pair, order) for pair in (h[:2], h[1:])])
    return Limits(*(errors[1:] + factors[:, None] * np.diff(errors, axis=0)))


class Groups:
    """The whole first, then each stage, each layer, and each layer at each stage."""

    def __init__(self, alignment: Alignment, levels: Sequence[int]) -> None:
        layers = np.unique(alignment.levels[levels[0]].layer)
        stages = int(alignment.stages[0].max()) + 1
        self.names = [
            Group(*each) for each in product([None, *range(stages)], [None, *layers.tolist()])
        ]
        self.stage_of = np.repeat(np.arange(stages + 1), len(layers) + 1) * (len(layers) + 1)
        self._averages = []
        for level in levels:
            stage = (1 + alignment.stages[level]) * (len(layers) + 1)
            layer = 1 + np.searchsorted(layers, alignment.levels[level].layer)
            group = np.r_[0 * stage, stage, layer, stage + layer]
            row = np.tile(np.arange(len(stage)), 4)
            counts = np.bincount(group, minlength=len(self.names))
            shape = len(self.names), len(stage)
            self._averages.append(sparse.csr_array((1 / counts[group], (group, row)), shape))
        self.points = np.diff(self._averages[0].indptr)

    def mean(self, column: Array, level: int = 0) -> Array:
        return self._averages[level] @ column

    def rms(self, column: Array, level: int = 0) -> Floats:
        return np.sqrt(self.mean(np.abs(column) ** 2, level))

    def evidence(self, own: Sequence[Array], noise: Floats, limits: Limits) -> Evidence:
        """`own` are the levels' errors at their own points; `limits` is at the coarsest's."""
        earlier, later = map(self.rms, limits)
        with np.errstate(invalid="ignore", divide="ignore"):
            cosine = self.mean((limits.later * limits.earlier.conj()).real) / (later * earlier)
            carrying = self.points * later**4 / self.mean(np.abs(limits.later) ** 4)
        errors = np.array([self.rms(each, level) for level, each in enumerate(own)])
        carrying, cosine = np.nan_to_num(carrying, nan=1.0), np.nan_to_num(cosine)
        return Evidence(self.points, carrying, errors, self.rms(noise, -1), later, earlier, cosine)
