"""py-pde's HDF5 files. Its own reader builds whichever class a file names, so it is not used."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from septa.io._datasets import dataset
from septa.io._datasets.dataset import CellBlock, Dataset, Field
from septa.io._values.files import open_hdf5, require_unpacked_size
from septa.model._basics.checks import Array
from septa.model._basics.errors import InputError
from septa.model._meshes.simplex import lattice

_BOXES = [
    (dataset.LINE, [[0], [1]]),
    (dataset.QUADRILATERAL, [[0, 0], [1, 0], [1, 1], [0, 1]]),
    (dataset.HEXAHEDRON, [[x, y, z] for z in (0, 1) for x, y in [[0, 0], [1, 0], [1, 1], [0, 1]]]),
]


def read_py_pde(path: Path) -> list[Dataset]:
    """A `FileStorage`, or one field's `to_file`."""
    with open_hdf5(path) as file:
        stored = (
            json.loads(file.attrs["field_attributes"]) if "field_attributes" in file.attrs else None
        )
        if stored is None and not all(
            "grid" in getattr(each, "attrs", ()) for each in file.values()
        ):
            raise InputError(
                "of HDF5 files only py-pde's are read alone. If this one has an .xdmf beside it, "
                "give that"
            )
        steps: list[tuple[float | None, Any, Array]]
        if stored is None:
            require_unpacked_size(path, sum(each.nbytes for each in file.values()))
            steps = [(None, dict(each.attrs), each[()]) for each in file.values()]
        else:
            require_unpacked_size(path, file["data"].nbytes + 1000 * len(file["times"]))
            steps = [(t, stored, u) for t, u in _written_rows(file)]
    meshes: dict[str, tuple[Any, list[CellBlock]]] = {}
    datasets = []
    for number, (time, about, values) in enumerate(steps):
        members = json.loads(about["fields"]) if "fields" in about else [about]
        if (layout := members[0]["grid"]) not in meshes:
            meshes[layout] = _mesh(json.loads(layout))
        points, blocks = meshes[layout]
        cells = np.arange(len(blocks[0].nodes))
        columns = values.reshape(-1, len(cells))
        if len(members) not in (1, len(columns)):
            raise InputError("a collection is read only if all its fields are scalars")
        # Fields that have no label must not pass for one.
        is_alone = len(members if stored else steps) == 1
        fields = []
        for k, own in enumerate(np.split(columns, len(members))):
            name = "field" if is_alone else f"field_{k if stored else number}"
            label = json.loads(members[k].get("label", "null"))
            fields.append(Field(label or name, True, cells, own.T))
        datasets.append(Dataset(points, blocks, fields, time))
    return datasets


def _written_rows(file: Any) -> list[tuple[float, Array]]:
    """With max_length, the other rows hold zeros at t = 0. A run that ends well states how many it
    has written."""
    used = slice(json.loads(file.attrs.get("data_length", "null")))
    rows = list(zip(file["times"][used], file["data"][used], strict=True))
    while used.stop is None and len(rows) > 1 and not (rows[-1][0] or rows[-1][1].any()):
        rows.pop()
    return rows


def _mesh(about: dict[str, Any]) -> tuple[Any, list[CellBlock]]:
    """A radius lies along x, and a cylinder's axis along z."""
    counts = np.atleast_1d(about["shape"])
    if "radius" in about:
        bounds = [np.r_[0, about["radius"]][-2:], *([about["bounds_z"]] if len(counts) > 1 else [])]
    else:
        bounds = about.get("bounds", [[0, count] for count in counts])
    require_unpacked_size(Path("its grid"), 64 * np.prod(counts + 1.0))
    low, high = np.transpose(bounds)
    points = low + (high - low) * lattice(*counts + 1) / counts
    shape, corners = _BOXES[len(counts) - 1]
    steps = lattice(*counts)[:, None] + corners
    nodes = np.ravel_multi_index(tuple(np.moveaxis(steps, -1, 0)), counts + 1)
    return np.insert(points, 1, 0, axis=1) if "bounds_z" in about else points, [
        CellBlock(shape, nodes)
    ]
