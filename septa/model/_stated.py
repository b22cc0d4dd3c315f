"""Coefficients as they were stated: numbers, formulas, and vectors or tensors of those.

A body's arrays hold the number that each stands for, and NaN where there is none. So numerics that
overlooked a formula would give NaN, which the guard refuses, and never a wrong number.
"""

import reprlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from septa.model._basics.checks import FINITE, Array, Floats, number, one_each
from septa.model._basics.errors import InputError
from septa.model._functions.parameters import Formula, constant_value, scaled_formula

Coefficients = ArrayLike | Formula | Sequence[float | Formula]
# A vector or a tensor is flat, row after row.
Entry = float | Formula | tuple[float | Formula, ...]
# Components that were typed with nine digits are still symmetric.
_SYMMETRIC = 1e-8


def stated_of(body: object) -> dict[Any, tuple[Any, ...]]:
    """Return each part's entry, by coefficient. One that has only numbers may be left out."""
    return vars(body)["_stated"]


def has_formula(given: Any) -> bool:
    if isinstance(given, Mapping):
        given = list(given.values())
    if isinstance(given, np.ndarray) and given.dtype == object:
        given = given.tolist()
    if type(given) in (list, tuple):
        return not set(map(type, given)) <= {int, float} and any(map(has_formula, given))
    return isinstance(given, Formula)


def each_formula(given: Any, change: Callable[[Formula], Any]) -> Any:
    """Return it with that change to every formula in it."""
    if isinstance(given, dict):
        return {key: each_formula(each, change) for key, each in given.items()}
    if type(given) in (list, tuple) or (isinstance(given, np.ndarray) and given.dtype == object):
        return [each_formula(each, change) for each in given]
    return change(given) if isinstance(given, Formula) else given


def depth_of(given: object) -> int:
    """Return how deeply lists are nested in it."""
    if isinstance(given, list | tuple):
        return 1 + max(map(depth_of, given), default=0)
    return getattr(given, "ndim", 0)


def entry_of(field: str, given: object, rule: str = FINITE) -> float | Formula:
    if isinstance(given, str):
        raise InputError(
            f"{field} must be plain real numbers, got {reprlib.repr(given)}. For a formula, give "
            "septa.Formula(…)"
        )
    if not isinstance(given, Formula):
        return number(field, given, rule)
    if not np.isnan(value := constant_value(given)):
        number(f"{field}, which is {given.text},", value, rule)
    return given


def each_of(field: str, given: Any, count: int, item: str, rule: str = FINITE) -> Array:
    """As `one_each`; but if there is a formula, the array holds objects."""
    if not (isinstance(given, str) or has_formula(given)):
        return one_each(field, given, count, item, rule)
    if not depth_of(given):
        return np.full(count, entry_of(field, given, rule), object)
    if len(given) != count:
        raise InputError(
            f"{field} must be one value or have one per {item} ({count}), got {len(given)}"
        )
    return np.array([entry_of(f"{field}[{k}]", each, rule) for k, each in enumerate(given)], object)


def value_of(entry: Entry | None) -> float:
    """A tensor has a value only if it is the same in all directions."""
    if isinstance(entry, tuple):
        values = np.array(list(map(value_of, entry)))
        is_scalar = np.array_equal(values, values[0] * np.eye(round(len(entry) ** 0.5)).ravel())
        return float(values[0]) if is_scalar else np.nan
    return (
        constant_value(entry) if isinstance(entry, Formula) else np.nan if entry is None else entry
    )


def scaled_entry(entry: Any, factor: float) -> Any:
    """A formula times 0 or inf is that number."""
    if isinstance(entry, tuple):
        return tuple(scaled_entry(each, factor) for each in entry)
    if not isinstance(entry, Formula):
        return None if entry is None else entry * factor
    return (
        entry if factor == 1 else factor if factor in (0, np.inf) else scaled_formula(entry, factor)
    )


def values_in(entries: Array) -> Floats:
    """Return their values, read-only."""
    values = np.array(list(map(value_of, entries)), float) if entries.dtype == object else entries
    values.flags.writeable = False
    return values


def vector_of(field: str, given: Any, dimension: int) -> tuple[float | Formula, ...]:
    if depth_of(given) != 1 or len(given) != dimension:
        raise InputError(
            f"{field} must be a vector, a list of {dimension} components, got {reprlib.repr(given)}"
        )
    return tuple(entry_of(f"{field}[{k}]", each) for k, each in enumerate(given))


def tensor_of(field: str, given: Any, dimension: int) -> tuple[float | Formula, ...]:
    if len(given) != dimension or any(depth_of(k) != 1 or len(k) != dimension for k in given):
        raise InputError(
            f"{field} must be a single number, or a tensor of {dimension} rows with {dimension} "
            f"components each, got {reprlib.repr(given)}"
        )
    found = sum((vector_of(f"{field}[{k}]", row, dimension) for k, row in enumerate(given)), ())
    if not np.isnan(values := np.array(list(map(value_of, found)))).any():
        require_tensor(field, values.reshape(1, dimension, dimension), lambda _: "")
    return found


def require_tensor(
    field: str, values: Floats, place: Callable[[int], str], is_definite: bool = True
) -> None:
    """`values` are places × rows × columns, and `place` gives the words for one of those."""
    sizes = np.sqrt(np.abs(np.einsum("pii->pi", values)))
    allowed = _SYMMETRIC * sizes[:, :, None] * sizes[:, None]
    for k, i, j in np.argwhere(np.abs(values - values.swapaxes(1, 2)) > allowed)[:1]:
        raise InputError(
            f"{field} must be a symmetric tensor, but{place(k)} its component [{i}][{j}] is "
            f"{values[k, i, j]:.9g}, and [{j}][{i}] is {values[k, j, i]:.9g}"
        )
    if is_definite and ((least := np.linalg.eigvalsh(values)[:, 0]) <= 0).any():
        k = int(np.argmin(least))
        raise InputError(
            f"{field} must be a positive definite tensor, but{place(k)} it has the eigenvalue "
            f"{least[k]:.6g}"
        )
