"""Data that state their own features, as a case file gives them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import wraps
from inspect import unwrap
from typing import Any, NamedTuple

import numpy as np

from septa.model._basics.checks import Floats
from septa.model._basics.errors import UnresolvedError

# How far from a line the values that were computed on it may lie.
_ROUNDINGS = 4
# A pulse or a sharp step takes more places than this, since its exponent runs to saturation.
_BROAD = 20


class Landmarked(ABC):
    """A function that knows where it must be cut, so that no survey can miss a feature."""

    @property
    @abstractmethod
    def landmarks(self) -> Floats: ...


def landmarks_of(function: object) -> Floats:
    return function.landmarks if isinstance(function, Landmarked) else np.empty(0)


class Survey(NamedTuple):
    """Samples at the `places` meet all of a function's features. It may jump at the `cuts`."""

    places: Floats = np.empty(0)
    cuts: Floats = np.empty(0)

    @property
    def is_calm(self) -> bool:
        """Whether all its features are so broad that steps and cells which adapt will meet them."""
        return not self.cuts.size and self.places.size <= _BROAD


class Searchable(ABC):
    """A function that can be searched for its features, as a formula can."""

    @abstractmethod
    def in_time(self, field: str, horizon: float, points: Floats | None = None) -> Survey:
        """If it varies in space, search at the `points` and in the box around them."""


def searchable(function: object) -> Any:
    """Return the `Searchable` that it is, or is a multiple of; or else None."""
    inner = unwrap(function) if callable(function) else None
    return inner if isinstance(inner, Searchable) else None


def too_brief(field: str, t: float) -> UnresolvedError:
    return UnresolvedError(
        f"{field} is unbounded at t = {t:g}, or has a pulse there that is too brief for the "
        "rounding of t"
    )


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

    def simplified(self) -> "Polyline":
        """Without the knots that change it by no more than rounding (Douglas and Peucker)."""
        knots, values = self.knots, self.values
        with np.errstate(divide="ignore", invalid="ignore"):
            slopes = np.nan_to_num(
                (values[2:] - values[:-2]) / (knots[2:] - knots[:-2]), posinf=0, neginf=0
            )
        rounding = _ROUNDINGS * (
            np.spacing(np.abs(values[1:-1])) + np.abs(slopes * np.spacing(knots[1:-1]))
        )
        misfit = np.abs(values[:-2] + slopes * (knots[1:-1] - knots[:-2]) - values[1:-1])
        is_jump = (np.diff(knots) == 0) & (np.diff(values) != 0)
        kept = np.r_[True, (misfit > rounding) | is_jump[1:] | is_jump[:-1], True]
        while True:
            misfit = np.abs(np.interp(knots, knots[kept], values[kept]) - values)
            excess = np.where(kept, 0.0, misfit - np.r_[0, rounding, 0])
            if not (excess > 0).any():
                return Polyline(knots[kept], values[kept])
            worst = np.maximum.reduceat(excess, np.flatnonzero(kept))[np.cumsum(kept) - 1]
            kept |= (excess > 0) & (excess == worst)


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


def scaled_data(data: Any, factor: float) -> Any:
    """Data, in whichever form they were given, times a factor."""
    if isinstance(data, Polyline):
        return replace(data, values=factor * data.values)
    if isinstance(data, Gaussian):
        return replace(data, height=factor * data.height)
    if callable(data):
        return wraps(data, updated=())(lambda *arguments: factor * np.asarray(data(*arguments)))
    return factor * np.asarray(data, float)
