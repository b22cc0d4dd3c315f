"""The L2 norm and the H1 seminorm of an error, integrated over the cells of someone's results."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from septa.io._datasets.elements import Element, element_of
from septa.io._results.results import Results
from septa.io._results.topology import FilledCells
from septa.model._basics.checks import Floats, Indices
from septa.model._functions.calculus import derivative
from septa.model._functions.expression import SYMBOLS, Expression
from septa.model._functions.formula_data import in_parts
from septa.model._meshes.simplex import unique_rows

NORMS = ("L2", "H1")
# So many points are integrated at once.
_AT_ONCE = 200_000
# As shares of the body: the step of a difference, and how far the same point may seem to move.
_STEP, _SAME = 1e-6, 1e-5


class Piecewise(NamedTuple):
    """`pieces` takes the centres of cells and their values. It returns some formulas, and which of
    them each cell has. The measure has the factor `weight`, of x and of the cells' dimension. The
    formulas may be those of `regions`."""

    pieces: Callable[[Floats, Floats], tuple[list[Expression], Indices]]
    weight: Callable[[Floats, int], Floats | float] = lambda x, dimension: 1.0
    regions: Sequence[str] = ()


class Norms(NamedTuple):
    """Each has L2 and then H1: of the error, of the exact solution, and of what the values' digits
    could make of the error. Values on cells have no H1. No cell lies in the `absent` regions."""

    error: Floats
    exact: Floats
    rounding: Floats
    absent: list[str]


def norms_of(table: Results, column: str, exact: Piecewise) -> Norms | None:
    """The table has one time. Return None unless its values fill cells that can be integrated."""
    if table.topology is None or np.iscomplexobj(table[column]):
        return None
    totals, seen = np.zeros((3, 2)), np.empty((0, 3))
    blocks, met = list(table.topology.cells()), set[int]()
    for cells in blocks:
        if (element := element_of(cells.shape, cells.points)) is None or not _is_in_place(
            table, cells
        ):
            return None
        # The pieces of a parallel run may repeat each other's cells.
        centres = np.sort(cells.points, axis=1).mean(axis=1)
        first = unique_rows(np.vstack([seen, centres]))[0] - len(seen)
        new, seen = first[first >= 0], np.vstack([seen, centres])
        for some in (
            np.array_split(new, len(new) * len(element.weights) // _AT_ONCE + 1) if new.size else ()
        ):
            own = cells._replace(points=cells.points[some], rows=cells.rows[some])
            squares, pieces = _squares(table, column, own, element, exact)
            totals, met = totals + squares, met.union(np.unique(pieces).tolist())
    absent = [name for k, name in enumerate(exact.regions) if k not in met]
    error, whole, rounding = np.sqrt(totals)
    return Norms(error, whole, rounding, absent) if blocks else None


def _coordinates(table: Results, points: Floats) -> list[Floats]:
    assert table.topology
    return (
        [table.topology.across(points)]
        if table.topology.across
        else list(np.moveaxis(points, -1, 0))
    )


def _is_in_place(table: Results, cells: FilledCells) -> bool:
    """Flags may have given the rows other places than their cells have."""
    size, own = np.ptp(cells.points, axis=(0, 1)).max(), _coordinates(table, cells.points)
    slack = _SAME * max(size, np.abs(cells.points).max())
    for name, places in zip("xyz", own, strict=False):
        given = table[name][cells.rows] if name in table else 0.0
        low, high = (
            (places.min(1, keepdims=True), places.max(1, keepdims=True))
            if cells.on_cells
            else (places, places)
        )
        if (np.abs(given - (low + high) / 2) > slack + (high - low)).any():
            return False
    return True


def _squares(
    table: Results, column: str, cells: FilledCells, element: Element, exact: Piecewise
) -> tuple[Floats, Indices]:
    """Return them with each cell's piece. Values on cells are compared at the centroids, where
    finite volumes are of second order."""
    values, t = table[column][cells.rows], table.columns.get("t", np.zeros(1))[0]
    points, tangents = element.shapes @ cells.points, element.slopes @ cells.points[:, None]
    metric = tangents @ tangents.swapaxes(2, 3)
    volumes = element.weights * np.sqrt(np.abs(np.linalg.det(metric)))
    shares = volumes / np.maximum(volumes.sum(axis=1, keepdims=True), 1e-300)
    centres, axes = np.einsum("cq,cqx->cx", shares, points), _coordinates(table, points)
    volumes = volumes * exact.weight(axes[0], cells.shape.dimension)
    if cells.on_cells:
        axes, volumes = _coordinates(table, centres[:, None]), volumes.sum(axis=1, keepdims=True)
    found = values if cells.on_cells else values @ element.shapes.T
    means = found[:, 0] if cells.on_cells else (shares * found).sum(axis=1)
    formulas, piece = exact.pieces(np.column_stack(_coordinates(table, centres)), means)
    u, rounding = (
        in_parts(formulas, piece[:, None], axes, t),
        table.precision[column].rounding[cells.rows].max(axis=1, keepdims=True),
    )
    in_l2 = [(volumes * each**2).sum() for each in (found - u, u, rounding)]
    if cells.on_cells:
        return np.c_[in_l2, np.full(3, np.nan)], piece
    gradient = sum(
        in_parts([derivative(each, axis) for each in formulas], piece[:, None], axes, t)[..., None]
        * way
        for axis, way in zip(SYMBOLS, _directions(table, points), strict=False)
    )
    right = (tangents @ np.asarray(gradient)[..., None])[..., 0]
    slopes = np.einsum("qdn,cn->cqd", element.slopes, values)
    inverse = np.linalg.inv(np.where(shares[..., None, None] > 0, metric, np.eye(metric.shape[-1])))
    parts = slopes - right, right, rounding[..., None] + 0 * right
    in_h1 = [np.einsum("cq,cqi,cqij,cqj->", volumes, k, inverse, k, optimize=False) for k in parts]
    return np.c_[in_l2, in_h1], piece


def _directions(table: Results, points: Floats) -> Iterator[Floats]:
    """Yield the gradient of each coordinate."""
    assert table.topology
    if (across := table.topology.across) is None:
        yield from np.eye(3)
        return
    steps = _STEP * np.abs(points).max() * np.eye(3)
    yield np.stack(
        [(across(points + k) - across(points - k)) / (2 * k.sum()) for k in steps], axis=-1
    )
