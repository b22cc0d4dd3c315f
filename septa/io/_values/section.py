"""A table of a case file, read key by key with units and checks."""

import reprlib
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np

from septa.io._values.units import Units
from septa.model._basics.checks import Floats, whole_number
from septa.model._basics.dimensions import Dimension
from septa.model._basics.errors import InputError
from septa.model._basics.limits import MAX_LAYERS
from septa.model._basics.names import nearest, simplified


@contextmanager
def within(place: str) -> Iterator[None]:
    """Prefix the message of any input error with where it arose."""
    try:
        yield
    except InputError as error:
        if place.endswith(": ") and str(error).startswith((f"{place[:-2]} ", f"{place[:-2]},")):
            raise
        raise type(error)(f"{place}{error}") from None


class Section:
    # Of the whole file: the parameters of its formulas, and whether a conductivity may stand alone.
    parameters: Mapping[str, Any] = MappingProxyType({})
    may_lack_capacity = False

    def __init__(
        self, name: str, table: object, valid: Collection[str], units: Units, folder: Path = Path()
    ) -> None:
        self.name, self.units, self.folder = name, units, folder
        if not isinstance(table, Mapping):
            raise InputError(f"{name} must be a table of keys, got {reprlib.repr(table)}")
        self._values: dict[str, Any] = {}
        for given, value in table.items():
            matches = [key for key in valid if key == given] or [
                key for key in valid if simplified(key) == simplified(given)
            ]
            if len(matches) != 1:
                raise InputError(f"unknown key {self.field(given)!r}: {nearest(given, valid)}")
            if matches[0] in self._values:
                raise InputError(f"{self.field(matches[0])} is given twice")
            self._values[matches[0]] = value

    def field(self, key: str) -> str:
        return f"{self.name}.{key}" if self.name else key

    def __contains__(self, key: str) -> bool:
        return key in self._values

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def raw(self, key: str, default: Any = None) -> Any:
        if key not in self and default is None:
            raise InputError(f"{self.field(key)} is missing: add the key {key!r}")
        return self._values.get(key, default)

    def child(self, name: str, table: object, valid: Collection[str]) -> "Section":
        """Return another table of the same file."""
        found = Section(name, table, valid, self.units, self.folder)
        found.parameters, found.may_lack_capacity = self.parameters, self.may_lack_capacity
        return found

    def sub(self, key: str, valid: Collection[str]) -> "Section":
        return self.child(self.field(key), self.raw(key, {}), valid)

    def in_units(self, units: Units) -> "Section":
        found = self.child(self.name, self._values, self._values)
        found.units = units
        return found

    def typed(self, key: str, kind: type, default: Any = None) -> Any:
        value = self.raw(key, default)
        if not isinstance(value, kind):
            rule = {bool: "true or false", str: "text in quotes"}.get(kind, "a table of keys")
            raise InputError(f"{self.field(key)} must be {rule}, got {reprlib.repr(value)}")
        return value

    def choice(self, key: str, valid: Collection[str], default: str | None = None) -> str:
        given = self.typed(key, str, default)
        for option in valid:
            if simplified(option) == simplified(given):
                return option
        raise InputError(f"{self.field(key)} cannot be {given!r}: {nearest(given, valid)}")

    def path(self, key: str) -> Path:
        return self.folder / self.typed(key, str).replace("\\", "/")

    def one_of(self, *keys: str) -> str | None:
        """Which of several alternatives is given, if any."""
        given = [key for key in keys if key in self]
        if len(given) > 1:
            raise InputError(f"{self.name} must have only one of {' and '.join(given)}")
        return given[0] if given else None

    def number(self, key: str, dimension: Dimension, default: float | None = None) -> float:
        if key not in self and default is not None:
            return default
        return self.units.number(self.field(key), self.raw(key), dimension)

    def numbers(self, key: str, dimension: Dimension, gamma: float = 0.0, axes: int = 2) -> Floats:
        """A number, a list with up to so many `axes`, or a range such as {start = 1, stop = 100,
        count = 3, log = true}."""

        def convert(name: str, given: Any, depth: int) -> Any:
            if isinstance(given, list | tuple | np.ndarray) and depth < axes:
                rows = [convert(f"{name}[{i}]", each, depth + 1) for i, each in enumerate(given)]
                if len(set(map(np.shape, rows))) > 1:
                    raise InputError(f"{name} must have rows of equal length")
                return rows
            given = given.item() if isinstance(given, np.generic) else given
            return self.units.number(name, given, dimension, gamma)

        if not isinstance(self.raw(key), Mapping):
            return np.array(convert(self.field(key), self.raw(key), 0))
        span = self.sub(key, ("start", "stop", "count", "log"))
        start, stop = (convert(span.field(end), span.raw(end), axes) for end in ("start", "stop"))
        count = whole_number(span.field("count"), span.raw("count"), 1, MAX_LAYERS)
        log = span.typed("log", bool, False)
        if not np.isfinite(stop - start) or (log and min(start, stop) <= 0):
            rule = "positive, finite" if log else "finite"
            raise InputError(f"{span.name} must have {rule} ends, got {start:g} and {stop:g}")
        return (np.geomspace if log else np.linspace)(start, stop, count)
