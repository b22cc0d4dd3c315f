"""What the closed forms share."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from septa.model._basics.checks import (
    POSITIVE,
    Array,
    Floats,
    Indices,
    broadcast,
    numbers,
    whole_number,
)
from septa.model._basics.errors import InputError, UnresolvedError
from septa.model._basics.limits import MAX_EIGENVALUES, MAX_VALUES

MAX_REPEATS = 10**12


def bisect(is_below: Callable[[Floats], Array], top: Floats) -> Floats:
    """The largest float up to `top` that is below the root, or 0. Bisecting the bits takes 63
    steps whatever the root's size."""
    low, high = np.zeros(top.shape, np.int64), top.view(np.int64) + 1
    for _ in range(63):
        middle = low + (high - low) // 2
        with np.errstate(all="ignore"):
            below = is_below(middle.view(float))
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return np.where(low.view(float) < 1e-140 * top, 0.0, low.view(float))


def indices(which: int | ArrayLike) -> Indices:
    """A count means the first so many; a list means those indices, from 0."""
    if np.ndim(which) == 0:
        return np.arange(whole_number("count", which, 1, 10 * MAX_EIGENVALUES))
    chosen = np.asarray(which)
    if chosen.dtype.kind not in "iu" or (chosen < 0).any():
        raise InputError(f"indices must be whole numbers from 0, got {which!r}")
    return chosen.astype(int)


def sinc(x: Array) -> Array:
    return np.sinc(x / np.pi)


def geometric_sum(exponent: Array, terms: int) -> Array:
    """Σ exp(ν · exponent) over `terms` unit steps of ν centred on 0, over its largest modulus."""
    turns = np.round(exponent.imag / (2 * np.pi))
    reduced = exponent - 2j * np.pi * turns
    falling = np.where(reduced.real > 0, -reduced, reduced)  # the sum is even
    safe = np.where(np.abs(falling) < 1e-150, 1e-150j, falling)
    total = np.expm1(terms * safe) / np.expm1(safe) * np.exp(-0.5j * (terms - 1) * safe.imag)
    return total * (1 - 2 * (turns * (terms - 1) % 2))


def pulse_arguments(
    q: ArrayLike, Delta: ArrayLike, width: float, diffusivity: float
) -> tuple[Floats, ...]:
    """q l and D Δ / l², broadcast."""
    q, Delta = broadcast(q=numbers("q", q), Delta=numbers("Delta", Delta, POSITIVE))
    return q * width, Delta * diffusivity / width**2


def bands_needed(time: Floats, cells: int) -> int:
    """The weights sum to 1, so bands with α² t > 36 add less than rounding."""
    bands = np.floor(6 / np.pi / np.sqrt(time.min(initial=np.inf))) + 1
    if bands * cells > MAX_VALUES / 5:
        raise UnresolvedError(
            f"the closed-form signal needs {bands * cells:.2g} modes at so short a time"
        )
    return int(bands)
