"""Files of meshes and fields. VTK's are written by Kitware's library, and FEniCSx's by FEniCSx."""

import json
import re
import shutil

import h5py
import meshio
import numpy as np
import pytest
from reference import FIELD
from scipy.io import netcdf_file
from vtkmodules import vtkIOLegacy, vtkIOXML
from vtkmodules.util.numpy_support import numpy_to_vtk
from vtkmodules.vtkCommonDataModel import vtkImageData
from vtkmodules.vtkFiltersCore import vtkAppendFilter

from calibration.formats import MESHES
from calibration.solvers import Output
from septa import InputError
from septa.io._datasets.formats import read_datasets

FENICSX, SLOPES = FIELD.parent / "fenicsx", np.array([1.0, 2, 3])
POINTS = np.array([[0, 0], [1, 0], [1, 1], [0, 1.0]])
TIMES = np.repeat([0.5, 2], 4)
SQUARE = Output(
    {"t": TIMES, "u": TIMES + np.tile(POINTS @ SLOPES[:2], 2)},
    POINTS,
    np.array([[0, 1, 2], [0, 2, 3]]),
)


def samples(path, name):
    """Rows of t, x, y, z and the value. Every field here is t + x + 2 y + 3 z."""
    rows = []
    for each in read_datasets(path):
        centres = [each.points[block.corners].mean(axis=1) for block in each.blocks]
        for field in [field for field in each.fields if field.name == name]:
            places = (np.vstack(centres) if field.on_cells else each.points)[field.rows]
            places = np.pad(places, [(0, 0), (0, 3 - places.shape[1])])
            rows.append(np.c_[np.full(len(places), each.time or 0), places, field.values])
    found = np.vstack(rows)
    assert found[:, 4] == pytest.approx(found[:, 0] + found[:, 1:4] @ SLOPES, abs=1e-12)
    return np.unique(found, axis=0)


def box(start=0.0):
    image = vtkImageData(dimensions=(3, 2, 2), origin=(start, 0, 0), spacing=(0.5, 1, 1))
    points = np.array([image.GetPoint(k) for k in range(12)])
    (values := numpy_to_vtk(points @ SLOPES, deep=True)).SetName("u")
    image.GetPointData().AddArray(values)
    return image


def written(writer, path, data=None):
    if data is None:
        (listing := vtkAppendFilter()).AddInputData(box())
        listing.Update()
    writer.SetInputData(listing.GetOutput() if data is None else data)
    writer.SetFileName(str(path))
    assert writer.Write()
    return path


@pytest.mark.parametrize("compressor", ["None", "ZLib", "LZ4", "LZMA"])
@pytest.mark.parametrize("mode", ["Ascii", "Binary", "Appended", "Raw"])
@pytest.mark.parametrize("layout", [("UInt32", "LittleEndian"), ("UInt64", "BigEndian")])
def test_every_encoding_of_a_vtu(tmp_path, compressor, mode, layout):
    writer = vtkIOXML.vtkXMLUnstructuredGridWriter(encode_appended_data=mode != "Raw")
    settings = ("DataMode", "CompressorType", "HeaderType", "ByteOrder")
    for setting, value in zip(
        settings, (mode.replace("Raw", "Appended"), compressor, *layout), strict=True
    ):
        getattr(writer, f"Set{setting}To{value}")()
    assert len(samples(written(writer, tmp_path / "u.vtu"), "u")) == 12


@pytest.mark.parametrize("version", [42, 51])
@pytest.mark.parametrize("encoding", [1, 2])
def test_legacy_vtk(tmp_path, version, encoding):
    writer = vtkIOLegacy.vtkUnstructuredGridWriter(file_version=version, file_type=encoding)
    assert len(samples(written(writer, tmp_path / "u.vtk"), "u")) == 12


def test_an_image_and_a_vtu_of_two_pieces(tmp_path):
    assert (
        len(samples(written(vtkIOXML.vtkXMLImageDataWriter(), tmp_path / "u.vti", box()), "u"))
        == 12
    )
    texts = []
    for start in (0, 1):
        (listing := vtkAppendFilter()).AddInputData(box(start))
        listing.Update()
        writer = vtkIOXML.vtkXMLUnstructuredGridWriter(data_mode=0)
        texts.append(written(writer, tmp_path / "u.vtu", listing.GetOutput()).read_text())
    second = re.search(r"(?s)<Piece.*</Piece>", texts[1])[0]
    (tmp_path / "u.vtu").write_text(texts[0].replace("</Piece>", "</Piece>" + second))
    assert len(samples(tmp_path / "u.vtu", "u")) == 20


@pytest.mark.parametrize(("dimension", "nodes", "cells"), [(1, 4, 3), (2, 9, 4), (3, 12, 12)])
def test_fenicsx_xdmf_with_two_functions_and_tags(dimension, nodes, cells):
    for name, count in (("u", nodes), ("w", cells)):
        rows = samples(FENICSX / f"linear_{dimension}d.xdmf", name)
        assert sorted(rows[:, 0]) == [0.5] * count + [2] * count


@pytest.mark.parametrize("name", MESHES)
def test_all_times_are_read(tmp_path, name):
    assert len(samples(MESHES[name](tmp_path / "u", SQUARE, 2), "u")) == 8


