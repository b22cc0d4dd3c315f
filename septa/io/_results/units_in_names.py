"""Units that a header holds outside brackets, where only their dimension tells them from words."""

import re
from collections.abc import Iterator
from contextlib import suppress

from septa.io._results.roles import role_named, words_of
from septa.io._values.units import Units, degrees_in, is_common_unit, parse_unit
from septa.model._basics.dimensions import Dimension
from septa.model._basics.errors import InputError

_LABEL = re.compile(r"\w_?[cf]|.*(?i:type|channel|zone)[\s_]?[CFK]")
# Only the density or the molar mass would convert these to other concentrations.
_OF_SOLUTIONS = ("ppm", "ppb", "ppt", "mM", "uM", "nM")
# No longer word is a name joined to a unit, or a quotient with its bar left out.
_LONGEST_JOINED, _LONGEST_QUOTIENT = 16, 6


def converts(unit: str, kind: Dimension, units: Units) -> bool:
    with suppress(InputError):
        units.convert("", 1.0, unit, kind)
        return True
    return False


def is_a_label(header: str, others: list[str]) -> bool:
    """Beside T_A and T_B, the column T_C is a third probe; and T_f is the fluid's."""
    pattern = re.escape(header[:-1]) + "(?![CFK])[A-Z]"
    is_lettered = header.endswith(("C", "F", "K")) and any(re.fullmatch(pattern, k) for k in others)
    return is_lettered or bool(_LABEL.fullmatch(header))


def unit_in_name(header: str, others: list[str], kind: Dimension, units: Units) -> str:
    """Any name may end in a unit that fits, as T_air_degF, TempF and flux_kW_m2 do, or be one.
    Degrees that are spelt out may stand anywhere in it."""
    spaced = "of " + re.sub(r"(?<=[a-z])(?<!deg)(?=[A-Z][a-z]*$)", " ", header)
    for text in () if is_a_label(header, others) else ("of " + header, spaced, spaced.lower()):
        for gap in re.finditer(r"\s+in\s+|\s*[/,]\s*|[_\s]+", text):
            rest = text[gap.end() :]
            is_short = text == f"of {rest}" and len(rest) < len("degC")
            if is_short and (len(rest) == 1 or not is_common_unit(rest)):
                continue
            for each in (rest, *_quotients(rest)):
                unit = parse_unit(each)
                if unit is not None and not unit.dimensionless and converts(each, kind, units):
                    return each
    return degrees if (degrees := degrees_in(header)) and converts(degrees, kind, units) else ""


def _quotients(text: str) -> Iterator[str]:
    """Yields the ways to put back the bar that kW_m2, ug_per_L or ugL lacks."""
    above, *below = re.split(r"_per_|_", text)
    splits = [(above, " ".join(below))]
    if not below and len(text) <= _LONGEST_QUOTIENT:
        splits = [(text[:k], text[k:]) for k in range(1, len(text))]
    for above, below_bar in splits:
        if all(map(is_common_unit, re.findall(r"[^\W\d]+", f"{above} {below_bar}"))):
            yield f"{above}/{below_bar}"


def doubtful_unit(header: str, others: list[str], kind: Dimension, units: Units) -> str:
    """Returns a word of the header, or the end of one as in depthcm, that would change its values
    if it were meant as their unit."""
    words = [] if is_a_label(header, others) else re.findall(r"[^\W\d_]+", header)
    if kind.u and units.u and (shares := [k for k in words if k in _OF_SOLUTIONS and k != units.u]):
        return "" if _changes_nothing(shares[0], kind, units) else shares[0]
    for word in words_of(header) if words else ():
        ends = () if role_named(word) or len(word) > _LONGEST_JOINED else range(1, len(word))
        named = (word[k:] for k in ends if role_named(word[:k]) or word[:k] == "tmp")
        words += [each.upper() if each in "cfk" else each for each in named if each != "s"]
    fitting = (each for each in words if is_common_unit(each) and converts(each, kind, units))
    return next((each for each in fitting if not _changes_nothing(each, kind, units)), "")


def _changes_nothing(unit: str, kind: Dimension, units: Units) -> bool:
    return converts(unit, kind, units) and abs(units.convert("", 1.0, unit, kind) - 1) < 1e-12
