"""The one parser of headers. Each kind of file supplies only the names that it knows."""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from septa.io._tables.sheet import Row
from septa.io._values.numerals import to_float
from septa.io._values.units import degrees_in, parse_unit
from septa.model._basics.errors import InputError
from septa.model._basics.names import nearest, simplified

# Longer cells are sentences, and are not searched further.
_LONGEST = 200
_BRACKETED = re.compile(r"([^(\[]*)[(\[](.*)[)\]]([^)\]]*)")
# In T(x, t), the brackets hold no unit.
_ARGUMENTS = re.compile(r"(?<=\w)\((?:[xyzr]|[xyzrt](?:, ?[xyzrt])+)\)")
_GAP = re.compile(r"\s+in\s+|\s*[/,]\s*|[_\s]")
EMPTY = {"", "-", "–", "—", "na", "n/a", "#n/a", "none", "null"}

# Whether a name means something in this kind of file.
Knows = Callable[[str], object]


class Heading(NamedTuple):
    """`remark` is whatever follows a unit in brackets."""

    name: str
    unit: str = ""
    remark: str = ""


def heading(cell: str, knows: Knows) -> Heading:
    """Reads `t`, `t (ms)`, `t [ms]`, `t / ms`, `t in ms`, `t, ms`, `t_ms` and `t ms`."""
    cell = cell[:_LONGEST]
    if knows(cell) or cell.lower() in EMPTY:  # n/a is no n in years
        return Heading(cell)
    found = Heading(cell := _ARGUMENTS.sub("", cell))
    if bracketed := _BRACKETED.fullmatch(cell):
        found = Heading(*(part.strip() for part in bracketed.groups()))
        if parse_unit(found.unit) is None and (degrees := degrees_in(found.name)):
            return heading(found.name, knows)._replace(unit=degrees)  # Temp °F (S/N 123)
    for gap in [] if knows(found.name) else _GAP.finditer(cell):
        name, unit = cell[: gap.start()], cell[gap.end() :].strip()
        # In "S / 1" the number is a unit, but in "T_1" it is a part of the name.
        is_a_count = gap[0] == "_" and to_float(unit) is not None
        if knows(name) and not is_a_count and parse_unit(unit) is not None:
            return Heading(name, unit)
    return found


def holds_units(row: Row) -> bool:
    cells = [cell.strip("[]") for cell in row.cells if cell.lower() not in EMPTY]
    named = 2 * sum(to_float(cell) is None for cell in cells) >= max(len(cells), 1)
    dashes = "-" in row.cells and set(row.cells) <= {"", "-"}
    return dashes or (named and all(parse_unit(cell) is not None for cell in cells))


def headings(names: Row, knows: Knows, below: Row | None = None) -> list[Heading]:
    """A header's cells. Those with no unit of their own take one from a row of units `below`."""
    found = [heading(cell, knows) for cell in names.cells]
    for position, unit in enumerate(
        below.cells[: len(found)] if below and holds_units(below) else []
    ):
        unit = unit[1:-1] if unit[:1] in ("(", "[") and unit[-1] in ")]" else unit
        found[position] = found[position]._replace(unit=found[position].unit or unit)
    return found


def headers_above(
    above: list[Row], width: int, knows: Knows
) -> Iterator[tuple[Row, list[Heading]]]:
    """The rows that could head a block of numbers so wide, nearest first."""
    for index in reversed(range(len(above))):
        if len(above[index].cells) == width:
            below = above[index + 1] if index + 1 < len(above) else None
            yield above[index], headings(above[index], knows, below)


def column_named(field: str, key: object, headers: list[str], found: list[Heading]) -> int:
    """A column's position, from its header, its name without the unit, or its number from 1."""
    text = str(key).strip()
    for spellings in (headers, [each.name for each in found]):
        for same in (str, simplified):
            matches = [i for i, each in enumerate(spellings) if same(each) == same(text)]
            if len(matches) == 1 and isinstance(key, str):
                return matches[0]
    if text.isascii() and text.isdigit() and 1 <= int(text[:9]) <= len(headers):
        return int(text) - 1
    titles = [each for each in headers if each][:40]
    others = f"{nearest(text, titles)}; or " if titles else ""
    raise InputError(
        f"{field}: no single column is {text!r}: {others}a number from 1 to {len(headers)}"
    )
