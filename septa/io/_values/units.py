"""Units at the file boundary. Inside the package, numbers are plain."""

import re
import reprlib
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np

from septa.io._values.numerals import split_quantity, standard_spelling
from septa.model._basics.dimensions import GRADIENT, SOURCE, WAVENUMBER, Dimension
from septa.model._basics.errors import InputError, warn

PROTON_GAMMA = 2.6751525e8  # rad/(s T), shielded in water

_SPELLINGS = str.maketrans("µμ·⋅×−⁻⁰¹²³⁴⁵⁶⁷⁸⁹º˚", "uu***--0123456789°°")
_DEGREES = re.compile(
    r"(?i)[℃℉]|(?:[°º˚]\s*[cf]|(?<![a-z])(?:deg(?:rees?)?[\s_.]*[cf]|celsius|fahrenheit|kelvin))(?![a-z])"
)
# Names, brackets and small powers only: pint would also evaluate 9**9**9.
_POWER = r"\^-?\d(?:\.5)?"
_UNIT = re.compile(
    rf"(?:(?:[^\W\d]|[°%])+(?:{_POWER})?(?![\d^])|\){_POWER}(?![\d^])|1(?=\s*/)|[*/()\s])*"
)
_FACTOR = re.compile(r"1e([+-]?\d\d?)(?![\d.])\s*\*?(.*)", re.IGNORECASE)
# These are mega-, but a change of letter case makes them of milli- too.
_MEGA = re.compile(r"\bM[msT](?![^\W\d²³])")
_COMMON = (
    "m cm mm um μm nm s ms us μs min h day T mT kg g mg ug ng mol mmol L mL K C F J kJ W kW Pa"
)
_ELECTRICAL = {"C": "coulomb", "F": "farad"}
_USUAL = {name.casefold(): name for name in _COMMON.split()}


@cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry()
    registry.define("SI_gauss = 1e-4 tesla")  # pint's own belongs to another system of dimensions
    return registry


@cache
def parse_unit(text: str) -> Any:
    """A pint unit, or None. Also reads m², m2, m s-1, /s, W/m-K, Pa^0.5, 10^-3 mm, and C for °C."""
    if scaled := _FACTOR.fullmatch(standard_spelling(text.strip().lstrip("×x* "))):
        rest = parse_unit(scaled[2])
        return None if rest is None else _power_of_ten(int(scaled[1])) * rest
    spelled = _as_pint_spells(text)
    if len(spelled) > 60 or not _UNIT.fullmatch(spelled):
        return None
    try:
        unit = _registry().parse_units(spelled)
        return unit if unit.dimensionality is not None else None
    except Exception:  # pint raises many kinds, from tokenize errors to assertions
        return None


@cache
def _power_of_ten(exponent: int) -> Any:
    name = f"ten_to_{'minus_' if exponent < 0 else ''}{abs(exponent)}"
    _registry().define(f"{name} = 1e{exponent}")
    return _registry().parse_units(name)


