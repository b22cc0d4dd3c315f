"""Where a user's function is smooth. Each solver then samples it in its own way."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from septa.model._checks import Array, Floats
from septa.model._errors import InputError, UnresolvedError
from septa.model._limits import MAX_PIECES

DEGREE = 11
_RESOLUTION = 1e-12
_SURVEY = 4096
# The survey also looks at this many points in each of this many intervals between the times asked.
_PER_INTERVAL, _INTERVALS = 64, 256
# A piece of this many roundings holds a jump, and is not examined.
_SLIVER = 16
# Empirical: how much more a fit may err between its nodes than its last coefficients say.
_BETWEEN_NODES = 30
# Empirical: the end of a piece of a smooth function is located to this share of its length.
_NEAR_ENOUGH = 1 / 16
_MOST_PIECES = MAX_PIECES // 10
_NODES = (1 + chebyshev.chebpts2(DEGREE + 3)) / 2
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(2 * _NODES - 1, DEGREE + 2))


def sampler(field: str, function: Callable[..., Any], real: bool = True) -> Callable[..., Array]:
    """`function` on broadcast arrays, whether it was written for arrays or for numbers."""

    def sample(*arguments: Any) -> Array:
        arrays = np.broadcast_arrays(*arguments)
        flat = [array.flatten() for array in arrays]
        try:
            values = np.asarray(function(*flat))
            if values.shape != flat[0].shape:  # a constant, or a reduction such as max
                raise ValueError
        except (TypeError, ValueError):
            values = np.array([function(*each) for each in zip(*flat, strict=True)])
        if values.dtype.kind not in ("biuf" if real else "biufc") or values.shape != flat[0].shape:
            raise InputError(f"{field} must return one real number per point, got {values[:1]!r}")
        if not np.isfinite(values).all():
            bad = np.argmin(np.isfinite(values))
            where = ", ".join(f"{array[bad]:g}" for array in flat)
            raise InputError(f"{field}({where}) must be finite, got {values[bad]}")
        return (values * 1.0).reshape(arrays[0].shape)

    return sample


def survey_until(times: Floats) -> Floats:
    """Times at which to look, such that asking for a late one does not hide an early feature."""
    stops = np.r_[0, times[:: len(times) // _INTERVALS + 1]]
    between = stops[:-1, None] + np.outer(
        np.diff(stops), (np.arange(_PER_INTERVAL) + 0.5) / _PER_INTERVAL
    )
    spread = np.geomspace(times[0] / _SURVEY, times[-1], _SURVEY)
    return np.r_[times, between.ravel(), spread]


def smooth_pieces(
    field: str, sample: Callable[[Floats], Array], edges: Floats, also_at: ArrayLike = ()
) -> Floats:
    """`edges`, refined until `sample` is a polynomial of `DEGREE` on each piece, to 1e-12.

    Each piece is the longest that fits, found by bisection, so pieces end on jumps and kinks.
    `sample` may return several functions along a second axis. A fit must also match a survey, of
    even points and those `also_at`: a feature that falls between them can pass unseen.
    """
    survey = edges[0] + (np.arange(_SURVEY) + 0.5) / _SURVEY * (edges[-1] - edges[0])
    survey = np.union1d(np.r_[survey, (edges[1:] + edges[:-1]) / 2], also_at)
    surveyed = sample(survey).reshape(len(survey), -1)
    scale = np.abs(surveyed).max()
    rounding = 4 * np.spacing(np.abs(edges).max())

    def fits(start: float, stop: float) -> bool:
        width = stop - start
        if width <= _SLIVER * rounding:
            return True
        # Stay just inside, since a jump's own position belongs to either side.
        inner = width - 2 * rounding
        values = sample(start + rounding + inner * _NODES).reshape(len(_NODES), -1)
        series = _TO_COEFFICIENTS @ values
        # Rounding of the argument is noise in the values; a median keeps a jump out of it.
        slope = np.median(np.abs(np.diff(values, axis=0)).max(axis=1) / np.diff(_NODES)) / inner
        allowed = _RESOLUTION * max(scale, np.abs(values).max()) + slope * rounding
        if np.abs(series[-2:]).max() > allowed:
            return False
        inside = slice(*np.searchsorted(survey, [start + rounding, stop - rounding]))
        local = 2 * (survey[inside] - start - rounding) / inner - 1
        misfit = chebyshev.chebvander(local, DEGREE + 2) @ series - surveyed[inside]
        return bool(np.abs(misfit).max(initial=0) <= _BETWEEN_NODES * allowed)

    breaks = [float(edges[0])]
    for edge in edges[1:]:
        while not fits(start := breaks[-1], edge):
            good, bad = start, edge
            while bad - good > rounding / 4:
                middle = (good + bad) / 2
                good, bad = (middle, bad) if fits(start, middle) else (good, middle)
                # A smooth function fails gradually, and a fresh piece fits across the failure.
                if bad - good < (good - start) * _NEAR_ENOUGH and fits(2 * good - bad, bad):
                    break
            breaks.append(good)
            if len(breaks) > len(edges) + _MOST_PIECES:
                raise UnresolvedError(
                    f"{field} is too rough: {_MOST_PIECES} smooth pieces reach only to {good:g}"
                )
        breaks.append(float(edge))
    return np.array(breaks)
