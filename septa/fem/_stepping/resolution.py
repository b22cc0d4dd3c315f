"""How finely a problem is solved."""

from typing import NamedTuple

from septa.model._basics.errors import UnresolvedError
from septa.model._basics.limits import MAX_STEPS

# The most times that the steps are doubled.
DOUBLINGS = 8


class Resolution(NamedTuple):
    """The `number`-th that is tried: the order, the parts of each cell and the multiple of the base
    steps."""

    number: int
    order: int
    parts: int
    pace: int


def doubling_steps(order: int, count: int = DOUBLINGS) -> list[Resolution]:
    return [Resolution(number, order, 1, 2**number) for number in range(count)]


def require_step_count(steps: float, most: float = MAX_STEPS) -> None:
    if steps > (most := min(most, MAX_STEPS)):
        raise UnresolvedError(f"it needs {steps:.3g} time steps; on this mesh the limit is {most}")
