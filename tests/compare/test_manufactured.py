"""Results against a formula: with a case and without, their norms, and orders by column."""

import json
import pickle
from pathlib import Path

import meshio
import numpy as np
import pytest
import skfem
from reference import close

from calibration.nonlinear import NONLINEAR
from calibration.trials import RIGHT, outcomes
from septa import Case, Domain, Request, SeptaWarning, read_case
from septa.compare import check, verify

QUIET = ("--json", "--no-report")


@pytest.fixture
def unnamed(monkeypatch):
    """To name the faults would take most of the time, and has tests of its own."""
    monkeypatch.setattr("septa.compare._faults.candidates._BUDGET", 0)


@pytest.mark.parametrize("trial", [0, 1, 2, 3, 76])
def test_a_sample_of_the_calibration(trial, unnamed):
    """In the last, several thin cells lie between the case's facets and their circle."""
    right, *faulty = outcomes(trial, 1, 1 if trial > 3 else 2, NONLINEAR)
    assert (right.fault, right.verdict) == (RIGHT, "agree")
    assert not [each for each in faulty if each.visible and each.verdict == "agree"]


def interpolants(function, sizes=(4, 8, 16)):
    """Files of a function's values on the nodes of right triangles, in the unit square."""
    for n in sizes:
        mesh = skfem.MeshTri.init_tensor(*[np.linspace(0, 1, n + 1)] * 2)
        points, values = np.c_[mesh.p.T, 0 * mesh.p[0]], {"u": function(*mesh.p, 1 / n)}
        meshio.Mesh(points, [("triangle", mesh.t.T)], values).write(f"u{n}.vtu")
    return [f"u{n}.vtu" for n in sizes]


def test_the_norms_are_integrals_over_the_cells(septa):
    """Between nodes, x² is missed by x (h − x)."""
    files = interpolants(lambda x, y, h: x**2)
    found = json.loads(septa("study", *files, "--exact", "x^2", *QUIET).stdout)
    rows, h = found["norms"][0]["rows"], 1 / np.array([4, 8, 16])
    close(rows["L2 error"], h**2 / 30**0.5, 1e-12)
    close(rows["H1 error"], h / 3**0.5, 1e-12)


def test_around_an_axis_the_norms_are_over_rings(septa):
    mesh = skfem.MeshTri().refined(1)
    body = Domain(mesh, 1, boundary=np.inf, axisymmetric=True)
    case = Case(body, requests=[Request("steady_state", points=[0.5, 0.5], exact="r^2")])
    (norms,) = check(case, interpolants(lambda x, y, h: x**2)).norms
    close(norms.errors["L2"], np.sqrt(np.pi / 30) / np.array([4, 8, 16]) ** 2, 1e-12)


@pytest.mark.parametrize(
    ("factor", "order", "status"),
    [(1, "2,L2=2,H1=1", 0), (1, "2,H1=2", 1), (1, "u=3", 1), (1.002, "2", 1), (1, "flux=1", 2)],
)
def test_a_study_against_a_formula(septa, factor, order, status):
    files = interpolants(lambda x, y, h: factor * np.sin(x + 2 * y) + h**2 * x * y / 9)
    found = septa("study", *files, "--exact", "sin(x + 2*y)", "--order", order, "--no-report")
    assert found.exit_code == status, found.output


def halves(exact):
    mesh = skfem.MeshTri().refined(1)
    sides = {"a": lambda x: x[0] < 0.5, "b": lambda x: x[0] > 0.5}
    body = Domain(mesh.with_subdomains(sides), 1, permeability=2, boundary=np.inf)
    request = Request("steady_state", points=[0.2, 0.5], exact=exact, barrier_data=True)
    return Case(body, requests=[request])


def test_a_field_that_cannot_jump_is_remarked_on(septa):
    files = interpolants(lambda x, y, h: np.where(x < 0.5, x, 3) + h**2 * x * y)
    case = pickle.loads(pickle.dumps(halves({"a": "x", "b": "3"})))
    assert any("H1 error grows" in each for each in check(case, files).notes)
    assert not check(case, files, order="2,L2=2")


def test_a_region_with_no_cells_is_named(septa):
    files = interpolants(lambda x, y, h: y**2)
    assert not any("no cell" in each for each in check(halves("y^2"), files).notes)
    for file in files:
        (half := meshio.read(file)).points[:, 0] /= 2
        half.write(file)
    assert any("no cell in b" in each for each in check(halves("y^2"), files).notes)


def test_data_for_another_body_are_kept_with_a_warning():
    with pytest.warns(SeptaWarning, match="another body"):
        Case(halves("x").medium, requests=halves("x").requests)


def test_a_file_may_be_named_after_its_field(septa):
    formulas = {"mobile": lambda x, y, h: x + h**2 * y, "trap": lambda x, y, h: y - h**2 * x}
    files = [Path(k).rename(f"{name}_{k}") for name, f in formulas.items() for k in interpolants(f)]
    exact = "--exact", "mobile=x", "--exact", "trap=y"
    assert septa("study", *files, *exact, "--no-report").exit_code == 0
    found = septa("study", *files, "--exact", "x", "--no-report")
    assert (found.exit_code, "same points" in found.output) == (2, True)


