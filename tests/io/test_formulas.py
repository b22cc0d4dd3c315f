"""Formulas in case files, and manufactured solutions."""

import re
import runpy
import shutil
import subprocess
from contextlib import nullcontext
from pathlib import Path
from types import SimpleNamespace

import mpmath
import numpy as np
import pytest
from reference import close
from scipy import special

from septa import InputError, MeshSolver, SeptaWarning, SpectralSolver, read_case
from septa.compare import check, verify
from septa.compare._references.by_formula import FormulaSolver
from septa.io._cases.pasting import pasteable
from septa.model._case import solution_of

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
    is_sealed = "permeability = [0," in shape
    words = "must be 0, since it is sealed" if is_sealed else "u has the jump 0, and needs"
    with pytest.raises(InputError, match=words) as refusal:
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
        "expression = 'exp(-t)*sin(pi*x) + x^3/3'" in (tmp_path / "out/evolve_data.i").read_text()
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


@pytest.mark.parametrize(
    "line",
    ['initial = "20 + sin(pi*x/0.1)"', 'left_value = "1 - exp(-t)"', 'source = ["2*x"]'],
)
def test_a_formula_in_plain_quotes_is_shown_how_to_be_written(write, line):
    text = line.split('"')[1]
    with pytest.raises(InputError, match=re.escape(f'{{ formula = "{text}" }}')):
        read_case(write("case.toml", SLAB + line))


def test_a_huge_power_in_disguise_is_refused(write):
    with pytest.raises(InputError, match="must be finite"):
        evolved(write, SLAB + 'initial = { formula = "exp(99999*99999*log(3*x))" }')


def test_a_narrow_spike_in_a_formula_keeps_its_content(write):
    spike = 'initial = { formula = "exp(-((x - 0.3141)/1e-7)^2)/(1e-7*sqrt(pi))" }'
    n = np.pi * np.arange(1, 20)[:, None]
    modes = 2 * np.sin(n * 0.3141) * np.sin(n * [0.3, 0.8]) * np.exp(-0.1 * n**2)
    close(evolved(write, SLAB + spike), modes.sum(axis=0), 1e-8)


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("atan(1/(x - 0.4))", "jumps or is unbounded at x = 0.4"),
        ("tan(3*x)", "jumps or is unbounded at x = 0.523599"),
        ("x * atan2(t - 0.03, -1)", "jumps .* t = 0.03"),
        ("sqrt((x - 0.4)^2)", "kink at x = 0.4"),
        ("acos(cos(5*x))", "kink at x = 0.628319"),
        ("^".join("x" * 100), "nested so deeply"),
    ],
    ids=lambda each: each[:20],
)
def test_a_manufactured_solution_must_be_smooth(write, formula, words):
    with pytest.raises(InputError, match=words):
        read_case(write("case.toml", SLAB + f'exact = "{formula}"'))


@pytest.mark.parametrize(
    ("angle", "is_smooth"),
    [
        ("atan2(y - 0.1234, x - 1.5)", False),
        ("atan2(0 - y, x - 1.5)", False),  # on the boundary, it has the value from beyond
        ("atan2(y, x - 1.5)", True),
        ("atan2(y, x)", True),
    ],
)
def test_a_branch_cut_may_lie_outside_a_mesh_or_along_it(write, angle, is_smooth):
    body = LAYERS.replace("diffusivity = 2", "diffusivity = 1") % ("inf", "inf")
    path = write("case.toml", body + f'[steady_state]\nexact = "r^(2/3) * sin(2/3*{angle})"')
    with nullcontext() if is_smooth else pytest.raises(InputError, match="smooth, but jumps"):
        read_case(path)


def pasted_sources(write, text, x, t):
    """From NumPy's file, and from UFL's and MOOSE's with NumPy's functions for theirs."""
    case = read_case(write("case.toml", text))
    files = pasteable(solution_of(case.requests[0]), "data")
    names = vars(np) | {"erf": special.erf, "max": np.maximum, "asinh": np.arcsinh}
    ufl = SimpleNamespace(**names, as_ufl=np.asarray, max_value=np.maximum, ln=np.log)
    in_numpy, in_ufl = {}, {"ufl": ufl}
    exec(files["data.py"], in_numpy)
    exec(files["data_ufl.py"].replace(b"import ufl", b""), in_ufl)
    moose = files["data.i"].decode().split("[source]")[1].split("'")[1].replace("^", "**")
    steps = ", ".join(f"({each})" for each in moose.split(";"))
    with np.errstate(over="ignore", divide="ignore"):
        found = eval(f"[{steps}]", names | {"x": x, "t": t})[-1]
        return np.array([in_numpy["source"](x, t), in_ufl["source"]([x], t), found])


