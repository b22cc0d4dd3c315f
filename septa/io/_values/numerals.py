"""Numbers as people, spreadsheets and Fortran write them."""

import re

_PLAIN = r"[+-]?(?:(?:\d+\.?\d*|\.\d+)(?:[ed][+-]?\d+)?|inf(?:inity)?|nan)"
_NUMBER = re.compile(_PLAIN, re.ASCII)
_LEADING = re.compile(rf"({_PLAIN})(?![\d.,])\s*\*?\s*(.*)", re.ASCII | re.IGNORECASE | re.DOTALL)
_SYMBOLS = str.maketrans({"−": "-", "–": "-", "∞": "inf", "\xa0": " ", "\u202f": " "})
# Fortran drops the letter from a three-digit exponent: 0.1234-100.
_BARE_EXPONENT = re.compile(r"(\.\d+)([+-]\d{3})$", re.ASCII)


def to_float(text: str) -> float | None:
    """The number that `text` spells with a decimal point, if it spells one."""
    text = _BARE_EXPONENT.sub(r"\1e\2", text.translate(_SYMBOLS).strip().lower())
    return float(text.replace("d", "e")) if len(text) < 400 and _NUMBER.fullmatch(text) else None


def split_quantity(text: str) -> tuple[float, str] | None:
    """A leading number and the unit after it, which may be empty."""
    if (value := to_float(text)) is not None:
        return value, ""
    match = _LEADING.fullmatch(text.translate(_SYMBOLS).strip()[:400])
    if match is None or match[2] in ("-", "1") or (value := to_float(match[1])) is None:
        return None
    return value, match[2]


def unit_in(text: str) -> str:
    """The unit after a leading number, or ""."""
    _, unit = split_quantity(text) or (0.0, "")
    return unit
