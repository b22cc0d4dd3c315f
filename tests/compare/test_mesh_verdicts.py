"""A mesh is judged by its convergence: to the exact values, or with none, to its own limit."""

import json
from pathlib import Path

import numpy as np
import pytest
import skfem
from scipy.linalg import expm

from calibration.error_bars import SHAPES, bars_over_errors
from septa import PGSE, Acquisition, Case, Domain, InputError, Medium, Scan, SeptaWarning, read_case
from septa.compare import verify
from septa.compare._references import mesh_levels
from septa.fem._meshed import reduced_signals
from septa.fem._meshed.system import System

ROOT = Path(__file__).parents[2]
DISCS = (
    '[medium]\ngeometry = "cylinder"\nradii = [5, 7.5, 10]\ndiffusivity = [1, 2, '
    "2]\npermeability = 0.05\n"
)
ASKED = (
    '[eigenmodes]\ncount = 6\n[[signal]]\nsequence = "pgse"\ndelta = 10\nDelta = 10\nb = '
    "1\nangle = 0.5\n"
)


def verified(write, text):
    return verify(read_case(write("case.toml", text)), studies=False)


def own(name):
    return f'[mesh]\nfile = "{(ROOT / "tests" / "meshes" / name).as_posix()}"\norder = 1\n'


@pytest.mark.parametrize(
    ("text", "orders"),
    [
        (DISCS + ASKED + "[mesh]\ndimension = 2\nsize = 5", [4, 3, 4]),
        (DISCS + ASKED + own("three_discs.msh"), [2, 2, 2]),
        (
            "[medium]\nwidths = [2.5, 9, 4]\ndiffusivity = [1, 2, 3]\npermeability = "
            "0.05\nleft = 1\n" + own("tilted_layers.msh"),
            [2, 2],
        ),
        (
            '[medium]\ngeometry = "sphere"\nradii = [3, 5]\ndiffusivity = 2\npermeability = '
            "0.05\n[eigenmodes]\ncount = 10\n[mesh]\norder = 1",
            [2, 2],
        ),
    ],
    ids=["discs", "own discs", "own box", "balls"],
)
def test_a_mesh_converges_at_the_order_of_theory(write, text, orders):
    report = verified(write, text)
    assert report.passed, report
    assert [study.claimed_order for study in report.studies] == orders
    assert all(study.observed_order > 0.9 * study.claimed_order for study in report.studies)


@pytest.mark.parametrize("factor", [0, 1.01])
def test_a_dropped_jump_and_a_slip_in_it_are_caught(write, monkeypatch, factor):
    barriers = System._barriers
    monkeypatch.setattr(
        System, "_barriers", lambda system, facets: factor * barriers(system, facets)
    )
    assert (
        verified(write, DISCS + "[eigenmodes]\ncount = 6\n[mesh]\nsize = 5")[
            "mesh eigenvalues"
        ].verdict
        == "disagree"
    )


def test_a_mesh_of_another_medium_is_refused(write):
    with pytest.raises(InputError, match="not one of this medium"):
        read_case(write("case.toml", DISCS.replace("7.5", "7.4") + own("three_discs.msh")))


def holds(comparison, rows, known):
    columns = {name: comparison.columns[name][rows] for name in ("value", "gci", "extrapolated")}
    error = np.abs(columns["value"] - known)
    assert (error <= columns["gci"] * np.abs(known)).all()
    assert (columns["gci"] * np.abs(known) < 30 * error + 1e-6).all()


@pytest.mark.parametrize("order", [1, 2, 3])
def test_error_bars_hold_the_l_shape(order):
    """Values by R. S. Jones, and from M. Duruflé's benchmarks."""
    mesh = skfem.MeshTri.init_lshaped().refined(2)
    absorbing, reflecting = (
        verify(Case(Domain(mesh, 1, boundary=end), order=order, eigenmodes=6))
        for end in (np.inf, 0)
    )
    holds(absorbing["eigenvalues"], [0], [9.639723844021941])
    holds(reflecting["eigenvalues"], [1, 2, 5], [1.47562182397, 3.53403136678, 11.3894793979])
    assert absorbing.passed
    assert order == 1 or abs(reflecting["eigenvalues"].columns["order"][1] - 4 / 3) < 0.05


