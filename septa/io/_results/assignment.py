"""The roles of the columns that neither a header nor a flag settles, where there is a case.

Which columns are results never depends on how near their values are to the exact ones.
"""

from typing import Any

import numpy as np

from septa.io._results.column_roles import ColumnRoles, without_false_unit
from septa.io._results.flags import Flags
from septa.io._results.probes import (
    decimals_named,
    end_named,
    measure_named,
    places_named,
    places_numbered,
)
from septa.io._results.roles import (
    VALUES,
    Role,
    field_named_in,
    is_capital_t,
    is_reference,
    is_solvers_own,
    physical_unit,
    role_named,
    role_of,
    value_in,
    words_of,
)
from septa.io._results.sources import Source
from septa.io._results.units_in_names import converts, unit_in_name
from septa.io._values.units import Units, parse_unit
from septa.model._basics.checks import Floats
from septa.model._basics.errors import InputError
from septa.model._case import Case
from septa.model._conditions import ENDS
from septa.model._equations.bodies import fields_of
from septa.model._equations.coupled import is_meshed
from septa.model._quantities import COORDINATES
from septa.model._stacks.medium import Medium

_U = ("u", "concentration")
# These are taken over a whole field, and so are at no place.
_EXTREMES = {"min", "max", "minimum", "maximum"}


