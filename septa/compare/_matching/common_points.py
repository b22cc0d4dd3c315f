"""The values of several levels at common points, when no exact values can carry their errors."""

from functools import reduce
from typing import NamedTuple

import numpy as np

from septa.compare._matching.sides import alike_rows
from septa.io._results.results import Results
from septa.model._basics.checks import Array, Floats, Indices
from septa.model._basics.digits import significant
from septa.model._basics.errors import InputError

_SPACE = ("x", "y", "z", "r")
# Levels are nested if they share this much of the coarsest one's rows.
_NESTED = 0.5
_NEIGHBOURS = {2: 20, 3: 40}
# Discontinuous elements jump a little everywhere. Empirical: a barrier does so this many times more
# than at three quarters of the points.
_BARRIER = 10
# Smoothed by this many times the size of the body, a spline is the polynomial of least squares.
_STIFF = 100


class Common(NamedTuple):
    """`values` as levels × rows, at some `rows` of the coarsest level. Those of the others may have
    been interpolated, and the last change between them is then in so much `doubt`."""

    values: Array
    rows: Indices
    doubt: Floats | float = 0.0


def at_common_points(levels: list[Results], names: list[str]) -> Common:
    """`names` are the coordinates."""
    if not all(np.isfinite(level["u"]).all() for level in levels):
        # A sum keeps the NaN of a run that blew up, wherever that is.
        with np.errstate(invalid="ignore", over="ignore"):
            return Common(np.array([[level["u"].sum()] for level in levels]), np.zeros(1, int))
    shared, space = _shared(levels, names), [name for name in names if name in _SPACE]
    lines = _kinds(levels, [name for name in names if name not in space])
    wanted = np.flatnonzero(reduce(np.logical_and, (np.isin(lines[0], each) for each in lines)))
    if not wanted.size:
        raise InputError(f"the levels have no value of {', '.join(names)} in common")
    if not space or len(shared.rows) >= _NESTED * len(wanted):
        return shared
    points = [np.column_stack([level[name] for name in space]) for level in levels]
    values = np.full((len(levels), len(levels[0])), np.nan, levels[0]["u"].dtype)
    doubts = np.zeros(values.shape)
    values[0] = levels[0]["u"]
    for line in np.unique(lines[0][wanted]):
        targets = lines[0] == line
        for k in range(1, len(levels)):
            own = lines[k] == line
            between = _along_a_line if len(space) == 1 else _in_space
            found = between(points[k][own], levels[k]["u"][own], points[0][targets])
            values[k, targets], doubts[k, targets] = found
    rows = np.flatnonzero(np.isfinite(values[1:]).all(axis=0))
    if not rows.size:
        raise InputError("the levels share no points, and have too few to interpolate between")
    return Common(values[:, rows], rows, doubts[-2:, rows].sum(axis=0))


def _kinds(levels: list[Results], names: list[str]) -> list[Indices]:
    """For each level, a number per row that is the same wherever these coordinates are."""
    ends = np.cumsum(list(map(len, levels)))
    columns = [significant(np.concatenate([level[name] for level in levels])) for name in names]
    return np.split(alike_rows([np.zeros(ends[-1]), *columns])[1], ends[:-1])


def _shared(levels: list[Results], names: list[str]) -> Common:
    """A point that is listed several times, as on a barrier, gives its least and largest value."""
    kinds = _kinds(levels, names)
    common, chosen = reduce(np.intersect1d, kinds), []
    for level, kind in zip(levels, kinds, strict=True):
        order = np.lexsort((level["u"].real, kind))
        first, stop = (np.searchsorted(kind[order], common, side) for side in ("left", "right"))
        chosen.append(order[np.array([first, stop - 1])])
    is_twice = chosen[0][0] != chosen[0][1]
    if is_twice.any() and not set(names) & set(_SPACE):
        raise InputError("a level has several rows, but no coordinate tells them apart")
    rows = [np.r_[each[0], each[1, is_twice]] for each in chosen]
    return Common(
        np.array([level["u"][own] for level, own in zip(levels, rows, strict=True)]), rows[0]
    )


def _along_a_line(points: Floats, values: Array, targets: Floats) -> tuple[Array, Floats]:
    """By the smoothest cubic through four neighbours, which keeps clear of a jump or a kink. Its
    last term is the doubt."""
    order, at = np.argsort(points[:, 0], kind="stable"), targets[:, 0]
    x, values = points[order, 0], values[order]
    if len(x) < 4:
        return np.full(len(at), np.nan), 0 * at
    starts: Indices = np.clip(np.searchsorted(x, at)[:, None] - np.arange(1, 4), 0, len(x) - 4)
    nodes, table = (each[starts[..., None] + np.arange(4)] for each in (x, values))
    found, product = table[..., 0], np.ones(starts.shape)
    with np.errstate(invalid="ignore", divide="ignore"):
        for k in range(1, 4):  # Newton's divided differences
            table = np.diff(table) / (nodes[..., k:] - nodes[..., :-k])
            product = product * (at[:, None] - nodes[..., k - 1])
            found = found + table[..., 0] * product
    best = np.argmin(np.nan_to_num(np.abs(table[..., 0]), nan=np.inf), axis=1)
    found, last = (each[np.arange(len(at)), best] for each in (found, table[..., 0] * product))
    return np.where((x[0] <= at) & (at <= x[-1]), found, np.nan), np.abs(last)


def _in_space(points: Floats, values: Array, targets: Floats) -> tuple[Array, Floats]:
    """By local splines through the mean at each point, and the doubt by splines of a lower degree,
    or by a plain quadratic if that misses more, as it does across a jump that no point shows.
    Targets near a barrier are left out."""
    from scipy.interpolate import RBFInterpolator
    from scipy.spatial import KDTree

    first, kind = alike_rows(list(points.T))
    means, jumps = np.zeros(len(first), values.dtype), np.zeros(len(first))
    np.add.at(means, kind, values / np.bincount(kind)[kind])
    np.maximum.at(jumps, kind, np.abs(values - means[kind]))
    is_barrier = jumps > max(1e-6 * np.ptp(values.real), _BARRIER * np.quantile(jumps, 0.75))
    if len(first) < (count := _NEIGHBOURS.get(points.shape[1], 40)):
        return np.full(len(targets), np.nan), np.zeros(len(targets))
    stiff = _STIFF * np.ptp(points, axis=0).max()
    try:
        found, *rougher = (
            RBFInterpolator(points[first], means, count, smoothing, kernel, degree=degree)(targets)
            for kernel, degree, smoothing in (
                ("cubic", 2, 0),
                ("linear", 1, 0),
                ("linear", 2, stiff),
            )
        )
    except np.linalg.LinAlgError:
        raise InputError("the points lie too nearly on a line or a plane to interpolate") from None
    is_near = is_barrier[KDTree(points[first]).query(targets, count)[1]].any(axis=1)
    return np.where(is_near, np.nan, found), np.abs(found - np.array(rougher)).max(axis=0)