@pytest.mark.parametrize(
    "formula",
    [
        "exp((x - 1)/0.001) * cos(t)",
        "exp((8 - x)**2) * erfc(8 - x) * t",
        "t/(1 + exp(-(x - 0.5)/0.0005))",
        "tanh((x - 0.5)/0.0005) * t",
    ],
)
def test_pasted_sources_neither_overflow_nor_cancel(write, formula):
    x, u = np.array([0.01, 0.5003, 0.999]), eval(f"lambda x, t: {formula}", vars(mpmath).copy())
    with mpmath.workdps(30):
        right = [mpmath.diff(u, (k, 0.1), (0, 1)) - mpmath.diff(u, (k, 0.1), (2, 0)) for k in x]
    found = pasted_sources(write, SLAB + f'exact = "{formula}"', x, 0.1)
    close(found - np.array(right, float), 0, 1e-9 * float(max(map(abs, right))))


def test_pasted_data_that_would_overflow_come_with_a_warning(write):
    with pytest.warns(SeptaWarning, match="overflows or loses digits in exact"):
        pasted_sources(write, SLAB + 'exact = "log(1 + exp(2000*x))"', np.array([0.1]), 0.1)


def test_the_source_in_a_sphere_has_a_value_at_the_centre(write):
    text = SLAB.replace("left = inf", 'geometry = "sphere"') + 'exact = "exp(-r^2) + r*r*t"'
    close(pasted_sources(write, text, np.zeros(1), 0.1), 6 - 0.6, 1e-14)


def test_a_source_that_cancels_is_not_taken_for_noise(write):
    x = np.array([0.3, 0.8])
    found = evolved(write, SLAB + 'exact = "exp(-pi^2*t) * (sin(pi*x) + cos(pi*x))"')
    close(found, np.exp(-0.1 * np.pi**2) * (np.sin(np.pi * x) + np.cos(np.pi * x)), 1e-10)


def test_the_outflow_of_a_manufactured_solution_holds_its_brief_pulse(write):
    case = read_case(write("case.toml", SLAB + 'exact = "x * exp(-((t - 0.03)/1e-6)^2)"'))
    solver = FormulaSolver(solution_of(case.requests[0]))
    close(solver.transient(0.5, 0.1).outflow, np.sqrt(np.pi) * np.array([1e-6, -1e-6]), 1e-14)


def test_a_history_with_no_amplitude_is_constant(write):
    case = read_case(write("case.toml", SLAB + 'left_value = { formula = "20 + 0*sin(t)" }'))
    close(SpectralSolver(case.medium).evolve(0.5, np.inf, **case.requests[0].options), 10, 1e-12)


def test_corrections_that_grow_with_every_layer_are_refused(write):
    text = (
        f"[medium]\nwidths = {[0.01] * 200}\ndiffusivity = 1\npermeability = 2\n[evolve]\nt = 1\n"
    )
    exact = 'exact = { formula = "erfc(x/sqrt(t + 1))/(1 + exp(x*t))", corrected = true }'
    with pytest.raises(InputError, match=r"50,000 operations at barrier \d+.*fewer layers"):
        read_case(write("case.toml", text + exact))


def test_parts_that_recur_are_pasted_once(write):
    """UFL's stand-in for asinh holds its argument twice, so each level would double the text."""
    text = SLAB + f'exact = "{"asinh(" * 20}x + t{")" * 20}"'
    files = pasteable(solution_of(read_case(write("case.toml", text)).requests[0]), "data")
    assert len(files["data_ufl.py"]) < 30_000
    assert b"ufl.asinh" not in files["data_ufl.py"]
    in_numpy, in_ufl, _ = pasted_sources(write, text, np.array([0.3]), 0.1)
    close(in_ufl, in_numpy, 1e-12)


def test_ufl_refuses_the_bessel_order_that_fenicsx_would_cut(write):
    case = read_case(write("case.toml", SLAB + 'exact = "besselj(0.5, x + 1)"'))
    text = pasteable(solution_of(case.requests[0]), "data")["data_ufl.py"]
    exec(text.replace(b"import ufl", b""), names := {"ufl": SimpleNamespace(as_ufl=float)})
    with pytest.raises(NotImplementedError, match="whole"):
        names["exact"]([0.3], 0.1)


@pytest.mark.skipif(not shutil.which("g++"), reason="it needs a compiler with std::cyl_bessel_j")
def test_a_bessel_function_of_half_order_compiles(write, tmp_path):
    """J of order 1/2 is √(2/πz) sin z, and its derivatives have negative orders."""
    case = read_case(write("case.toml", SLAB + 'exact = { formula = "besselj(0.5, x + 1)" }'))
    header = pasteable(solution_of(case.requests[0]), "data")["data.h"]
    main = '#include <cstdio>\nint main() { printf("%.15g", source(0.3, 0)); }'
    program = write("main.cpp", header.decode() + main)
    subprocess.run(["g++", "-std=c++17", program, "-o", tmp_path / "main"], check=True)
    right = -mpmath.diff(lambda z: mpmath.sqrt(2 / (mpmath.pi * z)) * mpmath.sin(z), 1.3, 2)
    close(float(subprocess.check_output([tmp_path / "main"])), float(right), 1e-11)
