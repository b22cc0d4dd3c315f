"""Where the steps of a diffusion problem end."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from septa.model._basics.checks import Floats

# An L-stable method needs no grading in time: even from a point source, n equal steps up to t
# leave an error of order n⁻⁹ at t. The coarsest resolution takes this n.
BASE_STEPS = 6
# Steps that differ by rounding share a factorisation.
SAME_SIZE = 1e-12


class Interval(NamedTuple):
    start: float
    stop: float
    steps: int


def intervals(stops: Floats, breaks: Floats, steps_up_to: Callable[[float], int]) -> list[Interval]:
    """Between the `stops`. The clock restarts at `breaks`, where the data are not smooth."""
    ages = stops[1:] - breaks[np.searchsorted(breaks, stops[1:]) - 1]
    return [
        Interval(start, stop, max(math.ceil(steps_up_to(age) * (stop - start) / age - 1e-9), 1))
        for start, stop, age in zip(
            stops[:-1].tolist(), stops[1:].tolist(), ages.tolist(), strict=True
        )
    ]
