"""Kitware's readers, run as a program: paths and formats in, datasets or a complaint out.

They have a process of their own because a damaged file can crash them, or make them loop.
"""

import faulthandler
import os
import pickle
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkOutputWindow, vtkStringOutputWindow
from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline as Pipeline
from vtkmodules.vtkFiltersCore import vtkAppendFilter
from vtkmodules.vtkIOLegacy import vtkGenericDataObjectReader
from vtkmodules.vtkIOXML import vtkXMLGenericDataObjectReader

from septa.io._datasets import dataset
from septa.io._datasets.dataset import CellBlock, Dataset, Faces, Field
from septa.model._basics.checks import Array, Indices
from septa.model._basics.errors import InputError

# The legacy reader has so many seconds, and one more for so many bytes. It needs about a fiftieth.
_PATIENCE, _BYTES_A_SECOND = 10, 1e6
# For each shape, VTK's cell types: linear, quadratic and so on, and Lagrange's.
_TYPES = {
    dataset.VERTEX: (1, 2),
    dataset.LINE: (3, 4, 21, 35, 68),
    dataset.TRIANGLE: (5, 22, 34, 69),
    dataset.QUADRILATERAL: (8, 9, 23, 28, 30, 70),
    dataset.POLYGON: (7,),
    dataset.TETRAHEDRON: (10, 24, 71),
    dataset.HEXAHEDRON: (11, 12, 25, 29, 33, 72),
    dataset.WEDGE: (13, 26, 31, 32, 73),
    dataset.PYRAMID: (14, 27, 37, 74),
    dataset.POLYHEDRON: (15, 16, 41, 42),
}
_SHAPES = {kind: shape for shape, kinds in _TYPES.items() for kind in kinds}
_PRISMS = (15, 16)
# Pixels and voxels list their corners row by row.
_REORDERED = {8: [0, 1, 3, 2], 11: [0, 1, 3, 2, 4, 5, 7, 6]}
# The bits of vtkGhostType that mark a copy, or what is blanked out.
_GHOST_POINT, _GHOST_CELL = 0b11, 0b101001

# An object of Kitware's library.
Vtk = Any


def serve() -> None:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what the library prints must not mix with them
    questions = os.fdopen(0, "rb")
    while questions.peek():
        path, kind = pickle.load(questions)
        # It reports its failures to a window, and goes on with what it has.
        vtkOutputWindow.SetInstance(window := vtkStringOutputWindow())
        answer: list[Dataset] | str
        try:
            answer = list(_datasets(path, kind))
        except Exception as error:
            answer = str(error)
        faulthandler.cancel_dump_traceback_later()
        if report := window.GetOutput():
            first = report.decode(errors="replace") if isinstance(report, bytes) else report
            answer = re.sub(r"(?s)^.*?line \d+\s*(\w+ \(\w+\): )?|\n\n.*", "", first)
        pickle.dump(answer, answers)
        answers.flush()


def _datasets(path: Path, kind: str) -> Iterator[Dataset]:
    reader: Vtk = vtkXMLGenericDataObjectReader()
    if is_legacy := kind == ".vtk":
        faulthandler.dump_traceback_later(
            _PATIENCE + path.stat().st_size / _BYTES_A_SECOND, exit=True
        )
        reader = vtkGenericDataObjectReader()
        for part in ("Scalars", "Vectors", "Tensors", "Fields"):
            getattr(reader, f"ReadAll{part}On")()
    elif kind == ".vtkhdf":
        from vtkmodules.vtkIOHDF import vtkHDFReader

        reader = vtkHDFReader()
    reader.SetFileName(str(path))
    reader.UpdateInformation()
    times = reader.GetOutputInformation(0).Get(Pipeline.TIME_STEPS())
    # The legacy reader gives the time 0 to files that state none.
    for time in times if times and not is_legacy else [None]:
        if time is None:
            reader.Update()
        else:
            reader.UpdateTimeStep(time)
        yield from (_dataset(each, time) for each in _leaves(reader.GetOutputDataObject(0)))


def _leaves(data: Vtk) -> Iterator[Vtk]:
    if data is None or data.IsA("vtkDataSet"):
        yield from [data] if data is not None and data.GetNumberOfPoints() else []
        return
    walk = data.NewIterator()
    while not walk.IsDoneWithTraversal():
        yield from _leaves(walk.GetCurrentDataObject())
        walk.GoToNextItem()