def test_fields_on_nodes_and_on_cells_are_studied_together(septa):
    for k, file in enumerate(files := interpolants(lambda x, y, h: x + h**2 * y)):
        mesh = meshio.read(file)
        mesh.cell_data["trap"] = [mesh.points[mesh.cells[0].data, 1].mean(axis=1) + 0.01 / 4**k]
        mesh.write(file)
    found = septa("study", *files, "--exact", "u=x", "--exact", "trap=y", "--no-report")
    assert (found.exit_code, "2 of 2" in found.output) == (0, True), found.output
    claim = "--order", "H1=1", "--no-report"
    found = septa("study", *files, "--exact", "u=x", "--exact", "trap=y", *claim)
    assert "trap: values on cells have no H1" in found.output


def test_an_axis_that_is_y_is_not_taken_for_z(septa):
    found = septa("study", *interpolants(lambda x, y, h: x**2 * y), "--exact", "r^2*z")
    assert (found.exit_code, "y for the axis" in found.output) == (2, True)


def table(**columns):
    rows = np.column_stack(np.broadcast_arrays(*columns.values()))
    np.savetxt("results.csv", rows, "%.17g", ",", header=",".join(columns), comments="")
    return "results.csv"


H, X = (each.ravel() for each in np.meshgrid(0.5 ** np.arange(3, 7), np.linspace(0, 2, 21)))


@pytest.mark.parametrize(("jump", "status"), [(2, 0), (2.01, 1)])
def test_each_field_may_have_its_own_piecewise_formula_and_order(septa, jump, status):
    """On the jump, the results have the left side's value and the formula the right's."""
    mobile = np.where(X <= 1, X, jump + X) + H**2 * np.cos(X)
    file = table(h=H, x=X, mobile=mobile, trap=np.exp(-X) + H * (1 + X) / 9)
    exact = "--exact", "mobile=where(x < 1, x, 2 + x)", "--exact", "trap=exp(-x)"
    assert (
        septa("study", file, *exact, "--order", "mobile=2,trap=1", "--no-report").exit_code
        == status
    )


def test_columns_of_errors_have_their_own_orders(septa):
    file = table(h=H[:4], L2=H[:4] ** 2, H1=3 * H[:4])
    assert septa("study", file, "--order", "L2=2,H1=1", "--no-report").exit_code == 0
    assert septa("study", file, "--order", "L2=1,H1=2", "--no-report").exit_code == 1


@pytest.mark.parametrize(
    ("exact", "words"), [("x*t", "depends on t"), ("k*x", "k"), ("v=x", "which column")]
)
def test_a_formula_that_does_not_fit_the_results_is_refused(septa, exact, words):
    found = septa("study", table(h=H, x=X, u=X + H), "--exact", exact)
    assert (found.exit_code, words in found.output) == (2, True), found.output


def test_the_example_writes_its_data_and_judges_its_own_values(septa, undrawn, unnamed):
    septa("init", "manufactured")
    assert septa("solve", "manufactured.toml").exit_code == 0
    assert "def barrier_jump_0" in Path("out/evolve_data.py").read_text()
    t, x, u, _ = np.loadtxt("out/evolve.csv", delimiter=",", skiprows=1).T
    close(u, np.where(x < 1, 2 + np.exp(-t) * np.cos(2 * x), 1 + np.sin(x + t) / 2), 1e-12)
    assert septa("check", "manufactured.toml", "out/evolve.csv").exit_code == 0
    assert not check(read_case("manufactured.toml"), {"t": t, "x": x, "u": 1.01 * u})
    assert verify(read_case("manufactured.toml"), studies=False).passed


@pytest.mark.parametrize(
    "rest",
    [
        'flow = 0.7\ndiffusivity = 1\n[fields.trap]\n[[transfer]]\nfrom = "u"\nto = "trap"\n'
        'rate = 2\n[evolve]\nexact = { u = "cos(x + t)", trap = "1 + x*t" }',
        'diffusivity = [1, inf]\n[evolve]\nexact = ["t*x^2", "t"]',
    ],
    ids=["flow and a trap", "well mixed"],
)
def test_septas_own_solvers_reach_the_formula(write, rest):
    text = f"[medium]\nwidths = [1, 0.5]\npermeability = inf\nleft = 2\n{rest}\nt = 0.5"
    assert verify(read_case(write("case.toml", text)), studies=False).passed


def test_the_total_flux_through_a_boundary_is_over_its_ring():
    mesh = skfem.MeshTri().refined(1).with_boundaries({"wall": lambda x: x[0] == 1})
    body = Domain(mesh, [[3, 0], [0, 1]], boundary={"wall": np.inf}, axisymmetric=True)
    case = Case(body, requests=[Request("steady_state", points=[0.5, 0.5], exact="r^2*z")])
    assert check(case, {"flux_wall": [-6 * np.pi]})
    assert not check(case, {"flux_wall": [-3.0]})
