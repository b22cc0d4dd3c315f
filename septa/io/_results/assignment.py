"""Give every column of a source its role: as the user says, as its header says, or by a guess."""

import re
from typing import Any

import numpy as np

from septa.io._results.flags import Flags, column_flag, stated_role
from septa.io._results.roles import VALUES, Role, is_capital_t, role_named, role_of
from septa.io._results.sources import Source
from septa.io._tables.headings import column_named, heading
from septa.model._basics.checks import Floats, numbers
from septa.model._basics.errors import InputError
from septa.model._case import Case
from septa.model._conditions import ENDS
from septa.model._quantities import COORDINATES


class ColumnRoles:
    """The `roles` of a source's columns, and the flags that would confirm its `guesses`."""

    def __init__(self, source: Source, flags: Flags, case: Case) -> None:
        self._source, self._case, self._given = source, case, set(flags.at)
        self._headers = [column.header for column in source.columns]
        self.roles = [role_of(column.header, column.unit) for column in source.columns]
        self.guesses: list[str] = list(source.guesses)
        self._stated: set[int] = set()
        for key, text in flags.columns:
            found = [heading(header, role_named) for header in self._headers]
            position, role = column_named("--column", key, self._headers, found), stated_role(text)
            own = self.roles[position]
            self.roles[position] = Role(role.name, role.unit or own.unit, role.at or own.at)
            self._stated.add(position)
        self._yield_to_what_is_stated()
        self._read_in_context()
        if not self._having(*VALUES):
            self._guess_values()
        self._place_probes()
        self._require_each_once()

    def _having(self, *names: str) -> list[int]:
        return [position for position, role in enumerate(self.roles) if role.name in names]

    @property
    def names_its_field(self) -> bool:
        return any(
            each in self._stated or role_of(self._headers[each]).name for each in self._having("u")
        )

    def _set(self, position: int, **changes: Any) -> None:
        self.roles[position] = self.roles[position]._replace(**changes)

    def _guess(self, position: int, **changes: Any) -> None:
        self._set(position, probe=False, **changes)
        header = self._headers[position]
        is_plain = header and self._headers.count(header) == 1 and not re.search(r'["$`\\]', header)
        self.guesses.append(
            column_flag(
                header if is_plain else position + 1, self.roles[position]._replace(unit="")
            )
        )

    def _values(self, position: int) -> Floats:
        try:
            return numbers("", self._source.columns[position].read("", False).values, "a number")
        except InputError:
            return np.empty(0)

    def _yield_to_what_is_stated(self) -> None:
        stated = [(self.roles[each].name, self.roles[each].at) for each in self._stated]
        has_values = any(name in VALUES for name, _ in stated)
        for position, role in enumerate(self.roles):
            is_rival = (role.name, role.at) in stated or (has_values and role.probe)
            if (
                position not in self._stated
                and is_rival
                and not is_capital_t(self._headers[position])
            ):
                self._set(position, name="", at={})

    def _read_in_context(self) -> None:
        unstated = [each for each in range(len(self.roles)) if each not in self._stated]
        for each in unstated:
            role, others = self.roles[each], [k for k in self._having("t") if k != each]
            if role.at and not role.name and role_named(self._headers[each].partition("=")[0]):
                self._set(each, name="u")
            elif (
                role.name == "t"
                and is_capital_t(self._headers[each])
                and (
                    "t" in self._given
                    or any(not is_capital_t(self._headers[k]) for k in others)
                    or not self._having(*VALUES)
                )
            ):
                has_u = any(
                    self.roles[k].name == "u" and not self.roles[k].at for k in self._stated
                )
                self._set(each, name="" if has_u else "u")
        for each in unstated:
            role = self.roles[each]
            if self._means_something_else(each):
                self._set(each, name="")
            elif role.name in ENDS and not self._source.stem.startswith("outflow"):
                self._guess(each)

    def _means_something_else(self, position: int) -> bool:
        role = self.roles[position]
        if role.name == "cells":
            return bool(self._having("h")) or _counts_rows(self._values(position))
        if role.name in ENDS:
            return len(self._having(*VALUES)) > len(self._having(*ENDS, "content", "outflow"))
        # Beside u itself, a column such as u_1 is something else.
        plain = [self.roles[k] for k in self._having(role.name) if not self.roles[k].probe]
        return role.probe and any(not each.at for each in plain)

    def _guess_values(self) -> None:
        """Columns of numbers under other names, or under none, may be u."""
        unknown = [each for each in self._having("") if self._values(each).size]
        if not any(self._headers) and not self._stated:
            self._guess_all(unknown)
        elif self._having(*COORDINATES, "y", "z", "r", "x_left") or self._given:
            named = [each for each in unknown if self._headers[each] or not any(self._headers)]
            for each in named:
                self._set(each, name="u", probe=True)
            if named and all(self.roles[each].at for each in named):
                for each in named:
                    self._guess(each)

    def _guess_all(self, unknown: list[int]) -> None:
        """With no header: the last column is the value, and the case's times show which is t."""
        requests, rest = self._case.requests, unknown[:-1]
        times = np.concatenate([[], *(each.axes.get("t", []) for each in requests)])
        samples = {k: self._values(k)[:: 1 + len(self._values(k)) // 1000, None] for k in rest}
        timed = [k for k in rest if np.isclose(samples[k], times[:1000]).any(axis=1).all()]
        rest = sorted(
            (k for k in rest if k not in timed[-1:]), key=lambda k: -len(np.unique(self._values(k)))
        )
        names = (
            ["x", "h" if timed or not times.size else "t"]
            if requests
            else ["b" if self._case.scans else "index", "h"]
        )
        value = "u" if requests else "signal" if self._case.scans else "eigenvalue"
        chosen = (
            dict(zip(rest, names, strict=False))
            | dict.fromkeys(timed[-1:], "t")
            | dict.fromkeys(unknown[-1:], value)
        )
        for position in sorted(chosen):
            self._guess(position, name=chosen[position])

    def _place_probes(self) -> None:
        """As many probes as the case has points, or times, may be at those."""
        given = (
            self._given
            | {role.name for role in self.roles}
            | {key for role in self.roles for key in role.at}
        )
        given |= {"x"} if given & {"r", "z", "x_left"} else set()
        for name in dict.fromkeys(role.name for role in self.roles if role.probe and role.name):
            probes = [
                each
                for each in self._having(name)
                if self.roles[each].probe and not self.roles[each].at
            ]
            if len(probes) == 1 and not role_of(self._headers[probes[0]]).probe:
                self._guess(probes[0])
            if len(probes) < 2:
                continue
            options = [
                (axis, values)
                for request in self._case.requests
                for axis, values in request.axes.items()
                if axis not in given and len(values) == len(probes)
            ]
            if not options:
                place = next((f" @ {axis}=…" for axis in ("x", "t") if axis not in given), "")
                flags = [
                    column_flag(self._headers[each] or each + 1, name + place)
                    for each in probes[:4]
                ]
                raise InputError(
                    f"the meaning of {len(probes)} columns is open: give that of each one to "
                    f"check, as in {' '.join(flags)}"
                )
            axis, values = options[0]
            for each, value in zip(probes, values.tolist(), strict=True):
                self._guess(each, at={axis: repr(value)})

    def _require_each_once(self) -> None:
        seen: dict[tuple[object, ...], int] = {}
        for position, role in enumerate(self.roles):
            first = seen.setdefault((role.name, *sorted(role.at.items())), position)
            if first != position and role.name not in ("", "skip"):
                place = f", or place it with {column_flag(position + 1, role.name + ' @ t=…')}"
                raise InputError(
                    f"the column {role.name} is given twice, as {self._headers[first]!r} and "
                    f"{self._headers[position]!r}: leave one out with "
                    f"{column_flag(position + 1, 'skip')}" + (place if role.name in VALUES else "")
                )
        if not self._having(*VALUES):
            example = column_flag(
                self._headers[-1] or len(self._headers), "signal" if self._having("b") else "u"
            )
            raise InputError(
                f"there is no column of results; it needs one of {', '.join(VALUES)}, or a "
                f"flag such as {example}"
            )


def _counts_rows(values: Floats) -> bool:
    """n = 0, 1, 2, … numbers modes or points; it is no number of cells."""
    distinct = np.unique(values)
    return not distinct.size or (distinct[0] <= 1 and (np.diff(distinct) == 1).all())
