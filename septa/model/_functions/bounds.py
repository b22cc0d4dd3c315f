"""The least and the largest value of a formula within boxes, by interval arithmetic.

A narrow peak shows in them, wherever in a box it lies. They are loose where a symbol recurs.
"""

from collections.abc import Iterable, Mapping
from functools import reduce

import numpy as np

from septa.model._basics.checks import Array, Floats
from septa.model._functions.expression import Expression, folded
from septa.model._functions.values import OPERATIONS

_DOMAINS = dict.fromkeys(["asin", "acos", "atanh"], (-1.0, 1.0)) | {
    "log": (0.0, np.inf),
    "sqrt": (0.0, np.inf),
    "acosh": (1.0, np.inf),
}


def bounds_of(expression: Expression, spans: Mapping[Expression, Floats]) -> Floats:
    """Return them as 2 × boxes, where each symbol has such bounds."""
    shape = np.broadcast_shapes(*map(np.shape, spans.values()))
    return np.broadcast_to(bounds_of_each(expression.parts, spans)[expression], shape)


def bounds_of_each(
    parts: Iterable[Expression], spans: Mapping[Expression, Floats]
) -> dict[Expression, Floats]:
    def step(part: Expression, *operands: Floats) -> Floats:
        if not operands:
            return spans[part] if part.value is None else np.full((2, 1), part.value)
        if part.name == "*" and part.operands[0] == part.operands[1]:
            return _of_one("abs", operands[0]) ** 2
        return (_of_two if operands[1:] else _of_one)(part.name, *operands)

    with np.errstate(all="ignore"):
        return folded(parts, step)


def _hull(*values: Floats) -> Floats:
    return np.array([reduce(np.fmin, values), reduce(np.fmax, values)])


def _holds(span: Floats, phase: float, period: float) -> Array:
    return np.ceil((span[0] - phase) / period) <= np.floor((span[1] - phase) / period)


def _opened(bounds: Floats, where: Array, reach: float) -> Floats:
    return np.where(where, [[-reach], [reach]], bounds)


def _of_one(name: str, a: Floats) -> Floats:
    function = OPERATIONS[name]
    ends = function(np.clip(a, *_DOMAINS[name]) if name in _DOMAINS else a)
    if name in ("abs", "cosh"):
        return _hull(*ends, function(np.clip(0, *a)))
    if name in ("sin", "cos"):
        crest = np.pi / 2 * (name == "sin")
        turns = [_holds(a, crest + np.pi, 2 * np.pi), _holds(a, crest, 2 * np.pi)]
        return np.where(turns, [[-1.0], [1.0]], _hull(*ends))
    if name == "tan":
        return _opened(_hull(*ends), _holds(a, np.pi / 2, np.pi), np.inf)
    return _hull(*ends)


def _of_two(name: str, a: Floats, b: Floats) -> Floats:
    function = OPERATIONS[name]
    if name in ("+", "-", "min", "max"):
        return function(a, b[::-1] if name == "-" else b)
    if name == "besselj":
        # Empirical: it changes no faster than its arguments, and keeps below 1 or its ends.
        ends = _hull(*function(a, b), *function(a, b[::-1]))
        wide = ends + np.array([[-0.5], [0.5]]) * (a[1] - a[0] + b[1] - b[0])
        return np.clip(wide, np.fmin(ends[0], -1), np.fmax(ends[1], 1))
    found = _hull(*function(a, b), *function(a, b[::-1]))
    if name == "/":
        return _opened(found, (b[0] < 0) & (b[1] >= 0), np.inf)
    if name == "^":
        found = _hull(*found, *function(np.clip(0, *a), b))
        return _opened(found, (a[0] < 0) & (a[1] >= 0) & (b[0] < 0) & (b[0] % 2 == 1), np.inf)
    if name == "atan2":
        return _opened(found, (a[0] < 0) & (a[1] >= 0) & (b[0] < 0), np.pi)
    return found
