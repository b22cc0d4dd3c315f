"""Open a mesh file, within the limit on its unpacked size."""

import io
import math
import re
from contextlib import redirect_stderr
from pathlib import Path
from typing import Any

import numpy as np

from septa.io._values.files import read_as, read_bytes, require_unpacked_size

MESH_SUFFIXES = (".vtu", ".vtk", ".xdmf", ".xmf", ".msh")
# What a point or a cell takes in memory, about.
_BYTES_EACH = 64


def open_mesh(path: Path) -> Any:
    """A meshio mesh."""
    import meshio

    readers = {".vtu": meshio.vtu, ".vtk": meshio.vtk, ".msh": meshio.gmsh}
    _require_stated_size(path)
    # meshio prints its remarks, and its general reader leaves the program on a bad file.
    with read_as(path, "a mesh"), redirect_stderr(io.StringIO()):
        return readers.get(path.suffix.lower(), meshio.xdmf).read(str(path))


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
    counts = re.findall(rb'NumberOf(?:Points|Cells)="\s*(\d{1,18})', data)
    shapes = re.findall(rb'<DataItem[^>]*Dimensions="([\d ]{1,60})"', data)
    arrays = sum(math.prod(map(int, shape.split())) for shape in shapes)
    require_unpacked_size(path, _BYTES_EACH * sum(map(int, counts)) + 8 * arrays)
