"""Formulas in case files, and manufactured solutions."""

import re
import runpy
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from reference import close

from septa import InputError, MeshSolver, SpectralSolver, read_case
from septa.compare import check, verify

SLAB = "[medium]\nwidths = 1\ndiffusivity = 1\nleft = inf\nright = inf\n[evolve]\nt = 0.1\n"
THREE = (
    "widths = [1, 0.5, 1]\ndiffusivity = [1, 0.2, 2]\ncapacity = [1, 3, 0.5]\ndecay = [0, 0.3, 0]\n"
)
SMOOTH = '[evolve]\nt = [0.3, 1]\nexact = { formula = "exp(-t) * cos(x) + t * x^2"%s }\n'
MESHES = Path(__file__).parents[1] / "meshes"
FIELD_MESH = Path(__file__).parents[1] / "field/meshes/two_membranes/mesh.msh"


def evolved(write, text):
    case = read_case(write("case.toml", text))
    (request,) = case.requests
    return SpectralSolver(case.medium).evolve([0.3, 0.8], 0.1, **request.options)


def test_formulas_serve_in_space_and_in_time(write):
    x = np.array([0.3, 0.8])
    found = evolved(write, SLAB + 'initial = { formula = "sin(pi*x) - 2^-1 * sin(2*π*x)" }')
    close(
        found,
        np.sin(np.pi * x) * np.exp(-0.1 * np.pi**2)
        - np.sin(2 * np.pi * x) * np.exp(-0.4 * np.pi**2) / 2,
        1e-10,
    )
    data = 'source = { formula = "x^2 - 2*t" }\nright_value = { formula = "x * t" }'
    close(evolved(write, SLAB + data), 0.1 * x**2, 1e-10)


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("__import__('os').system('touch ran')", "no place in a formula, at character 12"),
        ("x.real", "only arithmetic"),
        ("x if x else x", "only arithmetic"),
        ("1 + sinn(x)", "did you mean 'sin'.*character 5"),
        ("x^2 + y", "'y' is unknown.*character 7"),
        ("t", "'t' is unknown"),
        ("2 x", "cannot be read"),
        ("x) + (x", "brackets"),
        ("9^9^9^9", "too high|too large"),
        ("((x + x)^100)^100", "too high"),
        ("exp(exp(exp(10)))", "too large"),
        ("x / (1 - 1)", "no real value"),
        ("sqrt(-1)", "no real value"),
        ("1j", "only arithmetic"),
        ("-" * 3000 + "x", "too long"),
        ("x+" * 2000 + "x", "too long"),
        ("x" * 6000, "at most 5000"),
    ],
    ids=lambda each: each[:20],
)
def test_anything_else_is_refused_with_its_position(write, formula, words):
    with pytest.raises(InputError, match=words):
        read_case(write("case.toml", SLAB + f'initial = {{ formula = "{formula}" }}'))


@pytest.mark.parametrize(
    "shape",
    [
        "permeability = [2, inf]\nleft = inf\nright = 0.7",
        "permeability = [0, 0.5]\nleft = 0\nright = 0",
        'permeability = [1, 0.5]\nright = inf\ngeometry = "sphere"',
        'permeability = [1, 0]\nleft = 2\ngeometry = "cylinder"\ninner_radius = 0.5',
    ],
)
def test_a_smooth_formula_is_refused_and_the_corrections_offered_solve_the_problem(write, shape):
    medium = f"[medium]\n{THREE}{shape}\n[eigenmodes]\ncount = 1\n"
    with pytest.raises(InputError, match=r"u has the jump 0, and needs") as refusal:
        read_case(write("case.toml", medium + SMOOTH % ""))
    offered = "[evolve]\nt = [0.3, 1]\n" + re.search(r"(?s)exact = \[.*", str(refusal.value))[0]
    pasted = read_case(write("pasted.toml", medium + offered))
    report = verify(
        read_case(write("case.toml", medium + SMOOTH % ", corrected = true")), studies=False
    )
    assert report.passed, report
    assert report["outflow, transfer matrices"].error < 1e-8
    rows = report["evolve"].columns
    assert check(pasted, {"x": rows["x"], "t": rows["t"], "u": rows["exact"]}, rtol=1e-10).passed


def test_the_jump_that_is_needed(write):
    text = "[medium]\nwidths = [1, 1]\ndiffusivity = 2\npermeability = 4\n"
    text += '[steady_state]\nexact = ["3*x", "3*x + %s"]'
    with pytest.raises(InputError, match=r"barrier 0: u has the jump -1, and needs -1\.5"):
        read_case(write("case.toml", text % 1))
    case = read_case(write("case.toml", text % 1.5))
    assert check(case, {"x": [0.5, 1.5], "u": [1.5, 6]}).passed
    assert not check(case, {"x": [0.5, 1.5], "u": [1.5, 5.5]}).passed


