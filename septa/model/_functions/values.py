"""The values of a formula, by its own operations in their own order.

A part may leave the range of floating point where the whole does not, as in exp(z²) erfc(z) or in
the slope of 1/(1 + exp(z)). The formula is then worked out again, with each exponent kept apart.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial, reduce
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from septa.model._basics.checks import Array, Floats
from septa.model._functions.expression import Expression


def _special(name: str, *operands: Floats) -> Floats:
    """SciPy is slow to load, and most formulas do without it."""
    return getattr(import_module("scipy.special"), name)(*operands)


_PLAIN = "sin cos tan asin acos atan atan2 sinh cosh tanh asinh acosh atanh exp log sqrt abs sign"
OPERATIONS: dict[str, Any] = {name: getattr(np, name) for name in _PLAIN.split()} | {
    "min": np.minimum,
    "max": np.maximum,
    "erf": partial(_special, "erf"),
    "erfc": partial(_special, "erfc"),
    "besselj": partial(_special, "jv"),
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "neg": np.negative,
    "=": np.positive,
    # A branch that is not taken may have no value.
    "?": lambda is_taken, branch: np.where(is_taken == 0, 0.0, branch),
}
# Beyond these powers of 2, a number is taken out of floating point, and then given up as 0 or inf.
_ORDINARY, _WIDEST = 1000, 2.0**52
_LOG_2, _HARMLESS = np.log(2), 1e-250
# SciPy's Bessel functions are 0 from about 1e-290 down.
_LEAST_OF_SCIPY = 1e-280


def values_of(expression: Expression, at: Mapping[Expression, Any]) -> Floats:
    """Evaluate it with arrays for its symbols. It is NaN where it has no real value."""
    with suppress(FloatingPointError), np.errstate(all="ignore", over="raise"):
        with suppress(FloatingPointError), np.errstate(under="raise"):
            return _evaluated(expression, at, np.float64, _within_range)
        # Most underflow is harmless, as in the tail of a pulse: other tiny numbers do as well.
        found, other = (
            _evaluated(expression, at, np.float64, step)
            for step in (_plain_step, partial(_raised_step, itertools.count(1)))
        )
        if (np.abs(found - other) <= _HARMLESS).all():
            return found
    with np.errstate(all="ignore"):
        return _evaluated(expression, at, _wide, _wide_step, _Wide.plain)


def plain_values_of(expression: Expression, at: Mapping[Expression, Any]) -> Floats:
    """Evaluate it in floating point alone, as a program that it is pasted into would."""
    with np.errstate(all="ignore"):
        return _evaluated(expression, at, np.float64, _plain_step)


def _evaluated(
    expression: Expression,
    at: Mapping[Expression, Any],
    convert: Callable[[Any], Any],
    operate: Callable[..., Any],
    restore: Callable[[Any], Any] = np.asarray,
) -> Floats:
    known: list[Any] = []
    for part, operands, spent in expression.steps:
        if operands:
            known.append(operate(part.name, *[known[k] for k in operands]))
        else:
            known.append(convert(at[part] if part.value is None else part.value))
        for k in spent:
            known[k] = None
    found = restore(known[-1])
    return found + np.zeros(np.broadcast_shapes(*map(np.shape, at.values())))


def _plain_step(name: str, *operands: Floats) -> Floats:
    return OPERATIONS[name](*operands)


def _raised_step(counter: Iterator[int], name: str, *operands: Floats) -> Floats:
    """Each step adds a different amount, so that no two cancel."""
    return OPERATIONS[name](*operands) + 2.0**-_ORDINARY * math.sqrt(next(counter) + 0.5)


def _within_range(name: str, *operands: Floats) -> Floats:
    found = OPERATIONS[name](*operands)
    # SciPy flags neither underflow nor overflow.
    if name in ("erfc", "besselj") and _is_extreme(found).any():
        raise FloatingPointError
    return found


def _is_extreme(values: Floats) -> Array:
    return (np.abs(values) < _LEAST_OF_SCIPY) | np.isinf(values)


class _Wide(NamedTuple):
    """The number `fraction` · 2^`exponent`."""

    fraction: Floats
    exponent: Floats

    def plain(self, less: Floats | float = 0.0) -> Floats:
        """Return it in floating point, divided by 2^`less`."""
        shift = np.clip(self.exponent - less, -2 * _ORDINARY, 2 * _ORDINARY)
        return np.ldexp(self.fraction, shift.astype(np.intc))

    @property
    def is_ordinary(self) -> Any:
        return (np.abs(self.exponent) < _ORDINARY) | (self.fraction == 0)

    def log(self) -> Floats:
        apart = np.log(self.fraction) + _LOG_2 * self.exponent
        return np.where(self.is_ordinary, np.log(self.plain()), apart)


def _wide(value: Any, exponent: Any = 0.0) -> _Wide:
    fraction, own = np.frexp(np.float64(value))
    exponent = np.where(fraction == 0, -_WIDEST, own + exponent)
    fraction = np.where(exponent > _WIDEST, fraction * np.inf, fraction * (exponent >= -_WIDEST))
    return _Wide(fraction, np.clip(exponent, -_WIDEST, _WIDEST))


def _either(condition: Any, first: _Wide, second: _Wide) -> _Wide:
    return _Wide(*(np.where(condition, *pair) for pair in zip(first, second, strict=True)))


def _exp(power: Floats, factor: Floats | float = 1.0) -> _Wide:
    is_apart = (np.abs(power) > _ORDINARY * _LOG_2) & (np.abs(power) < _WIDEST)
    twos = np.where(is_apart, np.rint(power / _LOG_2), 0.0)
    return _wide(factor * np.exp(power - twos * _LOG_2), twos)


def _bessel(order: Floats, z: _Wide) -> _Wide:
    """Return J by its power series. It is NaN where the terms would cancel, at orders above 300."""
    is_mirrored = (order < 0) & (order % 1 == 0)
    n, square = np.where(is_mirrored, -order, order), z.plain() ** 2 / 4
    series = reduce(lambda rest, k: 1 - square / (k * (n + k)) * rest, range(30, 0, -1), 1.0)
    sign = (np.sign(z.fraction) * np.where(is_mirrored, -1, 1)) ** n * _special("gammasgn", n + 1)
    log = n * (_Wide(np.abs(z.fraction), z.exponent).log() - _LOG_2) - _special("gammaln", n + 1)
    return _exp(log, np.where(square < np.abs(n) + 1, sign * series, np.nan))


def _wide_step(name: str, *operands: _Wide) -> _Wide:
    a, b, function = operands[0], operands[-1], OPERATIONS[name]
    if name in ("*", "/"):
        twos = a.exponent + (b.exponent if name == "*" else -b.exponent)
        return _wide(function(a.fraction, b.fraction), twos)
    if name == "?":
        return _either(a.fraction == 0, a, b)
    if name in ("neg", "=", "abs", "sign"):
        return _wide(function(a.fraction), a.exponent * (name != "sign"))
    if name in ("+", "-", "min", "max", "atan2"):
        twos = np.maximum(a.exponent, b.exponent)
        first, second = a.plain(twos), b.plain(twos)
        if name in ("min", "max"):
            return _either((function(first, second) == first) | np.isnan(first), a, b)
        return _wide(function(first, second), twos * (name != "atan2"))
    if name == "log":
        return _wide(a.log())
    z, size = a.plain(), _Wide(np.abs(a.fraction), a.exponent)
    if name == "exp":
        return _exp(z)
    found = _wide(plain := function(*(each.plain() for each in operands)))
    if name in ("^", "sqrt"):
        power = b.plain() if name == "^" else 0.5
        is_plain = a.is_ordinary & found.is_ordinary & np.isfinite(plain) & (plain != 0)
        is_plain |= (a.fraction == 0) | ~np.isfinite(a.fraction * power)
        return _either(is_plain, found, _exp(power * size.log(), np.sign(a.fraction) ** power))
    if name == "erfc":
        return _either(_is_extreme(plain), _exp(-z * z, _special("erfcx", z)), found)
    if name == "besselj":
        is_apart = (_is_extreme(plain) | ~b.is_ordinary) & (b.fraction != 0)
        return _either(is_apart & (np.abs(b.plain()) < np.abs(z) + 1), _bessel(z, b), found)
    if name in ("sinh", "cosh"):
        found = _either(np.isinf(plain), _exp(np.abs(z), np.sign(plain) / 2), found)
    if name in ("asinh", "acosh"):
        found = _either(np.isinf(plain), _wide(np.sign(z) * (size.log() + _LOG_2)), found)
    if name in ("sin", "tan", "asin", "atan", "sinh", "tanh", "asinh", "atanh", "erf"):
        linear = _wide(a.fraction * (2 / np.sqrt(np.pi) if name == "erf" else 1), a.exponent)
        found = _either(a.exponent < -_ORDINARY, linear, found)
    return found
