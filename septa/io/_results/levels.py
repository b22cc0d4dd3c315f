"""Which rows are a level of refinement: within a file, and where each file is one."""

import numpy as np

from septa.io._results.results import Results, stacked
from septa.model._basics.checks import POSITIVE, Floats, numbers
from septa.model._basics.errors import InputError

# Empirical: neighbouring centres are half their two widths apart, to within this share.
_TILED = 0.02


def with_sizes(table: Results) -> Results:
    """A number of cells gives h. A dx or dt that only records each row's own step is no level."""
    if "cells" in table:
        table = table.with_column(
            "h", 1 / numbers("the number of cells", table["cells"], POSITIVE)
        ).without("cells")
    if "h" in table and "x" in table and np.ptp(table["h"]) and _tiles(table["x"], table["h"]):
        table = table.without("h").noting("h", "the width of each cell, and not a level")
    if "dt" in table and "t" in table and np.ptp(table["dt"]):
        keys = np.column_stack([table["t"], table.columns.get("h", 0 * table["dt"])])
        steps, times = np.unique(np.c_[keys, table["dt"]], axis=0), np.unique(keys, axis=0)
        if len(steps) == len(times) and len(np.unique(steps[:, 1:], axis=0)) > len(
            np.unique(times[:, 1])
        ):
            table = table.without("dt").noting(
                "dt", "the step that each time was reached with, and not a level"
            )
    return table


def _tiles(x: Floats, widths: Floats) -> bool:
    centres, sizes = np.unique(np.c_[x, widths], axis=0).T
    return len(centres) > 2 and np.allclose(
        np.diff(centres), (sizes[1:] + sizes[:-1]) / 2, rtol=_TILED, atol=0
    )


def as_one(tables: list[Results], sizes: list[float | None], length: float) -> Results:
    """Files at different times are one table. Otherwise each is a level, and if it does not give
    its size, its mesh or the spacing of its points does."""
    if (
        len(tables) > 1
        and not any(name in tables[0] for name in ("h", "dt"))
        and not _follow_in_time(tables)
    ):
        found = [size or _spacing(table, length) for size, table in zip(sizes, tables, strict=True)]
        if len(set(np.round(np.log(found), 3))) < len(found):
            raise InputError(
                "the files do not show their mesh sizes: give one for each, as in --at "
                "h=0.1,0.05,0.025 or --at dt=…"
            )
        words = ", ".join(f"{size:.4g}" for size in found)
        tables = [table.with_column("h", size) for table, size in zip(tables, found, strict=True)]
        tables[0] = tables[0].noting("the files", f"levels, with h = {words} from their points")
    return stacked(tables)


def _follow_in_time(tables: list[Results]) -> bool:
    times = [np.unique(table["t"]) for table in tables if "t" in table]
    return len(times) == len(tables) and len(np.unique(np.concatenate(times))) == sum(
        map(len, times)
    )


def _spacing(table: Results, length: float) -> float:
    """1 where there are no points to tell it."""
    from scipy.spatial import KDTree

    if "x_left" in table and "x_right" in table:
        return float(np.abs(table["x_right"] - table["x_left"]).mean()) or 1.0
    names = [name for name in ("x", "y", "z") if name in table and np.ptp(table[name])]
    if "x" not in names:
        return 1.0
    points = (
        np.unique(np.round(np.column_stack([table[name] for name in names]) / length, 9), axis=0)
        * length
    )
    if len(names) > 1:
        distances, _ = KDTree(points).query(points, [2])
        return float(distances.mean())
    # Nodes reach both ends. Cell centres stop half a cell short of each.
    gaps = np.diff(points.ravel())
    is_centred = (
        len(gaps)
        and 0 < length - gaps.sum() < gaps[0] + gaps[-1]
        and not np.isclose(gaps.sum(), length)
    )
    return length / len(points) if is_centred else float(gaps.sum() / max(len(gaps), 1)) or 1.0
