"""The exact values at a table's rows, in a form that can be asked again with something changed."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from septa.compare._references.cell_means import cell_means
from septa.model._basics.checks import Array, Floats, Indices
from septa.model._case import Request
from septa.model._conditions import radiates
from septa.model._quantities import POSITIONS, QUANTITIES
from septa.model._sequences.acquisition import Acquisition
from septa.model._sequences.sequence import Sequence
from septa.model._stacks.geometry import locate
from septa.model._stacks.measure import area, volume
from septa.model._stacks.medium import Medium
from septa.questions._layered.solver import Solver
from septa.questions._layered.spectrum import Harmonic
from septa.spectral._solver import SpectralSolver

# A reference works this far below the tolerance that it judges, but no finer than it reliably can.
_MARGIN, _FINEST, _FINEST_ELEMENTS = 1e4, 1e-12, 1e-10


def reference_tol(tolerance: float) -> float:
    return max(tolerance / _MARGIN, _FINEST)


def reference_solver(medium: Medium, tol: float, conditions: Mapping[str, Any]) -> Solver:
    """The exact solver, or for a nonlinear problem, finite elements at a tight tolerance."""
    if not radiates(conditions):
        return SpectralSolver(medium, tol)
    from septa.fem._layered.solver import FEMSolver

    return FEMSolver(medium, max(tol, _FINEST_ELEMENTS))


@dataclass(frozen=True, eq=False)
class Oracle:
    """`at` has a column for each coordinate. Beside a position, its "layer" settles the side."""

    quantity: str
    column: str
    medium: Medium
    tol: float
    at: Mapping[str, Array]
    conditions: Mapping[str, Any] = field(default_factory=dict)

    @property
    def solver(self) -> Solver:
        return reference_solver(self.medium, self.tol, self.conditions)

    @property
    def position(self) -> str | None:
        return next((name for name in POSITIONS if name in self.at), None)

    def take(self, rows: Array) -> Self:
        return replace(self, at={name: column[rows] for name, column in self.at.items()})

    def moved(self, **columns: Array) -> Self:
        return replace(self, at={**self.at, **columns})

    def values(self) -> Array:
        if self.quantity == "eigenvalues":
            return self.solver.eigenvalues(self.at["index"].max() + 1, **self.conditions)[
                self.at["index"]
            ]
        if self.column in ("content", "outflow"):
            return self._balance()
        if "x_left" in self.at:
            return self._cell_means()
        if self.position is None:
            return self._at_points(self.at, "right")
        # Only on a barrier can the layer be another than the one to the right.
        is_left = locate(self.medium, self.at[self.position]).layer > self.at["layer"]
        right, left = (
            self._at_points(self.take(rows).at, side) if rows.any() else np.empty(0)
            for rows, side in ((~is_left, "right"), (is_left, "left"))
        )
        values = np.empty(len(is_left), np.result_type(left, right))
        values[~is_left], values[is_left] = right, left
        return values

    def _at_points(self, at: Mapping[str, Array], side: Any) -> Array:
        sided = {"side": side} if self.position else {}
        if self.column == "flux":
            return self.solver.transient(
                at["x"], at.get("t", np.inf), **self.conditions, **sided
            ).flux
        axes = [name for name in QUANTITIES[self.quantity].axes if name in at]
        values = ask(
            self.solver, self.quantity, [at[name] for name in axes], {**self.conditions, **sided}
        )
        if self.column == "concentration":
            return values * self.medium.capacity[locate(self.medium, at["x"], side).layer]
        return values

    def _cell_means(self) -> Array:
        def sample(x: Floats, rows: Indices) -> Array:
            # A mean over the volume. The propagator has the area in it already.
            weight = 1.0 if self.quantity == "propagator" else area(medium, x) / mean_area[rows]
            return weight * self._at_points({**self.take(rows).at, "x": x}, "right")

        medium, left, right = self.medium, self.at["x_left"], self.at["x_right"]
        mean_area = volume(medium, left, right - left) / (right - left)
        return cell_means(sample, left, right, medium.edges, self._peak())

    def _peak(self) -> float:
        """About the largest value in the stack. Cells far out in a tail hold only its rounding."""
        edges = self.medium.edges
        held = [self.at[name] for name in ("t", "x0", "s", "period") if name in self.at]
        rows = np.unique(held, axis=1, return_index=True)[1] if held else np.zeros(1, int)
        places = np.union1d(np.linspace(edges[0], edges[-1], 9), self.at.get("x0", []))
        at = {name: column[rows, None] for name, column in self.at.items()}
        values = np.abs(self._at_points({**at, "x": places}, "right"))
        return float(values[np.isfinite(values)].max(initial=0))

    def _balance(self) -> Array:
        """With no layer or end named, their sum."""
        times, time = np.unique(self.at["t"], return_inverse=True)
        table = getattr(
            self.solver.transient(self.medium.edges[0], times, **self.conditions), self.column
        )
        part = self.at.get("layer" if self.column == "content" else "end")
        return table.sum(axis=1)[time] if part is None else table[time, part]


@dataclass(frozen=True, eq=False, kw_only=True)
class SignalOracle(Oracle):
    """`at["kind"]` picks each row's sequence and initial magnetisation from `kinds`."""

    kinds: list[tuple[Sequence, Any]]
    is_real: bool = False

    def values(self) -> Array:
        solver, values = self.solver, np.empty(len(self.at["kind"]), complex)
        for kind in np.unique(self.at["kind"]):
            (sequence, initial), rows = self.kinds[kind], self.at["kind"] == kind
            at = self.take(rows).at
            if self.column != "signal":
                values[rows] = getattr(solver, self.column)(sequence, at["angle"])
                continue
            options = {"angle": at["angle"], "initial": initial, "per_layer": "layer" in at}
            found = solver.signal(sequence, at["b"], **options)
            values[rows] = found[np.arange(len(found)), at["layer"]] if "layer" in at else found
        return values.real if self.is_real else values


