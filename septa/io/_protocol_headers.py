"""What the header of a protocol file says of its columns' order and units."""

import re
from pathlib import Path

from septa.io._directions import Lines, table
from septa.io._section import Section, simplified
from septa.io._sequences import gamma
from septa.io._sheet import BRACKETED, Row, Sheet
from septa.io._units import Dimension, parse_unit
from septa.model._checks import Floats
from septa.model._errors import InputError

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
    for header in reversed([row for row in above if len(row.cells) == len(roles)]):
        names, units = zip(*map(_name_and_unit, header.cells), strict=True)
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


def _name_and_unit(cell: str) -> tuple[str, str]:
    if bracketed := BRACKETED.fullmatch(cell[:200]):
        return bracketed[1].strip(), bracketed[2].strip(" -")
    for gap in [] if _role(cell, ()) else re.finditer(r"\s+in\s+|\s*/\s*|[_\s]", cell[:200]):
        name, unit = cell[: gap.start()], cell[gap.end() :]
        if _role(name, ()) and parse_unit(unit) is not None:
            return name, unit
    return cell, ""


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
