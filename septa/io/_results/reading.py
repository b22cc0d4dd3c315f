"""Read results, from any source, into one table for each quantity."""

from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from septa.io._results.arrays import ARRAY_SUFFIXES, array_file_source, mapping_source
from septa.io._results.assignment import ColumnRoles
from septa.io._results.flags import Flags, parse_flags
from septa.io._results.levels import as_one, with_sizes
from septa.io._results.projection import projected
from septa.io._results.results import Results
from septa.io._results.sources import Source, table_source
from septa.io._results.stacking import long_tables, stated_values, with_coordinate
from septa.io._values.section import within
from septa.io._values.units import Units
from septa.model._basics.errors import InputError
from septa.model._case import Case
from septa.model._stacks.measure import dimension_of

Given = str | PathLike[str] | Mapping[str, ArrayLike]


def listed_sources(results: Given | Iterable[Given]) -> list[Given]:
    sources = list(results) if isinstance(results, list | tuple) else [results]
    if not sources:
        raise InputError("results must be a file, a mapping of arrays, or a list of them; got none")
    return sources  # type: ignore[return-value]


def name_of(sources: list[Given]) -> str:
    names = [Path(each).name for each in sources if isinstance(each, str | PathLike)]
    return ", ".join(names if len(names) < 5 else [names[0], "…", names[-1]]) or "the results"


def read_results(
    results: Given | Iterable[Given],
    case: Case,
    *,
    column: Any = None,
    at: Any = None,
    normal: Any = None,
    centre: Any = None,
) -> list[Results]:
    """In the case's units. An empty value is NaN, which never passes."""
    units = Units(case.length_unit, case.time_unit, case.capacity_unit, case.u_unit)
    flags, given = parse_flags(column, at, normal, centre, units), listed_sources(results)
    for name, values in flags.at.items():
        if len(values) not in (1, len(given)):
            raise InputError(
                f"--at {name} must have one value, or one for each of the {len(given)} files"
            )
    sources, tables = [_source(each, flags) for each in given], []
    for number, (each, source) in enumerate(zip(given, sources, strict=True)):
        own = flags._replace(
            at={name: [values[number % len(values)]] for name, values in flags.at.items()}
        )
        with within(f"{each}: " if isinstance(each, str | PathLike) else ""):
            tables.append(_tables(source, own, case, units))
    if any(each.keys() != tables[0].keys() for each in tables):
        raise InputError(f"{name_of(given)} must hold the same quantities")
    sizes = [source.size for source in sources]
    with within(f"{name_of(given)}: "):
        return [
            as_one([each[name] for each in tables], sizes, case.medium.length) for name in tables[0]
        ]


def _source(given: Given, flags: Flags) -> Source:
    if not isinstance(given, str | PathLike):
        return mapping_source(given, flags.axes)
    if (path := Path(given)).suffix.lower() in ARRAY_SUFFIXES:
        return array_file_source(path, flags.axes)
    return table_source(
        path, {key for key, _ in flags.columns if isinstance(key, str) and not key.isdigit()}
    )


def _tables(source: Source, flags: Flags, case: Case, units: Units) -> dict[str, Results]:
    tables = long_tables(source, ColumnRoles(source, flags, case), units, dimension_of(case.medium))
    for quantity, table in tables.items():
        for name, written in flags.at.items():
            values, _ = stated_values(name, written, units)
            table = with_coordinate(table, name, values).noting("--at", f"{name} = {written[0]}")
        tables[quantity] = with_sizes(projected(table, flags, case.medium.geometry))
    return tables