def eigenvalue_oracle(medium: Medium, index: Indices, harmonic: Harmonic) -> Oracle:
    return Oracle(
        "eigenvalues",
        "eigenvalue",
        medium,
        _FINEST,
        {"index": index},
        {"harmonic": harmonic} if harmonic else {},
    )


def field_oracle(
    medium: Medium, tol: float, request: Request, column: str, at: Mapping[str, Array]
) -> Oracle:
    """On a barrier, the side is the request's, unless `at` has the layers."""
    conditions = dict(request.options)
    side = conditions.pop("side", "right")
    oracle = Oracle(request.quantity, column, medium, tol, at, conditions)
    if oracle.position is None or "layer" in at:
        return oracle
    return oracle.moved(layer=locate(medium, at[oracle.position], side, oracle.position).layer)


def signal_oracle(
    medium: Medium,
    tol: float,
    acquisition: Acquisition,
    initials: list[Any],
    column: str = "signal",
) -> SignalOracle:
    """`initials` has the initial magnetisation of each row."""
    known: dict[tuple[Sequence, int], int] = {}
    kinds: list[tuple[Sequence, Any]] = []
    kind = []
    for sequence, initial in zip(acquisition.sequences, initials, strict=True):
        if (sequence, id(initial)) not in known:
            known[sequence, id(initial)] = len(kinds)
            kinds.append((sequence, initial))
        kind.append(known[sequence, id(initial)])
    at = {"b": acquisition.b, "angle": acquisition.angle, "kind": np.array(kind)}
    return SignalOracle("signal", column, medium, tol, at, kinds=kinds)


def ask(solver: Any, quantity: str, coordinates: list[Array], options: Mapping[str, Any]) -> Array:
    """Coordinates go by position, so another solver may name them as it likes."""
    result = getattr(solver, quantity)(*coordinates, **options)
    if quantity == "periodic_response":
        return result.amplitude * np.exp(1j * result.phase)
    return np.asarray(result)
