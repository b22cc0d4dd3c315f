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
from septa.io._datasets.dataset import CellBlock, Dataset, Field, append_block
from septa.io._datasets.exodus_sides import SideSet, facets_of, triangles_are_shells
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
        raise InputError("it is netCDF, but not Exodus: export it as .vtu, or as a table")
    axes = arrays.get(
        "coord", [arrays[key] for key in ("coordx", "coordy", "coordz") if key in arrays]
    )
    blocks, types, cells, names = list[CellBlock](), list[str](), {}, []
    for number, name in _sets(arrays, "eb", "connect"):
        types.append(kinds[f"connect{number}"].upper())
        nodes = arrays[f"connect{number}"].astype(int) - 1
        shape = _shape(types[-1], nodes.shape[-1], len(axes))
        cells[number] = append_block(blocks, CellBlock(shape, nodes))
        names.append(name)
    solid = Dataset(np.column_stack(list(axes)), blocks[:])
    if arrays.get("el_blk_cnt_global", np.zeros(1)).sum() > solid.cell_count:
        raise InputError("it is one process's part of a mesh: join the parts with SEACAS's epu")
    side_sets = [
        SideSet(name, arrays[f"elem_ss{k}"].astype(int) - 1, arrays[f"side_ss{k}"].astype(int))
        for k, name in _sets(arrays, "ss", "elem_ss")
    ]
    groups, taken = defaultdict[str, list[Indices]](list), {each.name for each in side_sets}
    for name, block, own in zip(names, solid.blocks, cells.values(), strict=True):
        # Blocks and side sets are numbered apart, so a block of facets may have a side set's id.
        is_rival = name in taken and block.shape.dimension < solid.dimension
        groups[f"block {name}" if is_rival else name].append(own)
    are_shells, doubts = triangles_are_shells(solid, types, side_sets)
    for name, facets in facets_of(solid, types, side_sets, are_shells):
        groups[name].append(append_block(blocks, facets))
    named = {name: np.concatenate(parts) for name, parts in groups.items()}
    mesh, steps = Dataset(solid.points, blocks, groups=named, doubts=doubts), []
    for step, time in enumerate(arrays.get("time_whole", np.empty(0)).tolist()):
        fields, scalars = list(_fields(arrays, step, cells)), _global_variables(arrays, step)
        steps.append(replace(mesh, time=time, fields=fields, scalars=scalars))
    return steps or [mesh]


def _shape(kind: str, nodes: int, axes: int) -> dataset.Shape:
    if kind[:3] not in _SHAPES:
        raise InputError(f"the element type {kind} is unsupported")
    if kind.startswith("SHE") and nodes not in (4, 8, 9):
        return dataset.TRIANGLE if axes == 3 and nodes > 2 else dataset.LINE
    return _SHAPES[kind[:3]]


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


def _global_variables(arrays: Arrays, step: int) -> dict[str, float]:
    """MOOSE stores its postprocessors so."""
    names = _names(arrays, "name_glo_var")
    return dict(zip(names, arrays["vals_glo_var"][step], strict=True)) if names else {}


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
