"""Put a query to a solver: its eigenvalues and signals on any body, and its fields on a stack."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from septa.compare._references.answers import AnySolver, ask, unweighted
from septa.compare._references.cell_means import cell_means
from septa.compare._references.on_meshes import field_on_mesh, once
from septa.compare._references.one_field import OneField
from septa.compare._references.query import Query
from septa.model._basics.checks import Array, Floats, Indices, Side
from septa.model._case import Scan
from septa.model._meshes.regions import Regions
from septa.model._sequences.acquisition import Acquisition, select
from septa.model._sequences.sequence import effective_gradient
from septa.model._stacks.geometry import locate
from septa.model._stacks.measure import area, volume
from septa.questions._signals import require_signal

_SIDES: tuple[Side, Side] = ("right", "left")


def values_of(solver: AnySolver, query: Query) -> Array:
    """A value for each row."""
    at = query.at
    if query.quantity == "eigenvalues":
        count = int(at["index"].max()) + 1
        return once(query, (solver, count), lambda: solver.eigenvalues(count, **query.conditions))[
            at["index"]
        ]
    if query.quantity == "signal":
        return _signals(solver, query)
    if isinstance(query.own, Regions):
        return field_on_mesh(solver, query)
    solver = OneField(solver, query.field_name, query.solved) if query.field_name else solver
    if query.column in ("content", "outflow"):
        return _balance(solver, query)
    if "x_left" in at:
        return _cell_means(solver, query)
    if query.position is None or "layer" not in at:
        return _at_points(solver, query, at, "right")
    # Only on a barrier can the layer be another than the one to the right.
    is_left = locate(query.medium, at[query.position]).layer > at["layer"]
    right, left = (
        _at_points(solver, query, query.take(rows).at, side) if rows.any() else np.empty(0)
        for rows, side in zip((~is_left, is_left), _SIDES, strict=True)
    )
    values = np.empty(len(is_left), np.result_type(left, right))
    values[~is_left], values[is_left] = right, left
    return values


def _signals(solver: AnySolver, query: Query) -> Array:
    assert query.measured is not None
    values = np.empty(len(query), complex)
    for number in np.unique(query.at["scan"]):
        scan, at = query.scans[number], query.take(rows := query.at["scan"] == number).at
        chosen = select(query.measured, at["measurement"], at["b"])
        if query.column != "signal":
            values[rows] = _moments(getattr(solver, query.column), chosen, query)
            continue
        found = _measured(solver, query, scan, chosen, "layer" in at)
        values[rows] = found[np.arange(len(found)), at["layer"]] if "layer" in at else found
        if scan.normalised:
            values[rows] /= require_signal(_measured(solver, query, scan, unweighted(chosen)))
    return values.real if query.is_real or query.column != "signal" else values


def _measured(
    solver: AnySolver, query: Query, scan: Scan, rows: Acquisition, per_layer: bool = False
) -> Array:
    aims = rows.angle if rows.directions is None else rows.directions
    key = (
        solver,
        id(scan.initial),
        scan.powder,
        per_layer,
        rows.sequences,
        rows.b.tobytes(),
        aims.tobytes(),
    )
    options = {"initial": scan.initial, "per_layer": per_layer, "powder": scan.powder}
    return once(query, key, lambda: solver.measure(rows, **options))


def _moments(moment: Any, chosen: Acquisition, query: Query) -> list[float]:
    aims: list[dict[str, Any]] = [{"angle": each} for each in chosen.angle]
    if isinstance(query.body, Regions) and chosen.directions is not None:
        aims = [{"direction": each} for each in chosen.directions]
    pairs = zip(chosen.sequences, aims, strict=True)
    return [
        moment(each, **{} if effective_gradient(each).is_vector else aim) for each, aim in pairs
    ]


def _at_points(solver: AnySolver, query: Query, at: Mapping[str, Array], side: Side) -> Array:
    """The columns of `at` need only broadcast."""
    options = {**query.conditions, "side": side} if side == "left" else query.conditions
    if query.column == "flux":
        return solver.transient(at["x"], at.get("t", np.inf), **options).flux
    values = ask(solver, query.quantity, at, options)
    if query.column == "concentration":
        layer = locate(query.medium, at["x"], side).layer.reshape(at["x"].shape)
        return values * query.capacity_at(layer, [at["x"]])
    return values


def _cell_means(solver: AnySolver, query: Query) -> Array:
    def sample(x: Floats, rows: Indices) -> Array:
        # A mean over the volume. The propagator has the area in it already.
        weight = 1.0 if query.quantity == "propagator" else area(medium, x) / mean_area[rows]
        return weight * _at_points(solver, query, {**query.take(rows).at, "x": x}, "right")

    medium, left, right = query.medium, query.at["x_left"], query.at["x_right"]
    mean_area = volume(medium, left, right - left) / (right - left)
    return cell_means(sample, left, right, medium.edges, _peak(solver, query))


def _peak(solver: AnySolver, query: Query) -> float:
    """About the largest value in the stack. Cells far out in a tail hold only its rounding."""
    edges = query.shown.edges
    held = [query.at[name] for name in ("t", "x0", "s", "period") if name in query.at]
    rows = np.unique(held, axis=1, return_index=True)[1] if held else np.zeros(1, int)
    places = np.union1d(np.linspace(edges[0], edges[-1], 9), query.at.get("x0", []))
    at = {name: column[rows, None] for name, column in query.at.items()}
    values = np.abs(_at_points(solver, query, {**at, "x": places}, "right"))
    return float(values[np.isfinite(values)].max(initial=0))


def _balance(solver: AnySolver, query: Query) -> Array:
    """With no layer or end named, their sum."""
    times, time = np.unique(query.at["t"], return_inverse=True)
    found = solver.transient(query.medium.edges[0], times, **query.conditions)
    table, part = getattr(found, query.column), query.at.get("layer", query.at.get("end"))
    return table.sum(axis=1)[time] if part is None else table[time, part]
