"""Meshes as their tools write them. Each folder of field/meshes says what it is."""

import csv
import json
import re
import shlex
import tomllib

import meshio
import numpy as np
import pytest
import skfem
from reference import FIELD, close

from septa import Domain, InputError, Medium, MeshSolver, SeptaWarning, SpectralSolver
from septa.io._datasets.formats import read_datasets

BAR = skfem.MeshTet.init_tensor(np.linspace(0, 2, 9), [0, 0.3], [0, 0.3])
LAYER = np.where(BAR.p[0, BAR.t].mean(axis=0) < 1, 1, 2)
LEFT = BAR.facets.T[BAR.facets_satisfying(lambda x: x[0] == 0)]
LOWEST = SpectralSolver(Medium([1, 1], [1, 3], 0.5, left=2)).eigenvalues(1)


@pytest.mark.parametrize("folder", sorted(FIELD.glob("meshes/*")), ids=lambda path: path.name)
def test_the_outcome_is_a_right_one(folder, septa, monkeypatch, tmp_path):
    expected = tomllib.loads((folder / "expected.toml").read_text())
    monkeypatch.chdir(folder)
    ran = septa(*shlex.split(expected["args"]), "--out", tmp_path)
    if ran.exit_code == 2:
        assert "refused" in expected["right"], ran.output
        assert re.search(expected["says"], " ".join(ran.output.split()), re.I)
        return
    stored = tmp_path / "report.json"
    report = json.loads(stored.read_text()) if stored.exists() else {"verdict": "done"}
    assert report["verdict"] in expected["right"]
    assert ("was cut into" in ran.output) == (folder.name in ("hexahedra", "quadrilaterals"))
    for value in expected.get("value", []):
        rows = list(csv.DictReader((tmp_path / value["file"]).read_text("utf-8-sig").splitlines()))
        close(float(rows[value["row"]][value["column"]]), value["is"], rtol=value["rtol"])
    for each in expected.get("covers", []):
        value, bar = (
            report["comparisons"][0]["rows"][key][each["row"]] for key in ("value", "gci")
        )
        assert abs(value - each["truth"]) < bar * value


def is_the_bar(path, first, second, left, **options):
    domain = Domain.read(path, {first: 1, second: 3}, 0.5, {left: 2}, **options)
    return np.allclose(MeshSolver(domain).eigenvalues(1), LOWEST, rtol=1e-5)


def numbered(rows, between=" "):
    return "".join(between.join(map(str, [k, *row])) + "\n" for k, row in enumerate(rows, 1))


def test_tetgen(write):
    write("bar.1.node", f"{BAR.nvertices} 3 0 0 # points\n" + numbered(BAR.p.T))
    write("bar.1.face", f"{len(LEFT)} 1\n" + numbered(np.c_[LEFT + 1, np.full(len(LEFT), -7)]))
    cells = f"{BAR.nelements} 4 1\n" + numbered(np.c_[BAR.t.T + 1, LAYER])
    assert is_the_bar(write("bar.1.ele", cells), "1", "2", "-7")
    with pytest.raises(InputError, match="has 47 rows, but states 48"):
        Domain.read(write("bar.1.ele", cells.rsplit("\n", 2)[0]), 1)


def test_cells_and_facets_in_two_files_as_festim_takes_them(tmp_path):
    for name, kind, nodes, tags in (
        ("cells", "tetra", BAR.t.T, LAYER),
        ("facets", "triangle", LEFT, [5] * len(LEFT)),
    ):
        meshio.Mesh(BAR.p.T, [(kind, nodes)], cell_data={"f": [tags]}).write(
            tmp_path / f"{name}.xdmf"
        )
    assert is_the_bar(
        tmp_path / "cells.xdmf", "1", "2", "5", tag="f", facets=tmp_path / "facets.xdmf"
    )


def abaqus(extra="", move=""):
    """As Abaqus/CAE lays it out. The faces S1 to S4 lack the nodes 4, 3, 1 and 2."""
    cells = BAR.t.T[np.argsort(LAYER, kind="stable")]
    faces = [
        f"Bar-1.{number}, S{[3, 4, 2, 1][np.argmax(BAR.p[0, cell])]}\n"
        for number, cell in enumerate(cells, 1)
        if np.count_nonzero(BAR.p[0, cell]) == 1
    ]
    return (
        f"*Heading\n** Job name: bar\n*Part, name=Bar\n*Node\n{numbered(BAR.p.T, ', ')}"
        f"*Element, type=DC3D4\n{numbered(cells + 1, ', ')}"
        "*Elset, elset=Steel, generate\n1, 24, 1\n*Elset, elset=Wool, generate\n25, 48\n"
        "*Elset, elset=Probes\n1, 30,\n"
        "*Solid Section, elset=STEEL, material=A\n,\n*Solid Section, elset=Wool, material=B\n,\n"
        "*End Part\n*Assembly, name=Assembly\n"
        f"*Instance, name=Bar-1, part=Bar\n{move}*End Instance\n"
        f"*Surface, type=ELEMENT, name=Hot\n{''.join(faces)}{extra}*End Assembly\n"
    )


