"""Solve at ever finer levels, until the result stands still."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from septa.model._basics.checks import Array
from septa.model._basics.errors import UnresolvedError

Result = TypeVar("Result")
# Empirical: go on while the recent rate would end within this factor of `tol`.
_HOPE = 100


class Resolution(NamedTuple):
    """One resolution: the order, the parts of each cell and the multiple of the base steps."""

    index: int  # type: ignore[assignment]
    order: int
    parts: int
    pace: int


def converge(
    what: str,
    tol: float,
    levels: list[Resolution],
    solve: Callable[[Resolution], Result],
    difference: Callable[[Result, Result], float | Array],
) -> Result:
    """The first result that differs from the one before by at most `tol`, relative to its scale."""
    changes: list[float] = []
    try:
        previous = solve(levels[0])
        for level in levels[1:]:
            result = solve(level)
            changes.append(float(np.max(np.abs(difference(result, previous)), initial=0)))
            if changes[-1] <= tol:
                return result
            previous = result
            if len(changes) > 3:
                # Give up early if even the best recent rate cannot arrive in time.
                rate = min(changes[-1] / changes[-2], changes[-2] / changes[-3], 1)
                if not changes[-1] * rate ** (levels[-1].index - level.index) <= _HOPE * tol:
                    break
    except UnresolvedError as error:
        raise UnresolvedError(f"{what}: {error}") from None
    if len(levels) == 1:
        return previous
    raise UnresolvedError(
        f"{what}: the finite elements still change by {changes[-1]:.1e} at order {level.order}, "
        f"more than tol = {tol:g}"
    )
