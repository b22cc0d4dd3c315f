"""Results with no case to say what they are: each column of numbers is a quantity of its own."""

import re
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np

from septa.io._results.flags import Flags, parse_flags, stated_role
from septa.io._results.levels import size_in_space, with_sizes
from septa.io._results.reading import name_of, source_of
from septa.io._results.results import UNREAD, ColumnReading, Results, stacked
from septa.io._results.roles import (
    PLACES,
    SIZES,
    Role,
    is_capital_t,
    is_reference,
    role_named,
    role_of,
    words_of,
)
from septa.io._results.sources import RawColumn
from septa.io._results.stacking import stated_values
from septa.io._tables.headings import column_named, heading
from septa.io._values.section import within
from septa.io._values.units import Units
from septa.model._basics.checks import POSITIVE, numbers
from septa.model._basics.digits import precision_of
from septa.model._basics.errors import InputError

VALUE, ERROR, _UNKNOWNS = "value", "error", "unknowns"
_OF_AN_ERROR = re.compile(r".*err.*|e|[lhw]_?(\d|inf|∞|max)(norm)?|e_?([lh]_?)?(\d|inf|∞|max)")
# What tables of convergence print beside their results.
_ASIDE = re.compile(
    r"rates?|orders?|eoc|p|ratio|slope|level|cycle|ref\w*|cpu\w*|seconds|iter\w*|its"
)
_COUNTS = re.compile(r"(n|num|number)?(of)?(dofs?|unknowns|nodes|cells|elem\w*|triangles|steps)")


class Measured(NamedTuple):
    """Its `table` has the column `VALUE`, the coordinates, and h or dt."""

    table: Results
    is_error: bool


def read_quantities(
    paths: list[Path], column: list[str] | None, at: list[str] | None, dimensions: int | None
) -> tuple[dict[str, Measured], list[ColumnReading]]:
    """Besides the roles of `check`, a `column` may be a value or an error."""
    own = [each.groups() for each in map(_stated, column or []) if each]
    flags = parse_flags(Units(), [each for each in column or [] if not _stated(each)], at)
    flags = flags._replace(columns=[*flags.columns, *((key.strip(), role) for key, role in own)])
    parts, readings = defaultdict[tuple[str, bool], list[Results]](list), dict[str, str]()
    for name, values in flags.at.items():
        if len(values) not in (1, len(paths)):
            raise InputError(f"--at {name} must have one value, or one for each file")
    for number, path in enumerate(paths):
        places = {name: each[number % len(each)] for name, each in flags.at.items()}
        with within(f"{path}: "):
            for key, table in _quantities(path, flags, places, dimensions, readings):
                parts[key].append(table)
    if not parts:
        raise InputError(
            f"{name_of(list(paths))}: no column holds results; name them, as in "
            "--column 1=h --column 2=value"
        )
    with within(f"{name_of(list(paths))}: "):
        found = {name: Measured(stacked(own), is_error) for (name, is_error), own in parts.items()}
    # A column that is empty, or the same on every level, is a setting and no result.
    settings = [k for k, each in found.items() if len(np.unique(each.table[VALUE])) == 1]
    for name in settings if len(settings) < len(found) else ():
        del found[name]
        readings[name] = UNREAD
    return found, [ColumnReading(*each) for each in readings.items()]


def _stated(flag: str) -> re.Match[str] | None:
    return re.fullmatch(rf"(.*)=\s*({VALUE}|{ERROR})\s*", flag)


def _quantities(
    path: Path, flags: Flags, at: dict[str, str], dimensions: int | None, readings: dict[str, str]
) -> list[tuple[tuple[str, bool], Results]]:
    source = source_of(path, flags)
    headers = [each.header or f"column {k}" for k, each in enumerate(source.columns, 1)]
    roles = _roles(source.columns, flags)
    shared = Results({}, {}, cells=source.cells)
    for column, header, role in zip(source.columns, headers, roles, strict=True):
        readings[header] = UNREAD if role.name in ("", "skip") else role.name
        if role.name in (*PLACES, _UNKNOWNS):
            if role.name in shared:
                raise InputError(
                    f'{role.name} is given twice: leave one out, with --column "{header}=skip"'
                )
            values = numbers(header, column.read(header, False).values, "a number")
            shared.columns[role.name], shared.precision[role.name] = values, precision_of(values)
    found = []
    for column, header, role in zip(source.columns, headers, roles, strict=True):
        if role.name in (VALUE, ERROR):
            values = column.read(header, True).values
            table = shared if column.rows is None else shared.take(column.rows)
            table = Results(
                {VALUE: values} | table.columns,
                {VALUE: precision_of(values)} | table.precision,
                cells=table.cells,
            )
            for name, written in {**role.at, **at}.items():
                table = table.with_column(name, stated_values(name, [written], Units())[0])
            name = (
                re.split(r"\s*[@(\[]|\b\w+\s*=", header)[0].strip("_ ") or "u"
                if role.at
                else header
            )
            found.append(((name, role.name == ERROR), _with_size(table, dimensions)))
    return found


def _roles(columns: list[RawColumn], flags: Flags) -> list[Role]:
    headers = [each.header for each in columns]
    roles, found = list(map(_role, columns)), [heading(each, role_named) for each in headers]
    stated = {
        column_named("--column", key, headers, found): Role(text)
        if text in (VALUE, ERROR)
        else stated_role(text)
        for key, text in flags.columns
    }
    is_chosen = any(role.name not in (*PLACES, "skip") for role in stated.values())
    roles = [Role() if is_chosen and role.name in (VALUE, ERROR) else role for role in roles]
    for position, role in stated.items():
        is_plain = role.name in (*PLACES, "skip", ERROR)
        roles[position] = role if is_plain else role._replace(name=VALUE)
    return roles


def _role(column: RawColumn) -> Role:
    role, words = role_of(column.header), words_of(column.header)
    joined = "".join(words).lower()
    if column.is_spare or not column.header or role.name in ("skip", "stderr", "side"):
        return Role()
    if _COUNTS.fullmatch(joined):
        return Role("cells" if joined.endswith("steps") else _UNKNOWNS)
    if role.name in PLACES and not is_capital_t(column.header):
        return role
    if any(_ASIDE.fullmatch(word) for word in words if words[1:] or word != "p"):
        return Role()
    if _OF_AN_ERROR.fullmatch(joined):
        return Role(ERROR, at=role.at)
    try:
        is_numeric = column.read(column.header, True).values.dtype.kind in "iufc"
    except InputError:
        return Role()
    at = {name: value for name, value in role.at.items() if name in PLACES}
    return Role(VALUE, at=at) if is_numeric and not is_reference(column.header) else Role()


def _with_size(table: Results, dimensions: int | None) -> Results:
    """From its column h or dt, a count, or else its cells or points."""
    table, counts = with_sizes(table), [name for name in ("cells", _UNKNOWNS) if name in table]
    if "h" in table or ("dt" in table and not counts):
        return table.without(*counts)
    if not counts:
        if "x" not in table and "r" not in table:
            raise InputError(
                f"there is no column of sizes ({', '.join(SIZES[:2])} or N): name one, or give "
                "each file's, as in --at h=0.1,0.05,0.025"
            )
        return table.with_column("h", size_in_space(table))
    if counts == [_UNKNOWNS] and dimensions is None:
        raise InputError("a count of cells or unknowns gives h only with --dimensions 1, 2 or 3")
    count = numbers("the number of cells", table[counts[0]], POSITIVE)
    return table.without(*counts).with_column("h", count ** (-1 / (dimensions or 1)))
