"""Scattered pairs (x, t), whose full table would be mostly unused."""

from collections.abc import Callable, Iterable

import numpy as np

from septa.model._basics.checks import Array, Floats, Indices
from septa.model._basics.progress import tracked

# Empirical: the pairs that are solved as one table.
_AT_ONCE = 200


def are_scattered(x: Floats, t: Floats) -> bool:
    if x.shape != t.shape or x.size <= _AT_ONCE:
        return False
    times = len(np.unique(t))
    return times > _AT_ONCE and len(np.unique(x)) * times > _AT_ONCE * x.size


def in_batches(solve: Callable[[Indices], Iterable[Array]], t: Floats) -> list[Array]:
    """`solve` gives its answers at some flat indices, which here are of neighbouring times."""
    order = np.argsort(t, axis=None)
    batches = np.array_split(order, -(-len(order) // _AT_ONCE))
    parts = [solve(rows) for rows in tracked(batches, "pairs of x and t")]
    back = np.argsort(order).reshape(t.shape)
    return [np.concatenate(each)[back] for each in zip(*parts, strict=True)]
