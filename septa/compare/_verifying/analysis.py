"""Convergence studies on bare arrays."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from septa.compare._judging.levels import Level
from septa.compare._judging.study import Study
from septa.compare._judging.uncertainty import Cause, Uncertainty
from septa.compare._verifying.judge import Terms, judge_study
from septa.model._basics.checks import NON_NEGATIVE, POSITIVE, Array, Floats, number, numbers
from septa.model._basics.digits import Precision, precision_of
from septa.model._basics.docstrings import with_shared_entries
from septa.model._basics.errors import InputError

# An array's last axis is judged in this many blocks, as a field is by layers.
_BLOCKS = 4
ROUND_OFF = 1e-12


@with_shared_entries
def study(
    method: Callable[[Any], ArrayLike],
    resolutions: Iterable[Any],
    exact: ArrayLike | Callable[[Any], ArrayLike] | None = None,
    *,
    order: float | None = None,
    dimensions: int = 1,
    noise: float = ROUND_OFF,
    name: str | None = None,
) -> Study:
    """Run and time a method at several resolutions, and `analyse` its results.

    Parameters
    ----------
    method : function of n
        It returns a number or an array.
    resolutions : iterable of int
        The values of n, which counts cells or steps: two or more, or three with no `exact`.
    exact : array_like or function of n, optional
        The exact values. If each level has its own points, pass a function. With none, only the
        order is judged, and a wrong limit cannot be seen.
    order : float, optional
        The order in h that the method claims.
    dimensions : int
        The dimension of the mesh whose cells n counts: h = n^(−1/dimensions).
    {noise}
    name : str, optional
        For messages and legends; by default the function's name.

    Returns
    -------
    Study
        The verdict, errors, orders and run times.

    Examples
    --------
    >>> result = study(lambda n: n * np.sin(np.pi / n), [8, 16, 32, 64], exact=np.pi, order=2)
    >>> result.passed, round(result.observed_order, 1)
    (True, 2.0)
    """
    resolutions = list(resolutions)
    counts = numbers("resolutions", resolutions, POSITIVE)
    if counts.size and counts.max() < 1:
        raise InputError(f"resolutions must be counts, which grow as h shrinks, got {resolutions}")
    values, seconds = [], []
    for resolution in resolutions:
        start = time.perf_counter()
        values.append(np.array(method(resolution)))
        seconds.append(time.perf_counter() - start)
    h = counts ** (-1 / number("dimensions", dimensions, POSITIVE))
    name = name or getattr(method, "__name__", "method").strip("<>")
    if callable(exact):
        result = of_arrays(h, values, [exact(each) for each in resolutions], order, noise, name)
    else:
        result = analyse(h, values, exact, order=order, noise=noise, name=name)
    return replace(result, seconds=np.array(seconds)[np.argsort(-h)][: len(result.h)])


@with_shared_entries
def analyse(
    h: ArrayLike,
    values: Sequence[ArrayLike] | Array,
    exact: ArrayLike | None = None,
    *,
    order: float | None = None,
    noise: float = ROUND_OFF,
    name: str = "method",
) -> Study:
    """Judge the convergence of values that were computed at several sizes h.

    The study disagrees if the values tend to another limit than `exact`, or more slowly than the
    claimed `order`. It needs two or more levels, or three with no `exact`.

    Parameters
    ----------
    {levels}
    exact : array_like, optional
        The exact values, which broadcast to a level's shape. To judge errors, pass them as
        `values` with `exact=0`. With none, a wrong limit cannot be seen.
    order : float, optional
        The order in h that the method claims.
    {noise}
    name : str
        For messages and legends.

    Returns
    -------
    Study
        The verdict, errors and orders.
    """
    shapes = {np.shape(each) for each in values}
    if len(values) != np.size(h) or len(shapes) != 1 or not np.size(values[0]):
        raise InputError(
            f"values must have one entry of the same shape for each of the {np.size(h)} levels, "
            f"got {len(values)} with shapes {sorted(shapes)}"
        )
    try:
        truth = (
            None if exact is None else [np.broadcast_to(exact, np.shape(values[0]))] * len(values)
        )
    except ValueError:
        raise InputError(
            f"exact must have the values' shape {shapes.pop()}, got {np.asarray(exact).shape}"
        ) from None
    return of_arrays(h, values, truth, order, noise, name)


def of_arrays(
    h: ArrayLike,
    values: Sequence[ArrayLike] | Array,
    exact: Sequence[ArrayLike] | None,
    order: float | None,
    least: float,
    name: str,
    doubts: Sequence[Mapping[Cause, Floats | float]] = (),
    times: Sequence[Floats] = (),
) -> Study:
    """Each level may have further `doubts` in its values. For `times`, see `Terms`."""
    sizes, fewest = numbers("h", h, POSITIVE).ravel(), 3 if exact is None else 2
    if len(np.unique(sizes)) < max(len(sizes), fewest):
        raise InputError(
            f"a study needs {fewest} or more different resolutions, got h = {sizes.tolist()}"
        )
    claimed = None if order is None else number("order", order, POSITIVE)
    ranked = np.argsort(-sizes)
    sizes, tables = sizes[ranked], [np.asarray(values[level]) for level in ranked]
    if any(table.dtype.kind not in "iufc" for table in tables):
        raise InputError(f"values must be numbers, got {values[0]!r}")
    truths = (
        [np.asarray(exact[k]) for k in ranked] if exact else [np.zeros(t.shape) for t in tables]
    )
    for table, truth in zip(tables, truths, strict=True):
        if table.shape != truth.shape or not table.size:
            raise InputError(f"exact must have the values' shape {table.shape}, got {truth.shape}")
        numbers("exact", np.abs(truth))
    precision = precision_of(np.concatenate([table.ravel() for table in tables]))
    largest = max(np.abs(each).max() for each in (tables[-1:] if exact is None else truths))
    scale = largest if 0 < largest < np.inf else 1.0
    round_off = {Cause.ROUND_OFF: number("noise", least, NON_NEGATIVE) * scale}
    known = [Uncertainty(round_off) | (doubts[k] if doubts else {}) for k in ranked]
    roundings = np.split(precision.rounding, np.cumsum([table.size for table in tables]))
    # Cell centres refine in proportion to their number; nodes have one more, on the end.
    centred = tables[0].ndim > 0 and tables[-1].shape[-1] % tables[0].shape[-1] == 0
    levels = [
        _level(table, truth, scale, centred, own | {Cause.DIGITS: rounding}, precision)
        for table, truth, own, rounding in zip(tables, truths, known, roundings, strict=False)
    ]
    terms = Terms(claimed=claimed, part="block", has_exact=bool(exact), times=times)
    found = judge_study(name, sizes, levels, terms)
    if found.extrapolated is None or found.extrapolated.size != tables[-1].size:
        return replace(found, extrapolated=None)
    # Errors alone have no values to give a relative band.
    gci = found.gci if largest else np.nan * found.gci
    return replace(found, gci=gci, extrapolated=found.extrapolated.reshape(tables[-1].shape)[()])


def _level(
    values: Array,
    exact: Array,
    scale: float,
    centred: bool,
    uncertainty: Uncertainty,
    saved: Precision,
) -> Level:
    """An entry's place along each axis stands for its coordinates, which are not known."""
    count = values.shape[-1] if values.ndim else 1
    row, place = np.divmod(np.arange(values.size), count)
    x = (place + 0.5) / count if centred else place / max(count - 1, 1)
    rows = values.size // count
    where = {"row": row, "x": x} if rows > 1 else {"x": x} if count > 1 else {"index": place}
    block = np.minimum(x * _BLOCKS, _BLOCKS - 1).astype(int) if count >= _BLOCKS**2 else 0 * place
    scales = np.full(values.size, scale)
    level = Level(values.ravel() * 1.0, exact.ravel(), scales, where, block, uncertainty)
    return replace(level, digits=saved.digits, is_single=saved.is_single)
