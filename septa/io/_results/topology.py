"""The cells of a mesh file, tied to the rows that its values have become."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from septa.io._datasets.dataset import Dataset, Field, Shape
from septa.model._basics.checks import Array, Floats, Indices


class Patch(NamedTuple):
    """A `field` of a `dataset`, with an id for each of its values. The matrix `to_case` brings the
    points into the case's axes and units."""

    dataset: Dataset
    field: Field
    ids: Indices
    to_case: Floats = np.eye(3)


class FilledCells(NamedTuple):
    """Cells of one shape, as cells × nodes: the `points`, and the `rows` that hold their values.
    Values that are `on_cells` have one row each."""

    shape: Shape
    points: Floats
    rows: Indices
    on_cells: bool


class Topology(NamedTuple):
    """Each row of a table has one of the `ids` below `size`. In a stack, `across` gives the x of
    points."""

    patches: Sequence[Patch]
    ids: Indices
    size: int
    across: Callable[[Floats], Floats] | None = None

    def take(self, rows: Array) -> "Topology":
        return self._replace(ids=self.ids[rows])

    def cells(self) -> Iterator[FilledCells]:
        """Yield those whose values are all among the rows."""
        row_of = np.full(self.size, -1)
        row_of[self.ids] = np.arange(len(self.ids))
        for dataset, field, ids, to_case in self.patches:
            if ((own := row_of[ids]) < 0).all():
                continue
            rows = np.full(dataset.cell_count if field.on_cells else len(dataset.points), -1)
            rows[field.rows] = own
            if not np.array_equal(rows[field.rows], own):  # a node has several values
                continue
            points = dataset.points @ to_case[: dataset.points.shape[1]]
            for block, numbers in dataset.numbered(dataset.dimension):
                held = rows[numbers[:, None] if field.on_cells else block.nodes]
                if (is_filled := (held >= 0).all(axis=1)).any():
                    yield FilledCells(
                        block.shape, points[block.nodes[is_filled]], held[is_filled], field.on_cells
                    )


def joined(parts: Sequence[Topology | None]) -> Topology | None:
    """Return that of tables that are put one below the other."""
    if len(own := [each for each in parts if each]) < len(parts):
        return None
    starts = np.cumsum([0, *(each.size for each in own)]).tolist()
    pairs = list(zip(own, starts, strict=False))
    patches = [k._replace(ids=k.ids + start) for each, start in pairs for k in each.patches]
    return Topology(
        patches, np.concatenate([k.ids + start for k, start in pairs]), starts[-1], own[0].across
    )
