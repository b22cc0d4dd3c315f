"""What a header says of its column: its role, its unit, and where its values lie."""

import re
from collections.abc import Iterable, Mapping
from itertools import product
from types import MappingProxyType
from typing import NamedTuple

from septa.io._tables.headings import heading
from septa.io._values.units import parse_unit
from septa.model._basics import dimensions as dimension
from septa.model._basics.names import simplified
from septa.model._conditions import ENDS
from septa.model._quantities import COORDINATES, QUANTITIES

VALUES = {
    "eigenvalue": dimension.RATE,
    **dict.fromkeys(("signal", "signal_imag", "kurtosis"), dimension.NONE),
    "adc": dimension.DIFFUSIVITY,
    "flux": dimension.FLUX,
    "concentration": dimension.CONCENTRATION,
    **dict.fromkeys(("content", "outflow", "left", "right"), dimension.AMOUNT),
    **{name: kind for each in QUANTITIES.values() for name, kind in each.columns.items()},
}
PLACES = {
    **COORDINATES,
    **dict.fromkeys(("x_left", "x_right", "y", "z", "r"), dimension.LENGTH),
    "b": dimension.B_VALUE,
    **dict.fromkeys(("angle", "index", "measurement", "layer", "side"), dimension.NONE),
    # Of these only ratios matter, so their units are not read.
    **dict.fromkeys(("h", "dt", "cells"), dimension.NONE),
}
SIZES = ("h", "dt", "cells")
ROLES = (*VALUES, *PLACES, "stderr", "skip")
_SPELLINGS = {
    "eigenvalue": ("eigenvalues", "lambda", "λ"),
    "signal": ("signal real", "signal re", "real", "re"),
    "signal_imag": ("signal im", "imag", "im"),
    "u": ("temperature", "temp", "pressure"),
    "concentration": ("c", "conc"),
    "flux": ("heat flux", "J"),
    "left": ("outflow left", "left outflow"),
    "right": ("outflow right", "right outflow"),
    "content": ("mass", "amount", "inventory"),
    "x_left": ("r left", "r inner"),
    "x_right": ("r right", "r outer"),
    "stderr": ("standard error", "std error", "sem"),
    "b": ("b value", "bval", "bvals"),
    "t": ("time", "times"),
    "x": ("position", "depth", "points:0", "points0", "x-coordinate"),
    "y": ("points:1", "points1", "y-coordinate"),
    "z": ("points:2", "points2", "z-coordinate"),
    "r": ("radius",),
    "h": ("dx", "Δx", "dr", "mesh size", "hmax"),
    "dt": ("Δt", "time step size"),
    "cells": ("N", "nx", "n cells", "elements", "n elements"),
    "skip": (
        "label",
        "id",
        "unnamed:0",
        "node",
        "nodenumber",
        "timestep",
        "arc length",
        "vtkValidPointMask",
    ),
}
_ROLE_OF = {simplified(each): role for role in ROLES for each in (role, *_SPELLINGS.get(role, ()))}
_ASSIGNMENT = re.compile(r"\s*(?:\d+:\s*)?([^\W\d]\w*)\s*=\s*([-+−.\d∞].*?|inf\w*)\s*")
# u @ t=1, u at t=1, u(t=1) and u_t=1; and COMSOL's "T (K), Point: (0.25, 0)".
_PLACED = re.compile(
    r"(.*?)(?:\s*@\s*(.*)|[\s_]at[\s_](.*=.*)|\s*[(\[]([^()\[\]]*=[^()\[\]]*)[)\]]|(?:^|[\s_,]+)([^\W\d_]+\d?\s*=.*))"
)
_POINT = re.compile(r"(.*?),?\s*Point:\s*\(([^()]*)\)")
# A name that goes on to say which probe it is: T_1, u2, temperature_at_sensor, "T (K), Point: 2".
_OF_A_PROBE = re.compile(
    r"(.+?)(?:[\s_]at[\s_].*|,\s*Point:.*|[\s_]*(?:probe|sensor)?[\s_]*\d+)", re.IGNORECASE
)
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|[^\W_]")
# Words that mark what a solver is compared with, and words that mark its own values.
_OF_A_REFERENCE = re.compile(
    r".*(exact|analyt|reference|theor|error|residual|expected|manufactured).*"
    r"|u?(ex|ref|ana|anal|an|true|truth|mms)|ue|err|diff|difference|target|benchmark|old|prev\w*"
)
_OF_A_SOLVER = re.compile(
    r"uh|num|numeric(al)?|fem?|fvm?|fdm?|sim|simulat(ed|ion)|computed|calc(ulated)?|approx\w*"
    r"|sol|solution|solver|mine|model"
)
_IN_PORES = {"pore", "porewater"}


class Role(NamedTuple):
    """`name` is "" if unknown. `at` holds coordinates as they were written. A `probe` is one of
    several columns, or may be, that lie at places which the header does not give."""

    name: str = ""
    unit: str = ""
    at: Mapping[str, str] = MappingProxyType({})
    probe: bool = False
    # Among coupled fields, the one that it is of.
    field: str = ""

    def __str__(self) -> str:
        place = ", ".join(f"{name}={value}" for name, value in self.at.items())
        name = f"{self.name} of {self.field}" if self.field else self.name
        return name + (f" ({self.unit})" if self.unit else "") + (f" @ {place}" if place else "")


