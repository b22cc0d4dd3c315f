"""Data that state their own features, as a case file gives them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from septa.model._basics.checks import Floats


class Landmarked(ABC):
    """A function that knows where it must be cut, so that no survey can miss a feature."""

    @property
    @abstractmethod
    def landmarks(self) -> Floats: ...


def landmarks_of(function: Callable[..., Any]) -> Floats:
    return function.landmarks if isinstance(function, Landmarked) else np.empty(0)


@dataclass(frozen=True, eq=False)
class Polyline(Landmarked):
    """Linear between the knots and constant beyond them. A knot given twice is a jump."""

    knots: Floats
    values: Floats

    @property
    def landmarks(self) -> Floats:
        return self.knots

    def __call__(self, at: Floats) -> Floats:
        return np.interp(at, self.knots, self.values)


@dataclass(frozen=True)
class Cosine:
    mean: float
    amplitude: float
    period: float
    phase: float

    def __call__(self, t: Floats) -> Floats:
        return self.mean + self.amplitude * np.cos(2 * np.pi * t / self.period - self.phase)


@dataclass(frozen=True)
class Gaussian(Landmarked):
    centre: float
    width: float
    height: float

    @property
    def landmarks(self) -> Floats:
        # Beyond eight standard deviations it is below rounding.
        return self.centre + self.width * np.array([-8, -3, 0, 3, 8])

    def __call__(self, x: Floats) -> Floats:
        return self.height * np.exp(-(((x - self.centre) / self.width) ** 2) / 2)
