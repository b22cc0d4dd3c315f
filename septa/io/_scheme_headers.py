"""A header above a scheme's numbers overrides the format's order of columns and its units."""

import re

from septa.io._directions import Lines, table
from septa.io._section import simplified
from septa.io._sheet import Row, Sheet
from septa.io._units import parse_unit
from septa.model._checks import Floats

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


def _name_and_unit(cell: str) -> tuple[str, str]:
    if bracketed := re.fullmatch(r"([^(\[]*)[(\[](.*)[)\]]", cell[:200]):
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
