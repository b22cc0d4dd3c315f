"""Verdicts on problems whose reference is septa's general solver."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import skfem
from numpy import inf
from scipy.optimize import fsolve

from septa import (
    Case,
    Coupled,
    Domain,
    Formula,
    Immobile,
    Medium,
    MeshSolver,
    Request,
    SpectralSolver,
    UnresolvedError,
)
from septa.compare import check, sweep, verify
from septa.compare._reports.first_screen import first_screen
from septa.compare._verifying.convergence import of_errors

NAMED = {"k0": 1.5, "beta": 0.8, "loss": 2.0}
CONDUCTIVITY, LOSS = Formula("k0*(1 + beta*u)", NAMED), Formula("-loss*u^2", NAMED)
WALL = Medium([1], conductivity=CONDUCTIVITY, left=inf, right=inf)


def differences(cells, steps=0, **wrong):
    """The wall, held at 1 and 0: at rest, or after steps of backward Euler from u = 1 − x."""
    (k0, beta, loss), x = (NAMED | wrong).values(), np.linspace(0, 1, cells + 1)

    def residual(inner, before, rate):
        u = np.r_[1, inner, 0]
        curvature = np.diff(u + beta * u**2 / 2, 2) * cells**2
        return k0 * curvature - loss * inner**2 - rate * (inner - before)

    u = 1 - x[1:-1]
    for _ in range(steps or 1):
        u = fsolve(residual, u, (u, steps / 0.05), xtol=1e-11)
    return {"h": 1 / cells, "x": x[1:-1], "u": u} | ({"t": 0.05} if steps else {})


def test_a_study_agrees_or_names_the_parameter():
    case = Case(WALL, requests=[Request("steady_state", x=0.5, left_value=1, source=LOSS)])
    assert check(case, [differences(n) for n in (8, 16, 32)], order=2).verdict == "agree"
    report = check(case, [differences(n, beta=0.816) for n in (8, 16, 32)], order=2)
    assert report.verdict == "disagree"
    assert "the parameter beta were 2.0% higher" in report.studies[0].cause


def test_a_step_that_was_not_refined_is_named():
    data = {"initial": Formula("1 - x"), "left_value": 1, "source": LOSS}
    case = Case(WALL, requests=[Request("evolve", x=0.5, t=0.05, **data)])
    report = check(case, [differences(n, 5) for n in (16, 32, 64)], order=2)
    assert report.verdict == "disagree"
    assert "fixed time step that was not refined (about 0.01," in report.studies[0].cause


def test_a_parameter_is_named_on_a_mesh():
    ends = {"left": lambda x: x[0] == 0, "right": lambda x: x[0] == 1}
    mesh = skfem.MeshTri.init_tensor(np.linspace(0, 1, 5), [0, 1]).with_boundaries(ends)
    body = Domain(mesh, conductivity=CONDUCTIVITY, boundary=dict.fromkeys(ends, inf))
    x = np.linspace(0.05, 0.95, 12)
    asked = Request("steady_state", points=[0.5, 0.5], boundary_value={"left": 1})
    for beta, verdict in (0.8, "agree"), (0.88, "disagree"):
        u = (np.sqrt(1 + beta * (2 + beta) * (1 - x)) - 1) / beta
        report = check(Case(body, requests=[asked]), {"x": x, "y": x[::-1], "u": u}, atol=1e-4)
        assert report.verdict == verdict
    assert "the parameter beta were 10" in report.comparisons[0].cause


def test_the_usual_slips_on_a_mesh_are_named(monkeypatch):
    monkeypatch.setattr("septa.compare._faults.candidates._BUDGET", 0)
    mesh, points = (
        skfem.MeshTri().refined(1).translated([1, 0]),
        np.random.default_rng(0).random((9, 2)),
    )
    x, y = (points + np.array([1, 0])).T
    for body, words in [
        (Domain(mesh, 1, boundary=inf, axisymmetric=True), "a factor r is missing"),
        (Domain(mesh, [[1, 0.5], [0.5, 1]], boundary=inf), "off-diagonal diffusivity were 0"),
    ]:
        asked = Request("steady_state", points=[1.5, 0.5], boundary_value=Formula("x*y"))
        report = check(Case(body, requests=[asked]), {"x": x, "y": y, "u": x * y}, atol=1e-3)
        assert words in report.comparisons[0].cause


def test_a_pressure_is_not_judged_on_the_scale_of_a_concentration():
    body = Medium([0.01, 1e-3], [inf, 1e-9], inf, capacity=[1e30, 1])
    data = {"initial": [1e5, 0], "barrier_jump": Formula("u_left - 1e22*sqrt(u_left)")}
    case = Case(body, requests=[Request("evolve", x=0.005, t=100, **data)])
    for pressure, verdict in (1e5, "agree"), (1.001e5, "disagree"):
        assert (
            check(case, {"t": [100], "x": [0.005], "u": [pressure]}, atol=1e-4).verdict == verdict
        )


def test_verify_shows_the_theorys_orders_against_a_formula():
    asked = Request("evolve", x=0.5, t=0.5, exact="2 + exp(-t)*cos(2*x)", source=LOSS)
    report = verify(Case(WALL, requests=[asked]))
    assert report.passed
    orders = [(each.variable, round(each.observed_order)) for each in report.studies]
    assert orders == [("h", 2), ("h", 3), ("h", 4), ("dt", 1), ("dt", 3)]
    assert [each.name for each in report.checks] == ["evolve: balance"]


def test_an_order_that_a_sudden_start_lowers_is_no_fault():
    foil = Medium([1], 1, left=Formula("1e4*u"), right=Formula("1e4*u"))
    case = Case(foil, requests=[Request("evolve", x=0.5, t=0.1, left_flux=1)], tolerance=1e-4)
    assert verify(case).passed


@pytest.mark.parametrize(
    ("errors", "verdict"),
    [
        ([9.2, 5.4, 4.5, 2.7, 1.4, 0.7], "agree"),
        ([0.25, 0.023, 1.3e-3, 1.6e-4, 2.3e-5, 1.6e-6], "agree"),
        ([9.2, 5.4, 4.5, 3.9, 3.1, 2.1, 0.89], "unresolved"),
        ([9.2, 1.5, 1.11, 1.02, 1.004], "disagree"),
        ([9.2, 1.0, 0.3, 0.9], "unresolved"),
    ],
    ids=["slow at first", "on to the floor", "unsettled", "stalled", "rising"],
)
def test_errors_with_no_claim_may_not_stall(errors, verdict):
    h = 0.5 ** np.arange(len(errors))
    assert of_errors("own", h, 1e-4 * np.array(errors), None, 1e-8, True).verdict == verdict


def test_an_order_fitted_to_three_errors_is_no_evidence_of_a_wrong_limit():
    assert of_errors("own", [4, 2, 1], [25, 2.3, 0.13], None, 0).verdict != "disagree"
    h = 0.5 ** np.arange(4)
    assert of_errors("own", h, h**1.5 + 0.3, None, 0).verdict == "disagree"


def test_a_coarse_level_need_not_carry_what_a_finer_one_does():
    mesh = skfem.MeshTri().refined(2).with_boundaries({"inlet": lambda x: x[0] == 0})
    body, held = Domain(mesh, 0.02, flow=[1, 0], decay=6), {"boundary_value": {"inlet": 1}}
    with pytest.raises(UnresolvedError, match="cannot carry a front"):
        MeshSolver(body, 1).steady_state([0.3, 0.4], **held)
    report = verify(
        Case(body, order=1, requests=[Request("steady_state", points=[0.3, 0.4], **held)])
    )
    value, bar = (report["steady_state"].columns[k].item() for k in ("value", "gci"))
    exact = SpectralSolver(Medium([1], 0.02, flow=1, decay=6)).steady_state(0.3, left_value=1)
    assert abs(value - exact) <= bar * value < 0.1


def test_a_flow_counts_in_the_scale_of_a_boundarys_flux():
    ends = {"inlet": lambda x: x[0] == 0, "outlet": lambda x: x[0] == 1}
    mesh = skfem.MeshTri().refined(1).with_boundaries(ends)
    asked = Request("steady_state", points=[0.5, 0.5], boundary_value={"inlet": 1})
    case = Case(Domain(mesh, 0.02, flow=[1, 0], decay=6), requests=[asked])
    column = SpectralSolver(Medium([1], 0.02, flow=1, decay=6))
    flux = column.transient(1, inf, left_value=1).flux
    for error, verdict in (3e-4, "agree"), (3e-3, "disagree"):
        assert check(case, {"flux_outlet": [flux + error]}, atol=1e-3).verdict == verdict


def test_a_solver_that_is_checked_against_itself_says_so():
    case = Case(WALL, requests=[Request("steady_state", x=0.5, left_value=1)])
    right, sure, *_ = first_screen(verify(case, studies=False))
    assert "two solvers" not in repr(right)
    assert "not independent" in repr(sure)


def test_nonlinear_problems_meet_the_linear_ones_that_they_disguise(tmp_path, undrawn):
    with ThreadPoolExecutor(1) as executor:
        assert sweep(
            tmp_path, family="nonlinear", count=4, seed=2, max_layers=2, executor=executor
        ).passed


def test_a_front_in_a_thin_zone_is_seen_by_the_scales_and_the_studies():
    """The trap fills within 1% of the foil, and the points that are asked lie beyond that."""
    fields = {"mobile": Medium([1], 1, left=inf, right=inf), "trap": Immobile()}
    body = Coupled(fields, {("mobile", "trap"): Formula("2e6*(1 - trap)")})
    beam = {"mobile": Formula("4e3*exp(-((x - 2e-3)/1e-3)^2)")}
    case = Case(body, requests=[Request("evolve", x=0.5, t=2e-3, source=beam)], tolerance=1e-3)
    report = verify(case)
    assert report.passed
    assert [round(each.observed_order) for each in report.studies[:2]] == [2, 2]


def test_results_are_judged_up_to_a_time_though_the_case_blows_up_later():
    asked = Request("evolve", x=0.5, t=[0.5, 2], initial=1, source=Formula("u^2"))
    report = check(Case(Medium([1], 1), requests=[asked]), {"t": [0.5], "x": [0.5], "u": [2.0]})
    assert report.verdict == "agree"
