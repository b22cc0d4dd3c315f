"""Which rows are a level of refinement: within a file, and where each file is one."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from septa.io._results.results import Results, stacked
from septa.io._results.roles import SIZES
from septa.model._basics.checks import POSITIVE, Floats, numbers
from septa.model._basics.digits import significant
from septa.model._basics.errors import InputError
from septa.model._meshes.simplex import unique_rows

# Empirical: neighbouring centres are half their two widths apart, to within this share.
_TILED = 0.02
# Sizes, times and places that differ by less than these shares are the same.
_SAME_SIZE, _SAME_TIME, _SAME_PLACE, _FLAT = 1e-2, 1e-5, 1e-6, 1e-4
# Empirical: a simplex this many times the median is no cell. And N counts all cells if the spacing
# falls as less than this power of it.
_SPANS_A_HOLE, _COUNTS_ALL = 5, 0.75


def with_sizes(table: Results) -> Results:
    """A dx or dt that only records each row's own step is no level."""
    if "h" in table and "x" in table and np.ptp(table["h"]) and _tiles(table["x"], table["h"]):
        table = table.without("h").noting("h", "the width of each cell, and not a level")
    if "dt" in table and "t" in table and np.ptp(table["dt"]):
        t, h = significant(table["t"]), table.columns.get("h", 0 * table["dt"])
        steps = _count(t, h, table["dt"])
        if steps == _count(t, h) and _count(h, table["dt"]) > _count(h):
            table = table.without("dt").noting(
                "dt", "the step that each time was reached with, and not a level"
            )
    return table


def _count(*columns: Floats) -> int:
    return len(unique_rows(np.column_stack(columns))[0])


def _tiles(x: Floats, widths: Floats) -> bool:
    cells = np.c_[x, widths]
    centres, sizes = cells[unique_rows(cells)[0]].T
    return len(centres) > 2 and np.allclose(
        np.diff(centres), (sizes[1:] + sizes[:-1]) / 2, rtol=_TILED, atol=0
    )


def as_one(tables: list[Results], measure: Callable[[Results], float]) -> Results:
    """Files that share no time are one table. Otherwise they are levels, of one file or several.

    A level that does not give its size has that of its cells, or of the gaps between its points,
    by that `measure`.
    """
    pairs = [(j, k) for k in range(len(tables)) for j in range(k)]
    # A time step that all files share does not tell their levels apart.
    is_one_step = "dt" in tables[0] and not np.ptp(
        np.hstack([k["dt"] for k in tables if "dt" in k])
    )
    if any(name in tables[0] for name in SIZES if name != "dt" or not is_one_step):
        return _with_counts_as_sizes(stacked(tables), measure)
    times = [np.unique(table.columns.get("t", np.zeros(1))) for table in tables]
    spans = [_span(table) for table in tables]
    rivals = [
        (j, k) for j, k in pairs if _meet(times[j], times[k]) and _overlap(spans[j], spans[k])
    ]
    if not rivals:
        return stacked(tables)
    sizes = np.array([measure(table) for table in tables])
    is_same = np.isclose(sizes[:, None], sizes, rtol=_SAME_SIZE, atol=0)
    if is_one_step and is_same.all():
        return stacked(tables)
    if any(is_same[pair] for pair in rivals) or not all(
        _overlap(spans[j], spans[k]) for j, k in pairs
    ):
        raise InputError(
            "the files do not show their mesh sizes: give one for each, as in "
            "--at h=0.1,0.05,0.025 or --at dt=…"
        )
    sizes = np.where(is_same, sizes, 0).max(axis=1)
    words = ", ".join(f"{size:.4g}" for size in np.unique(sizes)[::-1])
    whole = stacked(
        [table.with_column("h", size) for table, size in zip(tables, sizes, strict=True)]
    )
    return whole.noting("the files", f"levels, with h = {words}")


def _meet(first: Floats, second: Floats) -> bool:
    after = np.searchsorted(second, first)
    near = second[np.clip([after - 1, after], 0, len(second) - 1)]
    return bool(np.isclose(first, near, rtol=_SAME_TIME, atol=0).any())


def _span(table: Results) -> tuple[float, float]:
    return (table["x"].min(), table["x"].max()) if "x" in table else (0.0, 0.0)


def _overlap(first: tuple[float, float], second: tuple[float, float]) -> bool:
    """Files of different layers only touch."""
    lows, highs = zip(first, second, strict=True)
    shortest = min(first[1] - first[0], second[1] - second[0])
    return min(highs) - max(lows) >= shortest / 2 - _SAME_PLACE * max(highs)


