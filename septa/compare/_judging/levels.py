"""The levels of a study, each at its own points, and how they are brought to common ones."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from septa.model._basics.checks import Array, Floats, Indices
from septa.model._basics.digits import SAME_BITS, significant
from septa.model._quantities import POSITIONS

# Coordinates along which a study is divided, so that an early time or a high mode hides no other.
_STAGES = ("t", "row", "index", "b", "measurement", "period", "s", "fraction")
_SPACE = ("x", "y", "z")
# Empirical: more stages than this are merged with their neighbours.
_MOST_STAGES = 12
# Errors are capped here, so that their fourth powers stay finite.
_LARGEST = 1e50


@dataclass(frozen=True, eq=False)
class Level:
    """One row per value. An error is (value − exact) / scale; `noise` is not scaled."""

    values: Array
    exact: Array
    scale: Floats
    noise: Floats
    where: Mapping[str, Array]
    layer: Indices
    part: str = "layer"

    @cached_property
    def errors(self) -> Array:
        with np.errstate(invalid="ignore", over="ignore"):
            errors = np.where(self.values == self.exact, 0, (self.values - self.exact) / self.scale)
            return errors / np.maximum(np.abs(errors) / _LARGEST, 1)

    def take(self, rows: Array) -> "Level":
        where = {name: column[rows] for name, column in self.where.items()}
        columns = (each[rows] for each in (self.values, self.exact, self.scale, self.noise))
        values, exact, scale, noise = columns
        return Level(values, exact, scale, noise, where, self.layer[rows], self.part)


def plain_level(values: Array, exact: Array, scale: Floats | float, along: str = "index") -> Level:
    """Of values that are known only by their number."""
    rows = np.arange(len(values))
    return Level(values, exact, scale + 0.0 * rows, 0.0 * rows, {along: rows}, 0 * rows)


def rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.abs(values) ** 2)))


def _labels(columns: list[list[Array]]) -> list[Indices]:
    """For each level, a number per row that is the same wherever all the `columns` are."""
    label = np.zeros(sum(len(each) for each in columns[0]), int)
    for by_level in columns:
        _, code = np.unique(significant(np.concatenate(by_level)), return_inverse=True)
        _, label = np.unique(label * (code.max() + 1) + code, return_inverse=True)
    return np.split(label, np.cumsum([len(each) for each in columns[0]])[:-1])


class Alignment:
    """Rows of different levels are on one line if they differ only `along` one coordinate, within
    one layer; or on a mesh, only in their points. Only lines that every level has are `kept`."""

    def __init__(self, levels: Sequence[Level]) -> None:
        self._part = levels[0].part
        names = list(levels[0].where)
        choices = [name for name in (*POSITIONS, "t") if name in names][:2] or [""]
        self._axes = [name for name in _SPACE if name in names] if "y" in names else []
        choices = ["x"] if self._axes else choices
        options = [(along, *_shared_lines(levels, along)) for along in choices]
        self.along, lines, self.kept = max(options, key=lambda option: len(option[-1][0]))
        self.levels = [level.take(rows) for level, rows in zip(levels, self.kept, strict=True)]
        self._lines = [line[rows] for line, rows in zip(lines, self.kept, strict=True)]

    @property
    def is_empty(self) -> bool:
        return not all(len(rows) for rows in self.kept)

    def carried(self, column: Array, source: int, target: int) -> Array:
        """A column of one level at another's rows: linear along each line, level beyond it."""
        if self._are_alike(source, target):
            return column
        if self._axes:
            return column[self._nearest(source, target)]
        # Lines are laid end to end on one axis, with gaps.
        known, wanted = (2 * self._lines[k] + self._shares[k] for k in (source, target))
        knots, knot, repeats = np.unique(known, return_inverse=True, return_counts=True)
        means = np.zeros(len(knots), column.dtype)
        np.add.at(means, knot, column / repeats[knot])
        start = 2 * self._lines[target]
        first, last = np.searchsorted(knots, start), np.searchsorted(knots, start + 1.5) - 1
        return np.interp(np.clip(wanted, knots[first], knots[last]), knots, means)

    def _nearest(self, source: int, target: int) -> Indices:
        from scipy.spatial import KDTree

        known, wanted = (
            np.column_stack([self.levels[k].where[a] for a in self._axes]) for k in (source, target)
        )
        apart = 10 * np.ptp(np.r_[known, wanted])
        tree = KDTree(np.c_[known, apart * self._lines[source]])
        return tree.query(np.c_[wanted, apart * self._lines[target]])[1]

    def errors_at(self, target: int, sources: Iterable[int]) -> Array:
        return np.array([self.carried(self.levels[k].errors, k, target) for k in sources])

    def _place(self, level: int) -> Floats:
        return self.levels[level].where[self.along] if self.along else 0.0 * self._lines[level]

    @cached_property
    def _shares(self) -> list[Floats]:
        """Each place as a share of its layer's span. Places that differ by rounding are one."""
        places = np.hstack([self._place(k) for k in range(len(self.levels))])
        _, layer = np.unique(np.hstack([each.layer for each in self.levels]), return_inverse=True)
        low, high = np.full((2, layer.max() + 1), [[np.inf], [-np.inf]])
        np.minimum.at(low, layer, places)
        np.maximum.at(high, layer, places)
        shares = (places - low[layer]) / np.where(high > low, high - low, 1)[layer]
        shares = shares if self.along == "t" else np.rint(shares * 2**SAME_BITS) / 2**SAME_BITS
        return np.split(shares, np.cumsum([len(each.layer) for each in self.levels])[:-1])

    def _are_alike(self, first: int, second: int) -> bool:
        same_lines = np.array_equal(self._lines[first], self._lines[second])
        one, other = self.levels[first].where, self.levels[second].where
        axes = self._axes or filter(None, [self.along])
        return same_lines and all(np.array_equal(one[axis], other[axis]) for axis in axes)

    @cached_property
    def stages(self) -> list[Indices]:
        """For each level, the number of each row's time, or of what stands for time."""
        name = next((name for name in _STAGES if name in self.levels[0].where), None)
        if name is None:
            return [0 * level.layer for level in self.levels]
        distinct = np.unique(significant(self.levels[0].where[name]))
        starts = distinct[:: -(-len(distinct) // _MOST_STAGES)]
        return [
            np.searchsorted(starts[1:], significant(each.where[name]), "right")
            for each in self.levels
        ]

    def describe(self, stage: int | None, layer: int | None) -> str:
        """Where a group lies, as the end of a sentence."""
        finest, words = self.levels[-1], ""
        name = next((name for name in _STAGES if name in finest.where), None)
        if stage is not None and name and (chosen := self.stages[-1] == stage).any():
            low, high = finest.where[name][chosen].min(), finest.where[name][chosen].max()
            words = f" at {name} = {low:.4g}" + (f" to {high:.4g}" if high > low else "")
        return words + (f" in {self._part} {layer}" if layer is not None else "")


def _shared_lines(levels: Sequence[Level], along: str) -> tuple[list[Indices], list[Indices]]:
    others = [name for name in levels[0].where if name != along and name not in _SPACE[1:]]
    columns = [[level.where[name] for level in levels] for name in others]
    lines = _labels([[level.layer for level in levels], *columns])
    shared = reduce(np.intersect1d, lines)
    kept = [np.isin(line, shared) for line in lines]
    if along == "t":
        # A first step errs alike at any step size, so times before the coarsest one's are left out.
        times = [level.where["t"] for level in levels]
        start = max(t[t > 0].min(initial=np.inf) for t in times)
        kept = [
            rows & (significant(t) >= significant(start)) & (t < np.inf)
            for rows, t in zip(kept, times, strict=True)
        ]
        shared = reduce(
            np.intersect1d, [line[rows] for line, rows in zip(lines, kept, strict=True)]
        )
        kept = [rows & np.isin(line, shared) for line, rows in zip(lines, kept, strict=True)]
    return lines, [np.flatnonzero(rows) for rows in kept]