class RolesInCase(ColumnRoles):
    """The results are what the case could be asked for."""

    def __init__(self, source: Source, flags: Flags, units: Units, case: Case) -> None:
        self._case = case
        super().__init__(source, flags, units)

    def _settle(self) -> None:
        self._yield_to_what_is_stated()
        self._read_in_context()
        if self._fields:
            self._require_fields()
        else:
            self._choose_among_fields()
            if not self._having(*VALUES):
                self._guess_values()
            elif not any(self.roles[each].name in VALUES for each in self._stated):
                self._add_named_probes()
            self._place_probes()
        if not self._having(*VALUES):
            last = [len(self._headers) - 1, *self._unknown()][-1]
            example = self._flag(last, "signal" if self._having("b") else self._meant(last))
            raise InputError(
                f"there is no column of results; it needs one of {', '.join(VALUES)}, or a "
                f"flag such as {example}"
            )

    def _named(self, position: int) -> str:
        """The result that a word of its header names. In heat, the C of wall_C is no such word."""
        header = self._headers[position]
        is_degrees = self._units.is_thermal and header.endswith(("C", "_c"))
        return value_in(header[:-1] if is_degrees else header)

    def _meant(self, position: int) -> str:
        """The result that a column without a role would be: by a word of its header, by its unit,
        or by what its file holds. Its values have no say."""
        units, unit = self._units, self.roles[position].unit
        if named := self._named(position):
            return named
        if fitting := [k for k in _U if unit and units.u and converts(unit, VALUES[k], units)]:
            return fitting[0]
        in_name = value_in(self._source.stem)
        return "u" if units.is_thermal else in_name if in_name in _U else self._source.holds

    def _guess(self, position: int, **changes: Any) -> None:
        self._set(position, probe=False, **changes)
        self._guessed.add(position)
        self.guesses.append(self._flag(position, self._to_state(position)))

    def _to_state(self, position: int) -> Role:
        """A flag need not repeat a unit that its column keeps."""
        role, column = self.roles[position], self._source.columns[position]
        is_kept = role.unit == role_of(column.header, column.unit).unit
        return role._replace(unit="") if is_kept else role

    def _unknown(self) -> list[int]:
        """The columns that may be results, but do not say so."""
        found = {
            each: self._values(each)
            for each in self._having("")
            if not (self._source.columns[each].is_spare or is_reference(self._headers[each]))
        }
        found = {
            each: values
            for each, values in found.items()
            if values.size or (value_in(self._headers[each]) and self._has_failed(each))
        }
        # Beside positions, a named column of whole numbers is a tag: a node, a cell or a material.
        named = [each for each in found if self._headers[each] and self._having("x", "r")]
        tags = [each for each in named if found[each].any() and not (found[each] % 1).any()]
        return [each for each in found if each not in tags] or tags

    def _yield_to_what_is_stated(self) -> None:
        stated = [(k.name, k.at, k.field) for k in (self.roles[each] for each in self._stated)]
        has_values = any(name in VALUES for name, *_ in stated)
        for position, role in enumerate(self.roles):
            is_rival = (role.name, role.at, role.field) in stated or (has_values and role.probe)
            if (
                position not in self._stated
                and is_rival
                and not is_capital_t(self._headers[position])
            ):
                self._set(position, name="", at={})

    def _read_in_context(self) -> None:
        unstated = [each for each in range(len(self.roles)) if each not in self._stated]
        unstated = [each for each in unstated if not self.roles[each].field]
        for each in unstated:
            role, others = self.roles[each], [k for k in self._having("t") if k != each]
            if role.at and not role.name and role_named(self._headers[each].partition("=")[0]):
                self._set(each, name=self._meant(each))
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
                self.roles[each] = without_false_unit(
                    self.roles[each], self._headers[each], self._headers, self._units
                )
        for each in unstated:
            role = self.roles[each]
            if self._means_something_else(each):
                self._set(each, name="")
            elif role.name in ENDS and not self._says_outflow(each):
                self._guess(each)

    def _says_outflow(self, position: int) -> bool:
        return (
            self._source.stem.startswith("outflow")
            or value_in(self._headers[position]) == "outflow"
        )

    def _means_something_else(self, position: int) -> bool:
        role = self.roles[position]
        if role.name == "cells":
            return bool(self._having("h")) or _counts_rows(self._values(position))
        if role.name in ENDS and not self._says_outflow(position):
            return len(self._having(*VALUES)) > len(self._having(*ENDS, "content", "outflow"))
        # Beside u itself, a column such as u_1 is something else.
        plain = [self.roles[k] for k in self._having(role.name) if not self.roles[k].probe]
        return role.probe and any(not each.at for each in plain)

    def _require_fields(self) -> None:
        """Among coupled fields nothing is guessed. A result that names none is of the field that
        its file is named for, or else of the one named u, or of the only one."""
        fields = list(self._fields)
        default = "u" if "u" in fields else fields[0] if len(fields) == 1 else ""
        is_any_named = any(role.field for role in self.roles)
        of_file = "" if is_any_named else field_named_in(self._source.stem, fields)
        for each in self._having(*VALUES) or self._unknown()[-1:]:
            role = self.roles[each]
            if role.field:
                continue
            if (of_file or default) and role.name and not role.probe:
                self._set(each, field=of_file or default)
            elif of_file and not role.name and len(self._unknown()) == 1:
                self._guess(each, name=self._meant(each))
                self._set(each, field=of_file)
            elif is_any_named and each not in self._stated:
                self._set(each, name="")
            else:
                words, name = words_of(self._headers[each]), role.name or self._meant(each)
                field = next((k for k in fields if k.lower() in words), fields[0])
                meant = field if name == "u" else f"{name} of {field}"
                raise InputError(
                    f"each column of results must name its field, one of {', '.join(fields)}: head "
                    f"it so, or give a flag such as {self._flag(each, meant)}"
                )

    def _choose_among_fields(self) -> None:
        """A code that solves several equations writes several fields, and only one is the
        case's."""
        if any(self.roles[each].name in VALUES for each in self._stated):
            return
        kinds = {each: physical_unit(self._headers[each]) for each in self._having("u")}
        fields = [*kinds, *self._having("concentration")]
        for each in self._having(""):
            header = self._headers[each]
            rivals = [
                k
                for k in self._having(*VALUES)
                if value_in(header) in ("", *_alike(self.roles[k].name))
            ]
            if rivals and is_solvers_own(header) and each in self._unknown():
                self._refuse_between([each, rivals[0]], self.roles[rivals[0]].name)
        if not any(kinds.values()):
            return
        if self._units.u:
            own = parse_unit(self._units.u)
            is_own = {k: own.is_compatible_with(unit) for k, unit in kinds.items() if unit}
            others = [k for k in is_own if not is_own[k]]
            if self._units.is_thermal and any(is_own.values()):
                others += self._having("concentration")
            for each in others if len(others) < len(fields) else []:
                self._set(each, name="")
            if len(others) < len(fields):
                return
        if self._having("concentration"):
            self._refuse_between([next(iter(kinds)), fields[-1]], "u", "concentration")
        if len(kinds) == 1 and any((self._values(each) % 1).any() for each in self._unknown()):
            self._guess(fields[0])

    def _refuse_between(self, columns: list[int], *roles: str) -> None:
        names = " or ".join(repr(self._headers[each]) for each in columns)
        flags = [
            f"{self._flag(each, role)} {self._flag(other, 'skip')}"
            for each, other, role in zip(columns, columns[::-1], roles * 2, strict=False)
        ]
        raise InputError(
            f"the results may be in {names}: say which, with {', or with '.join(flags)}"
        )

    def _guess_values(self) -> None:
        """Columns of numbers under other names, or under none, may be u."""
        unknown = self._unknown()
        if not any(self._headers) and not self._stated:
            self._guess_all(unknown)
        elif self._having(*COORDINATES, "y", "z", "r", "x_left") or self._given:
            named = [each for each in unknown if self._headers[each] or not any(self._headers)]
            named = [each for each in named if not _EXTREMES & {*words_of(self._headers[each])}]
            for each in named:
                self._as_probe(each, self._meant(each))
            if named and all(self.roles[each].at for each in named):
                for each in named:
                    self._guess(each)

    def _as_probe(self, position: int, name: str) -> None:
        unit = self.roles[position].unit or unit_in_name(
            self._headers[position], self._headers, VALUES[name], self._units
        )
        self._set(position, name=name, unit=unit, probe=True)

    def _add_named_probes(self) -> None:
        """A history may have flux_right or T_5mm beside a plain result, such as an outflow."""
        if self._having("x", "r", "x_left") or "x" in self._given or not (stack := self._stack):
            return
        taken = {kind for each in self._having(*VALUES) for kind in _alike(self.roles[each].name)}
        for each in self._unknown():
            header = self._headers[each]
            is_placed = end_named(header, stack) or measure_named(header, "x")
            if is_placed and self._named(each) in {*_U, "flux"} - taken:
                self._as_probe(each, self._named(each))

    @property
    def _stack(self) -> Medium | None:
        body = self._case.medium
        return None if is_meshed(body) else fields_of(body).media[0]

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
        value = (
            self._meant(unknown[-1])
            if requests and unknown
            else "signal"
            if self._case.scans
            else "eigenvalue"
        )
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
            options = [
                (axis, values)
                for request in self._case.requests
                for axis, values in request.axes.items()
                if axis not in (*given, "points")
            ]
            rest = self._place_by_measures(probes, {axis for axis, _ in options})
            if len(rest) < len(probes):  # so the case's own points are not what is meant
                options = [(axis, values[:0]) for axis, values in options]
            if not rest or self._place_by_ends(rest, [v for k, v in options if k == "x"]):
                continue
            if len(probes) > 1:
                self._place_by_numbers(rest, options, given)
            elif not self._says_what_it_is(probes[0]):
                self._guess(probes[0])

    def _says_what_it_is(self, position: int) -> bool:
        """As T_1 does; or beside its positions, T_wall."""
        header = self._headers[position]
        is_named = value_in(" ".join(words_of(header)[:1])) in (*_U, "flux")
        return role_of(header).probe or (is_named and bool(self._having("x", "r")))

    def _place_by_measures(self, probes: list[int], lacking: set[str]) -> list[int]:
        """As T_10mm is at 10 mm, if the case has a unit to compare that with. Returns the rest."""
        for axis, unit in (("x", self._units.length), ("t", self._units.time)):
            found = {k: own for k in probes if (own := measure_named(self._headers[k], axis))}
            if found and unit and axis in lacking and len(set(found.values())) == len(found):
                for each, measure in found.items():
                    self._guess(each, at={axis: "{:.15g} {}".format(*measure)})
                return [each for each in probes if each not in found]
        return probes

    def _place_by_ends(self, probes: list[int], points: list[Floats]) -> bool:
        if not (points and self._stack and self.roles[probes[0]].name in (*_U, "flux")):
            return False
        headers = [self._headers[each] for each in probes]
        if any(measure_named(each, "x") for each in headers):
            return False
        if (places := places_named(headers, points[0], self._stack)) is None:
            return False
        self._put(probes, "x", places)
        return True

    def _place_by_numbers(
        self, probes: list[int], options: list[tuple[str, Floats]], given: set[str]
    ) -> None:
        """At the case's points, in the order of their numbers or else of the columns. Decimals
        that are not those points are places of their own."""
        headers, stack = [self._headers[each] for each in probes], self._stack
        is_amount = self.roles[probes[0]].name in ("content", "outflow")
        options = [each for each in options if not (is_amount and each[0] == "x")]
        for axis, points in (each for each in options if len(each[1]) == len(probes)):
            whole = stack.length if stack and axis == "x" else np.nan
            if placed := places_numbered(headers, axis, points, whole):
                self._by_order |= set() if placed.are_named else set(probes)
                return self._put(probes, axis, placed.places)
        lacking = {axis for axis, _ in options}
        if len(lacking) == 1 and (decimals := decimals_named(headers)) is not None:
            return self._put(probes, lacking.pop(), decimals)
        axes = ("t", "layer") if is_amount else ("x", "t")
        place = next((f" @ {axis}=…" for axis in axes if axis not in given), "")
        flags = [self._flag(each, self.roles[each].name + place) for each in probes[:4]]
        subject = f"{len(probes)} columns is open: give that of each one to check"
        subject = subject if probes[1:] else f"{headers[0]!r} is open: give its place"
        raise InputError(f"the meaning of {subject}, as in {' '.join(flags)}")

    def _put(self, probes: list[int], axis: str, places: Floats) -> None:
        for each, place in zip(probes, places.tolist(), strict=True):
            self._guess(each, at={axis: repr(float(f"{place:.15g}"))})


def _alike(name: str) -> tuple[str, ...]:
    return _U if name in _U else (name,)


def _counts_rows(values: Floats) -> bool:
    """n = 0, 1, 2, … numbers modes or points; it is no number of cells."""
    distinct = np.unique(values)
    return not distinct.size or (distinct[0] <= 1 and (np.diff(distinct) == 1).all())
