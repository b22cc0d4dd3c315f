"""Run a kernel in Python as numba would run it.

Python's floats raise where compiled code gives inf or nan. NumPy's scalars do not, and arrays give
those already. So a kernel's arguments and constants become NumPy's, and so does its `math`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np


class BudgetSpentError(Exception):
    """Interpreting has taken as many steps as it may."""


@dataclass
class Budget:
    """The steps that are `left`. A step is one turn of a loop, and is paid for in advance."""

    left: float

    def range(self, *bounds: int) -> range:
        self.left -= len(found := range(*bounds))
        if self.left < 0:
            raise BudgetSpentError
        return found

    def enumerate(self, items: Any, start: int = 0) -> Iterator[tuple[int, Any]]:
        return zip(self.range(start, start + len(items)), items, strict=True)


def stand_ins(budget: Budget) -> dict[str, Any]:
    """The names that mean something else to an interpreted kernel."""
    loops = {"range": budget.range, "enumerate": budget.enumerate}
    return {"math": np, "cmath": np, "complex": np.complex128, **loops}


def as_numpy(value: Any) -> Any:
    """With NumPy's scalars for Python's floats and complex numbers, also inside tuples."""
    if isinstance(value, tuple):
        return getattr(value, "_make", tuple)(map(as_numpy, value))
    return np.array(value)[()] if isinstance(value, float | complex) else value
