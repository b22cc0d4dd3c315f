"""The sections of a case file that ask for a field, a probability or a time."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from septa.io import _units as dimension
from septa.io._section import Section, within
from septa.io._units import Dimension
from septa.model._case import AXES, Request
from septa.model._checks import POSITIVE, Floats, number, numbers, one_each
from septa.model._errors import InputError, SeptaWarning
from septa.model._geometry import locate
from septa.model._medium import Medium

COORDINATES = {
    "x": dimension.LENGTH,
    "x0": dimension.LENGTH,
    "t": dimension.TIME,
    "period": dimension.TIME,
    "s": dimension.RATE,
    "fraction": dimension.NONE,
}


def _at_both_ends(name: str, kind: Dimension) -> dict[str, Dimension]:
    return {f"left_{name}": kind, f"right_{name}": kind}


_DRIVES = {**_at_both_ends("flux", dimension.FLUX), "source": dimension.SOURCE}
_LINEAR = {**_at_both_ends("value", dimension.LEVEL), **_DRIVES}
_FULL = {"initial": dimension.LEVEL, **_LINEAR, **_at_both_ends("radiation", dimension.RADIATION)}
_OPTIONS = {
    "evolve": _FULL,
    "steady_state": _FULL,
    "critical_time": _FULL,
    "poisson": _LINEAR,
    "helmholtz": _LINEAR,
    "periodic_response": {**_at_both_ends("value", dimension.DIFFERENCE), **_DRIVES},
    "wave": {
        "initial": dimension.DIFFERENCE,
        "velocity": dimension.SOURCE,
        "source": Dimension(time=-2, u=1),
    },
}
_DEFAULT_POINTS = 101


def keys_of(quantity: str) -> tuple[str, ...]:
    return (*AXES[quantity], *_OPTIONS.get(quantity, {}))


def read_request(quantity: str, section: Section, medium: Medium) -> Request:
    arguments: dict[str, Any] = {}
    for key in AXES[quantity]:
        if key == "x" and key not in section:
            arguments[key] = np.linspace(0, medium.length, _DEFAULT_POINTS)
        elif key in section or (quantity, key) != ("mean_squared_displacement", "x0"):
            arguments[key] = section.numbers(key, COORDINATES[key])
            if key in ("x", "x0"):
                locate(medium, arguments[key], field=section.field(key))
    for key, kind in _OPTIONS.get(quantity, {}).items():
        if key in section:
            in_space = key in ("initial", "velocity", "source")
            arguments[key] = read_data(section, key, kind, medium if in_space else None)
    if any(arguments.get(f"{end}_radiation") for end in ("left", "right")):
        unit = dimension.parse_unit(section.units.u)
        if str(unit) in ("degree_Celsius", "degree_Fahrenheit"):
            raise InputError(f"{quantity} with radiation needs an absolute units.u, such as 'K'")
    for end in ("left", "right"):
        value = arguments.get(f"{end}_value", 0)
        if value and not getattr(medium, end) and not arguments.get(f"{end}_radiation"):
            warnings.warn(
                f"{section.field(end)}_value has no effect while medium.{end} is 0 (no flux)",
                SeptaWarning,
                stacklevel=2,
            )
    return Request(quantity, **arguments)


def read_data(section: Section, key: str, kind: Dimension, medium: Medium | None) -> Any:
    """A number, or a function written as a table: of x on a `medium`, and otherwise of t."""
    given, field = section.raw(key), section.field(key)
    if not isinstance(given, Mapping) or key.endswith("radiation"):
        if medium is None:
            return number(field, section.number(key, kind))
        values = section.numbers(key, kind)
        return (
            one_each(field, values, medium.layers, "layer")
            if values.ndim
            else number(field, values)
        )
    axis, change = ("t" if medium is None else "x"), kind._replace(level=False)
    if "value" in given or axis in given:
        table = section.sub(key, (axis, "value"))
        knots = numbers(table.field(axis), table.numbers(axis, COORDINATES[axis])).ravel()
        if len(knots) < 2 or (np.diff(knots) < 0).any():
            raise InputError(
                f"{table.field(axis)} must be two or more ascending numbers, got {knots}"
            )
        return Polyline(
            knots, one_each(table.field("value"), table.numbers("value", kind), len(knots), axis)
        )
    function: Callable[..., Any]
    if medium is None:
        table = section.sub(key, ("mean", "amplitude", "period", "phase", "t", "value"))
        function, size = Cosine, "period"
        parts = {"mean": (kind, 0.0), "amplitude": (change, None), "phase": (dimension.NONE, 0.0)}
    else:
        table = section.sub(key, ("centre", "width", "height", "x", "value"))
        function, size = Gaussian, "width"
        parts = {"centre": (dimension.LENGTH, None), "height": (change, 1.0)}
    settings = {name: table.number(name, *how) for name, how in parts.items()}
    scale = table.number(size, COORDINATES[axis])
    with within(f"{field}."):
        checked = {name: number(name, value) for name, value in settings.items()}
        return function(**checked, **{size: number(size, scale, POSITIVE)})


@dataclass(frozen=True, eq=False)
class Polyline:
    """Linear between the knots and constant beyond them. A knot given twice is a jump."""

    knots: Floats
    values: Floats

    @property
    def _landmarks(self) -> Floats:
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
class Gaussian:
    centre: float
    width: float
    height: float

    @property
    def _landmarks(self) -> Floats:
        return self.centre + self.width * np.array([-8, -3, 0, 3, 8])

    def __call__(self, x: Floats) -> Floats:
        return self.height * np.exp(-(((x - self.centre) / self.width) ** 2) / 2)