def test_exodus_in_netcdf_4(tmp_path):
    classic = netcdf_file(MESHES["exodus"](tmp_path / "u", SQUARE, 2), mmap=False)
    with classic, h5py.File(tmp_path / "u.exo", "w") as file:
        for name, variable in classic.variables.items():
            file[name] = variable.data
        file["connect1"].attrs["elem_type"] = np.bytes_("TRI3")
    assert len(samples(tmp_path / "u.exo", "u")) == 8


@pytest.mark.parametrize("version", ["gmsh22", "gmsh"])
@pytest.mark.parametrize("binary", [False, True])
def test_gmsh_in_each_version(tmp_path, version, binary):
    points = np.pad(POINTS, [(0, 0), (0, 1)])
    with np.printoptions(legacy="1.25"):  # meshio writes the repr of each number
        tags = {name: [[1, 1]] for name in ("gmsh:physical", "gmsh:geometrical")}
        mesh = meshio.Mesh(points, [("triangle", SQUARE.cells)], {"u": points @ SLOPES}, tags)
        mesh.write(tmp_path / "u.msh", version, binary=binary)
    assert len(samples(tmp_path / "u.msh", "u")) == 4


@pytest.mark.parametrize(
    ("name", "suffix"),
    [
        ("pvd", "_1.vtu"),
        ("pvd", ".pvd"),
        ("xdmf", ".h5"),
        ("xdmf", ".xdmf"),
        ("exodus", ".e"),
        ("gmsh", ".msh"),
    ],
)
def test_a_file_that_is_cut_short_or_absent_is_named(tmp_path, name, suffix):
    path, part = MESHES[name](tmp_path / "u", SQUARE, 2), tmp_path / f"u{suffix}"
    part.write_bytes(part.read_bytes()[: part.stat().st_size * 9 // 10])
    with pytest.raises(InputError, match=re.escape(part.name)):
        read_datasets(path)
    part.unlink()
    with pytest.raises(InputError, match=re.escape(part.name)):
        read_datasets(path)


def test_the_heavy_file_of_an_xdmf_points_to_it(tmp_path):
    with pytest.raises(InputError, match=r"\.xdmf beside it"):
        read_datasets(shutil.copy(FENICSX / "linear_1d.h5", tmp_path / "u.h5"))


@pytest.mark.parametrize("name", MESHES)
@pytest.mark.parametrize("suffix", ["", ".csv", ".mat", ".vtk"])
def test_a_format_is_known_by_its_first_bytes(tmp_path, name, suffix):
    path = MESHES[name](tmp_path / "u", SQUARE, 2)
    assert len(samples(path.rename(tmp_path / f"other{suffix}"), "u")) == 8


TETRAHEDRON = np.eye(4)[:, 1:]
# gmsh's manual draws the edges of a tetrahedron in this order.
OF_GMSH = TETRAHEDRON[[[0, 1], [1, 2], [2, 0], [3, 0], [3, 2], [3, 1]]].mean(axis=1)


def quadratic_tetrahedron(count, scheme=""):
    points = np.r_[TETRAHEDRON, OF_GMSH]
    nodes = "".join(f"{k} {x} {y} {z}\n" for k, (x, y, z) in enumerate(points, 1))
    return (
        f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n10\n{nodes}$EndNodes\n"
        f"$Elements\n1\n1 11 2 1 1 1 2 3 4 5 6 7 8 9 10\n$EndElements\n{scheme}"
        f'$ElementNodeData\n2\n"u"\n"basis"\n1\n0\n3\n0\n1\n1\n1 {count} '
        f"{' '.join(map(str, points[:count] @ SLOPES))}\n$EndElementNodeData\n"
    )


def test_gmsh_has_values_at_an_elements_nodes_in_its_own_order(write):
    scheme = '$InterpolationScheme\n"basis"\n1\n5\n2\n4 4\n{}\n4 3\n{}\n$EndInterpolationScheme\n'
    powers = "0 0 0 1 0 0 0 1 0 0 0 1"
    nodal = scheme.format("1 -1 -1 -1 0 1 0 0 0 0 1 0 0 0 0 1", powers)
    assert len(samples(write("u.msh", quadratic_tetrahedron(10)), "u")) == 10
    assert len(samples(write("u.msh", quadratic_tetrahedron(4, nodal)), "u")) == 4
    monomials = scheme.format("1 0 0 0 0 1 0 0 0 0 1 0 0 0 0 1", powers)
    with pytest.raises(InputError, match="coefficients of a basis"):
        read_datasets(write("u.msh", quadratic_tetrahedron(4, monomials)))


@pytest.mark.parametrize("stated", [{"data_length": "2"}, {}], ids=["ended", "interrupted"])
def test_py_pde_leaves_rows_unused(tmp_path, stated):
    grid = json.dumps({"bounds": [[0, 1]], "shape": [2]})
    with h5py.File(tmp_path / "u.h5", "w") as file:
        file.attrs.update(stated, field_attributes=json.dumps({"grid": grid, "label": '"u"'}))
        file["times"], file["data"] = [0, 1, 0], [[0.25, 0.75], [1.25, 1.75], [0, 0]]
    assert len(samples(tmp_path / "u.h5", "u")) == 4
