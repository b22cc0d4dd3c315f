"""Exodus II, as MOOSE and Cubit write it: arrays with set names, in a netCDF file.

Kitware's reader is not used. It rounds the points to single precision, and reads what a file that
was cut short lacks as zeros.
"""

import io
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from septa.io._datasets import dataset
from septa.io._datasets.dataset import CellBlock, Dataset, Field, append_block, sides_of
from septa.io._values.files import open_hdf5, read_bytes, require_unpacked_size
from septa.model._basics.checks import Array, Indices
from septa.model._basics.errors import InputError
from septa.model._basics.limits import MAX_UNPACKED_BYTES

EXODUS_SUFFIXES = (".e", ".exo", ".ex2", ".exii", ".g", ".gen")
# By how an element type starts.
_SHAPES = {
    **dict.fromkeys(("SPH", "CIR"), dataset.VERTEX),
    **dict.fromkeys(("EDG", "BAR", "BEA", "TRU"), dataset.LINE),
    **dict.fromkeys(("QUA", "SHE"), dataset.QUADRILATERAL),
    **{"TRI": dataset.TRIANGLE, "TET": dataset.TETRAHEDRON, "PYR": dataset.PYRAMID},
    **{"WED": dataset.WEDGE, "HEX": dataset.HEXAHEDRON},
}

Arrays = dict[str, Array]


def read_exodus(path: Path) -> list[Dataset]:
    """A dataset for each time. Its groups are the element blocks and the side sets."""
    arrays, kinds = _contents(path)
    if "coord" not in arrays and "coordx" not in arrays:
        raise ValueError("it has no coordinates")
    axes = arrays.get(
        "coord", [arrays[key] for key in ("coordx", "coordy", "coordz") if key in arrays]
    )
    blocks, groups, cells = list[CellBlock](), defaultdict[str, list[Indices]](list), {}
    for number, name in _sets(arrays, "eb", "connect"):
        if (shape := _SHAPES.get(kinds[f"connect{number}"][:3].upper())) is None:
            raise InputError(f"the element type {kinds[f'connect{number}']} is unsupported")
        cells[number] = append_block(
            blocks, CellBlock(shape, arrays[f"connect{number}"].astype(int) - 1)
        )
        groups[name].append(cells[number])
    solid = list(zip(blocks, cells.values(), strict=True))
    for number, name in _sets(arrays, "ss", "elem_ss"):
        owners, sides = arrays[f"elem_ss{number}"] - 1, arrays[f"side_ss{number}"]
        for block, own in solid:
            for side, (shape, nodes) in enumerate(sides_of(block), 1):
                chosen = owners[(sides == side) & np.isin(owners, own)] - own[0]
                groups[name].append(append_block(blocks, CellBlock(shape, nodes[chosen])))
    named = {name: np.concatenate(parts) for name, parts in groups.items()}
    mesh = Dataset(np.column_stack(list(axes)), blocks, groups=named)
    return [
        replace(mesh, time=time, fields=list(_fields(arrays, step, cells)))
        for step, time in enumerate(arrays.get("time_whole", np.empty(0)).tolist())
    ] or [mesh]


def _contents(path: Path) -> tuple[Arrays, dict[str, str]]:
    """The arrays, and the element type of those that have one. netCDF 4 is HDF5."""
    from scipy.io import netcdf_file

    def text(value: Any) -> str:
        return value.decode(errors="replace") if isinstance(value, bytes) else str(value)

    data = read_bytes(path, MAX_UNPACKED_BYTES)
    if data.startswith(b"\x89HDF"):
        with open_hdf5(path) as file:
            found = {name: each for name, each in file.items() if hasattr(each, "shape")}
            require_unpacked_size(path, sum(each.nbytes for each in found.values()))
            kinds = {name: text(each.attrs.get("elem_type", "")) for name, each in found.items()}
            return {name: each[()] for name, each in found.items()}, kinds
    if not re.match(rb"CDF[\1\2]", data):
        raise ValueError("Exodus is read as classic netCDF, with 64-bit offsets, or as netCDF 4")
    try:
        found = netcdf_file(io.BytesIO(data)).variables
    except (ValueError, IndexError):
        raise ValueError("it holds less than its header says, and may be cut short") from None
    kinds = {name: text(getattr(each, "elem_type", "")) for name, each in found.items()}
    return {k: v.data.astype(v.data.dtype.newbyteorder("=")) for k, v in found.items()}, kinds


def _names(arrays: Arrays, key: str) -> list[str]:
    rows = (row.tobytes().partition(b"\0")[0] for row in arrays.get(key, []))
    return [row.decode(errors="replace").strip() for row in rows]


def _sets(arrays: Arrays, kind: str, member: str) -> Iterator[tuple[int, str]]:
    """The place of each block or set that is not empty, and its name, or else its id."""
    names = dict(enumerate(_names(arrays, f"{kind}_names"), 1))
    for number, identifier in enumerate(arrays.get(f"{kind}_prop1", []), 1):
        if f"{member}{number}" in arrays:
            yield number, names.get(number) or str(identifier)


def _fields(arrays: Arrays, step: int, cells: dict[int, Indices]) -> Iterator[Field]:
    for number, name in enumerate(_names(arrays, "name_nod_var"), 1):
        if "vals_nod_var" in arrays:
            values = arrays["vals_nod_var"][step, number - 1]
        else:
            values = arrays[f"vals_nod_var{number}"][step]
        yield Field(name, False, np.arange(len(values)), values)
    for number, name in enumerate(_names(arrays, "name_elem_var"), 1):
        for block, rows in cells.items():
            if (key := f"vals_elem_var{number}eb{block}") in arrays:
                yield Field(name, True, rows, arrays[key][step])
