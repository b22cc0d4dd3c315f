"""The rows of a table as a question that any solver of the body can be asked, and asked again with
something changed."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from septa.model._basics.checks import Array, Floats
from septa.model._case import Request, Scan
from septa.model._equations.bodies import (
    AnyBody,
    conditions_by_field,
    part_of,
)
from septa.model._equations.coupled import Part, is_meshed, parts_by_field
from septa.model._equations.equation import Equation
from septa.model._equations.properties import is_general
from septa.model._functions.expression import constant
from septa.model._functions.formula_data import in_parts
from septa.model._manufactured.solution import Manufactured
from septa.model._quantities import POSITIONS
from septa.model._sequences.acquisition import Acquisition
from septa.model._stacks.geometry import bounded
from septa.model._stacks.measure import Harmonic
from septa.model._stacks.medium import Medium


@dataclass(frozen=True, eq=False)
class Query:
    """`at` has an entry for each row in each of its columns.

    Beside a position, the column "layer" is its layer or region, and so settles the side. On a
    mesh, "point" is the nearest place within that region, and a flux is along the "normal", or is
    the total through the boundary of that "index". A signal is of a "scan", and has the timing and
    direction of a "measurement" among those `measured`.
    """

    body: AnyBody
    quantity: str
    column: str
    at: Mapping[str, Array]
    conditions: Mapping[str, Any] = field(default_factory=dict)
    # Among coupled fields, the one that the rows are of.
    field_name: str = ""
    # The coordinates that the case asks for, which need not be those of the rows.
    asked: Mapping[str, Floats] = field(default_factory=dict)
    scans: tuple[Scan, ...] = ()
    measured: Acquisition | None = None
    # Whether only the real part of a signal is wanted.
    is_real: bool = False
    # The manufactured solution that this body and these conditions have, if any.
    exact: Manufactured | None = None
    # What it was made from; and typical numbers for each field's coefficients, where they vary.
    request: Request | None = None
    typical: Callable[[], Mapping[str, Part]] | None = None
    # Points of a stack that see even the thinnest zone in which a general problem's fields vary.
    landmarks: Callable[[], Floats] | None = None
    # What has been solved on this body, for other rows and fields.
    solved: dict[Any, Any] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(next(iter(self.at.values())))

    @cached_property
    def own(self) -> Part:
        """The part of the body that has the coefficients of its own field. Where they vary it has
        typical numbers, which are good only for scales."""
        return (
            self.typical()[self.own_field] if self.typical else part_of(self.body, self.own_field)
        )

    @cached_property
    def is_general(self) -> bool:
        """Whether, but for a manufactured solution, only the general solver can answer it."""
        return self.quantity not in ("eigenvalues", "signal") and is_general(
            self.body, self.conditions
        )

    @property
    def own_field(self) -> str:
        return self.field_name or "u"

    @property
    def medium(self) -> Medium:
        assert isinstance(self.own, Medium)
        return self.own

    def capacity_at(self, layer: Array, axes: Sequence[Floats]) -> Floats:
        if not np.isnan(capacity := part_of(self.body, self.own_field).capacity).any():
            return capacity[layer]
        equation, field = Equation(self.body), self.own_field
        own = [
            equation.capacity(field, k, {}) if equation.has_content(field, k) else constant(np.nan)
            for k in range(len(capacity))
        ]
        return in_parts(own, layer, axes, 0.0)

    @cached_property
    def shown(self) -> Medium:
        """The `medium`, ending where the rows do if it is unbounded."""
        return bounded(self.medium, *(self.at[k] for k in (*POSITIONS, "x_right") if k in self.at))

    @property
    def own_conditions(self) -> Mapping[str, Any]:
        index = list(parts_by_field(self.body)).index(self.own_field)
        return conditions_by_field(self.body, self.conditions)[index]

    @property
    def position(self) -> str | None:
        """The name of the coordinate across a stack, if the rows have one."""
        names = () if is_meshed(self.body) else POSITIONS
        return next((name for name in names if name in self.at), None)

    def take(self, rows: Array) -> Self:
        return replace(self, at={name: column[rows] for name, column in self.at.items()})

    def moved(self, **columns: Array) -> Self:
        return replace(self, at={**self.at, **columns})

    def on(self, body: AnyBody) -> Self:
        return replace(self, body=body, exact=None, typical=None, solved={})

    def given(self, **conditions: Any) -> Self:
        return replace(self, conditions={**self.conditions, **conditions}, exact=None, solved={})


def spectrum_query(body: AnyBody, index: Array, harmonic: Harmonic = 0) -> Query:
    conditions = {"harmonic": harmonic} if harmonic else {}
    return Query(body, "eigenvalues", "eigenvalue", {"index": index}, conditions)


def signal_query(
    body: AnyBody, scans: tuple[Scan, ...], scan: Array, rows: Acquisition, column: str
) -> Query:
    """Each of the `rows` has the initial magnetisation of the `scan` of that number."""
    at = {"b": rows.b, "measurement": np.arange(len(rows)), "scan": scan + np.zeros(len(rows), int)}
    return Query(body, "signal", column, at, scans=scans, measured=rows)
