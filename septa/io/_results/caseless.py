"""Results with no case to say what they are: each column of numbers is a quantity of its own."""

import re
from collections import defaultdict
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from septa.io._results.column_roles import ColumnRoles
from septa.io._results.flags import parse_flags
from septa.io._results.levels import size_in_space, with_sizes
from septa.io._results.reading import at_stated_places, name_of, source_of
from septa.io._results.results import UNREAD, ColumnReading, Results, stacked
from septa.io._results.roles import (
    PLACES,
    SIZES,
    VALUES,
    Role,
    field_named_in,
    is_capital_t,
    is_reference,
    role_of,
    value_in,
    words_of,
)
from septa.io._results.several_files import as_runs, warn_of_later_files
from septa.io._results.stacking import long_tables
from septa.io._results.times import chosen_times
from septa.io._values.section import within
from septa.io._values.units import Units
from septa.model._basics.checks import POSITIVE, Floats, numbers
from septa.model._basics.errors import InputError, warn

VALUE, ERROR = "value", "error"
_OF_AN_ERROR = re.compile(
    r".*err.*|e|n?r?ms[ed]|rms|mae|eu|[lhw]_?(\d|inf|∞|max)(norm)?|e_?([lh]_?)?(\d|inf|∞|max)"
)
# What tables of convergence print beside their results.
_ASIDE = re.compile(
    r"rates?|orders?|eoc|p|ratio|slope|level|cycle|ref\w*|cpu\w*|seconds|iter\w*|its"
)
# A rate is a result of its own, as a flow rate is, unless its other words are these or a column's.
_OF_CONVERGENCE = re.compile(
    r".{1,2}|rates?|conv\w*|obs\w*|est\w*|exp\w*|theor\w*|avg|mean|norm|inf|max"
)
_COUNTS = re.compile(r"(n|num|number)?(of)?(dofs?|unknowns|nodes|cells|elem\w*|triangles|steps)")


class _EachItsOwn(ColumnRoles):
    """Each quantity is the u of a field that has its name. Some of them are `errors`. Units are
    not read, since only ratios matter."""

    def _settle(self) -> None:
        self.errors, self.counts_unknowns = set[str](), False
        self.is_chosen = is_chosen = any(self.roles[each].name in VALUES for each in self._stated)
        # One column of standard errors belongs to the result before it.
        stderr = self._having("stderr") if not any(each.at for each in self.roles) else []
        for each, header in enumerate(self._headers):
            if [each] == stderr and self._values(each).size:
                continue
            role = self.roles[each]
            kind = (role.field or role.name) if each in self._stated else self._kind(each)
            at = {name: value for name, value in role.at.items() if name in PLACES}
            if kind in (*PLACES, "skip") or (is_chosen and each not in self._stated):
                self.roles[each] = Role(kind if kind in PLACES else "skip")
                continue
            name = re.split(r"\s*[@(\[]|\b\w+\s*=", header)[0].strip("_ ") or "u" if at else header
            self.roles[each] = Role("u", at=at, field=(name := name or f"column {each + 1}"))
            self.errors |= {name} if kind == ERROR else set()
        if not self._having("u"):
            raise InputError(
                "no column holds results; name them, as in --column 1=h --column 2=value"
            )

    def _kind(self, position: int) -> str:
        column = self._source.columns[position]
        name, words = role_of(column.header).name, words_of(column.header)
        joined = "".join(words).lower()
        is_spare = column.is_spare and column.header not in {*self._fields} - {VALUE, ERROR}
        if is_spare or not column.header or name in ("skip", "stderr", "side"):
            return "skip"
        if _COUNTS.fullmatch(joined):
            if self._having("cells") not in ([], [position]):  # one count is enough
                return "skip"
            self.counts_unknowns = not joined.endswith("steps")
            return "cells"
        if name in PLACES and not is_capital_t(column.header):
            return name
        aside = {word for word in words if _ASIDE.fullmatch(word) and (words[1:] or word != "p")}
        if aside and not (aside == {"rate"} and self._is_a_physical_rate(position)):
            return "skip"
        if _OF_AN_ERROR.fullmatch(joined) or re.search(r"\|\||‖", column.header):
            return ERROR
        return VALUE if self._has_numbers(position) and not is_reference(column.header) else "skip"

    def _is_a_physical_rate(self, position: int) -> bool:
        others = [k for k in self._headers if "rate" not in words_of(k)]
        known = {word for each in others for word in words_of(each)}
        # An order lacks its first value, and a result that failed may lack them all.
        is_whole = self._values(position).size or (
            self._has_failed(position) and not np.isfinite(self._numbers(position)).any()
        )
        return bool(is_whole) and any(
            not (word in known or _OF_CONVERGENCE.fullmatch(word) or _OF_AN_ERROR.fullmatch(word))
            for word in words_of(self._headers[position])
        )

    def _numbers(self, position: int) -> Floats:
        with suppress(InputError):
            return self._source.columns[position].read("", True).values
        return np.zeros(1)

    def _has_numbers(self, position: int) -> bool:
        try:
            values = self._source.columns[position].read("", True).values
        except InputError:
            return self._has_failed(position)
        is_numeric = values.dtype.kind in "iufc"
        return is_numeric and (self._has_failed(position) or not np.isnan(values).all())


