"""Dates and times of day, as loggers and spreadsheets write them."""

import re
from datetime import datetime, time, timedelta

_CLOCK = re.compile(
    r"(\d\d?(?::\d\d(?::\d\d(?:[.,]\d+)?)?|(?=\s*[ap])))\s*(?:([ap])\.?m\.?)?\s*(z|[+-]\d\d:?(?:\d\d)?)?",
    re.IGNORECASE,
)
_DATE = re.compile(r"(\d{4}|\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d?)(?:(?:T|,?\s+)(.+))?", re.ASCII)


def is_date(text: str) -> bool:
    return bool((found := _DATE.fullmatch(text)) and 4 in (len(found[1]), len(found[4])))


def is_clock(text: str) -> bool:
    return bool(_CLOCK.fullmatch(text))


def readings_of(text: str, clock: str = "") -> list[datetime | None]:
    """With the day first, and with the month first; None where that is no date. With the year
    first, both are the same. A `clock` from another column is added to the date."""
    if not (is_date(text) and (found := _DATE.fullmatch(text))):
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
        within_hour = time.fromisoformat(f"00:{rest or '00'}{(found[3] or '').upper()}")
        if not (1 <= hour <= 12 if half else hour < 24 or (hour == 24 and not rest.strip("0:.,"))):
            return None
        hour = hour % 12 + (12 if half == "p" else 0) if half else hour
        return datetime.combine(datetime(*date), within_hour) + timedelta(hours=hour)
    except (ValueError, OverflowError):
        return None