def test_check_names_a_fault_against_the_formula(write):
    medium = f"[medium]\n{THREE}permeability = [2, 1]\nleft = inf\nright = 0.7\n"
    case = read_case(write("case.toml", medium + SMOOTH % ", corrected = true"))
    x, wrong = (
        np.linspace(0.05, 2.45, 13),
        SpectralSolver(case.medium.replace(permeability=[2, 1.05])),
    )
    u = wrong.evolve(x, 1, **case.requests[0].options)
    assert "barrier 1 were 5.0% higher" in check(case, {"x": x, "t": 1, "u": u})["evolve"].cause


def test_solve_writes_the_data_to_paste(septa, write, tmp_path):
    write(
        "case.toml",
        SLAB.replace("right = inf", "right = 0\ncapacity = 2")
        + 'exact = "exp(-t) * sin(pi*x) + x^3/3"',
    )
    assert septa("solve", "case.toml").exit_code == 0
    source = (np.pi**2 - 1) * np.exp(-0.5) * np.sin(0.3 * np.pi) - 0.6
    python = runpy.run_path(tmp_path / "out/evolve_data.py")
    close(python["volumetric_source"](0.3, 0.5), 2 * source, 1e-12)
    close(python["right_flux"](1, 0.5), 2 * (1 - np.pi * np.exp(-0.5)), 1e-12)
    assert "ufl.sin(ufl.pi*x[0])" in (tmp_path / "out/evolve_data_ufl.py").read_text()
    assert (
        "expression = 'x^3/3 + exp(-t)*sin(pi*x)'" in (tmp_path / "out/evolve_data.i").read_text()
    )
    if compiler := shutil.which("cc"):
        write(
            "main.c",
            '#include <stdio.h>\n#include "out/evolve_data.h"\n'
            'int main() { printf("%.15g", source(0.3, 0.5)); }',
        )
        subprocess.run([compiler, "main.c", "-lm", "-o", "main"], check=True)
        close(float(subprocess.check_output(["./main"])), source, 1e-12)


LAYERS = (
    f'[mesh]\nfile = "{FIELD_MESH.as_posix()}"\npermeability = %s\nboundary = %s\norder = 1\n'
    "[regions.bath]\ndiffusivity = 2\n[regions.cell]\ndiffusivity = 1\ndecay = 0.5\n"
    "[eigenmodes]\ncount = 1\n"
)


@pytest.mark.parametrize(
    ("boundary", "section"),
    [("inf", "[evolve]\nt = 0.5"), ("0", "[steady_state]"), ("3", "[steady_state]")],
)
def test_a_mesh_converges_to_a_manufactured_solution(write, boundary, section, tmp_path):
    """The membranes are at x = 1 and 2. Across them, J = ∓2π cos y and the jump is J/κ."""
    time = " * (1 + t)" if "evolve" in section else ""
    exact = (
        f'exact = {{ bath = {{ formula = "sin(pi*x) * cos(y){time}" }}, '
        f'cell = {{ formula = "(2*sin(pi*x) - pi/2) * cos(y){time}" }} }}'
    )
    report = verify(read_case(write("case.toml", LAYERS % (4, boundary) + f"{section}\n{exact}")))
    assert report.passed, report
    close(report.studies[-1].observed_order, 2, 0.15)
    report.write(tmp_path)
    with pytest.raises(InputError, match=r"the facet from '\w+' to '\w+' at \[[12]\.0, "):
        read_case(write("case.toml", LAYERS % (5, boundary) + f"{section}\n{exact}"))


def test_formulas_by_region_and_on_a_boundary(write):
    regions = "".join(
        f"[regions.{name}]\ndiffusivity = 1\n" for name in ("inner", "middle", "outer")
    )
    case = read_case(
        write(
            "case.toml",
            f'[mesh]\nfile = "{(MESHES / "three_discs.msh").as_posix()}"\npermeability = inf\n'
            f'boundary = inf\n{regions}[evolve]\nt = 2\ninitial = {{ formula = "r^2 + x*y" }}\n'
            'boundary_value = { wall = { formula = "r^2 + x*y + 5*t" } }\n'
            'source = { inner = { formula = "1 + 0*y" }, middle = 1, outer = 1 }',
        )
    )
    close(MeshSolver(case.medium).evolve([1, 2], 2, **case.requests[0].options), 17, 1e-3)
