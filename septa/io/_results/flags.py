"""What the user says of a file that does not say it itself."""

import re
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from septa.io._results.results import Results
from septa.io._results.roles import (
    PLACES,
    ROLES,
    Role,
    assignments,
    role_in_field,
    role_named,
    role_of,
)
from septa.io._values.units import Units
from septa.model._basics import dimensions as dimension
from septa.model._basics.checks import NON_NEGATIVE, POSITIVE, Floats, number, numbers
from septa.model._basics.dimensions import Dimension
from septa.model._basics.errors import InputError
from septa.model._basics.names import nearest
from septa.model._conditions import ENDS

# What makes a positive value point along +x, at the left end and at the right one.
FLUX_SIGNS = {"+x": (1, 1), "-x": (-1, -1), "outward": (-1, 1), "inward": (1, -1)}
# The results that have a direction, and those that may be totals over an area.
SIGNED = ("flux", "outflow", *ENDS)
TOTALS = (*SIGNED, "content")


class Flags(NamedTuple):
    """`columns` pairs a header or a number with a role, as text. `at` has a value of each
    coordinate for all files, or one for each."""

    columns: list[tuple[object, str]]
    at: dict[str, list[str]]
    normal: Floats | None = None
    centre: Floats | None = None
    flux_sign: str | None = None
    area: float | None = None
    # The names of a case's coupled fields.
    fields: Collection[str] = ()
    after: float | None = None

    def of_files(self, numbers: list[int]) -> "Flags":
        at = {k: [own[n] for n in numbers] if len(own) > 1 else own for k, own in self.at.items()}
        return self._replace(at=at)

    def require_use(self, tables: list[Results]) -> None:
        needs = {"--flux-sign": SIGNED, "--area": TOTALS, "--after": ("t",)}
        given = self.flux_sign, self.area, self.after
        for (flag, names), value in zip(needs.items(), given, strict=True):
            if value is not None and not any(name in table for table in tables for name in names):
                which = f"that is one of {', '.join(names)}" if names[1:] else "of times"
                raise InputError(f"{flag} needs a column {which}")

    @property
    def axes(self) -> dict[str, list[str]]:
        """For an array of several dimensions, "u=u @ t,x" names them in order."""
        places = {str(key): role.partition("@")[2] for key, role in self.columns}
        return {
            key: each.replace(",", " ").split()
            for key, each in places.items()
            if each and "=" not in each
        }


def column_flag(header: object, role: object) -> str:
    return f'--column "{header}={role}"'


def _listed(given: Any) -> list[Any]:
    if given is None or isinstance(given, str):
        return [] if given is None else [given]
    return list(given.items()) if isinstance(given, Mapping) else list(given)


def parse_flags(
    units: Units,
    files: int,
    column: Any = None,
    at: Any = None,
    normal: Any = None,
    centre: Any = None,
    flux_sign: Any = None,
    area: Any = None,
    after: Any = None,
    fields: Collection[str] = (),
) -> Flags:
    """Each as on the command line; or as a mapping, or a vector."""
    places: dict[str, list[str]] = {}
    for each in _listed(at):
        pairs = (
            assignments(each)
            if isinstance(each, str)
            else {role_named(each[0]) or each[0]: ",".join(map(str, np.ravel(each[1])))}
        )
        if not pairs:
            raise InputError(
                f"--at must be a coordinate and its value, such as t=150, got {each!r}"
            )
        for name, values in pairs.items():
            if name not in PLACES:
                raise InputError(f"--at cannot give {name!r}: {nearest(name, PLACES)}")
            places.setdefault(name, []).extend(values.split(","))
    for name, own in places.items():
        if len(own) not in (1, files):
            raise InputError(
                f"--at {name} must have one value, or one for each of the {files} files"
            )
    if after is not None:
        after = number("--after", units.number("--after", after, dimension.TIME), NON_NEGATIVE)
    if isinstance(normal, str) and (axis := re.fullmatch(r"\s*([+-]?)([xyz])\s*", normal.lower())):
        normal = np.eye(3)["xyz".index(axis[2])] * (-1 if axis[1] == "-" else 1)
    direction = _vector("--normal", normal, dimension.NONE, units)
    if direction is not None and not direction.any():
        raise InputError("--normal must not be zero")
    origin = _vector("--centre", centre, dimension.LENGTH, units)
    if flux_sign is not None and flux_sign not in list(FLUX_SIGNS):
        raise InputError(f"--flux-sign must be one of {', '.join(FLUX_SIGNS)}, got {flux_sign!r}")
    if area is not None:
        area = number("--area", units.number("--area", area, dimension.AREA), POSITIVE)
    roles = [_header_and_role(each, fields) for each in _listed(column)]
    return Flags(roles, places, direction, origin, flux_sign, area, fields, after)


def _header_and_role(given: Any, fields: Collection[str]) -> tuple[object, str]:
    if not isinstance(given, str):
        key, role = given
        return key, str(role)
    # A header may hold an equals sign itself, as in "t=0.1=u @ t=0.1".
    for sign in re.finditer("=", given):
        role = given[sign.end() :].partition("@")[0]
        if role_of(role).name or role_in_field(role, fields):
            return given[: sign.start()].strip(), given[sign.end() :].strip()
    role = given.partition("@")[0].rpartition("=")[2].strip()
    raise InputError(
        f"--column must be a header or a number, then =, then a role, got {given!r}: "
        f"{nearest(role, [*fields, *ROLES])}"
    )


def stated_role(text: str, fields: Collection[str] = ()) -> Role:
    name, _, place = text.partition("@")
    role, at = (
        role_in_field(name, fields) or role_of(name),
        assignments(place) if "=" in place else {},
    )
    if not role.name:
        valid = nearest(name, [*fields, *ROLES])
        raise InputError(f"a column's role cannot be {name.strip()!r}: {valid}")
    if at is None or at.keys() - PLACES.keys():
        raise InputError(
            f"--column needs coordinates after @, such as x=2 mm, got {place.strip()!r}"
        )
    return Role("u" if name.strip() == "T" else role.name, role.unit, at, field=role.field)


def _vector(flag: str, given: Any, kind: Dimension, units: Units) -> Floats | None:
    if given is None:
        return None
    parts = given.split(",") if isinstance(given, str) else np.ravel(given).tolist()
    if not 1 <= len(parts) <= 3:
        raise InputError(f"{flag} must have up to three numbers, as in 0,0,1, got {given!r}")
    return np.pad(
        numbers(flag, [units.number(flag, each, kind) for each in parts]), (0, 3 - len(parts))
    )
