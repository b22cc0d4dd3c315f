"""Results for a case on a mesh: their points stay as they are, and a flux may be a boundary's."""

import re

from septa.io._results.flags import Flags
from septa.io._results.levels import as_one, size_in_space, with_sizes
from septa.io._results.results import Results
from septa.io._results.roles import is_reference, value_in
from septa.io._results.sources import Source
from septa.model._basics.errors import InputError
from septa.model._basics.names import index_of, simplified
from septa.model._meshes.regions import Regions


def with_boundaries(flags: Flags, source: Source, domain: Regions) -> Flags:
    """The total flux through a boundary is headed `flux_wall`, or is `flux @ boundary=wall`. It
    gets that boundary's number as its index."""

    def numbered(found: re.Match[str]) -> str:
        return f"index={index_of('--column', found[1].strip(), domain.boundaries, 'boundary')}"

    columns = [(key, re.sub(r"boundary\s*=([^,]*)", numbered, role)) for key, role in flags.columns]
    stated = {str(key) for key, _ in columns}
    names = {simplified(name): k for k, name in enumerate(domain.boundaries) if not name.isdigit()}
    for position, column in enumerate(source.columns, 1):
        header = column.header
        rest = re.sub("(heat|total)?flux", "", simplified(header))
        is_free = not (stated & {header, str(position)} or is_reference(header))
        is_free &= column.at_points or not column.is_spare
        if is_free and value_in(header) == "flux" and rest in names:
            columns.append((position, f"flux @ index={names[rest]}"))
    return flags._replace(columns=columns)


def _in_half_section(table: Results) -> Results:
    """The radius and the axis may be headed r and z."""
    for name, meant in (("r", "x"), ("z", "y")):
        if name in table and meant not in table:
            table = table.with_column(meant, table[name], table.precision[name]).without(name)
    return table


def joined_on_mesh(tables: list[Results], flags: Flags, domain: Regions) -> Results:
    if (
        flags.normal is not None
        or flags.centre is not None
        or flags.area
        or flags.flux_sign in ("+x", "-x")
    ):
        raise InputError(
            "on a mesh, points are in its own coordinates and a flux is outward or inward: "
            "--normal, --centre, --area and a flux along x have no use"
        )
    tables = [_in_half_section(each) if domain.axisymmetric else each for each in tables]
    for name in {"r", "x_left", "side"} & tables[0].columns.keys():
        raise InputError(
            f'on a mesh, {name} has no use: give x, y and z, and add --column "{name}=skip"'
        )
    if flags.flux_sign == "inward" and "flux" in tables[0]:
        tables = [
            each.with_column("flux", -each["flux"], each.precision["flux"]) for each in tables
        ]
    return as_one(list(map(with_sizes, tables)), size_in_space)