class Measured(NamedTuple):
    """Its `table` has the column u, the coordinates, and h or dt."""

    table: Results
    is_error: bool


def read_quantities(
    paths: list[Path], dimensions: int | None, exact: Collection[str] = (), **stated: object
) -> tuple[dict[str, Measured], list[ColumnReading]]:
    """Besides the roles of `check`, a column may be stated to be a value or an error. `exact`
    has the names of those that have a formula, or "" for the only one."""
    flags = parse_flags(Units(), len(paths), fields=(VALUE, ERROR, *filter(None, exact)), **stated)
    parts, errors, readings = defaultdict[str, dict[int, Results]](dict), set(), dict[str, str]()
    chosen = set(exact)
    warn_of_later_files(paths)
    for number, path in enumerate(paths):
        with within(f"{path}: "):
            source = source_of(path, flags)
            roles = _EachItsOwn(source, flags, Units())
            errors |= roles.errors
            chosen |= {role.field for role in roles.roles if roles.is_chosen}
            for position, (column, role) in enumerate(
                zip(source.columns, roles.roles, strict=True), 1
            ):
                kind = UNREAD if not role.field else ERROR if role.field in errors else VALUE
                title = column.header or f"column {position}"
                readings[title] = role.name if role.name in (*PLACES, "stderr") else kind
            if roles.counts_unknowns and not (dimensions or "h" in {*flags.at, *readings.values()}):
                raise InputError(
                    "a count of cells or unknowns gives h only with --dimensions 1, 2 or 3"
                )
            tables = long_tables(source, roles, Units(), VALUES, bool(exact))
            # A file of one field may be named after it, as in `check`.
            of_file = field_named_in(source.stem, filter(None, exact)) if len(tables) == 1 else ""
            for (_, name), table in tables.items():
                parts[name if name in exact else of_file or name][number] = table
    found = {}
    with within(f"{name_of(list(paths))}: "):
        for name, own in parts.items():
            runs = at_stated_places(list(own.values()), flags.of_files(list(own)), Units())
            if exact:
                _require_apart(name, runs, [paths[number] for number in own])
            runs = as_runs(runs, [paths[number] for number in own])
            whole = stacked([_with_size(each, dimensions) for each in runs])
            found[name] = Measured(chosen_times(whole, flags.after), name in errors)
        flags.require_use([each.table for each in found.values()])
    settings = [k for k, each in found.items() if k not in chosen and _is_a_setting(k, each)]
    for name in settings if len(settings) < len(found) else ():
        if abs(value := found[name].table["u"][0]) in (0, np.inf):
            warn(
                f"{name} is {value:g} on every level, and is not judged: make sure that it was "
                "computed"
            )
        del found[name]
        readings[name] = UNREAD
    return found, [ColumnReading(*each) for each in readings.items()]


def _require_apart(name: str, tables: list[Results], paths: list[Path]) -> None:
    """Two files with the same places, times and sizes hold different fields."""
    seen: dict[tuple[bytes, ...], Path] = {}
    for table, path in zip(tables, paths, strict=True):
        key = tuple(table[k].tobytes() for k in sorted(table.columns.keys() - {"u", "stderr"}))
        if "x" in table and seen.setdefault(key, path) != path:
            raise InputError(
                f"{seen[key].name} and {path.name} both have {name} at the same points. If they "
                "are levels, give --at h=… or --at dt=…; if fields, give --exact FIELD=… for each"
            )


def _is_a_setting(name: str, measured: Measured) -> bool:
    """A column that is the same on every level. No error escapes by standing still, no result by
    being 0, and nothing by being NaN."""
    first, *others = np.unique(measured.table["u"])
    if measured.is_error and name.lower() != "e":
        return not others and first == 0
    return not others and (abs(first) > 0 or (first == 0 and not value_in(name)))


def _with_size(table: Results, dimensions: int | None) -> Results:
    """From its column h or dt, a count, or else its cells or points."""
    table = with_sizes(table)
    if "h" in table or ("dt" in table and "cells" not in table):
        return table.without("cells")
    if "cells" in table:
        count = numbers("the number of cells", table["cells"], POSITIVE)
        return table.without("cells").with_column("h", count ** (-1 / (dimensions or 1)))
    if "x" not in table and "r" not in table:
        raise InputError(
            f"there is no column of sizes ({', '.join(SIZES[:2])} or N): name one, or give "
            "each file's, as in --at h=0.1,0.05,0.025"
        )
    return table.with_column("h", size_in_space(table))
