"""The histories of one section, on one clock."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any, TypeVar

from septa.io._values.section import Section
from septa.model._basics import dimensions as dimension
from septa.model._basics.checks import Floats
from septa.model._basics.errors import InputError, warn
from septa.model._functions.curves import Polyline

Given = TypeVar("Given")


@dataclass(frozen=True, eq=False)
class DatedPolyline(Polyline):
    """Its knots count from its first date: one of the `starts`, if day and month are left open."""

    starts: tuple[datetime, ...]


def on_one_clock(
    section: Section, data: Mapping[str, Given], times: Floats | None
) -> dict[str, Given]:
    """t = 0 is the earliest of all their dates. `times` are those asked."""
    dated = {each.starts for each in _leaves(data) if isinstance(each, DatedPolyline)}
    if len(dated) > 1 and max(map(len, dated)) > 1:
        raise InputError(
            f"{section.name}: the histories start on different dates, and one leaves day and month "
            "open: write dates like 2024-01-31"
        )
    if len({starts[0].tzinfo is None for starts in dated}) > 1:
        raise InputError(
            f"{section.name}: one history gives its time zone and another does not: give it in "
            "all, or in none"
        )

    def moved(name: str, given: Any) -> Any:
        if isinstance(given, dict):
            return {key: moved(f"{name}.{key}", each) for key, each in given.items()}
        if isinstance(given, DatedPolyline):
            seconds = (given.starts[0] - min(starts[0] for starts in dated)).total_seconds()
            given = Polyline(
                given.knots + section.units.convert(name, seconds, "s", dimension.TIME),
                given.values,
            )
        if (
            isinstance(given, Polyline)
            and times is not None
            and name.partition(".")[0].endswith(("_value", "_flux"))
        ):
            first, last = given.knots[[0, -1]]
            if times.max() > 0 and (first > times.max() or last <= 0):
                warn(
                    f"{section.field(name)} runs from t = {first:g} to {last:g}, wholly "
                    f"outside the times asked, from 0 to {times.max():g}: it is held at its "
                    "nearest value"
                )
        return given

    return {name: moved(name, each) for name, each in data.items()}


def _leaves(data: Mapping[str, object]) -> Iterator[object]:
    for each in data.values():
        yield from _leaves(each) if isinstance(each, dict) else [each]
