"""Open a mesh file, within the limit on its unpacked size."""

import io
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from septa.io._values.files import read_as, read_bytes, read_text, require_unpacked_size
from septa.model._basics.errors import InputError

MESH_SUFFIXES = (".vtu", ".vtk", ".xdmf", ".xmf", ".msh")
# What a point or a cell takes in memory, about.
_BYTES_EACH = 64


def open_mesh(path: Path) -> Any:
    """A meshio mesh."""
    import meshio

    readers = {".vtu": meshio.vtu, ".vtk": meshio.vtk, ".msh": meshio.gmsh}
    _require_stated_size(path)
    # meshio prints its remarks, and its general reader leaves the program on a bad file.
    with read_as(path, "a mesh"), redirect_stderr(io.StringIO()), _plainly_saved(path) as plain:
        return readers.get(path.suffix.lower(), meshio.xdmf).read(str(plain))


@contextmanager
def _plainly_saved(path: Path) -> Iterator[Path]:
    """meshio takes gmsh's text with no byte-order mark, and no line ends but \\n or \\r\\n."""
    if path.suffix.lower() != ".msh" or re.match(rb"\$\w+\r?\n", read_bytes(path)):
        yield path
        return
    if not (text := read_text(path).lstrip()).startswith("$"):
        raise InputError(f"{path} is not a mesh that can be read: gmsh's start with $MeshFormat")
    with TemporaryDirectory() as folder:
        (copy := Path(folder, path.name)).write_bytes(text.encode())
        yield copy


def open_steps(path: Path) -> list[tuple[float | None, Any]]:
    """The mesh with its fields, at each time that the file states."""
    import meshio

    data = read_bytes(path)
    if path.suffix.lower() not in (".xdmf", ".xmf") or b"Temporal" not in data:
        mesh = open_mesh(path)
        stated = [
            np.ravel(v) for k, v in mesh.field_data.items() if k.lower() in ("time", "timevalue")
        ]
        return [(float(stated[0][0]) if stated and stated[0].size == 1 else None, mesh)]
    _require_stated_size(path)
    with read_as(path, "a time series"), meshio.xdmf.TimeSeriesReader(str(path)) as series:
        points, cells = series.read_points_cells()
        steps = map(series.read_data, range(series.num_steps))
        return [
            (t, meshio.Mesh(points, cells, at_points, in_cells)) for t, at_points, in_cells in steps
        ]


def _require_stated_size(path: Path) -> None:
    data = read_bytes(path)
    counts = re.findall(rb'NumberOf(?:Points|ColumnValues)="\s*(\d{1,18})', data)
    shapes = re.findall(rb'<DataItem[^>]*Dimensions="([\d ]{1,60})"', data)
    arrays = sum(math.prod(map(int, shape.split())) for shape in shapes)
    require_unpacked_size(path, _BYTES_EACH * sum(map(int, counts)) + 8 * arrays)