def _dataset(data: Vtk, time: float | None) -> Dataset:
    def arrays(holder: Vtk) -> dict[str, Array]:
        found = map(holder.GetArray, range(holder.GetNumberOfArrays()))
        return {each.GetName() or "field": vtk_to_numpy(each).copy() for each in found if each}

    for name, values in arrays(data.GetFieldData()).items():
        if time is None and name.lower() in ("time", "timevalue") and values.size == 1:
            time = float(values.item())
    if not data.IsA("vtkUnstructuredGrid"):
        listing = vtkAppendFilter()
        listing.SetOutputPointsPrecision(
            listing.DEFAULT_PRECISION if data.IsA("vtkPointSet") else listing.DOUBLE_PRECISION
        )
        listing.AddInputData(data)
        listing.Update()
        data = listing.GetOutput()
    points = vtk_to_numpy(data.GetPoints().GetData()).copy()
    at_points, in_cells = arrays(data.GetPointData()), arrays(data.GetCellData())
    blocks, cells, faces = list[CellBlock](), np.empty(0, int), list[Faces]()
    if data.GetNumberOfCells():
        listed = data.GetCells()
        parts = data.GetCellTypes(), listed.GetOffsetsArray(), listed.GetConnectivityArray()
        is_own = in_cells.get("vtkGhostType", np.zeros(1, int)) & _GHOST_CELL == 0
        kinds, offsets, nodes = map(vtk_to_numpy, parts)
        blocks, cells = _blocks(kinds, offsets, nodes, is_own)
        faces = [*_faces_of_prisms(blocks, kinds[cells]), *_listed_faces(data, cells)]
    own = np.flatnonzero(
        at_points.get("vtkGhostType", np.zeros(len(points), int)) & _GHOST_POINT == 0
    )
    fields = [Field(name, False, own, each[own]) for name, each in at_points.items()]
    fields += [
        Field(name, True, np.arange(len(cells)), each[cells]) for name, each in in_cells.items()
    ]
    fields = [each for each in fields if not each.name.startswith("vtk")]
    return Dataset(points, blocks, fields, time, faces=faces)


def _faces_of_prisms(blocks: list[CellBlock], kinds: Indices) -> Iterator[Faces]:
    start = 0
    for _, nodes in blocks:
        if kinds[start] in _PRISMS:
            low, high = np.hsplit(np.arange(nodes.shape[1]), 2)
            walls = np.c_[low, np.roll(low, -1), np.roll(high, -1), high]
            for face in (low[::-1], high, *walls):
                yield Faces(start + np.arange(len(nodes)), nodes[:, face])
        start += len(nodes)


def _listed_faces(data: Vtk, cells: Indices) -> Iterator[Faces]:
    """Those of general polyhedra. `cells` are the places in the file of the cells that are kept."""
    lists = data.GetPolyhedronFaceLocations(), data.GetPolyhedronFaces()
    if not all(each and each.GetNumberOfCells() for each in lists):
        return
    (firsts, faces), (offsets, nodes) = (
        (vtk_to_numpy(each.GetOffsetsArray()), vtk_to_numpy(each.GetConnectivityArray()))
        for each in lists
    )
    numbers = np.full(data.GetNumberOfCells(), -1)
    numbers[cells] = np.arange(len(cells))
    owners = np.repeat(numbers[: len(firsts) - 1], np.diff(firsts))
    counts = np.where(owners < 0, 0, np.diff(offsets)[faces])
    for count in np.unique(counts[counts > 0]):
        own = counts == count
        yield Faces(owners[own], nodes[offsets[faces[own], None] + np.arange(count)].astype(int))


def _blocks(
    kinds: Indices, offsets: Indices, nodes: Indices, is_own: Array
) -> tuple[list[CellBlock], Indices]:
    """Also the place in the file of each of their cells."""
    keys = np.where(is_own & (kinds > 0), 256 * np.diff(offsets).astype(int) + kinds, 0)
    blocks, places = [], [np.empty(0, int)]
    for key in np.unique(keys[keys > 0]).tolist():
        (count, kind), cells = divmod(key, 256), np.flatnonzero(keys == key)
        if kind not in _SHAPES:
            raise InputError(f"VTK's cell type {kind} is unsupported")
        corners = nodes[offsets[cells, None] + _REORDERED.get(kind, np.arange(count))]
        blocks.append(CellBlock(_SHAPES[kind], corners.astype(int)))
        places.append(cells)
    return blocks, np.concatenate(places)


if __name__ == "__main__":
    serve()
