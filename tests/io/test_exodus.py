"""Exodus's side sets, global variables and series. Kitware's reader holds Sandia's own library."""

from itertools import product

import numpy as np
import pytest
import skfem
from reference import close
from scipy.io import netcdf_file
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOExodus import vtkExodusIIReader

from septa import Case, Domain, InputError, Medium, Request, SeptaWarning
from septa.io._datasets.formats import read_datasets
from septa.io._results.caseless import read_quantities
from septa.io._results.reading import read_results

CASE = Case(Medium([1], 1), requests=[Request("evolve", x=1, t=1)])


def exodus(path, points, blocks, sides=(), times=(), nodal=None, scalars=None):
    """`blocks` pair a type with its cells, and `sides` pair cells with their sides."""
    with netcdf_file(path, "w") as file:
        file.api_version = file.version = np.float32(8.11)
        file.floating_point_word_size, file.file_size, file.title = 8, 1, "test"
        file.createDimension("time_step", None)

        def add(name, code, values, *axes):
            for axis, size in zip(axes, np.shape(values), strict=True):
                if axis not in file.dimensions:
                    file.createDimension(axis, size)
            file.createVariable(name, code, axes)[:] = values

        def add_names(kind, names):
            letters = np.array(list(names), "S33").view("S1").reshape(-1, 33)
            add(f"name_{kind}_var", "c", letters, f"num_{kind}_var", "len_name")

        file.createDimension("num_dim", points.shape[1])
        file.createDimension("num_elem", sum(len(cells) for _, cells in blocks))
        for axis, values in zip("xyz", points.T, strict=False):
            add(f"coord{axis}", "d", values, "num_nodes")
        for kind, count, own in (("eb", "num_el_blk", blocks), ("ss", "num_side_sets", sides)):
            if own:
                add(f"{kind}_prop1", "i", np.arange(len(own)) + (11 if kind == "eb" else 1), count)
                add(f"{kind}_status", "i", np.ones(len(own)), count)
                file.variables[f"{kind}_prop1"].name = "ID"
        for k, (kind, cells) in enumerate(blocks, 1):
            add(f"connect{k}", "i", np.add(cells, 1), f"num_el_in_blk{k}", f"num_nod_per_el{k}")
            file.variables[f"connect{k}"].elem_type = kind
        for k, (cells, numbers) in enumerate(sides, 1):
            add(f"elem_ss{k}", "i", np.add(cells, 1), f"num_side_ss{k}")
            add(f"side_ss{k}", "i", numbers, f"num_side_ss{k}")
        add("time_whole", "d", times or [0], "time_step")
        if nodal:
            add_names("nod", nodal)
            for k, values in enumerate(nodal.values(), 1):
                add(f"vals_nod_var{k}", "d", values, "time_step", "num_nodes")
        if scalars:
            add_names("glo", scalars)
            rows = np.transpose(list(scalars.values()))
            add("vals_glo_var", "d", rows, "time_step", "num_glo_var")
    return path


def facets(path, name):
    """Returns a side set as a set of sets of nodes."""
    mesh = read_datasets(path)[0]
    cells = [frozenset(row) for block in mesh.blocks for row in block.corners.tolist()]
    return {cells[k] for k in mesh.groups.get(name, [])}


@pytest.mark.parametrize(
    ("kind", "axes", "nodes", "corners", "sides"),
    [
        ("TRI3", 2, 3, 3, [1, 2, 3]),
        ("TRI3", 3, 3, 3, [3, 4, 5]),
        ("TRI6", 3, 6, 3, [3, 4, 5]),
        ("TRISHELL3", 3, 3, 3, [3, 4, 5]),
        ("QUAD4", 3, 4, 4, [1, 2, 3, 4]),
        ("SHELL4", 3, 4, 4, [3, 4, 5, 6]),
        ("SHELL8", 3, 8, 4, [3, 4, 5, 6]),
        ("TETRA10", 3, 10, 4, [1, 2, 3, 4]),
        ("PYRAMID5", 3, 5, 5, [1, 2, 3, 4, 5]),
        ("WEDGE6", 3, 6, 6, [1, 2, 3, 4, 5]),
        ("HEX8", 3, 8, 8, [1, 2, 3, 4, 5, 6]),
    ],
)
def test_sides_are_those_of_the_exodus_library(tmp_path, kind, axes, nodes, corners, sides):
    points = np.c_[np.arange(nodes), np.random.default_rng(0).random((nodes, axes - 1))]
    sets = [([0], [side]) for side in sides]
    path = exodus(tmp_path / "cell.e", points, [(kind, [range(nodes)])], sets)
    reader = vtkExodusIIReader(file_name=str(path))
    reader.UpdateInformation()
    for k in range(len(sides)):
        reader.SetObjectStatus(reader.SIDE_SET, k, 1)
    reader.Update()
    for k in range(len(sides)):
        theirs = vtk_to_numpy(reader.GetOutput().GetBlock(4).GetBlock(k).GetPoints().GetData())
        assert facets(path, str(k + 1)) == {frozenset(theirs[theirs[:, 0] < corners, 0])}


