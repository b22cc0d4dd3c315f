"""What the header of a protocol file says of its columns' order and units."""

import re
from functools import partial
from pathlib import Path

from septa.io._protocols.directions import table
from septa.io._protocols.sequences import gamma
from septa.io._tables.headings import Heading, headers_above, holds_units
from septa.io._tables.sheet import Lines, Row, Sheet
from septa.io._values.section import Section
from septa.io._values.units import parse_unit
from septa.model._basics.checks import Floats
from septa.model._basics.dimensions import Dimension
from septa.model._basics.errors import InputError
from septa.model._basics.names import simplified

_SPELLINGS = {
    **{axis: rf"(?:g|v|dir|bvec|grad)?{axis}(?:dir)?" for axis in "xyz"},
    "b": r"b(?:val(?:ue)?s?)?",
    "|G|": r"\|g\||g|gradient",
    "Delta": r"bigdelta|separation",
    "delta": r"(?:small|little)del(?:ta)?|duration",
    "TE": r"te|echotime",
}


def headed_table(
    sheet: Sheet, above: list[Row], lines: Lines, layout: str
) -> tuple[Floats, dict[str, str]]:
    """The columns in the order of `layout`, and the units that the header gives for them."""
    rows, roles = table(sheet, lines, layout), layout.split()
    for header, cells in headers_above(above, len(roles), partial(_role, names=())):
        names, units = tuple(each.name for each in cells), [each.unit.strip("-") for each in cells]
        found = [_role(name, names) for name in names]
        named = [role for role in found if role in roles]
        if 2 * len(named) < len(roles):
            continue
        if len(set(named)) == len(named) >= len(roles) - 1:
            found = [
                role if role in roles else set(roles).difference(named).pop() for role in found
            ]
        elif all(role in (usual, "") for role, usual in zip(found, roles, strict=True)):
            found = roles
        else:
            raise sheet.error(header.line, f"the header must name the columns {layout}")
        given = {role: unit for role, unit in zip(found, units, strict=True) if unit}
        return rows[:, [found.index(role) for role in roles]], given
    return rows, {}


def stated_unit(section: Section, key: str, path: Path, header: str, kind: Dimension) -> str:
    """The unit that `key` or the file's header gives, or "". If both give one, they must agree."""
    unit: str = section.typed(key, str, header)
    if unit != header and parse_unit(header) not in (None, parse_unit("")):
        by_key, by_header = (
            section.units.convert(str(path), 1.0, each, kind, gamma(section))
            for each in (unit, header)
        )
        if abs(by_key - by_header) > 1e-12 * by_key:
            raise InputError(
                f"{section.field(key)} is {unit!r}, but the header of {path} says {header!r}"
            )
    return unit


def _role(name: str, names: tuple[str, ...]) -> str:
    if simplified(name) in ("delta", "δ"):
        # Only their letter case tells the two apart; if it does not, the usual order holds.
        if names.count(name) > 1:
            return ""
        larger = [each for each in names if simplified(each) in ("delta", "δ") and each < name]
        spelled_alike = any(len(each) == len(name) for each in larger)
        return "delta" if name.islower() or spelled_alike else "Delta"
    simple = simplified(name)
    return next((role for role, form in _SPELLINGS.items() if re.fullmatch(form, simple)), "")


def waveform_headings(above: list[Row], width: int) -> list[Heading]:
    """Of the last row, or of the one before it if the last only gives units."""

    def known(cells: list[Heading]) -> int:
        return sum(bool(_in_waveform(each.name)) for each in cells)

    nearest_rows = above[-2:] if above and holds_units(above[-1]) else above[-1:]
    found = [cells for _, cells in headers_above(nearest_rows, width, _in_waveform)]
    return max(found, key=known, default=[Heading("")] * width)


def _in_waveform(name: str) -> object:
    return re.fullmatch(r"t|time|(g|grad|gradient|amplitude)[xyz]?|[xyz]", simplified(name))


def place_in_waveform(name: str) -> int:
    """Where a named column belongs in t, x, y, z. Unnamed ones keep their order."""
    return 0 if name.lower() in ("t", "time") else 1 + max("xyz".find(name.lower()[-1:] or "x"), 0)


def axis_named(name: str) -> int:
    """The scanner's axis that a lone gradient column names, or else x."""
    return max(place_in_waveform(name) - 1, 0) if _in_waveform(name) else 0