def test_error_bars_hold_five_cells_in_a_bath(tmp_path):
    report = verify(read_case(ROOT / "reports" / "cases" / "cells_in_a_bath.toml"))
    assert report.passed, report
    holds(
        report["eigenvalues"],
        slice(1, 8),
        [0.018823153, 0.019408200, 0.028758495, 0.044997871, 0.052077740, 0.055024593, 0.065462631],
    )
    holds(report["signal"], [0], [0.53568377])
    assert report["signal, stepped against modes"].error < 1e-4
    report.write(tmp_path)
    assert "There is no exact answer" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert json.loads((tmp_path / "report.json").read_text())["has_exact_answer"] is False


def test_solve_on_a_mesh_says_what_its_values_are(septa, write, tmp_path):
    regions = (
        "[regions.inner]\ndiffusivity = 1\npermeability = { middle = 0 "
        "}\n[regions.middle]\ndiffusivity = 1\n[regions.outer]\ndiffusivity = 1\n"
    )
    asked = (
        "[steady_state]\npoints = [[0, 0], [6, 0]]\ninitial = { inner = 5 }\nboundary_value = { "
        "wall = 2 }\n"
    )
    write(
        "case.toml",
        own("three_discs.msh") + "permeability = 1\nboundary = { wall = inf }\n" + regions + asked,
    )
    assert "finite-element values" in septa("solve", "case.toml").output
    assert np.allclose(
        np.genfromtxt(tmp_path / "out" / "steady_state.csv", delimiter=",", names=True)["u"], [5, 2]
    )
    assert (tmp_path / "out" / "modes.vtu").exists()
    assert (
        "no exact answer"
        in septa("check", "case.toml", "out/steady_state.csv", "--no-report").output
    )
    write("case.toml", own("three_discs.msh") + "[regions.inner]\ndiffusivity = 1\n")
    assert "'middle' has no coefficients" in septa("solve", "case.toml").output


@pytest.mark.parametrize(
    ("section", "words"),
    [
        ("[evolve]\nt = 1\nboundary_value = 1", "has no effect while mesh.boundary is 0"),
        ("[evolve]\nt = 1e-12", "the diffusion length is"),
        ('[[signal]]\nsequence = "pgse"\ndelta = 1\nDelta = 2\nb = 1000', "the largest b"),
    ],
)
def test_likely_slips_on_a_mesh_get_a_warning(write, section, words):
    mesh = (Path(__file__).parents[1] / "meshes/three_discs.msh").as_posix()
    regions = "".join(
        f"[regions.{name}]\ndiffusivity = 1\n" for name in ("inner", "middle", "outer")
    )
    with pytest.warns(SeptaWarning, match=words):
        read_case(
            write("case.toml", f'[mesh]\nfile = "{mesh}"\npermeability = 1\n{regions}{section}')
        )


@pytest.mark.parametrize("shape", ["slit disc", "junction of three", "checkerboard, contrast 1000"])
def test_error_bars_hold_at_singular_corners(shape):
    assert 1 < min(bars_over_errors(SHAPES[shape](1), order=1)) < 30


@pytest.mark.parametrize(("most", "words"), [(3e6, "not three"), (1e3, "of the orders 1 and 2")])
def test_a_study_uses_the_levels_that_fit(monkeypatch, tmp_path, most, words):
    monkeypatch.setattr(mesh_levels, "_COMFORTABLE", 0)
    monkeypatch.setattr(mesh_levels, "_MOST_BYTES", most)
    report = verify(Case(Domain(skfem.MeshTri.init_lshaped().refined(2), 1, boundary=np.inf)))
    assert report.verdict == "unresolved"
    assert f"only two levels fit in memory and time, {words}" in repr(report)
    value, bar = (report["eigenvalues"].columns[key][0] for key in ("value", "gci"))
    assert abs(value - 9.639723844021941) < bar * value
    report.write(tmp_path)


def test_the_verdict_line_says_that_a_polygon_is_no_circle():
    def line(mesh):
        return repr(verify(Case(Domain(mesh, 1), order=1, eigenmodes=2))).splitlines()[0]

    assert "error bars leave out" in line(skfem.MeshTri.init_circle(2))
    assert "error bars leave out" not in line(skfem.MeshTri().refined(2))


def test_time_steps_catch_a_slip_in_the_projection(monkeypatch):
    case = Case(Domain.of(Medium([1, 1], 1, 0.5), 0.25), scans=[Scan(Acquisition(PGSE(1, 2), 1))])
    assert verify(case)["signal, stepped against modes"].verdict == "agree"
    monkeypatch.setattr(reduced_signals, "expm", lambda matrix: expm(1.001 * matrix))
    assert verify(case)["signal, stepped against modes"].verdict == "disagree"
