"""Named arrays as columns: a mapping, .npy, .npz or .mat. None is unpickled."""

import io
import math
import reprlib
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy_format

from septa.io._results.flags import column_flag
from septa.io._results.roles import VALUES, role_named, role_of
from septa.io._results.sources import Source, known_values
from septa.io._values.files import open_archive, read_as, read_bytes, require_unpacked_size
from septa.io._values.section import within
from septa.io._values.signatures import format_of
from septa.model._basics.checks import Array, broadcast
from septa.model._basics.errors import InputError
from septa.model._basics.names import simplified

ARRAY_SUFFIXES = (".npy", ".npz", ".mat")
# MATLAB's version 7.3 is HDF5, behind a header of this many bytes.
_MAT_HEADER, _HDF5 = 512, b"\x89HDF"


def array_file_source(path: Path, axes: Mapping[str, list[str]]) -> Source:
    suffix = format_of(path)
    with read_as(path, "a MATLAB file" if suffix == ".mat" else "a NumPy file"):
        if suffix == ".mat":
            arrays = _matlab(path)
        elif suffix == ".npy":
            arrays = {"": _npy(path, io.BytesIO(read_bytes(path)))}
        else:
            archive = open_archive(path)
            arrays = {
                name.removesuffix(".npy"): _npy(path, archive.open(name))
                for name in archive.namelist()
            }
    with within(f"{path}: "):
        return mapping_source(arrays, axes)._replace(stem=path.stem)


def _npy(path: Path, file: IO[bytes]) -> Array:
    is_first_version = npy_format.read_magic(file) == (1, 0)
    header = (
        npy_format.read_array_header_1_0 if is_first_version else npy_format.read_array_header_2_0
    )
    shape, _, kind = header(file)
    if kind.hasobject:
        raise InputError(f"{path} holds pickled objects, which are never loaded: save plain arrays")
    require_unpacked_size(path, math.prod(shape) * kind.itemsize)
    file.seek(0)
    return npy_format.read_array(file, allow_pickle=False)


def _matlab(path: Path) -> dict[str, Array]:
    from scipy.io import loadmat, whosmat

    data = read_bytes(path)
    if data[_MAT_HEADER:].startswith(_HDF5):
        return _matlab_hdf5(path, data)
    require_unpacked_size(
        path, 8 * sum(math.prod(shape) for _, shape, _ in whosmat(io.BytesIO(data)))
    )
    arrays: dict[str, Array] = {}
    for name, value in loadmat(io.BytesIO(data), simplify_cells=True).items():
        arrays |= (
            {} if name.startswith("__") else value if isinstance(value, dict) else {name: value}
        )
    return arrays


def _matlab_hdf5(path: Path, data: bytes) -> dict[str, Array]:
    import h5py

    with h5py.File(io.BytesIO(data)) as file:
        found: dict[str, Any] = {}
        file.visititems(found.__setitem__)
        found = {
            name.rpartition("/")[2]: each
            for name, each in found.items()
            if isinstance(each, h5py.Dataset)
            and not (name.startswith("#") or each.external or each.is_virtual)
            and each.attrs.get("MATLAB_class") != b"char"
        }
        require_unpacked_size(path, sum(each.nbytes for each in found.values()))
        arrays = {name: np.squeeze(each[()].T) for name, each in found.items()}
    return {name: a["real"] + 1j * a["imag"] if a.dtype.names else a for name, a in arrays.items()}


def mapping_source(given: Any, axes: Mapping[str, list[str]]) -> Source:
    """Arrays broadcast against each other; or vectors are the axes of a table, matched by length.
    `axes` names them in order, for the tables where lengths do not tell."""
    try:
        arrays = {str(name): np.asarray(given[name]) for name in given.keys()}  # noqa: SIM118
    except (AttributeError, TypeError, ValueError):
        raise InputError(
            f"results must be a file, or a mapping of names to arrays, got {reprlib.repr(given)}"
        ) from None
    arrays = {
        name: each
        for name, each in arrays.items()
        if each.dtype.kind in "iufcV" or role_named(name) or each.ndim
    }
    if not arrays or not all(each.size for each in arrays.values()):
        raise InputError("there are no rows")
    if len(arrays) == 1 and (only := next(iter(arrays.values()))).dtype.names:
        arrays = {name: only[name] for name in only.dtype.names}
    elif len(arrays) == 1 and only.ndim == 2 and not role_named(next(iter(arrays))):
        columns = only if len(only) < min(only.shape[1], 4) else only.T
        return Source([known_values("", column) for column in columns])
    arrays, guesses = _on_common_axes(_with_points_split(arrays), axes)
    return Source(
        [known_values(name, each.ravel()) for name, each in arrays.items()], guesses=guesses
    )


def _with_points_split(arrays: dict[str, Array]) -> dict[str, Array]:
    for name, each in arrays.items():
        if simplified(name) in ("points", "coordinates", "coords", "xy", "xyz") and each.ndim == 2:
            axes = each.T if each.shape[1] <= 3 else each
            return {k: v for k, v in arrays.items() if k != name} | dict(
                zip("xyz", axes, strict=False)
            )
    return arrays


def _on_common_axes(
    arrays: dict[str, Array], axes: Mapping[str, list[str]]
) -> tuple[dict[str, Array], tuple[str, ...]]:
    largest, table = max(arrays.items(), key=lambda pair: (pair[1].size, pair[1].ndim))
    vectors = {
        name: each for name, each in arrays.items() if each.ndim == 1 < table.ndim and each.size > 1
    }
    # Columns run along times first, as in solve's tables, unless lengths or the user say otherwise.
    places = ("x", "y", "z", "r", "x_left", "x_right", "side")
    groups = [
        [name for name in vectors if (role_named(name) in places) == last] for last in (False, True)
    ]
    groups = [[name] for name in groups[0]] + (groups[1:] if groups[1] else [])
    stated = [role_named(name) for name in axes.get(largest, [])]
    rank = {role: stated.index(role) for role in stated}
    groups.sort(key=lambda group: min(rank.get(role_named(name), len(stated)) for name in group))
    free, guesses, arrays = list(range(table.ndim)), list[str](), dict(arrays)
    for group in groups:
        fitting = [axis for axis in free if table.shape[axis] == len(arrays[group[0]])]
        if len(fitting) > 1 and not stated:
            role = role_of(largest).name if role_of(largest).name in VALUES else "u"
            guesses = [column_flag(largest, f"{role} @ {','.join(each[0] for each in groups)}")]
        fitting = fitting or [
            axis for axis in range(table.ndim) if table.shape[axis] == len(arrays[group[0]])
        ]
        for name in group if fitting else []:
            arrays[name] = arrays[name].reshape(
                [-1 if axis == fitting[0] else 1 for axis in range(table.ndim)]
            )
        free = [axis for axis in free if axis not in fitting[:1]]
    if (
        len({each.size for each in arrays.values()} - {1}) == 1
        and len({np.squeeze(a).shape for a in arrays.values()} - {()}) == 1
    ):
        arrays = {name: np.squeeze(each) for name, each in arrays.items()}
    return dict(zip(arrays, broadcast(**arrays), strict=True)), tuple(guesses)
