"""The levels of a study, each at its own points, and how they are brought to common ones."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import Any

import numpy as np

from septa.compare._judging.uncertainty import Cause, Uncertainty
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
    """One run's values beside the exact ones, with a row for each value."""

    values: Array
    exact: Array
    # What each error is measured against. It is positive.
    scale: Floats
    where: Mapping[str, Array]
    layer: Indices
    uncertainty: Uncertainty = field(default_factory=Uncertainty)
    # What a solver that computes nothing might give. A value's own size counts from each of these.
    rests: tuple[Floats | float, ...] = (0.0,)
    # Rows with different numbers here are different quantities, as are the fluxes at two ends.
    series: Indices | int = 0
    # The significant digits that the values were saved with, 0 for all; and whether as singles.
    digits: int = 0
    is_single: bool = False

    @cached_property
    def errors(self) -> Array:
        with np.errstate(invalid="ignore", over="ignore"):
            errors = np.where(self.values == self.exact, 0, (self.values - self.exact) / self.scale)
            return errors / np.maximum(np.abs(errors) / _LARGEST, 1)

    def take(self, rows: Array) -> "Level":
        def of(column: Any) -> Any:
            return column[rows] if np.ndim(column) else column

        return Level(
            *(self.values[rows], self.exact[rows], self.scale[rows]),
            {name: column[rows] for name, column in self.where.items()},
            self.layer[rows],
            self.uncertainty.take(rows),
            tuple(map(of, self.rests)),
            of(self.series),
            self.digits,
            self.is_single,
        )


def plain_level(
    values: Array, exact: Array, scale: Floats | float, noise: float, along: str = "index"
) -> Level:
    """A level of values that are known only by their number. `noise` is a share of the scale."""
    rows = np.arange(len(values))
    scale = scale + 0.0 * rows
    round_off = Uncertainty({Cause.ROUND_OFF: noise * scale})
    return Level(values, exact, scale, {along: rows}, 0 * rows, round_off)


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

    @cached_property
    def is_fixed(self) -> bool:
        """Whether all levels are at the same places, as at probes or for eigenvalues."""
        if self.along == "t":
            return True
        places = [
            [np.sort(line), *(np.sort(significant(level.where[k])) for k in self._coordinates)]
            for line, level in zip(self._lines, self.levels, strict=True)
        ]
        return all(np.array_equal(each, places[0]) for each in places)

    @property
    def _coordinates(self) -> list[str]:
        return self._axes or [self.along][: bool(self.along)]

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
        return same_lines and all(np.array_equal(one[k], other[k]) for k in self._coordinates)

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

    def places(self, level: int) -> Indices:
        """For each row, the number of its point. The rows of one point's history share it."""
        where = self.levels[level].where
        names = [name for name in where if name != "t"]
        return _labels([[self.levels[level].layer], *([where[name]] for name in names)])[0]

    def span_of(self, stage: int) -> tuple[str, float, float] | None:
        """The coordinate that makes the stages, with its least and largest value in this one."""
        where = self.levels[0].where
        if (name := next((name for name in _STAGES if name in where), None)) is None:
            return None
        own = where[name][self.stages[0] == stage]
        return name, own.min(), own.max()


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
