"""TetGen's and Triangle's files: .node and .ele, and beside them .face or .edge if there is one."""

from pathlib import Path

import numpy as np

from septa.io._datasets import dataset
from septa.io._datasets.dataset import CellBlock, Dataset, Field, append_block, rows_of
from septa.io._values.files import read_as, read_bytes
from septa.model._basics.checks import Floats
from septa.model._basics.errors import InputError
from septa.model._basics.limits import MAX_UNPACKED_BYTES

# By dimension: the cells, their facets, and the file of those.
_KINDS = {
    2: (dataset.TRIANGLE, dataset.LINE, ".edge"),
    3: (dataset.TETRAHEDRON, dataset.TRIANGLE, ".face"),
}


def read_tetgen(path: Path) -> list[Dataset]:
    """Both programs make straight cells, so the further nodes of -o2 add nothing."""
    (_, dimension, *_), nodes = _table(path.with_suffix(".node"))
    (_, count, *_), cells = _table(path.with_suffix(".ele"))
    if dimension not in _KINDS:
        raise InputError(f"the dimension must be 2 or 3, got {dimension}")
    shape, facet, suffix = _KINDS[dimension]
    blocks, fields = list[CellBlock](), list[Field]()

    def add(kind: dataset.Shape, rows: Floats, tags: dict[str, Floats]) -> None:
        corners = rows_of(nodes[:, 0], rows[:, 1 : 1 + kind.corners], "node")
        own = append_block(blocks, CellBlock(kind, corners))
        fields.extend(Field(name, True, own, values) for name, values in tags.items())

    attributes = cells[:, 1 + count :].T
    if (attributes % 1).any():
        raise InputError(
            "the attributes of the cells name their regions, and must be whole numbers"
        )
    names = [f"attribute {k + 1}" for k in range(len(attributes) - 1)] + ["region"]
    add(shape, cells, dict(zip(names, attributes, strict=False)))
    if path.with_suffix(suffix).exists():
        (_, is_marked, *_), facets = _table(path.with_suffix(suffix))
        if is_marked and len(facets):
            marker = 1 + (dimension if count == shape.corners else 3 * (dimension - 1))
            add(facet, facets, {"marker": facets[:, min(marker, facets.shape[1] - 1)]})
    return [Dataset(nodes[:, 1 : 1 + dimension], blocks, fields)]


def _table(path: Path) -> tuple[list[int], Floats]:
    """The first line, which starts with the number of rows; and those."""
    lines = (line.partition(b"#")[0] for line in read_bytes(path, MAX_UNPACKED_BYTES).splitlines())
    with read_as(path, "a table"):
        first, *rows = (line for line in lines if line.strip())
        head = [*map(int, first.split()), 0]
        if len(rows) != head[0]:
            raise ValueError(f"it has {len(rows)} rows, but states {head[0]}")
        return head, np.loadtxt(rows, ndmin=2)
