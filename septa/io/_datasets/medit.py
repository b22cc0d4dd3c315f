"""Medit's format, as text or binary, through meshio."""

import re
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from septa.io._datasets import dataset
from septa.io._datasets.dataset import CellBlock, Dataset, Field
from septa.io._values.files import read_bytes
from septa.io._values.signatures import format_of
from septa.model._basics.errors import InputError
from septa.model._basics.limits import MAX_UNPACKED_BYTES

_SHAPES = {
    "line": dataset.LINE,
    "triangle": dataset.TRIANGLE,
    "quad": dataset.QUADRILATERAL,
    "tetra": dataset.TETRAHEDRON,
    "pyramid": dataset.PYRAMID,
    "wedge": dataset.WEDGE,
    "hexahedron": dataset.HEXAHEDRON,
}


def read_medit(path: Path) -> list[Dataset]:
    """Each cell's reference is its region or boundary."""
    import meshio

    data = read_bytes(path, MAX_UNPACKED_BYTES)
    if data.startswith(b"MFEM"):
        raise InputError("it is MFEM's format, not Medit's: save it as .vtk")
    if (is_text := (kind := format_of(path)) == ".mesh") and not data.rstrip().endswith(b"End"):
        raise InputError("it does not close with End, and may be cut short")
    if curved := re.search(rb"[A-Za-z]+[PQ][2-4]\b", data if is_text else b""):
        raise InputError(f"its {curved[0].decode()} are not read: save a curved mesh as .msh")
    with TemporaryDirectory() as folder:  # meshio goes by the suffix
        (copy := Path(folder, f"mesh{kind}")).write_bytes(data)
        found = meshio.medit.read(str(copy))
    blocks = [CellBlock(_SHAPES[each.type], each.data.astype(int)) for each in found.cells]
    references = np.concatenate([[], *found.cell_data["medit:ref"]])
    field = Field("medit:ref", True, np.arange(len(references)), references)
    return [Dataset(found.points, blocks, [field])]
