"""Dates and times of day, as loggers and spreadsheets write them."""

import re
from datetime import datetime, time, timedelta

_CLOCK = re.compile(
    r"(\d\d?(?::\d\d(?::\d\d(?:[.,]\d+)?)?|(?=\s*[ap])))\s*(?:([ap])\.?m\.?)?\s*(z|utc|gmt|[+-]\d\d:?(?:\d\d)?)?",
    re.IGNORECASE,
)
_DATE = re.compile(
    r"(\d{4}|\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d?)(?:(?:T|,?\s+(?:at )?)(.+))?", re.ASCII
)
_DURATION = re.compile(r"(\d{1,6}):([0-5]\d):([0-5]\d(?:[.,]\d+)?)", re.ASCII)
# How the months' names start in English, German, French and Spanish.
_MONTHS = (
    *("jan|jän|ene", "f[eé][bv]", "mar|mär|mrz", "a[pvb]r", "ma[yi]", "jun|juin", "jul|juil"),
    *("aug|aoû|ago", "sep", "o[ck]t", "nov", "de[cz]|déc|dic"),
)
_MONTH = rf"(?P<month>(?:{'|'.join(_MONTHS)})[^\W\d_]{{0,7}})\.?"
_DAY, _YEAR = r"(?P<day>\d\d?)(?:st|nd|rd|th|er|\.)?", r"(?P<year>\d{4})"
_WEEKDAY = r"(?<!\w)(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6}\.?,? +)?"
# With a name for the month no order is open, but for two digits of the year: those come last.
_NAMED = [
    re.compile(rf"{_WEEKDAY}{each}(?!(?<=\d)\d)", re.IGNORECASE)
    for each in (
        rf"{_MONTH} +{_DAY}(?P<clock> \d\d:[\d:]+(?: UTC| GMT)?) {_YEAR}",
        rf"{_YEAR}[-/ ]{_MONTH}[-/ ]{_DAY}",
        rf"{_DAY}(?: de |[-/ ])?{_MONTH}(?: del? |[-/ ]|, )?{_YEAR}(?P<colon>:)?",
        rf"{_MONTH}(?:[-/]| +){_DAY}(?:[-/ ]|, ?){_YEAR}",
        rf"{_DAY}[-/ ]{_MONTH}[-/ ](?P<year>\d\d)(?!:)",
    )
]


def with_numbered_months(text: str) -> str:
    """Returns the text with 1 Mar 2024, March 1st, 2024 or 01-Mar-24 as 2024-3-1."""

    def numbered(found: re.Match[str]) -> str:
        parts = found.groupdict("")
        month = next(k for k, each in enumerate(_MONTHS, 1) if re.match(each, parts["month"], re.I))
        year = int(parts["year"])
        if len(parts["year"]) == 2:
            year += 2000 if year < 69 else 1900  # as POSIX has it
        after = parts.get("clock") or " " * bool(parts.get("colon"))
        return f"{year:04}-{month}-{parts['day']}{after}"

    for pattern in _NAMED if re.search(r"[^\W\d_]{3}", text) else ():
        text = pattern.sub(numbered, text)
    return text


def _date(text: str) -> re.Match[str] | None:
    found = _DATE.fullmatch(text) or _DATE.fullmatch(with_numbered_months(text[:100]))
    return found if found and 4 in (len(found[1]), len(found[4])) else None


def is_date(text: str) -> bool:
    return bool(_date(text))


def is_clock(text: str) -> bool:
    return bool(_CLOCK.fullmatch(text))


def seconds_in(text: str) -> float | None:
    """Returns the length of a duration such as 36:05:00. With two parts, it would be ambiguous."""
    found = _DURATION.fullmatch(text)
    return found and 3600 * int(found[1]) + 60 * int(found[2]) + float(found[3].replace(",", "."))


def readings_of(text: str, clock: str = "") -> list[datetime | None]:
    """With the day first, and with the month first; None where that is no date. With the year
    first, both are the same. A `clock` from another column is added to the date."""
    if not (found := _date(text)):
        return [None, None]
    first, second, third = (int(found[k]) for k in (1, 3, 4))
    orders = (
        [(first, second, third)] * 2
        if len(found[1]) == 4
        else [(third, second, first), (third, first, second)]
    )
    return [_moment(each, clock or found[5] or "0:00") for each in orders]


def _moment(date: tuple[int, int, int], clock: str) -> datetime | None:
    if not (found := _CLOCK.fullmatch(f"{clock}:00" if clock.isdecimal() else clock)):
        return None
    hours, _, rest = found[1].partition(":")
    hour, half = int(hours), (found[2] or "").lower()
    try:
        zone = "Z" if (found[3] or "").isalpha() else found[3] or ""
        within_hour = time.fromisoformat(f"00:{rest or '00'}{zone}")
        if not (1 <= hour <= 12 if half else hour < 24 or (hour == 24 and not rest.strip("0:.,"))):
            return None
        hour = hour % 12 + (12 if half == "p" else 0) if half else hour
        return datetime.combine(datetime(*date), within_hour) + timedelta(hours=hour)
    except (ValueError, OverflowError):
        return None
