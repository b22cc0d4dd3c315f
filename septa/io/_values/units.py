"""Units at the file boundary. Inside the package, numbers are plain."""

import re
import reprlib
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np

from septa.io._values.numerals import split_quantity
from septa.model._dimensions import GRADIENT, SOURCE, WAVENUMBER, Dimension
from septa.model._errors import InputError

PROTON_GAMMA = 2.6751525e8  # rad/(s T), shielded in water

_SPELLINGS = str.maketrans("µμ·⋅×−⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "uu***--0123456789")
# Names, brackets and small powers only: pint would also evaluate 9**9**9.
_UNIT = re.compile(
    r"(?:(?:[^\W\d]|[°%])+(?:\^-?\d)?(?![\d^])|\)\^-?\d(?![\d^])|1(?=\s*/)|[*/()\s])*"
)
_USUAL = {
    name.casefold(): name
    for name in ("m", "cm", "mm", "um", "μm", "nm", "s", "ms", "us", "μs", "min", "h", "T", "mT")
}


@cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry()
    registry.define("SI_gauss = 1e-4 tesla")  # pint's own belongs to another system of dimensions
    return registry


@cache
def parse_unit(text: str) -> Any:
    """A pint unit, or None. Also reads m², m2, m s-1 and /s."""
    spelled = text.strip().translate(_SPELLINGS).replace("**", "^")
    spelled = re.sub(r"\^\((-?\d)\)", r"^\1", spelled)
    spelled = re.sub(r"(?<=[^\W\d]|\))(-?\d)", r"^\1", spelled)
    spelled = "1" + spelled if spelled.startswith("/") else spelled
    spelled = re.sub(r"^(G|gauss)(?=\s*/)", "SI_gauss", spelled)
    if spelled.count("/") == 1 and len(spelled) < 60:  # a datasheet's W/mK and J/m^3K
        above, below = spelled.split("/")
        below = re.sub(r"(?<=\d)(?=[^\W\d])|(?<=\bm)(?=K\b)", " ", below)
        spelled = f"{above}/({below})"
    if spelled in ("-", "1", "a.u."):
        spelled = ""
    if len(spelled) > 60 or not _UNIT.fullmatch(spelled):
        return None
    try:
        unit = _registry().parse_units(spelled)
        return unit if unit.dimensionality is not None else None
    except Exception:  # pint raises many kinds, from tokenize errors to assertions
        return None


def _in_usual_case(text: str) -> str:
    """MS and Mt/M, as an upper-case or title-case header has them, are ms and mT/m."""
    return re.sub(r"[^\W\d²³]+", lambda name: _USUAL.get(name[0].casefold(), name[0]), text)


@dataclass
class Units:
    """The units of bare numbers; "" is dimensionless. With `explicit_only`, the file declared
    none: its quantities carry their own, results are in SI, and a bare number is ambiguous."""

    length: str = ""
    time: str = ""
    capacity: str = ""
    u: str = ""
    explicit_only: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        if bool(self.length) != bool(self.time):
            raise InputError("units needs both length and time, or neither")
        for name, like in (("length", "m"), ("time", "s"), ("capacity", None), ("u", None)):
            if text := getattr(self, name):
                unit = parse_unit(text) if isinstance(text, str) else None
                if unit is None or (like and not unit.is_compatible_with(like)):
                    rule = f"a unit of {name}, such as {like!r}" if like else "a unit"
                    raise InputError(f"units.{name} must be {rule}, got {text!r}")

    def number(self, name: str, given: Any, dimension: Dimension, gamma: float = 0.0) -> float:
        """A bare number, or a string with its own unit, in these units."""
        parts = split_quantity(given) if isinstance(given, str) else None
        if isinstance(given, int | float) and not isinstance(given, bool):
            parts = split_quantity(str(given))
        if parts is None:
            raise InputError(
                f'{name} must be a number, or a string such as "2.5 um", got {reprlib.repr(given)}'
            )
        value, unit = parts
        if unit:
            return float(self.convert(f"{name} = {given!r}", value, unit, dimension, gamma))
        if self.explicit_only and any(dimension[:2]) and 0 < abs(value) < np.inf:
            raise InputError(
                f"{name} = {given!r} has no unit, while other values do: give it one, or add "
                "[units] with length and time"
            )
        return value

    def convert(
        self, name: str, values: Any, unit: str, dimension: Dimension, gamma: float = 0.0
    ) -> Any:
        """`values` from `unit` to these units. With `gamma`, T/m is taken as a gradient γg."""
        if not re.search(r"\bM[ms]\b", unit):  # never megametres or megaseconds here
            with suppress(InputError):
                return self._convert(name, values, unit, dimension, gamma)
        return self._convert(name, values, _in_usual_case(unit), dimension, gamma)

    def _convert(
        self, name: str, values: Any, unit: str, dimension: Dimension, gamma: float
    ) -> Any:
        given, registry = parse_unit(unit), _registry()
        if given is None:
            raise InputError(f"{name}: {unit!r} is not a unit")
        if any(dimension[:2]) and not self.length:
            raise InputError(f"{name} has a unit, so the case needs [units] with length and time")
        if dimension in (GRADIENT, WAVENUMBER) and "hertz" in str(given):
            raise InputError(f"{name}: Hz leaves a factor 2π open; use rad/s or T")
        target = self._unit(dimension)
        try:
            quantity = registry.Quantity(values, given)
            if not dimension.level:
                quantity = quantity - registry.Quantity(0, given)
            if gamma and given.is_compatible_with("T/m"):
                quantity = quantity * registry.Quantity(gamma, "1/(s*T)")
            return quantity.to(target).magnitude
        except (TypeError, ValueError, ArithmeticError, AssertionError):
            needs = [
                key
                for key in ("capacity", "u")
                if getattr(dimension, key) and not getattr(self, key)
            ]
            hint = f"; to give it in other units, set units.{needs[0]}" if needs else ""
            hint += "; divide a power density by the capacity" * (dimension == SOURCE)
            raise InputError(
                f"{name} has the wrong dimension: it must convert to "
                f"{format(target, '~P') or 'a pure number'}{hint}"
            ) from None

    def _unit(self, dimension: Dimension) -> Any:
        if dimension.level:
            return parse_unit(self.u)
        quantity, unit = _registry().Quantity, parse_unit("")
        for text, power in zip((self.length, self.time, self.capacity, self.u), dimension):  # noqa: B905
            base = parse_unit(text)
            unit *= (quantity(1, base) - quantity(0, base)).units ** power
        return unit