def _with_counts_as_sizes(table: Results, measure: Callable[[Results], float]) -> Results:
    """h is 1/N. But in 2D and 3D, N may count the cells along an edge or all of them."""
    if "cells" not in table:
        return table
    counts, level = np.unique(
        numbers("the number of cells", table["cells"], POSITIVE), return_inverse=True
    )
    sizes, rows = 1 / counts, np.bincount(level)
    if len(counts) > 1 and (np.diff(rows) > 0).all() and "x" in table and _transverse(table):
        own = [replace(table.take(level == k), cells=None) for k in range(len(counts))]
        spacings = np.array([measure(each) for each in own])
        if np.log(spacings[0] / spacings[-1]) < _COUNTS_ALL * np.log(counts[-1] / counts[0]):
            sizes, table = spacings, table.noting("N", "levels, with h from their points")
    return table.with_column("h", sizes[level]).without("cells")


def _transverse(table: Results) -> list[str]:
    return [name for name in ("y", "z") if name in table and np.ptp(table[name])]


def size_of(table: Results, length: float) -> float:
    """The mean extent of a cell across the layers: nothing varies along them. 1 if none shows."""
    if table.cells is not None and table.cells.size and np.ptp(table.cells):
        return float(np.ptp(table.cells, axis=1).mean())
    if "x_left" in table and "x_right" in table:
        return float(np.abs(table["x_right"] - table["x_left"]).mean()) or 1.0
    if "x" not in table:
        return 1.0
    points = np.column_stack([table[name] for name in ("x", *_transverse(table))])
    near = _SAME_PLACE * length + 2 * table.precision["x"].rounding.max()
    gaps = np.diff(np.unique(table["x"]))
    gaps = gaps[gaps > near]
    if points.shape[1] > 1 and gaps.size and (size := _triangulated(points, near)):
        return size
    # Nodes reach both ends. Cell centres stop half a cell short of each.
    is_centred = gaps.size and len(gaps) * near < length - gaps.sum() < gaps[0] + gaps[-1]
    return length / (len(gaps) + 1) if is_centred else float(gaps.mean()) if gaps.size else 1.0


def _triangulated(points: Floats, near: float) -> float:
    """From the simplices of Delaunay's triangulation, without those that span holes. They count by
    their volume, since a flat face is covered with slivers. 0 if the points lie on one line."""
    from scipy.spatial import Delaunay

    points = points[unique_rows(points)[0]]
    spread = points - points.mean(axis=0)
    _, lengths, axes = np.linalg.svd(spread, full_matrices=False)
    flat = spread @ axes[lengths > _FLAT * lengths[0]].T
    if not 1 < flat.shape[1] < len(flat) - 1:
        return 0.0
    simplices = Delaunay(flat, qhull_options="QJ").simplices
    extents = np.ptp(points[simplices, 0], axis=1)
    volumes = np.abs(np.linalg.det(flat[simplices[:, 1:]] - flat[simplices[:, :1]]))
    if not (is_cell := (extents > near) & (volumes > _FLAT * volumes.mean())).any():
        return 0.0
    is_cell &= extents < _SPANS_A_HOLE * np.median(extents[is_cell])
    return float(np.average(extents[is_cell], weights=volumes[is_cell]))


def size_in_space(table: Results) -> float:
    """The size of a typical cell, where no direction is special: by its cells, or by the simplices
    that its points would make."""
    from scipy.spatial import Delaunay

    axes = [table[name] for name in ("x", "y", "z", "r") if name in table]
    points = np.column_stack([np.zeros(len(table)), *axes])
    points = points[unique_rows(points)[0]][:, np.ptp(points, axis=0) > 0]
    if not (dimension := points.shape[1]):
        return 1.0
    if table.cells is not None and table.cells.size:
        extents = np.linalg.norm(np.ptp(table.cells, axis=1), axis=1)
        return float(np.mean(extents**dimension) ** (1 / dimension))
    if dimension == 1 or len(points) <= dimension + 1:
        return float(np.ptp(points) / (len(points) - 1))
    corners = points[Delaunay(points, qhull_options="QJ").simplices]
    volumes = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))
    return (
        float(volumes[volumes > _FLAT * volumes.mean()].mean() ** (1 / dimension))
        if volumes.any()
        else 1.0
    )
