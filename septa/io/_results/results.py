"""Someone else's results, in one shape: a row for each value."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from septa.io._results.roles import Role
from septa.io._results.topology import Topology, joined
from septa.model._basics.checks import Array, Floats
from septa.model._basics.digits import Precision
from septa.model._basics.errors import InputError

UNREAD = "not read"


class ColumnReading(NamedTuple):
    """How a column was read, for the report."""

    column: str
    read_as: str


class Origin(NamedTuple):
    """A column of values: its `header`, the `key` that names it in a flag, and its `role`. If that
    `is_guessed`, its place may come from nothing but the order of the columns."""

    header: str
    key: str | int
    role: Role
    is_guessed: bool
    is_by_order: bool


class Rival(NamedTuple):
    """The results as they would be read with other `flags`. It `is_as_likely` if nothing but the
    values could tell which reading was meant."""

    flags: str
    table: Callable[[], "Results"]
    is_as_likely: bool = False


@dataclass(frozen=True, eq=False)
class Results:
    """Columns by their role, in the case's units. `stem` is the file's name without its suffix.

    `guesses` are the flags that would state what the file only suggests: see `identified`. A mesh
    file has `cells`, as cells × corners × coordinates.
    """

    columns: dict[str, Array]
    precision: dict[str, Precision]
    stem: str = ""
    guesses: tuple[str, ...] = ()
    readings: tuple[ColumnReading, ...] = ()
    cells: Floats | None = None
    # Among coupled fields, the one that it is of.
    field: str = ""
    origins: tuple[Origin, ...] = ()
    rivals: tuple[Rival, ...] = ()
    # The first and the last time that the user wants judged, and whether `--at` gave the time.
    window: tuple[float, float] = (0.0, np.inf)
    has_stated_time: bool = False
    # All the cells of a mesh file, if norms are to be integrated over them.
    topology: Topology | None = None

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def __getitem__(self, name: str) -> Array:
        return self.columns[name]

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def take(self, rows: Array) -> "Results":
        columns = {name: column[rows] for name, column in self.columns.items()}
        precision = {name: each.take(rows) for name, each in self.precision.items()}
        topology = self.topology and self.topology.take(rows)
        return replace(self, columns=columns, precision=precision, topology=topology)

    def without(self, *names: str) -> "Results":
        kept = [name for name in self.columns if name not in names]
        return replace(
            self, columns={k: self[k] for k in kept}, precision={k: self.precision[k] for k in kept}
        )

    def with_column(
        self, name: str, values: ArrayLike, precision: Precision | None = None
    ) -> "Results":
        """With no `precision`, the values are exact."""
        column = np.broadcast_to(values, len(self))
        precision = precision or Precision(np.zeros(len(self)))
        return replace(
            self,
            columns={**self.columns, name: column},
            precision={**self.precision, name: precision},
        )

    def noting(self, column: str, read_as: str, *guesses: str) -> "Results":
        return replace(
            self,
            readings=(*self.readings, ColumnReading(column, read_as)),
            guesses=(*self.guesses, *guesses),
        )


def stacked(tables: list[Results]) -> Results:
    """One below the other."""
    first = tables[0]
    if len(tables) == 1:
        return first
    for other in tables[1:]:
        if other.columns.keys() != first.columns.keys():
            raise InputError(
                f"some values come with {', '.join(first.columns)}, but others with "
                f"{', '.join(other.columns)}"
            )
    precision = {}
    for name in first.columns:
        parts = [each.precision[name] for each in tables]
        roughest = max(parts, key=lambda part: part.rounding.max(initial=0))
        precision[name] = roughest._replace(
            rounding=np.concatenate([part.rounding for part in parts])
        )
    return replace(
        first,
        columns={name: np.concatenate([each[name] for each in tables]) for name in first.columns},
        precision=precision,
        topology=joined([each.topology for each in tables]),
        guesses=tuple(dict.fromkeys(flag for each in tables for flag in each.guesses)),
        readings=tuple(dict.fromkeys(reading for each in tables for reading in each.readings)),
    )
