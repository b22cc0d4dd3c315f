"""`check` with no exact answer: on shapes with known values, and on layers that pose as a shape."""

from pathlib import Path

import numpy as np
import pytest
import skfem

from calibration.shapes import ON_SHAPES
from calibration.trials import RIGHT, outcomes
from septa import (
    PGSE,
    Acquisition,
    Case,
    Domain,
    InputError,
    Medium,
    Request,
    Scan,
    SpectralSolver,
    read_case,
)
from septa.compare import check
from septa.compare._references import ladder

WALL = Medium([1, 0.5], [1, 0.3], 2, np.inf, 0.7, [1, 2])
X, Y = np.array([0, 0.3, 0.8, 1, 1, 1.2, 1.5]), np.linspace(0, 0.5, 7)
SIDES = ["right"] * 3 + ["left"] + ["right"] * 3
HEATED = Request("evolve", points=[0.5, 0.2], t=0.4, boundary_value={"left": 1})
ROWS = Acquisition(PGSE(0.2, 0.4), [0.5, 2])
AS_A_SHAPE = Case(Domain.of(WALL, 0.5), requests=[HEATED], scans=[Scan(ROWS)])
L_SHAPE = Case(Domain(skfem.MeshTri.init_lshaped(), 1, boundary=np.inf))


def field(medium):
    u = [
        SpectralSolver(medium).evolve(x, 0.4, left_value=1, side=side)
        for x, side in zip(X, SIDES, strict=True)
    ]
    return {"x": X, "y": Y, "t": 0.4, "u": u}


def test_a_field_with_both_sides_of_its_barrier_agrees_and_the_report_says_with_what(tmp_path):
    report = check(AS_A_SHAPE, field(WALL), atol=1e-5)
    assert report.passed, report
    report.write(tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "The reference is septa&#39;s finite elements" in page
    assert "The reference is not exact" in page.partition("</section>")[0]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (
            {"permeability": 2.1},
            "the permeability between 'layer 0' and 'layer 1' were 5.0% higher",
        ),
        ({"diffusivity": [1, 0.27]}, "the diffusivity of 'layer 1' were 10% lower"),
        ({"right": 0}, "the K of 'right' were 0"),
    ],
)
def test_a_fault_is_named_by_its_region_or_interface(change, words):
    assert words in check(AS_A_SHAPE, field(WALL.replace(**change)), atol=1e-4)["evolve"].cause


def test_a_wrong_sign_is_named():
    """With K = −0.2, the steady u is 1 + x / 4."""
    rod = Domain.of(Medium([1], 1, left=np.inf, right=0.2), 0.5)
    case = Case(rod, requests=[Request("steady_state", points=[0, 0], boundary_value={"left": 1})])
    x = np.linspace(0, 1, 9)
    found = check(case, {"x": x, "y": 0.2, "u": 1 + x / 4}, atol=1e-4)["steady_state"]
    assert "the K of 'right' had the opposite sign" in found.cause


@pytest.mark.parametrize("factor", [1, 1.01])
def test_signals_and_fluxes(factor, tmp_path):
    exact = SpectralSolver(WALL)
    left, right = exact.transient([0, 1.5], 0.4, left_value=1).flux * factor
    for table in (
        {"b": ROWS.b, "signal": exact.measure(ROWS) * factor},
        {"x": [0, 1.5], "y": 0.2, "flux": [-left, right]},
        {"t": [0.4], "flux_left": -0.5 * left, "right flux": 0.5 * right},
    ):
        report = check(AS_A_SHAPE, table, atol=1e-3, rtol=1e-3)
        assert report.verdict == ("agree" if factor == 1 else "disagree"), report
    report.write(tmp_path)


def test_no_verdict_is_finer_than_the_band(monkeypatch):
    """The value is R. S. Jones's."""
    jones = 9.639723844021941
    assert check(L_SHAPE, {"eigenvalue": [jones]}, rtol=1e-5).verdict == "agree"
    assert check(L_SHAPE, {"eigenvalue": [jones * (1 + 3e-5)]}, rtol=1e-5).verdict == "disagree"
    monkeypatch.setitem(ladder._MOST_UNKNOWNS, 2, 1000)
    for value in (jones, jones * (1 + 3e-5)):
        assert "the reference is good only to" in repr(
            check(L_SHAPE, {"eigenvalue": [value]}, rtol=1e-5)
        )


def test_points_and_flags_that_have_no_meaning_are_refused():
    with pytest.raises(InputError, match="a flux is judged on the outside"):
        check(AS_A_SHAPE, {"x": [0.4], "y": 0.2, "flux": 1})
    with pytest.raises(InputError, match="no column y"):
        check(AS_A_SHAPE, {"x": [0.4], "u": 1})
    with pytest.raises(InputError, match="have no use"):
        check(AS_A_SHAPE, field(WALL), normal="y")
    with pytest.raises(InputError, match="must lie in"):
        check(AS_A_SHAPE, field(WALL) | {"y": 3})


def test_a_study_against_a_manufactured_solution(write):
    mesh = (Path(__file__).parents[1] / "field/meshes/gci_drum/mesh.msh").as_posix()
    text = f'[mesh]\nfile = "{mesh}"\nboundary = inf\n[regions.drum]\ndiffusivity = 1\n'
    case = read_case(write("case.toml", text + '[steady_state]\nexact = "sin(x) * y"'))
    levels = []
    for cells in (6, 12, 24):
        x, y = np.random.default_rng(cells).uniform(-1, 1, (2, cells**2))
        levels.append({"h": 1 / cells, "x": x, "y": y, "u": np.sin(x) * y + np.exp(x) / cells**2})
    assert check(case, levels, order=2).reference == "the manufactured solution"
    assert check(case, levels, order=2).passed
    assert not check(case, [each | {"u": each["u"] + 0.01} for each in levels], order=2).passed


def test_a_sample_of_the_calibration():
    for each in outcomes(0, 7, 1, ON_SHAPES):
        assert (
            each.verdict == "agree"
            if each.fault == RIGHT
            else not (each.visible and each.verdict == "agree")
        ), each
