"""Dates and times of day, as loggers and spreadsheets write them."""

import re
from datetime import datetime, time, timedelta

# A date may start with its day, its month or its year.
ORDERS = 3
_CLOCK = re.compile(
    r"(\d\d?(?::\d\d(?::\d\d(?:[.,]\d+)?)?|(?=\s*[ap])))\s*(?:([ap])\.?m\.?)?\s*(z|utc|gmt|[+-]\d\d:?(?:\d\d)?)?",
    re.IGNORECASE,
)
_DATE = re.compile(
    r"(\d{4}|\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d?)(?:(?:T|,?\s+(?:at )?)(.+))?", re.ASCII
)
_DURATION = re.compile(r"\d{1,6}(?::[0-5]\d)+(?:[.,]\d+)?", re.ASCII)
_CLOCK_FORMAT = re.compile(r"(?i)(?<![a-z])(?:dd?|hh?|mm?)(?::([a-z])\1?)+(?![a-z])")
_SECONDS = {"d": 86400, "h": 3600, "m": 60, "s": 1}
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
        after = parts.get("clock") or " " * bool(parts.get("colon"))
        return f"{_year(parts['year']):04}-{month}-{parts['day']}{after}"

    for pattern in _NAMED if re.search(r"[^\W\d_]{3}", text) else ():
        text = pattern.sub(numbered, text)
    return text


def _date(text: str) -> re.Match[str] | None:
    found = _DATE.fullmatch(text) or _DATE.fullmatch(with_numbered_months(text[:100]))
    return found if found and (len(found[1]) == 4 or len(found[4]) > 1) else None


def is_date(text: str) -> bool:
    return bool(_date(text))


def is_clock(text: str) -> bool:
    return bool(_CLOCK.fullmatch(text))


def is_duration(text: str) -> bool:
    return bool(_DURATION.fullmatch(text))


def clock_format_in(header: str) -> str:
    """Returns a letter for each part of the format that it states, such as "ms" for mm:ss."""
    found = _CLOCK_FORMAT.search(header)
    return "".join(each[0] for each in found[0].lower().split(":")) if found else ""


def seconds_in(text: str, letters: str) -> float | None:
    """Returns the length of a duration such as 36:05:00, if it has a part for each letter."""
    parts = text.replace(",", ".").split(":")
    if not is_duration(text) or len(parts) != len(letters) or letters not in "".join(_SECONDS):
        return None
    return sum(float(each) * _SECONDS[k] for each, k in zip(parts, letters, strict=True))


def readings_of(text: str, clock: str = "") -> list[datetime | None]:
    """With the day, the month and the year first; None where that is no date. Orders that the form
    rules out repeat another. A `clock` from another column is added to the date."""
    if not (found := _date(text)):
        return [None] * ORDERS
    first, last, middle = found[1], found[4], int(found[3])
    orders = [(_year(last), middle, int(first)), (_year(last), int(first), middle)]
    orders.append((_year(first), middle, int(last)))
    if len(first) == 4:
        orders = orders[2:] * ORDERS
    elif len(last) == 4 or len(first) == 1 or found[2] == ".":
        orders[2] = orders[0]
    return [_moment(each, clock or found[5] or "0:00") for each in orders]


def _year(text: str) -> int:
    """Two digits count as POSIX has it."""
    year = int(text)
    return year if len(text) > 2 else year + (2000 if year < 69 else 1900)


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
