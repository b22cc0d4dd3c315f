"""What a file says of its points, its cells and the fields on them, whatever its format."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from septa.model._basics.checks import Array, Floats, Indices
from septa.model._basics.errors import InputError


class Shape(NamedTuple):
    """0 `corners` stands for any number."""

    name: str
    dimension: int
    corners: int


VERTEX = Shape("vertex", 0, 1)
LINE = Shape("line", 1, 2)
TRIANGLE = Shape("triangle", 2, 3)
QUADRILATERAL = Shape("quadrilateral", 2, 4)
POLYGON = Shape("polygon", 2, 0)
TETRAHEDRON = Shape("tetrahedron", 3, 4)
PYRAMID = Shape("pyramid", 3, 5)
WEDGE = Shape("wedge", 3, 6)
HEXAHEDRON = Shape("hexahedron", 3, 8)
POLYHEDRON = Shape("polyhedron", 3, 0)
# The corners of each side, in the order in which Exodus numbers the sides.
_SIDES = {
    TRIANGLE: "01 12 20",
    QUADRILATERAL: "01 12 23 30",
    TETRAHEDRON: "013 123 032 021",
    PYRAMID: "014 124 234 043 0321",
    WEDGE: "0143 1254 0352 021 345",
    HEXAHEDRON: "0154 1265 2376 0473 0321 4567",
}


class CellBlock(NamedTuple):
    """Cells of one shape, as cells × nodes. The corners come first, in VTK's order."""

    shape: Shape
    nodes: Indices

    @property
    def corners(self) -> Indices:
        return self.nodes[:, : self.shape.corners or None]


def sides_of(block: CellBlock) -> list[CellBlock]:
    """The first side of every cell, then the second, and so on."""
    shapes = {2: LINE, 3: TRIANGLE, 4: QUADRILATERAL}
    return [
        CellBlock(shapes[len(corners)], block.nodes[:, list(map(int, corners))])
        for corners in _SIDES.get(block.shape, "").split()
    ]


def append_block(blocks: list[CellBlock], block: CellBlock) -> Indices:
    """The numbers that its cells get."""
    start = sum(len(each.nodes) for each in blocks)
    blocks.append(block)
    return start + np.arange(len(block.nodes))


class Field(NamedTuple):
    """`values` at some `rows` of the points, or of the cells, which are counted block by block."""

    name: str
    on_cells: bool
    rows: Indices
    values: Array


class Faces(NamedTuple):
    """Faces of polyhedra, as faces × `nodes`, and the cell that each belongs to."""

    cells: Indices
    nodes: Indices


@dataclass(frozen=True, eq=False)
class Dataset:
    """One piece of a mesh, at one `time` if that is stated. `points` has up to three columns.

    `groups` are named sets of cells. `periodic` holds pairs of points that stand for each other.
    A dataset `is_split` if it was joined from pieces, which each list the points of their seams.
    `faults` make it unfit to be solved on, and `doubts` may make it another mesh than was meant.
    `scalars` are results that have no place, such as an integral.
    """

    points: Floats
    blocks: Sequence[CellBlock]
    fields: Sequence[Field] = ()
    time: float | None = None
    groups: Mapping[str, Indices] = field(default_factory=dict)
    periodic: Sequence[Indices] = ()
    is_split: bool = False
    faults: Sequence[str] = ()
    doubts: Sequence[str] = ()
    faces: Sequence[Faces] = ()
    scalars: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.points.ndim != 2 or not 1 <= self.points.shape[1] <= 3:
            raise InputError(f"points must have up to 3 coordinates, got {self.points.shape}")
        for shape, nodes in self.blocks:
            if nodes.shape[1] < max(shape.corners, 1):
                raise InputError(f"a {shape.name} cannot have {nodes.shape[1]} nodes")
            if nodes.size and not 0 <= nodes.min() <= nodes.max() < len(self.points):
                raise InputError("a cell names a node that the file does not have")
        for name, on_cells, rows, values in self.fields:
            count = self.cell_count if on_cells else len(self.points)
            if len(values) != len(rows) or rows.max(initial=-1) >= count:
                raise InputError(
                    f"the field {name} has {len(values)} values for {count} "
                    f"{'cells' if on_cells else 'points'}"
                )

    @property
    def cell_count(self) -> int:
        return sum(len(block.nodes) for block in self.blocks)

    @property
    def dimension(self) -> int:
        return max((shape.dimension for shape, nodes in self.blocks if len(nodes)), default=0)

    def numbered(self, dimension: int) -> Iterator[tuple[CellBlock, Indices]]:
        """The blocks of that dimension, each with the numbers of its cells."""
        starts = accumulate((len(block.nodes) for block in self.blocks), initial=0)
        for block, start in zip(self.blocks, starts, strict=False):
            if block.shape.dimension == dimension and len(block.nodes):
                yield block, start + np.arange(len(block.nodes))


def rows_of(tags: Array, wanted: Array, kind: str) -> Indices:
    """Where each of the `wanted` stands among the `tags`, which are a file's own numbers."""
    order = np.argsort(tags)
    if (np.diff(tags[order]) == 0).any():
        raise InputError(f"two {kind}s have the same number")
    if (missing := ~np.isin(wanted, tags)).any():
        raise InputError(f"the file names the {kind} {wanted[missing][0]:.0f}, but has none such")
    return order[np.searchsorted(tags, wanted, sorter=order)]
