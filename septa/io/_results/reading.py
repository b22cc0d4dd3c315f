"""Read results, from any source, into one table for each quantity."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from septa.io._datasets.formats import READERS
from septa.io._results.arrays import ARRAY_SUFFIXES, array_file_source, mapping_source
from septa.io._results.assignment import RolesInCase
from septa.io._results.conventions import (
    along_x,
    dimensions_as_written,
    per_area,
    within_own_layers,
)
from septa.io._results.fields import field_source
from septa.io._results.flags import Flags, parse_flags
from septa.io._results.levels import as_one, size_of, with_sizes
from septa.io._results.on_meshes import joined_on_mesh, with_boundaries
from septa.io._results.placement import Placement, placed, placements_of, with_radius_as_x
from septa.io._results.results import Results, Rival
from septa.io._results.several_files import (
    as_runs,
    flags_for_each,
    require_alike_or_apart,
    warn_of_later_files,
)
from septa.io._results.sources import Source, table_source
from septa.io._results.stacking import long_tables, stated_values, with_coordinate
from septa.io._results.times import chosen_times, with_times
from septa.io._values.section import within
from septa.io._values.signatures import format_of
from septa.io._values.units import Units
from septa.model._basics.errors import InputError
from septa.model._case import Case, solution_of
from septa.model._equations.coupled import Coupled, shape_of
from septa.model._stacks.geometry import bounded
from septa.model._stacks.medium import Medium

Given = str | PathLike[str] | Mapping[str, ArrayLike]
_UNREAD_FORMATS = {
    r"\.bp\d?": "it is ADIOS2's; from FEniCSx, write with XDMFFile or VTKFile instead of VTXWriter",
    r"\.(med|cgns|nc|plt|foam|mph|odb|rst|rth)": "export it as .vtu, or as a table",
}


def listed_sources(results: Given | Iterable[Given]) -> list[Given]:
    sources = list(results) if isinstance(results, list | tuple) else [results]
    if not sources:
        raise InputError("results must be a file, a mapping of arrays, or a list of them; got none")
    return sources  # type: ignore[return-value]


def name_of(sources: list[Given]) -> str:
    names = [Path(each).name for each in sources if isinstance(each, str | PathLike)]
    return ", ".join(names if len(names) < 5 else [names[0], "…", names[-1]]) or "the results"


def read_results(results: Given | Iterable[Given], case: Case, **stated: Any) -> list[Results]:
    """In the case's units, with the flags that are `stated`. An empty value is NaN."""
    units = Units(case.length_unit, case.time_unit, case.capacity_unit, case.u_unit)
    fields = list(case.medium.fields) if isinstance(case.medium, Coupled) else []
    given = listed_sources(results)
    flags = parse_flags(units, len(given), fields=fields, **stated)
    tables, body = [], shape_of(case.medium)
    paths = [Path(each) if isinstance(each, str | PathLike) else None for each in given]
    sources = [source_of(each, flags) for each in given]
    warn_of_later_files([each for each in paths if each])
    own_flags, with_cells = flags_for_each(sources, flags), any(map(solution_of, case.requests))
    for path, source, own in zip(paths, sources, own_flags, strict=True):
        own = own if isinstance(body, Medium) else with_boundaries(own, source, body)
        with within(f"{path}: " if path else ""):
            roles = RolesInCase(source, own, units, case)
            tables.append(
                long_tables(source, roles, units, dimensions_as_written(flags, body), with_cells)
            )
    require_alike_or_apart(name_of(given), tables, own_flags)
    with within(f"{name_of(given)}: "):
        by_run = []
        for key in dict.fromkeys(key for each in tables for key in each):
            files = [number for number, each in enumerate(tables) if key in each]
            own = _for_those_that_lack_it(flags.of_files(files), tables[files[0]][key], tables)
            found = at_stated_places([tables[k][key] for k in files], own, units)
            by_run.append(as_runs(found, [paths[k] for k in files]))
        flags.require_use([each[0] for each in by_run])
        if isinstance(body, Medium):
            return [_joined(each, flags, body) for each in by_run]
        return [chosen_times(joined_on_mesh(each, flags, body), flags.after) for each in by_run]


def _for_those_that_lack_it(
    flags: Flags, table: Results, files: list[dict[tuple[str, str], Results]]
) -> Flags:
    """`--at x=1` places a global variable, and leaves the field beside it where it is."""
    lacked = {name for own in files for each in own.values() for name in "xyz" if name not in each}
    at = {name: own for name, own in flags.at.items() if not (name in lacked and name in table)}
    return flags._replace(at=at)


def at_stated_places(tables: list[Results], flags: Flags, units: Units) -> list[Results]:
    """The tables of one quantity, each from one file, with the coordinates of `--at`."""
    for name, written in flags.at.items():
        values = np.concatenate([stated_values(name, [each], units)[0] for each in written])
        if name == "t":
            tables = with_times(tables, values)
        else:
            pairs = zip(tables, np.resize(values, len(tables)), strict=True)
            tables = [with_coordinate(table, name, value) for table, value in pairs]
        tables = [
            each.noting("--at", f"{name} = {written[k % len(written)]}")
            for k, each in enumerate(tables)
        ]
    if flags.after is None:
        return tables
    return [each.noting("--after", f"t from {flags.after:.10g} on") for each in tables]


def _joined(tables: list[Results], flags: Flags, medium: Medium) -> Results:
    """The body lies alike in every file. The latest and finest shows best how."""
    tables = [with_radius_as_x(each, medium.geometry) for each in tables]
    columns = [[each[k] for k in ("x", "y", "z", "x_right") if k in each] for each in tables]
    places = (np.linalg.norm(each, axis=0) for each in columns if each)
    medium = bounded(
        medium, *places, *(np.linalg.norm(k.cells, axis=-1) for k in tables if k.cells is not None)
    )

    def read(placement: Placement) -> Results:
        found = (within_own_layers(placed(each, placement, flags), medium) for each in tables)
        sized = [
            with_sizes(along_x(per_area(each, flags, medium), flags, medium)) for each in found
        ]
        return chosen_times(as_one(sized, partial(size_of, length=medium.length)), flags.after)

    latest = max(tables, key=lambda each: (np.max(each.columns.get("t", 0)) > 0, len(each)))
    first, *others = placements_of(latest, flags, medium)
    rivals = (Rival(each.flags, partial(read, each), each.is_mirrored) for each in others)
    return replace(read(first), rivals=tuple(rivals))


def source_of(given: Given, flags: Flags) -> Source:
    if not isinstance(given, str | PathLike):
        return mapping_source(given, flags.axes)
    if (kind := format_of(path := Path(given))) in ARRAY_SUFFIXES:
        return array_file_source(path, flags.axes)
    if kind in READERS:
        return field_source(path, flags.fields)
    for pattern, advice in _UNREAD_FORMATS.items():
        if re.fullmatch(pattern, kind):
            raise InputError(f"{path} is not read: {advice}")
    named = {key for key, _ in flags.columns if isinstance(key, str) and not key.isdigit()}
    return table_source(path, {*named, *flags.fields})
