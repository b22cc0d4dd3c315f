"""One dataset from a file's pieces, and from the datasets that only add tags to another."""

from collections import defaultdict

import numpy as np

from septa.io._datasets.dataset import CellBlock, Dataset, Field
from septa.model._basics.checks import Indices
from septa.model._meshes.simplex import unique_rows


def joined(datasets: list[Dataset]) -> Dataset:
    """At the first time, with its fields on cells. Pieces meet where their points coincide."""
    times = [each.time for each in datasets if each.time is not None]
    datasets = [each for each in datasets if each.time in (None, *times[:1])]
    clouds, start_of = [datasets[0].points], [0]
    for each in datasets[1:]:
        is_new = not np.array_equal(each.points, clouds[0])
        start_of.append(sum(map(len, clouds)) if is_new else 0)
        clouds += [each.points] if is_new else []
    points = np.vstack([np.pad(each, [(0, 0), (0, 3 - each.shape[1])]) for each in clouds])
    number = np.arange(len(points))
    if len(clouds) > 1 or any(each.is_split for each in datasets):
        first, kind = unique_rows(points)
        number = first[kind]
    blocks, fields, periodic = list[CellBlock](), list[Field](), list[Indices]()
    groups, cells = defaultdict[str, list[Indices]](list), 0
    for each, start in zip(datasets, start_of, strict=True):
        blocks += [CellBlock(shape, number[start + nodes]) for shape, nodes in each.blocks]
        fields += [own._replace(rows=cells + own.rows) for own in each.fields if own.on_cells]
        periodic += [number[start + pairs] for pairs in each.periodic]
        for name, rows in each.groups.items():
            groups[name].append(cells + rows)
        cells += each.cell_count
    named = {name: np.concatenate(parts) for name, parts in groups.items()}
    return Dataset(
        points, blocks, fields, None, named, periodic, False, datasets[0].faults, datasets[0].doubts
    )
