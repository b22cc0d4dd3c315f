"""The role of each column of a source, as far as its header or the user says."""

import re
from contextlib import suppress
from typing import Any

import numpy as np

from septa.io._results.flags import Flags, column_flag, stated_role
from septa.io._results.results import Origin
from septa.io._results.roles import (
    PLACES,
    SIZES,
    VALUES,
    Role,
    is_reference,
    is_solvers_own,
    role_in_field,
    role_named,
    role_of,
    value_in,
)
from septa.io._results.sources import RawColumn, Source
from septa.io._results.units_in_names import converts, is_a_label, unit_in_name
from septa.io._tables.headings import column_named, heading
from septa.io._values.units import Units, parse_unit
from septa.model._basics.checks import Floats, numbers
from septa.model._basics.errors import InputError

_USUAL_UNITS_OF_U = ("K", "Pa", "mol/L", "")


class ColumnRoles:
    """The `roles` of a source's columns, and the flags that would confirm its `guesses`.

    Headers and flags decide here. What is made of the other columns depends on the case, if any.
    """

    def __init__(self, source: Source, flags: Flags, units: Units) -> None:
        self._source, self._units, self._given = source, units, set(flags.at)
        self._headers = [column.header for column in source.columns]
        self.roles = [
            role_in_field(each.header, flags.fields, each.unit)
            or _by_header(each, self._headers, units)
            for each in source.columns
        ]
        self.guesses: list[str] = list(source.guesses)
        self._stated, self._guessed, self._by_order = set[int](), set[int](), set[int]()
        self._fields = flags.fields
        for key, text in flags.columns:
            found = [heading(header, role_named) for header in self._headers]
            position = column_named("--column", key, self._headers, found)
            column, role = source.columns[position], stated_role(text, flags.fields)
            own = role_in_field(column.header, flags.fields, column.unit) or without_false_unit(
                role_of(column.header, column.unit), column.header, self._headers, units, role.name
            )
            unit, kind = role.unit or own.unit, VALUES.get(role.name) or PLACES.get(role.name)
            if kind and not unit:
                unit = unit_in_name(column.header, self._headers, kind, units)
            self.roles[position] = role._replace(unit=unit, at=role.at or own.at)
            self._stated.add(position)
        self._settle()
        self._require_each_once()

    def _settle(self) -> None:
        raise NotImplementedError

    def origins(self, name: str, field: str) -> tuple[Origin, ...]:
        return tuple(
            Origin(
                self._headers[each],
                self._key(each),
                self.roles[each],
                each in self._guessed,
                each in self._by_order,
            )
            for each in self._having(name)
            if self.roles[each].field == field
        )

    def guesses_for(self, *names: str) -> tuple[str, ...]:
        """A guess at one result casts no doubt on those of other `names`."""
        others = self._having(*VALUES.keys() - {*names})
        return self._source.guesses if self._guessed <= {*others} else tuple(self.guesses)

    def _having(self, *names: str) -> list[int]:
        return [position for position, role in enumerate(self.roles) if role.name in names]

    def _set(self, position: int, **changes: Any) -> None:
        self.roles[position] = self.roles[position]._replace(**changes)

    def _key(self, position: int) -> str | int:
        header = self._headers[position]
        is_plain = header and self._headers.count(header) == 1 and not re.search(r'["$`\\]', header)
        return header if is_plain else position + 1

    def _flag(self, position: int, role: object) -> str:
        return column_flag(self._key(position), role)

    def _values(self, position: int) -> Floats:
        try:
            return numbers("", self._source.columns[position].read("", False).values, "a number")
        except InputError:
            return np.empty(0)

    def _has_failed(self, position: int) -> bool:
        """Whether a column of numbers has NaN, or text such as ****, where its solver broke down.
        To leave it unread would let that pass. Mere blanks are no failure."""
        column = self._source.columns[position]
        try:
            values = column.read("", True).values
        except InputError:
            return column.share_of_data() > (0 if value_in(column.header) else 0.49)
        with suppress(InputError):
            column.read("", False)
            return values.dtype.kind in "fc" and bool(np.isnan(values).any())
        return False

    def _require_each_once(self) -> None:
        seen: dict[tuple[object, ...], int] = {}
        for position, role in enumerate(self.roles):
            first = seen.setdefault((role.name, role.field, *sorted(role.at.items())), position)
            if first != position and role.name not in ("", "skip"):
                place = f", or place it with {column_flag(position + 1, role.name + ' @ t=…')}"
                raise InputError(
                    f"the column {role.name} is given twice, as {self._headers[first]!r} and "
                    f"{self._headers[position]!r}: leave one out with "
                    f"{column_flag(position + 1, 'skip')}" + (place if role.name in VALUES else "")
                )


def _by_header(column: RawColumn, others: list[str], units: Units) -> Role:
    if column.is_spare or is_reference(column.header):
        return Role()
    return without_false_unit(role_of(column.header, column.unit), column.header, others, units)


def without_false_unit(
    role: Role, header: str, others: list[str], units: Units, name: str = ""
) -> Role:
    """In c_m and u_h the suffix is part of the name, since no such unit could fit."""
    if not role.unit:
        return role
    name = name or role.name
    if parse_unit(role.unit) is None and (is_reference(role.unit) or is_solvers_own(role.unit)):
        return Role("", "", role.at)
    if not (role.unit.isalpha() and re.search(rf"[_\s]{role.unit}\b(?!\s*[)\]])", header)):
        return role
    if role.unit.upper() in ("C", "F") and (not units.is_thermal or is_a_label(header, others)):
        return Role("", "", role.at)
    kind = VALUES.get(name) or PLACES.get(name)
    if kind is None or name in SIZES:
        return role
    usual = [
        Units("m", "s", units.capacity, u) for u in ([units.u] if units.u else _USUAL_UNITS_OF_U)
    ]
    return role if any(converts(role.unit, kind, each) for each in usual) else Role("", "", role.at)
