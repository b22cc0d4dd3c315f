"""Turn what a caller passed into arrays, or say which field breaks which rule."""

import math
import operator
import reprlib
from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from septa.model._basics.errors import InputError
from septa.model._basics.limits import MAX_VALUES

# These names are for the reader: NumPy's stubs lose track of the dtype in ordinary arithmetic.
Floats = NDArray[Any]
Complexes = NDArray[Any]
Indices = NDArray[np.intp]
Array = NDArray[Any]
Side = Literal["left", "right"]

FINITE = "finite"
POSITIVE = "positive and finite"
POSITIVE_OR_INF = "positive"
NON_NEGATIVE = "finite and not negative"
ZERO_TO_INF = "between 0 and inf"

_RULES: dict[str, Callable[[Floats], Array]] = {
    "a number": lambda values: ~np.isnan(values),
    "above 0": lambda values: values > 0,
    POSITIVE_OR_INF: lambda values: values > 0,
    FINITE: np.isfinite,
    POSITIVE: lambda values: (values > 0) & (values < np.inf),
    NON_NEGATIVE: lambda values: (values >= 0) & (values < np.inf),
    ZERO_TO_INF: lambda values: values >= 0,
}


def obeys(values: Floats, rule: str) -> Array:
    return _RULES[rule](values)


def numbers(field: str, given: object, rule: str = FINITE) -> Floats:
    """A fresh array of real numbers that all obey `rule`."""
    try:
        if hasattr(given, "units"):  # NumPy would strip them and keep the bare magnitude
            raise TypeError
        raw = np.asarray(given)
        if raw.dtype.kind not in "iufO" or given is None:
            raise TypeError
        values = raw.astype(float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{field} must be plain real numbers, got {reprlib.repr(given)}") from None
    valid = obeys(values, rule)
    if not valid.all():
        first = np.argwhere(~valid)[0]
        place = f"{field}{first.tolist()}" if values.ndim else field
        raise InputError(f"{place} must be {rule}, got {values[tuple(first)]:g}")
    return values


def number(field: str, given: object, rule: str = FINITE) -> float:
    values = numbers(field, given, rule)
    if values.ndim:
        raise InputError(f"{field} must be a single number, got {reprlib.repr(given)}")
    return float(values)


def one_each(field: str, given: object, count: int, item: str, rule: str = FINITE) -> Floats:
    """One read-only value for each of `count` items; a single number repeats."""
    values = numbers(field, given, rule)
    if values.ndim == 0:
        values = np.full(count, values)
    elif values.shape != (count,):
        raise InputError(
            f"{field} must be a single number or have one value per {item} ({count}), "
            f"got {' × '.join(map(str, values.shape))}: {reprlib.repr(values.tolist())}"
        )
    values.flags.writeable = False
    return values


def whole_number(field: str, given: Any, least: int, most: int) -> int:
    try:
        value = None if isinstance(given, bool) else operator.index(given)
    except TypeError:
        value = None
    if value is None or not least <= value <= most:
        raise InputError(
            f"{field} must be a whole number from {least} to {most}, got {reprlib.repr(given)}"
        )
    return value


def tolerance(field: str, given: object) -> float:
    if isinstance(given, float) and 0 < given < 1:
        return given
    value = number(field, given, POSITIVE)
    if value >= 1:
        raise InputError(f"{field} must be below 1, got {value:g}")
    return value


def require_side(side: object, region: object) -> None:
    if side not in ("left", "right"):
        raise InputError(f"side must be 'left' or 'right', got {side!r}")
    if side == "left" and region is not None:
        raise InputError("side and region both pick a side of a barrier: give only one")


def within_size_limit(what: str, size: float) -> None:
    if size > MAX_VALUES:
        raise InputError(f"{what} is {size:.3g} numbers; the limit is {MAX_VALUES:.0e}")


def broadcast(**arrays: Floats) -> tuple[Floats, ...]:
    if not any(each.ndim for each in arrays.values()):
        return tuple(arrays.values())
    try:
        shape = np.broadcast_shapes(*(array.shape for array in arrays.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
        raise InputError(
            f"the shapes of {shapes} do not broadcast; for every combination, "
            "give each its own axis, as in values[:, None]"
        ) from None
    within_size_limit(" × ".join(arrays), math.prod(shape))
    return tuple(np.broadcast_to(array, shape) for array in arrays.values())


def shaped(values: ArrayLike, shape: tuple[int, ...]) -> Array:
    """As in NumPy, a result with no axes is a scalar."""
    return np.reshape(values, shape)[()]


def _ascends(values: Floats) -> bool:
    return bool((values.ravel()[1:] > values.ravel()[:-1]).all())


class Grid:
    """The distinct places and times in broadcast x and t, and the way back."""

    def __init__(self, x: Floats, t: Floats) -> None:
        self.places, place = (
            (x.ravel(), np.arange(x.size)) if _ascends(x) else np.unique(x, return_inverse=True)
        )
        self.times, time = np.unique(t, return_inverse=True)
        within_size_limit("distinct x × distinct t", len(self.places) * len(self.times))
        broadcast(x=x, t=t)
        self._index: tuple[Indices, Indices] = (time.reshape(t.shape), place.reshape(x.shape))

    def spread(self, table: Array) -> Array:
        return table[self._index]
