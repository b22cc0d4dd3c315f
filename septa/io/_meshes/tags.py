"""From a meshio mesh to ours. The tags are read here, since converters lose or mix them."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from septa.io._meshes.mesh_files import MESH_SUFFIXES, open_mesh
from septa.io._values.files import read_as, read_bytes
from septa.io._values.section import within
from septa.model._basics.checks import Indices
from septa.model._basics.errors import InputError
from septa.model._basics.names import nearest, simplified
from septa.model._meshes.groups import mesh_with_groups
from septa.model._meshes.mesh import Mesh
from septa.model._meshes.validity import require_valid

# For each cell type: its dimension, and where its nodes go in the order of `node_places`.
_CELLS = {
    "triangle": (2, [0, 1, 2]),
    "triangle6": (2, [0, 1, 2, 3, 5, 4]),
    "tetra": (3, [0, 1, 2, 3]),
    "tetra10": (3, [0, 1, 2, 3, 4, 6, 7, 5, 8, 9]),
}
_USUAL_TAGS = re.compile(
    "gmsh:physical|regions?|subdomains|material|(cell)?tags?|cellentityids|nametoread|medit:ref"
)
# A third coordinate that varies by less than this share of the others is none.
_FLAT = 1e-9


def read_mesh(path: Path, scale: float = 1.0, tag: str | None = None) -> Mesh:
    """`scale` multiplies the coordinates, and `tag` names the cell field that holds the regions."""
    if path.suffix.lower() not in MESH_SUFFIXES:
        raise InputError(f"{path} must be a mesh file: {', '.join(MESH_SUFFIXES)}")
    _require_whole_groups(path)
    given = open_mesh(path)
    with within(f"{path}: "):
        dimension = max((block.dim for block in given.cells), default=0)
        blocks = [k for k, block in enumerate(given.cells) if block.dim == dimension]
        kinds = {given.cells[k].type for k in blocks}
        if len(kinds) != 1 or not kinds <= _CELLS.keys():
            raise InputError(
                f"the cell type {' with '.join(sorted(kinds)) or 'none'} is unsupported: it "
                f"must be one of {', '.join(_CELLS)}"
            )
        cells = np.vstack([given.cells[k].data for k in blocks]).astype(int)[
            :, _CELLS[kinds.pop()][1]
        ]
        if cells.min() < 0 or cells.max() >= len(given.points):
            raise InputError("a cell names a node that the file does not have")
        nodes = given.points[cells] * np.float64(scale)
        extent = np.ptp(nodes, axis=(0, 1))
        if (extent[dimension:] > _FLAT * extent.max()).any():
            raise InputError(
                "triangles must lie in a plane of constant z; a surface in 3D is unsupported"
            )
        field = _tag_field(given, blocks, tag)
        faces = [k for k, block in enumerate(given.cells) if block.dim == dimension - 1]
        facets = np.vstack(
            [np.empty((0, dimension), int), *(given.cells[k].data[:, :dimension] for k in faces)]
        )
        boundaries = {
            name: facets[rows] for name, rows in _groups(given, faces, dimension - 1, field).items()
        }
        groups = _groups(given, blocks, dimension, field)
        return require_valid(
            mesh_with_groups(cells[:, : dimension + 1], nodes[..., :dimension], groups, boundaries)
        )


def _tag_field(given: Any, blocks: list[int], asked: str | None) -> str | None:
    whole = [
        name
        for name, parts in given.cell_data.items()
        if all(
            np.size(parts[k]) == len(given.cells[k]) and not (parts[k] % 1).any() for k in blocks
        )
    ]
    if asked is not None and asked not in whole:
        raise InputError(f"tag cannot be {asked!r}: {nearest(asked, whole)}")
    whole = [name for name in whole if name != "gmsh:geometrical"]
    usual = [name for name in whole if _USUAL_TAGS.fullmatch(simplified(name))]
    if asked is None and not usual and len(whole) > 1:
        raise InputError(f"the regions may be in {' or '.join(whole)}: name one with tag")
    return asked or next(iter(usual + whole), None)


def _groups(given: Any, blocks: list[int], dimension: int, field: str | None) -> dict[str, Indices]:
    """The rows of these blocks that each group has. A tag with no name is named by its number."""
    if not blocks:
        return {}
    names = {
        int(pair[0]): name
        for name, pair in given.field_data.items()
        if np.shape(pair) == (2,) and pair[1] == dimension
    }
    groups = {}
    if field is not None:
        tags = np.concatenate([np.ravel(given.cell_data[field][k]) for k in blocks]).astype(int)
        groups = {
            names.get(each, str(each)): np.flatnonzero(tags == each)
            for each in np.unique(tags).tolist()
            if each or field != "gmsh:physical"
        }
    # Version 4.1 gives an entity's second group, and scikit-fem its own, only as sets.
    starts = np.cumsum([0, *(len(given.cells[k]) for k in blocks)])
    for name, parts in given.cell_sets.items():
        own = (np.asarray([] if parts[k] is None else parts[k], int) for k in blocks)
        rows = np.concatenate([start + each for start, each in zip(starts, own, strict=False)])
        if rows.size and not name.startswith("gmsh:"):
            groups[name] = rows
    return groups


def _require_whole_groups(path: Path) -> None:
    """gmsh leaves out the cells of an entity that is in no physical group, which makes a hole."""
    text = read_bytes(path).decode("latin-1")
    if not (
        re.search(r"\$MeshFormat\s+4\.1 0", text)
        and (found := re.search(r"\$Entities\s(.*?)\$EndEntities", text, re.DOTALL))
    ):
        return
    with read_as(path, "a mesh"):
        counts, *entities = (line.split() for line in found[1].strip().splitlines())
        kind, count = ("volume", int(counts[3])) if int(counts[3]) else ("surface", int(counts[2]))
        bare = [each[0] for each in entities[len(entities) - count :] if each[7] == "0"]
    if 0 < len(bare) < count:
        raise InputError(
            f"{path}: the cells of {kind} {', '.join(bare)} are in no region: add them to a "
            f"physical group, or delete the {kind}"
        )
