"""Which reader takes which file."""

from collections.abc import Callable
from pathlib import Path

from septa.io._datasets.abaqus import read_abaqus
from septa.io._datasets.dataset import Dataset
from septa.io._datasets.exodus import EXODUS_SUFFIXES, read_exodus
from septa.io._datasets.gmsh import read_gmsh
from septa.io._datasets.medit import read_medit
from septa.io._datasets.py_pde import read_py_pde
from septa.io._datasets.tetgen import read_tetgen
from septa.io._datasets.vtk_files import VTK_SUFFIXES, read_collection, read_vtk
from septa.io._datasets.xdmf import read_xdmf
from septa.io._values.files import read_as
from septa.io._values.signatures import format_of
from septa.model._basics.errors import InputError

READERS: dict[str, Callable[[Path], list[Dataset]]] = {
    ".msh": read_gmsh,
    ".xdmf": read_xdmf,
    ".xmf": read_xdmf,
    ".pvd": read_collection,
    **dict.fromkeys(VTK_SUFFIXES, read_vtk),
    **dict.fromkeys(EXODUS_SUFFIXES, read_exodus),
    ".inp": read_abaqus,
    ".mesh": read_medit,
    ".meshb": read_medit,
    ".node": read_tetgen,
    ".ele": read_tetgen,
    ".h5": read_py_pde,
    ".hdf5": read_py_pde,
}


def read_datasets(path: Path) -> list[Dataset]:
    """Every piece, at every time."""
    if (kind := format_of(path)) not in READERS:
        raise InputError(f"{path} must be a mesh file: {', '.join(READERS)}")
    try:
        with read_as(path, "a mesh"):
            datasets = [each for each in READERS[kind](path) if len(each.points)]
    except InputError as error:
        raise error if str(path) in str(error) else InputError(f"{path}: {error}") from None
    if not datasets:
        raise InputError(f"{path} holds no points")
    return datasets