def test_abaqus_with_materials_and_a_surface(write):
    assert is_the_bar(write("bar.inp", abaqus()), "Steel", "Wool", "Hot")


def test_abaqus_keeps_the_sets_of_a_part_and_of_the_assembly_apart(write):
    extra = (
        "*Node\n1, 9., 9., 9.\n*Elset, elset=Steel, instance=Bar-1, generate\n1, 48\n"
        "*Elset, elset=Wool\nBar-1.Steel\n"
    )
    spare = "*Part, name=Spare\n*Node\n1, 0, 0, 0\n*Elset, elset=Wool\n1\n*End Part\n"
    text = abaqus(extra).replace("*Assembly", spare + "*Assembly")
    # Surfaces are named apart from sets.
    assert is_the_bar(
        write("bar.inp", text.replace("name=Hot", "name=Wool")), "Steel", "Wool", "Wool"
    )


def test_abaqus_follows_nested_includes_even_within_a_keyword(write, tmp_path):
    nodes, cells = numbered(BAR.p.T, ", "), re.search(r"(?s)DC3D4\n(.*?)\*", text := abaqus())[1]
    (tmp_path / "mesh").mkdir()
    first, rest = nodes.split("\n", 1)
    write("mesh/nodes.inp", f"*Node\n{first}\n** The others\n*INCLUDE, INPUT=mesh/Rest.inp")
    write("mesh/Rest.inp", rest)
    write("mesh/cells.txt", cells)
    text = text.replace(f"*Node\n{nodes}", '*Include, input="mesh/nodes.inp"\n*System\n')
    text = text.replace(f"DC3D4\n{cells}", "DC3D4, input=mesh/cells.txt\n")
    assert is_the_bar(write("bar.inp", text), "Steel", "Wool", "Hot")


def test_abaqus_shells_take_their_sections_and_warn_of_their_thickness(write):
    text = (
        "*Node\n1,0,0\n2,1,0\n3,1,1\n4,0,1\n*Element, type=DS3\n1,1,2,3\n2,1,3,4\n"
        "*Elset, elset=A\n1\n*Elset, elset=B\n2\n*Elset, elset=Probe\n2\n"
        "*Shell Section, elset=A\n1., 5\n*Shell Section, elset=B\n2., 5\n"
        "*Surface, name=Top\nA, SPOS\n"
    )
    with pytest.warns(SeptaWarning, match="differ in thickness"):
        assert Domain.read(write("plate.inp", text), 1, 1).regions == ("A", "B")


X, Y, Z = BAR.p


@pytest.mark.parametrize(
    ("system", "move", "places"),
    [
        ("1, 2, 3\n", "", [X + 1, Y + 2, Z + 3]),
        ("1, 0, 0, 1, 5, 7\n", "", [1 - Y, X, Z]),
        ("0, 0, 0, 0, 2, 0\n0, 1, 3\n", "", [Z, X, Y]),
        ("", "1., 0., 0.\n0., 1., 0., 0., 1., 1., 90.\n", [1 - Y, X + 2, Z]),
    ],
)
def test_abaqus_places_nodes_by_their_system_and_their_instance(write, system, move, places):
    text = abaqus(move=move).replace("*Node", f"*System\n{system}*Node")
    close(read_datasets(write("bar.inp", text))[0].points.T, np.array(places), 1e-14)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (abaqus().replace(", S1", ", S5").replace(", S2", ", S5"), "names S5 of a tetrahedron"),
        (abaqus("*Include, input=bar.inp\n"), "includes itself"),
        (abaqus("*Instance, name=Bar-2, part=Bar\n"), "several parts"),
        (abaqus("*Tie, name=Glue\nHot, Hot\n"), "TIE changes the mesh"),
        (abaqus("*Include, input=more.inp\n"), "cannot read .*more.inp"),
        (abaqus().replace("DC3D4", "DCAX4"), "axisymmetric"),
    ],
    ids=range(6),
)
def test_what_would_change_an_abaqus_mesh_is_refused(write, text, words):
    with pytest.raises(InputError, match=words):
        Domain.read(write("bar.inp", text), 1, 1)