def role_named(name: str) -> str:
    return _ROLE_OF.get(simplified(name), "")


def assignments(text: str) -> dict[str, str] | None:
    """The coordinates in "t=0.1 s, x=2". Parameters that are no coordinates are kept by name."""
    found = [_ASSIGNMENT.fullmatch(part) for part in re.split(r"[,;](?=\s*[^\W\d]\w*\s*=)", text)]
    pairs = [(each[1], each[2]) for each in found if each]
    if len(pairs) < len(found):
        return None
    return {
        role_named(name) if role_named(name) in PLACES else name: value for name, value in pairs
    }


def role_of(header: str, unit_below: str = "") -> Role:
    header, at = header[:300].strip(), None
    if point := _POINT.fullmatch(header):
        header, at = point[1], dict(zip("xyz", map(str.strip, point[2].split(",")), strict=False))
    elif (placed := _PLACED.fullmatch(header)) and (
        at := assignments(next(filter(None, placed.groups()[1:]), ""))
    ):
        header = placed[1]
    found = heading(header, role_named)
    name, unit, probe = role_named(found.name), found.unit, False
    if found.remark and not re.fullmatch(r"[^\W\d]+( [^\W\d]+)*", found.remark):
        name = ""
    if (not name or (unit and parse_unit(unit) is None)) and (
        numbered := _OF_A_PROBE.fullmatch(header) or _OF_A_PROBE.fullmatch(found.name)
    ):
        inner = heading(numbered[1], role_named)
        if (value := _as_value(inner.name)) in VALUES:
            found, name, probe = inner, value, True
            unit = inner.unit or (unit if parse_unit(unit) is not None else "")
    if at or _is_temperature(unit or unit_below):
        name = _as_value(found.name) or name
    if name == "t" and _is_temperature(unit or unit_below):  # no time is in degrees
        name = "u"
    return Role(name, unit or unit_below, at or {}, probe)


def role_in_field(header: str, fields: Iterable[str], unit_below: str = "") -> Role | None:
    """If it names one of the `fields`: alone, as u; or with a result, as in flux_trap."""
    for is_exact, field in product((True, False), sorted(fields, key=len, reverse=True)):
        name = rf"(?:[\s_]of)?[\s_]*(?<![^\W_]){re.escape(field)}(?![^\W_])[\s_]*"
        # The fields T and H must not claim the columns t and h.
        flags = 0 if is_exact or role_named(field) else re.IGNORECASE
        if not (found := re.search(name, header, flags)):
            continue
        before, after = header[: found.start()], header[found.end() :]
        role = role_of(f"{before} {after}", unit_below)
        if not before.strip() and role.name not in VALUES:
            role = role_of(f"u {after}", unit_below)
            if after[:1].isalnum() and not role.at:  # a suffix is part of another name
                continue
        if role.name in VALUES and not (role.probe or is_reference(f"{before} {after}")):
            return role._replace(field=field)
    return None


def field_named_in(stem: str, fields: Iterable[str]) -> str:
    """The one field that a file's name holds as a word, as mobile_fine does."""
    named = [k for k in fields if re.search(rf"(?<![^\W_]){re.escape(k)}(?![^\W_])", stem)]
    named = [each for each in named if not any(each in k for k in named if k != each)]
    return named[0] if len(named) == 1 else ""


def words_of(header: str) -> list[str]:
    return [word if word == "T" else word.lower() for word in _WORD.findall(header[:300])]


def is_reference(header: str) -> bool:
    """Such as u_exact, T (analytical) or error. It is never taken for a solver's own values."""
    words = words_of(header)
    is_marked = any(map(_OF_A_REFERENCE.fullmatch, words)) or words[1:] == ["e"]
    return is_marked and role_of(header).name != "stderr"


def is_solvers_own(header: str) -> bool:
    """Such as u_h, T_num or computed."""
    words = words_of(header)
    return any(map(_OF_A_SOLVER.fullmatch, words)) or (
        words[1:] == ["h"] and bool(value_in(header))
    )


def value_in(header: str) -> str:
    """The one kind of result that a word of the header names, as in flux_top or c_m."""
    words = set(words_of(header))
    named = set(map(_as_value, words)) & VALUES.keys() - set(ENDS)
    if not named and words & {"total", "integral"} and "surface" not in words:
        return "content"
    if named == {"concentration"} and words & _IN_PORES:
        return "u"
    return named.pop() if len(named) == 1 else ""


def is_settled(header: str, role: str) -> bool:
    """Whether a word of the header rules out that u is the concentration, or the reverse."""
    words = set(words_of(header))
    if role == "u":
        return bool(physical_unit(header) or words & {"head", "potential", *_IN_PORES})
    return bool(words & {"bulk", "total", "sorbed"})


def physical_unit(header: str) -> str:
    """Of what a header names, if it says more than u."""
    words = set(words_of(header))
    return "Pa" if "pressure" in words else "K" if words & {"T", "temperature", "temp"} else ""


def _as_value(name: str) -> str:
    return "u" if name.strip() == "T" else role_named(name)


def _is_temperature(unit: str) -> bool:
    parsed = parse_unit(unit) if unit else None
    return parsed is not None and parsed.is_compatible_with("K")


def is_capital_t(header: str) -> bool:
    """Time, unless something else is."""
    return heading(header, role_named).name.strip() == "T"
