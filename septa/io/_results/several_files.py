"""Files that are parts of one result: one for each field, or for each mesh of an adaptive run."""

import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from pathlib import Path

from septa.io._results.flags import Flags
from septa.io._results.results import Results, stacked
from septa.io._results.roles import SIZES, role_named
from septa.io._results.sources import Source
from septa.io._tables.headings import column_named, heading
from septa.model._basics.errors import InputError, warn

# MOOSE goes on from out.e to out.e-s002 when the mesh changes.
_IN_A_SERIES = re.compile(r"(.*?)(?:-s(\d+))?", re.DOTALL)


def flags_for_each(sources: list[Source], flags: Flags) -> list[Flags]:
    """A `--column` is for the files that have that column. If none has, each is left to say so."""
    has = [[_has_column(each, key) for key, _ in flags.columns] for each in sources]
    is_used = [any(own) for own in zip(*has, strict=True)]
    return [
        flags._replace(
            columns=[k for k, a, b in zip(flags.columns, own, is_used, strict=True) if a or not b]
        )
        for own in has
    ]


def _has_column(source: Source, key: object) -> bool:
    headers = [each.header for each in source.columns]
    with suppress(InputError):
        column_named("", key, headers, [heading(each, role_named) for each in headers])
        return True
    return False


def require_alike_or_apart(
    name: str, quantities: Sequence[Collection[object]], flags: list[Flags]
) -> None:
    """A level that lacks one of the others' quantities, or one of their flags, must not pass."""
    first: dict[object, int] = {}
    for number, own in enumerate(quantities):
        for other in {first.setdefault(each, number) for each in own}:
            if set(own) != set(quantities[other]):
                raise InputError(f"{name} must hold the same quantities, or share none")
            ours, theirs = flags[number].columns, flags[other].columns
            for key, role in [k for k in (*ours, *theirs) if (k in ours) != (k in theirs)]:
                if role_named(role) != "skip":
                    raise InputError(f"{name}: only some have the column {key!r} of --column")


def _place_in_series(path: Path) -> tuple[Path, int]:
    """Returns the first file of its series, and its own number."""
    found = _IN_A_SERIES.fullmatch(path.name)
    assert found
    return path.absolute().parent / found[1], int(found[2] or 1)


def warn_of_later_files(paths: list[Path]) -> None:
    given = set(map(_place_in_series, paths))
    for path in paths:
        first, number = _place_in_series(path)
        later = (f"{first.name}-s{number + 1:0{digits}}" for digits in (3, 4))
        for name in later if (first, number + 1) not in given else ():
            with suppress(OSError):  # the name may be too long
                if (first.parent / name).exists():
                    warn(f"the run in {path} goes on in {name}, which is not checked: give it too")


def as_runs(tables: list[Results], paths: list[Path | None]) -> list[Results]:
    """Joins the files of a series that go on in time, so that its meshes are not taken for levels.
    A time that two of them have is the later one's."""
    runs, latest = dict[int, Results](), dict[Path, int]()
    places = {k: _place_in_series(path) for k, path in enumerate(paths) if path}
    for k in sorted(range(len(tables)), key=lambda k: places[k][1] if k in places else 0):
        table, (first, number) = tables[k], places.get(k, (Path(), 0))
        if number > 1 and first in latest and _goes_on(before := runs[latest[first]], table):
            runs[latest[first]] = stacked([before.take(before["t"] < table["t"].min()), table])
        else:
            runs[k], latest[first] = table, k
    return [runs[k] for k in sorted(runs)]


def _goes_on(before: Results, after: Results) -> bool:
    if "t" not in before or "t" not in after or any(name in after for name in SIZES):
        return False
    return bool(after["t"].max() > before["t"].max() or not before["t"].any())
