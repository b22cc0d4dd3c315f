"""Someone's values, beside the reference's."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from septa.compare._references.oracle import Oracle
from septa.compare._references.scales import Yardstick, yardstick_of
from septa.io._results.results import Results
from septa.model._basics.checks import Array, Floats, Indices
from septa.model._basics.digits import Precision
from septa.model._basics.errors import InputError

# Positions and times with fewer digits than this were chosen, not cut short.
_CUT_SHORT = 5


@dataclass(frozen=True, eq=False)
class Rows:
    """`blurred` holds the precision of the coordinates that may have been rounded."""

    name: str
    coordinates: Mapping[str, Array]
    values: Array
    exact: Array
    oracle: Oracle
    precision: Precision = field(default_factory=lambda: Precision(np.zeros(1)))
    stderr: Floats | None = None
    blurred: Mapping[str, Precision] = field(default_factory=dict)

    @cached_property
    def yardstick(self) -> Yardstick:
        return yardstick_of(self.oracle, self.exact)

    @property
    def scale(self) -> Floats:
        return self.yardstick.scale

    @property
    def offset(self) -> float:
        """How many times its scale the field is from zero, at most. Rounding grows with this."""
        return float(np.max(self.yardstick.offset, initial=1))

    @property
    def layer(self) -> Indices:
        return self.oracle.at.get("layer", np.zeros(len(self.values), int))

    @property
    def band(self) -> Floats | float:
        """How far each exact value may be off, where the reference is itself computed on a mesh."""
        return self.oracle.at.get("band", 0.0)

    def take(self, rows: Indices) -> "Rows":
        return Rows(
            self.name,
            {name: column[rows] for name, column in self.coordinates.items()},
            self.values[rows],
            self.exact[rows],
            self.oracle.take(rows),
            self.precision.take(rows),
            None if self.stderr is None else self.stderr[rows],
            {name: each.take(rows) for name, each in self.blurred.items()},
        )

    def blur(self) -> Floats:
        """How far the rounding of the coordinates can move each exact value; or on a mesh, that it
        misses the curve that it stands for."""
        oracle, total = self.oracle, np.zeros(len(self.values)) + self.oracle.at.get("leeway", 0)
        for name, precision in self.blurred.items():
            if not (precision.is_single or precision.digits >= _CUT_SHORT):
                continue
            given, step = oracle.at[name], np.where(oracle.at[name] == 0, 0.0, precision.rounding)
            if name == oracle.position:  # towards the middle of the layer, so as not to leave it
                edges = oracle.medium.edges
                room = (edges[self.layer] + edges[self.layer + 1]) / 2 - given
                step = np.sign(room) * np.minimum(step, np.abs(room))
            with np.errstate(invalid="ignore"):
                total += np.nan_to_num(
                    np.abs(oracle.moved(**{name: given + step}).values() - oracle.values())
                )
        return total


def whole_numbers(table: Results, column: str, limit: int) -> Indices:
    """A column of indices; by default the rows' own."""
    values = table.columns.get(column, np.arange(len(table)))
    bad = ~((values >= 0) & (values < limit) & (values == np.floor(values)))
    if bad.any():
        raise InputError(
            f"{column} must be a whole number from 0 to {limit - 1}, got {values[bad][0]:g}"
        )
    return values.astype(int)
