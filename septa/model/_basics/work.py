"""Work as the solvers count it, so that a budget does not depend on the machine or its load.

The unit is about a microsecond of a present-day core.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from math import inf

from septa.model._basics.errors import UnresolvedError


@dataclass
class Meter:
    most: float
    spent: float = 0.0


_meter: ContextVar[Meter | None] = ContextVar("meter", default=None)


def count_work(amount: float) -> None:
    if meter := _meter.get():
        meter.spent += amount
        if meter.spent > meter.most:
            raise UnresolvedError("it takes more work than it is worth")


@contextmanager
def metered(most: float = inf) -> Iterator[Meter]:
    """Count the work inside, and give that up if it passes the `most`."""
    token = _meter.set(meter := Meter(most))
    try:
        yield meter
    finally:
        _meter.reset(token)
