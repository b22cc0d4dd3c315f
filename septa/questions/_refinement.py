"""Solve at ever finer levels, until the result stands still."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from septa.model._basics.checks import Array
from septa.model._basics.errors import UnresolvedError

Result = TypeVar("Result")
Fineness = TypeVar("Fineness")

# Empirical: go on while the recent rate would end within this factor of `tol`.
_HOPE = 100


def converge(
    what: str,
    tol: float,
    levels: Sequence[Fineness],
    solve: Callable[[Fineness], Result],
    difference: Callable[[Result, Result], float | Array],
    advice: str = "",
    is_regular: bool = True,
) -> Result:
    """The first result that differs from the one before by at most `tol`, relative to its scale.

    With a single level nothing can be checked. If convergence `is_regular`, it is given up once
    even the best recent rate cannot arrive in time.
    """
    changes: list[float] = []
    try:
        previous = solve(levels[0])
        for done, level in enumerate(levels[1:], 2):
            result = solve(level)
            changes.append(float(np.max(np.abs(difference(result, previous)), initial=0)))
            if changes[-1] <= tol:
                return result
            previous = result
            if is_regular and len(changes) > 3:
                rate = min(changes[-1] / changes[-2], changes[-2] / changes[-3], 1)
                if not changes[-1] * rate ** (len(levels) - done) <= _HOPE * tol:
                    break
    except UnresolvedError as error:
        raise UnresolvedError(f"{what}: {error}{advice}") from None
    if len(levels) == 1:
        return previous
    raise UnresolvedError(
        f"{what}: it still changes by {changes[-1]:.1e} after {len(changes)} refinements, more "
        f"than tol = {tol:g}{advice}"
    )