@pytest.mark.parametrize("first", [1, 3], ids=["libMesh", "Cubit"])
@pytest.mark.parametrize("turn", range(3))
@pytest.mark.parametrize("x", [0, 0.5])
def test_triangles_in_space_count_their_edges_from_1_or_from_3(tmp_path, first, turn, x):
    mesh, faces = skfem.MeshTri().refined(2), [(range(32), [1] * 32)] * (first == 3)
    path, wanted = on_lines(tmp_path, mesh, turn, first, [lambda p: p[0] == x], faces)
    assert [facets(path, "1")] == wanted
    assert not facets(path, "2")


def on_lines(tmp_path, mesh, turn, first, lines, more=()):
    """Returns a file with a side set for each test of points, and the facets of those sets."""
    cells, sets, wanted = np.roll(mesh.t.T, turn, axis=1), [], []
    for line in lines:
        is_on = line(mesh.p)[cells]
        owners, edges = np.nonzero(is_on & np.roll(is_on, -1, axis=1))
        sets.append((owners, edges + first))
        wanted.append(set(map(frozenset, mesh.facets.T[line(mesh.p)[mesh.facets].all(0)].tolist())))
    points = np.c_[mesh.p.T, np.zeros(mesh.nvertices)]
    return exodus(tmp_path / "plate.e", points, [("TRI3", cells)], [*sets, *more]), wanted


@pytest.mark.parametrize("first", [1, 3], ids=["libMesh", "Cubit"])
@pytest.mark.parametrize("rows", [1, 4])
def test_side_sets_of_strips_and_cracks_are_right_or_warned_of(tmp_path, first, rows):
    mesh = skfem.MeshTri.init_tensor(np.arange(9.0), np.arange(rows + 1.0))
    lines = [lambda p, k=k, at=at: p[k] == at for k, at in ((0, 0), (0, 8), (0, 3), (1, 0))]
    lines.append(lambda p: (p[1] == 1) & (p[0] > 1) & (p[0] < 7))
    for turn, chosen in product(range(3), [lines, *([each] for each in lines)]):
        path, wanted = on_lines(tmp_path, mesh, turn, first, chosen)
        found = [facets(path, str(k + 1)) for k in range(len(chosen))]
        doubts = read_datasets(path)[0].doubts
        assert found == wanted or doubts
        assert not (doubts and chosen is lines)


def test_a_count_in_doubt_is_warned_of(tmp_path):
    strip = skfem.MeshTri.init_tensor(np.arange(4.0), np.arange(2.0))
    path, _ = on_lines(tmp_path, strip, 0, 1, [lambda p: p[0] == 3])
    with pytest.warns(SeptaWarning, match="count a triangle's edges from 1"):
        Domain.read(path, 1)


def test_a_shell_on_a_solid_is_a_facet_and_a_side_must_exist(tmp_path):
    blocks, points = [("TETRA", [range(4)]), ("TRI3", [[0, 1, 3]])], np.eye(4)[:, 1:]
    assert facets(exodus(tmp_path / "a.e", points, blocks, [([1], [2])]), "1") == {
        frozenset([0, 1, 3])
    }
    with pytest.raises(InputError, match="side 5 of a TETRA"):
        read_datasets(exodus(tmp_path / "a.e", points, blocks, [([0], [5])]))


def bar(path, cells, times, has_field=True, **scalars):
    """u is x + t."""
    x, lines = np.linspace(0, 1, cells + 1), np.arange(cells)[:, None] + [0, 1]
    nodal = {"u": np.add.outer(times, x)} if has_field else None
    return exodus(path, x[:, None], [("EDGE2", lines)], (), times, nodal, scalars)


def test_global_variables_are_read_alone_or_when_they_are_named(tmp_path):
    (alone,) = read_results(bar(tmp_path / "a.e", 2, [1, 2], False, content=[5, 6]), CASE)
    close([alone["t"], alone["content"]], [[1, 2], [5, 6]], 0)
    paths = [bar(tmp_path / f"{n}.e", n, [1, 2], out=[n, 7], dt=[1, 1], u=[0, 0]) for n in (2, 4)]
    assert len(read_results(paths, CASE)) == 1
    field, flux = read_results(paths, CASE, column="out=flux @ x=1")
    close(field["u"], field["x"] + field["t"], 0)
    close([flux[k] for k in ("t", "x", "flux")], [[1, 2, 1, 2], [1] * 4, [2, 7, 4, 7]], 0)
    close(flux["h"], [0.5, 0.5, 0.25, 0.25], 0)
    close(read_results(paths, CASE, column="out=flux", at="x=1")[1]["x"], 1, 0)
    with pytest.raises(InputError, match='--column "u=skip"'):
        read_results(paths, CASE, column="global u=u @ x=1")


def test_the_files_of_an_adaptive_run_are_one_level(tmp_path):
    paths = [
        bar(tmp_path / f"{name}.e{suffix}", cells * more, times)
        for name, cells in (("coarse", 2), ("fine", 4))
        for suffix, more, times in (("", 1, [0, 1]), ("-s002", 2, [1, 2]))
    ]
    (table,) = read_results(paths[::-1], CASE)
    close(table["u"], table["x"] + table["t"], 0)
    counts = np.unique(np.c_[table["h"], table["t"]], axis=0, return_counts=True)[1]
    assert counts.tolist() == [5, 9, 9, 3, 5, 5]
    assert len(np.unique(read_quantities(paths, None)[0]["u"].table["h"])) == 2
    with pytest.warns(SeptaWarning, match=r"goes on in coarse\.e-s002"):
        read_results(paths[0], CASE)
