"""Work as the solvers count it, so that a budget does not depend on the machine or its load.

The unit is about a microsecond of a present-day core.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_spent: ContextVar[list[float] | None] = ContextVar("spent", default=None)


def count_work(amount: float) -> None:
    if (spent := _spent.get()) is not None:
        spent.append(amount)


@contextmanager
def metered() -> Iterator[list[float]]:
    """The amounts that are counted inside."""
    token = _spent.set(spent := list[float]())
    try:
        yield spent
    finally:
        _spent.reset(token)
