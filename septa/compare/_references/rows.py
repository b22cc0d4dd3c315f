"""Someone's values beside the reference's, each with its scale and its uncertainty."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from septa.compare._judging.levels import Level
from septa.compare._judging.uncertainty import Cause, Uncertainty
from septa.compare._references.field_scales import Yardstick
from septa.compare._references.query import Query
from septa.compare._references.reference import Reference
from septa.compare._references.scales import yardstick_of
from septa.io._results.results import Results
from septa.model._basics.checks import NON_NEGATIVE, Array, Floats, Indices, numbers
from septa.model._basics.digits import Precision, may_be_rounded
from septa.model._basics.errors import InputError

# What double precision may cost a solver, as a share of the field's distance from zero.
_ROUNDING = 1e-10
# A study needs no finer reference than this share of the scale, unless its errors are as small.
_FOR_A_STUDY = 3e-6


@dataclass(frozen=True, eq=False)
class Rows:
    """The `values` that a solver gave for a `query`, which a report lists at their `coordinates`.

    `quick` are the reference's `values` for it. `blurred` holds how far each coordinate may have
    been rounded.
    """

    name: str
    coordinates: Mapping[str, Array]
    values: Array
    quick: Array
    query: Query
    reference: Reference
    precision: Precision = field(default_factory=lambda: Precision(np.zeros(())))
    stderr: Floats | None = None
    blurred: Mapping[str, Floats] = field(default_factory=dict)
    # If the solver is septa's, the share of the scale that it promises and no less.
    tol: float = 0.0

    @property
    def layer(self) -> Indices:
        return self.query.at.get("layer", np.zeros(len(self.values), int))

    def take(self, rows: Indices) -> "Rows":
        return replace(
            self,
            coordinates={name: column[rows] for name, column in self.coordinates.items()},
            values=self.values[rows],
            quick=self.quick[rows],
            query=self.query.take(rows),
            precision=self.precision.take(rows),
            stderr=None if self.stderr is None else self.stderr[rows],
            blurred={name: each[rows] for name, each in self.blurred.items()},
        )

    @cached_property
    def yardstick(self) -> Yardstick:
        return yardstick_of(self.reference, self.query, self.quick, so_far=False)

    @cached_property
    def size(self) -> Floats:
        return self._size_by(self.yardstick)

    def _size_by(self, yardstick: Yardstick) -> Floats:
        """Each value's own, or its scale if that is larger."""
        return np.maximum(np.maximum(self._sizes(yardstick.zero), yardstick.scale), 1e-300)

    def as_one_run(self, rtol: float, atol: float) -> Level:
        """Scaled so that each error may be the larger tolerance: `rtol` of the value's own size, or
        `atol` of its scale. A small range on a large offset is judged no finer than it rounds."""
        scale, zero, offset, _ = self.yardstick
        allowed = np.maximum(atol, min(_ROUNDING, atol) * offset) * scale
        allowed = np.maximum(np.maximum(rtol * self._sizes(zero), allowed), 1e-300)
        return self._level(self.yardstick, allowed / max(rtol, atol), allowed)

    def as_a_level(self, floor: float | None) -> Level:
        """Scaled by the range so far, so that early faults show. Errors up to the `floor` that the
        user states are noise."""
        yardstick = yardstick_of(self.reference, self.query, self.quick, so_far=True)
        scale = self._size_by(yardstick)
        level = self._level(yardstick, scale, min(_FOR_A_STUDY, floor or 1) * scale)
        stated = {Cause.TOLERANCE: floor * scale} if floor else {}
        return replace(level, uncertainty=level.uncertainty | stated)

    def _sizes(self, zero: Floats | float) -> Floats:
        return np.abs(np.where(np.isfinite(self.quick), self.quick - zero, 0))

    def _level(self, yardstick: Yardstick, scale: Floats, wanted: Floats) -> Level:
        reference, query, size = self.reference, self.query, self._size_by(yardstick)
        exact, parts = reference.estimate(query, self.quick, self.values, size, wanted)
        round_off = max(reference.round_off(query), self.tol) ** (
            0.5 if query.column == "kurtosis" else 1
        )
        own = {
            Cause.ROUND_OFF: round_off * yardstick.offset * size,
            Cause.DIGITS: self.precision.rounding,
            Cause.COORDINATES: self._blur,
        }
        if self.stderr is not None:
            own[Cause.STANDARD_ERRORS] = numbers("stderr", self.stderr, NON_NEGATIVE)
        return Level(
            *(self.values, exact, scale, self.coordinates, self.layer),
            Uncertainty({**own, **parts}),
            yardstick.rests,
            self._series(),
            self.precision.digits,
            self.precision.is_single,
        )

    def _series(self) -> Indices:
        """What passes each end or boundary is a quantity of its own. So are the values at t = 0 or
        b = 0, which a solver need not compute."""
        query = self.query
        end = query.at.get("end", query.at.get("index", 0) if query.column == "flux" else 0)
        if query.column == "flux" and query.position:
            at_left, at_right = (query.at["x"] == edge for edge in query.medium.edges[[0, -1]])
            end = at_right.astype(int) if (at_left | at_right).all() else 0
        return np.where(query.at.get("t", query.at.get("b", 1)) == 0, -1, end)

    @cached_property
    def _blur(self) -> Floats:
        """How far the rounding of the coordinates can move each exact value."""
        query, total = self.query, np.zeros(())
        for name, rounding in self.blurred.items():
            given, step = query.at[name], np.where(query.at[name] == 0, 0.0, rounding)
            if name == query.position:  # towards the middle of the layer, so as not to leave it
                edges = query.medium.edges
                room = (edges[self.layer] + edges[self.layer + 1]) / 2 - given
                step = np.sign(room) * np.minimum(step, np.abs(room))
            # In this order, so that a solver which keeps its steps takes both from the same ones.
            there, here = map(self.reference.values, (query.moved(**{name: given + step}), query))
            with np.errstate(invalid="ignore"):
                total = total + np.nan_to_num(np.abs(there - here))
        return total


def rows_of(
    table: Results,
    name: str,
    where: Mapping[str, Array],
    query: Query,
    reference: Reference,
    quick: Array | None = None,
) -> Rows:
    """The table's column that the `query` is of."""
    quick, own = reference.values(query) if quick is None else quick, query.column
    # The other end of a propagator has no layer to stay in, and a cell's faces are snapped.
    places = () if "x_left" in table else (query.position, "t")
    saved = {name: each for name, each in table.precision.items() if name in places}
    blurred = {k: each.rounding for k, each in saved.items() if may_be_rounded(table[k], each)}
    given = table.precision[own], table.columns.get("stderr"), blurred
    return Rows(name, where, table[own], quick, query, reference, *given)


def whole_numbers(table: Results, column: str, limit: int) -> Indices:
    """A column of indices; by default the rows' own."""
    values = table.columns.get(column, np.arange(len(table)))
    bad = ~((values >= 0) & (values < limit) & (values == np.floor(values)))
    if bad.any():
        raise InputError(
            f"{column} must be a whole number from 0 to {limit - 1}, got {values[bad][0]:g}"
        )
    return values.astype(int)