def _as_pint_spells(text: str) -> str:
    spelled = text.strip()[:200].translate(_SPELLINGS).replace("**", "^")
    for pattern, replacement in (
        (r"(?i)\bdeg(?:rees?)?[\s_.]*c(?:elsius)?\b|°\s*c\b|\bcelsius\b|℃", "°C"),
        (r"(?i)\bdeg(?:rees?)?[\s_.]*f(?:ahrenheit)?\b|°\s*f\b|\bfahrenheit\b|℉", "°F"),
        (r"^[o*]([CF])$", r"°\1"),
        (r"sqrt\((\w+)\)|√([^\W\d]+)", r"\1\2^0.5"),
        (r"\^\((-?)1/2\)|\^(-?)1/2|\^?½", r"^\1\g<2>0.5"),
        (r"\^[({](-?\d(?:\.5)?)[)}]", r"^\1"),
        (r"(?<=[^\W\d]|\))(-?\d)", r"^\1"),
        (r"(?<=\w)(?:[-.](?=[^\W\d]|°)|(?=°))", " "),
        (r"^/", "1/"),
        (r"^(\w+)\.$", r"\1"),
        (r"^(G|gauss)(?=\s*/)", "SI_gauss"),
        (r"(?<=/)(m|k?g)C$", r"\1 C"),  # a datasheet's W/mC
        (r"^c$", "C"),
        (r"^f$", "F"),
        # Coulombs and farads come per length, area or volume, and degrees do not.
        (r"(?<![^\W\d]|°)([CF])(?![^\W\d]|\s*/[\s(]*\w?m\b|[\s*]*\w?m\^-)", r"°\1"),
        (r"\bmils?\b", "thou"),  # pint's mil is an angle
    ):
        spelled = re.sub(pattern, replacement, spelled)
    if spelled.count("/") == 1:  # a datasheet's W/mK and J/m^3K
        above, below = spelled.split("/")
        below = re.sub(r"(?<=\d)(?=[^\W\d])|(?:(?<=\bm)|(?<=\bg)|(?<=\bkg))(?=K\b)", " ", below)
        spelled = f"{above}/({below})"
    return "" if spelled in ("-", "1", "a.u.") else spelled


def degrees_in(text: str) -> str:
    """Returns the one scale of temperature that the text names beyond doubt, if any."""
    found = {parse_unit(each): each for each in map(str.lower, _DEGREES.findall(text))}
    return next(iter(found.values())) if len(found) == 1 else ""


def is_common_unit(word: str) -> bool:
    """Unlike in, rod and point, which pint knows too, such a word is seldom meant otherwise."""
    return word in _USUAL.values() or (len(word) > 1 and word.casefold() in _USUAL)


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

    @property
    def is_thermal(self) -> bool:
        """Whether u is a temperature."""
        return bool(self.u) and parse_unit(self.u).is_compatible_with("K")

    @property
    def is_absolute(self) -> bool:
        """Whether u counts from a true zero, as kelvins do and degrees Celsius do not."""
        return not (
            self.u and _registry().Quantity(0, parse_unit(self.u)).to_base_units().magnitude
        )

    def number(self, name: str, given: object, dimension: Dimension, gamma: float = 0.0) -> float:
        """A bare number, or a string with its own unit, in these units."""
        parts = split_quantity(given) if isinstance(given, str) else None
        if isinstance(given, int | float) and not isinstance(given, bool):
            parts = split_quantity(str(given))
        if parts is None:
            raise InputError(
                f'{name} must be a number, or a string such as "2.5 um", got {reprlib.repr(given)}'
            )
        value, unit = parts
        if (mega := _MEGA.search(unit)) and not self._is_declared(mega[0]):
            milli = _USUAL[mega[0].casefold()]
            warn(f"{name} = {given!r}: {mega[0]} is mega-, 1e9 times {milli}")
            return float(self._convert(f"{name} = {given!r}", value, unit, dimension, gamma))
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
        mega = _MEGA.search(unit)
        if mega and not (self._is_declared(mega[0]) or (unit.isupper() and unit != mega[0])):
            milli = _USUAL[mega[0].casefold()]
            raise InputError(
                f"{name}: {mega[0]} is mega-, but may be {milli} in another letter case: write "
                f"{milli}, or 1e6 {mega[0][1]}"
            )
        electrical = re.sub(r"\b[CF]\b", lambda found: _ELECTRICAL[found[0]], unit)
        for spelled in dict.fromkeys((unit, electrical)):
            with suppress(InputError):
                return self._convert(name, values, spelled, dimension, gamma)
        return self._convert(name, values, _in_usual_case(unit), dimension, gamma)

    def _is_declared(self, unit: str) -> bool:
        return unit in (self.length, self.time)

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
            hint += "; divide a power density by the capacity" if dimension == SOURCE else ""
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
