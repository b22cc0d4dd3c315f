"""Numbers as people, spreadsheets and Fortran write them."""

import re

_PLAIN = r"[+-]?(?:(?:\d+\.?\d*|\.\d+)(?:[ed][+-]?\d+)?|inf(?:inity)?|nan)"
_NUMBER = re.compile(_PLAIN, re.ASCII)
_LEADING = re.compile(rf"({_PLAIN})(?![\d.,])\s*\*?\s*(.*)", re.ASCII | re.IGNORECASE | re.DOTALL)
_SYMBOLS = str.maketrans(
    {"−": "-", "–": "-", "∞": "inf", "\xa0": " ", "\u202f": " ", "\u2009": " "}
)
# Fortran drops the letter from a three-digit exponent: 0.1234-100.
_BARE_EXPONENT = re.compile(r"(\.\d+)([+-]\d{3})$", re.ASCII)
# What Microsoft's compilers print for a value that is not finite.
_OF_WINDOWS = re.compile(r"[+-]?(?:nan\(\w*\)|1\.#(?:[qs]nan|ind|inf)\S*)", re.IGNORECASE)
SPACED_THOUSANDS = re.compile(r"(?<![\d.])\d{1,3}(?: \d{3})+(?!\d)", re.ASCII)
_RAISED = str.maketrans("⁻⁺⁰¹²³⁴⁵⁶⁷⁸⁹", "-+0123456789")
_POWER_OF_TEN = re.compile(
    r"(?:([+-]?[\d.]+)\s*[×x*·⋅ ]\s*)?10"
    r"(?:(?:\^|\*\*)[({]?([+-]?\d{1,3})[)}]?|([⁻⁺]?[⁰¹²³⁴-⁹]{1,3}))(?![\d.^])"
)
_UNSIGNED = r"(?:\d+\.?\d*|\.\d+)(?:[eEdD][+-]?\d+)?"
_COMPLEX = re.compile(rf"\(?([+-]?{_UNSIGNED}(?=[+-]))?\+?([+-]?{_UNSIGNED})\*?(?:im|[ijIJ])\)?")
# As C++ and Fortran write a pair, and as MATLAB and Julia space a sum.
_PAIR = re.compile(rf"\(\s*([+-]?{_UNSIGNED})\s*,\s*([+-]?{_UNSIGNED})\s*\)")
_SPACED_SUM = re.compile(rf"(?<=[\d.]) ([+-]) ({_UNSIGNED}\*?(?:im|[ijIJ]))\b")


def standard_spelling(text: str) -> str:
    """With a leading 1 300 000 as 1300000, and 2 × 10^-3 as 2e-3."""
    text = text.translate(_SYMBOLS).strip()[:400]
    if _OF_WINDOWS.fullmatch(text):
        return "nan"
    if " " in text and (grouped := SPACED_THOUSANDS.match(text, text[0] in "+-")):
        text = text.replace(grouped[0], grouped[0].replace(" ", ""), 1)
    if "10" in text and (power := _POWER_OF_TEN.match(text)):
        exponent = power[2] or power[3].translate(_RAISED)
        text = f"{power[1] or 1}e{exponent}{text[power.end() :]}"
    return text


def join_complex(line: str) -> str:
    """A line of numbers, with each complex one as a single word."""
    return _SPACED_SUM.sub(r"\1\2", _PAIR.sub(r"\1+\2j", line))


def to_complex(text: str) -> complex | None:
    if not (found := _COMPLEX.fullmatch(join_complex(text.translate(_SYMBOLS)).strip()[:400])):
        return None
    return complex(to_float(found[1] or "0") or 0.0, to_float(found[2]) or 0.0)


def to_float(text: str) -> float | None:
    """The number that `text` spells with a decimal point, if it spells one."""
    text = _BARE_EXPONENT.sub(r"\1e\2", standard_spelling(text).lower())
    return float(text.replace("d", "e")) if len(text) < 400 and _NUMBER.fullmatch(text) else None


def split_quantity(text: str) -> tuple[float, str] | None:
    """A leading number and the unit after it, which may be empty."""
    if (value := to_float(text)) is not None:
        return value, ""
    match = _LEADING.fullmatch(standard_spelling(text))
    if match is None or match[2] in ("-", "1") or (value := to_float(match[1])) is None:
        return None
    return value, match[2]


def unit_in(text: str) -> str:
    """The unit after a leading number, or ""."""
    _, unit = split_quantity(text) or (0.0, "")
    return unit
