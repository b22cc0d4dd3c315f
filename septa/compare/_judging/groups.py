"""Means over each time and layer, so that large errors in one cannot hide a fault in another."""

from functools import cached_property, partial
from itertools import product

import numpy as np
from scipy import sparse

from septa.compare._judging.levels import Alignment
from septa.model._basics.checks import Array, Floats


class Groups:
    """The rows of a level in groups: the whole, each layer, and at each stage the same again."""

    def __init__(self, alignment: Alignment, level: int) -> None:
        layers = np.unique(alignment.levels[0].layer)
        stages, width = int(alignment.stages[0].max()) + 1, len(layers) + 1
        self.names = list(product([None, *range(stages)], [None, *layers.tolist()]))
        # For each group, the one that has all layers of its stage.
        self.stage_of = np.arange(len(self.names)) // width * width
        stage = (1 + alignment.stages[level]) * width
        layer = 1 + np.searchsorted(layers, alignment.levels[level].layer)
        self._group = np.r_[0 * stage, stage, layer, stage + layer]
        self.rows = np.bincount(self._group, minlength=len(self.names))
        entries = 1 / self.rows[self._group], (self._group, np.tile(np.arange(len(stage)), 4))
        self._average = sparse.csr_array(entries, (len(self.names), len(stage)))
        self._places = partial(alignment.places, level)

    @cached_property
    def points(self) -> Array:
        """How many different places each group has."""
        places = np.tile(self._places(), 4)
        seen = np.ones(len(places), bool), (self._group, places)
        return np.diff(sparse.csr_array(seen, (len(self.names), places.max() + 1)).indptr)

    def mean(self, column: Array) -> Array:
        return self._average @ column

    def rms(self, column: Array) -> Floats:
        return np.sqrt(self.mean(np.abs(column) ** 2))
