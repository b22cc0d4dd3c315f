"""From a file to a mesh, with its regions and its named facets."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from septa.io._datasets.dataset import Dataset, Field
from septa.io._datasets.formats import read_datasets
from septa.io._meshes.joining import joined
from septa.io._meshes.periodic import with_seams
from septa.io._meshes.simplices import Simplices, cells_of, simplices_of
from septa.io._values.section import within
from septa.model._basics.checks import Indices
from septa.model._basics.errors import InputError, warn
from septa.model._basics.names import nearest, simplified
from septa.model._meshes.groups import mesh_with_groups
from septa.model._meshes.mesh import Mesh
from septa.model._meshes.simplex import unique_rows
from septa.model._meshes.validity import require_valid

_PHYSICAL, _GEOMETRICAL = "gmsh:physical", "gmsh:geometrical"
_USUAL_TAGS = re.compile(
    r"gmsh:physical|(region|subdomain|material|attribute)s?(ids?)?|cellentityids|nametoread"
    r"|(cell|mesh|volume)?(tag|marker)s?|medit:ref"
)
_BOOKKEEPING = re.compile(r".*(rank|partition|proc(ess(or)?)?(id)?$|ghost|global|owner).*|part|pid")
# A third coordinate that varies by less than this share of the others is none.
_FLAT = 1e-9


def read_mesh(
    path: Path,
    scale: float = 1.0,
    tag: str | None = None,
    periodic: bool | None = None,
    facet_file: Path | None = None,
) -> Mesh:
    """See `Domain.read`."""
    given = joined([*read_datasets(path), *(_facets_in(facet_file) if facet_file else [])])
    with within(f"{path}: "):
        for fault in given.faults if tag in (None, _PHYSICAL) else ():
            raise InputError(fault)
        for doubt in given.doubts:
            warn(f"{path}: {doubt}")
        dimension, cells = given.dimension, cells_of(given)
        # A file lists a cell once for each of its groups, or again with its tags.
        first, kind = unique_rows(np.sort(cells.nodes[:, : dimension + 1], axis=1))
        kept = np.sort(first)
        nodes = given.points[cells.nodes[kept]] * np.float64(scale)
        extent = np.ptp(nodes, axis=(0, 1))
        if (extent[dimension:] > _FLAT * extent.max()).any():
            raise InputError(
                "triangles must lie in a plane of constant z; a surface in 3D is unsupported"
            )
        facets, place = simplices_of(given, dimension - 1), np.searchsorted(kept, first[kind])
        field = _tag_field(path, given, cells.cell, tag)
        regions = {
            name: np.unique(place[rows]) for name, rows in _groups(given, cells.cell, field).items()
        }
        named = _groups(given, facets.cell, field) or _facet_tags(given, facets.cell)
        mesh = mesh_with_groups(
            cells.nodes[kept, : dimension + 1],
            nodes[..., :dimension],
            regions,
            {name: facets.nodes[rows] for name, rows in named.items()},
        )
        mesh = replace(require_valid(mesh), notes=_notes(cells))
        if periodic:
            return with_seams(mesh, given.points[:, :dimension] * scale, given.periodic)
        if periodic is None and any(map(len, given.periodic)):
            warn(
                f"{path} has periodic pairs, but its sides are taken as walls: set periodic to "
                "true or false"
            )
        return mesh


def _facets_in(path: Path) -> list[Dataset]:
    """They hold at every time."""
    return [replace(each, time=None) for each in read_datasets(path)]


def _notes(cells: Simplices) -> list[str]:
    shapes = " and ".join(shape.name for shape in cells.cut)
    parts = "triangles" if cells.nodes.shape[1] == 3 else "tetrahedra"
    return [f"Each {shapes} of the mesh was cut into {parts}."] if shapes else []


def _whole_fields(given: Dataset, cells: Indices) -> dict[str, list[Field]]:
    """The fields that have a whole number on some of these cells, and no other number on any."""
    found, spoilt = dict[str, list[Field]](), set()
    for field in given.fields:
        values = field.values[np.isin(field.rows, cells)]
        if values.size != len(values) or (values % 1).any():
            spoilt.add(field.name)
        elif values.size:
            found.setdefault(field.name, []).append(field)
    return {name: parts for name, parts in found.items() if name not in spoilt}


def _tag_field(path: Path, given: Dataset, cells: Indices, asked: str | None) -> str | None:
    """None stands for the file's own groups."""
    whole = list(_whole_fields(given, cells))
    if asked in whole:
        return asked
    if asked not in (None, _PHYSICAL):
        raise InputError(f"tag cannot be {asked!r}: {nearest(str(asked), whole)}")
    if _groups(given, cells, None):
        return None
    if usual := [name for name in whole if _USUAL_TAGS.fullmatch(simplified(name))]:
        return usual[0]
    ignored = [name for name in whole if _BOOKKEEPING.fullmatch(simplified(name))]
    whole = [name for name in whole if name not in (*ignored, _GEOMETRICAL)]
    if len(whole) > 1:
        raise InputError(f"the regions may be in {' or '.join(whole)}: name one with tag")
    if whole and len(_groups(given, cells, whole[0])) > 1:
        warn(f"{path}: the cell field {whole[0]!r} is taken for the regions; name it with tag")
    elif ignored and not whole:
        warn(
            f"{path} is read as one region, since {ignored[0]!r} seems to say which process had "
            "each cell. If it holds the regions, name it with tag"
        )
    return next(iter(whole), None)


def _groups(given: Dataset, cells: Indices, field: str | None) -> dict[str, Indices]:
    """Which of these `cells` each group has. A field's tags are named by their numbers."""
    members = given.groups
    if parts := _whole_fields(given, cells).get(field or ""):
        rows = np.concatenate([each.rows for each in parts])
        tags = np.concatenate([each.values.ravel() for each in parts]).astype(int)
        used = np.unique(tags[np.isin(rows, cells)]).tolist()
        members = {str(each): rows[tags == each] for each in used if each or field != _PHYSICAL}
    found = {name: np.flatnonzero(np.isin(cells, rows)) for name, rows in members.items()}
    return {name: rows for name, rows in found.items() if rows.size}


def _facet_tags(given: Dataset, facets: Indices) -> dict[str, Indices]:
    """From fields of their own, as FEniCSx writes them. Of several, each tag has its field's
    name."""
    fields = [
        name
        for name in _whole_fields(given, facets)
        if name != _GEOMETRICAL and not _BOOKKEEPING.fullmatch(simplified(name))
    ]
    return {
        tag if len(fields) == 1 else f"{field} {tag}": rows
        for field in fields
        for tag, rows in _groups(given, facets, field).items()
    }
