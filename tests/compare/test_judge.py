"""Verdicts on right and faulty solvers."""

import json

import numpy as np
import pytest
from reference import FIELD

from calibration.problems import random_problem
from calibration.rates import RATES
from calibration.solvers import SOLVERS
from calibration.trials import outcomes, random_plan
from septa import Case, FEMSolver, Medium, Request, read_case
from septa.compare import analyse, check, study, verify
from septa.compare._judging.fitting import Candidates, Residue, Suspect, name_faults
from septa.testing import assert_eigenvalues, assert_field

SLAB = Medium([1], 1, left=np.inf, right=np.inf)
HEATED = Case(SLAB, requests=[Request("evolve", x=0.5, t=0.1, initial=lambda x: np.sin(np.pi * x))])
X = np.linspace(0.05, 0.95, 19)
U = np.sin(np.pi * X) * np.exp(-(np.pi**2) * 0.1)
WALL = Medium([1 / 3, 1], 1, 1, left=np.inf, right=np.inf)


def stacked(tables):
    return {
        name: np.concatenate([np.broadcast_to(each[name], X.shape) for each in tables])
        for name in tables[0]
    }


@pytest.mark.parametrize(
    ("name", "options", "verdict", "words"),
    [
        ("barrier_x_6digits", {"rtol": 1e-4, "atol": 1e-4}, "agree", ""),
        ("cell_averages", {"order": 4}, "agree", "rules out"),
        ("dt_column", {"order": 1}, "agree", ""),
        (
            "early_rows_mask_wrong_limit",
            {"order": 2},
            "disagree",
            "right end had the opposite sign",
        ),
        ("false_no_convergence", {"order": 2}, "agree", "rules out"),
        ("false_wrong_limit", {"order": 2}, "agree", ""),
        ("first_order_boundary_passes", {"order": 2}, "disagree", "in layer 2 falls at order 1.0"),
        ("floor_cannot_be_raised", {"order": 4, "rtol": 1e-4}, "agree", "6 digits"),
        ("max_norm_only", {"order": 2}, "agree", "in the maximum norm"),
        ("monte_carlo_stderr", {}, "agree", "false-alarm rate of 0.5%"),
        ("order_claim_not_tested", {"order": 6}, "disagree", "lower than claimed"),
        ("time_step_not_refined", {"order": 2}, "disagree", "a fixed time step"),
    ],
)
def test_tables_that_are_easy_to_misjudge(name, options, verdict, words):
    folder = FIELD / "verdicts" / name
    report = check(read_case(folder / "case.toml"), folder / "results.csv", **options)
    assert report.verdict == verdict
    assert words in repr(report)


def test_a_sample_of_the_calibration():
    quick = [k for k, solver in enumerate(SOLVERS.values()) if not solver.refinements]
    found = [each for trial in quick[::2] for each in outcomes(trial, seed=7, faults=2)]
    # So few trials can show only a gross miss of the bounds.
    for name, rate in RATES.items():
        share, count = rate.share(found)
        assert count >= 2, name
        assert rate.least - 1.5 / count <= share <= rate.most + 1 / count, name


def test_the_convergence_index_is_of_the_values():
    folder = FIELD / "verdicts" / "gci_always_1.25"
    (found,) = check(read_case(folder / "case.toml"), folder / "results.csv", order=2).studies
    assert found.errors[-1] < found.gci[-1] < 2 * found.errors[-1]


def test_a_callable_exact_extrapolates_to_the_values():
    found = study(lambda n: n * np.sin(np.pi / n), [8, 16, 32, 64], lambda n: np.pi, order=2)
    assert abs(found.extrapolated - np.pi) < 1e-5


def test_agreement_rules_out_what_it_says():
    h = 0.1 / 2.0 ** np.arange(4)
    values = U + np.outer(h**2, np.cos(X))
    limit = analyse(h, values, U, order=2).rules_out * U.max()
    assert 0 < limit < 3 * h[-1] ** 2
    assert not any(analyse(h, values + sign * 1.01 * limit, U, order=2).passed for sign in (-1, 1))


def test_h_and_dt_are_each_judged_at_the_others_finest():
    sizes = 0.1 / 2.0 ** np.arange(4)
    grid = [
        {"h": h, "dt": dt, "x": X, "t": 0.1, "u": U * (1 + h**2 + 0.01 * dt * X)}
        for h in sizes
        for dt in sizes
    ]
    report = check(HEATED, stacked(grid), order=2)
    assert report.passed
    assert [round(each.observed_order) for each in report.studies] == [2, 1]


def test_standard_errors_keep_their_false_alarm_rate_and_see_a_bias():
    random = np.random.default_rng(0)

    def verdict(bias):
        noisy = U * (1 + bias) + 1e-3 * random.standard_normal(len(X))
        return check(HEATED, {"x": X, "t": 0.1, "u": noisy, "stderr": 1e-3}).verdict

    assert sum(verdict(0) == "agree" for _ in range(60)) >= 58
    assert verdict(0.02) == "disagree"


@pytest.mark.parametrize(("side", "passes"), [("left", True), ("right", False), ("", True)])
def test_a_side_column_is_binding(side, passes):
    case = Case(WALL, requests=[Request("steady_state", x=0, left_value=1)])
    assert check(case, {"x": [1 / 3], "side": [side], "u": [6 / 7]}).passed == passes


def test_assert_field_takes_a_rounded_barrier_and_a_held_start():
    assert_field([6 / 7, 3 / 7], WALL, [0.333333, 0.333333], np.inf, left_value=1)
    assert_field([1, 0], WALL, [0, 0.5], 0, left_value=1)
    with pytest.raises(AssertionError):
        assert_field([3 / 7], WALL, [0.333333], np.inf, left_value=1, side="left")


def test_an_assertion_names_the_fault():
    medium = Medium([1, 0.5, 1.5], [1, 0.1, 2], [0.5, 3], left=np.inf)
    faulty = FEMSolver(medium.replace(permeability=[0.505, 3])).eigenvalues(12)
    with pytest.raises(AssertionError, match=r"permeability of barrier 0 were 1\.0% higher"):
        assert_eigenvalues(faulty, medium)


def test_noise_is_blamed_on_nothing():
    noisy = U + 1e-3 * np.random.default_rng(1).standard_normal(len(X))
    (found,) = check(HEATED, {"x": X, "t": 0.1, "u": noisy}).comparisons
    assert (found.verdict, found.cause) == ("disagree", "")


def test_what_a_solver_lacks_is_counted_and_fails_if_strict():
    class Spectrum:
        def eigenvalues(self, count):
            return (np.pi * np.arange(1, count + 1)) ** 2

    report = verify(HEATED, Spectrum())
    assert report.passed
    assert "2 of 3 quantities not compared (modes, evolve)" in repr(report).splitlines()[0]
    assert not verify(HEATED, Spectrum(), strict=True).passed


def test_the_report_names_the_fault_and_maps_the_error(septa, tmp_path):
    folder = FIELD / "verdicts" / "time_step_not_refined"
    result = septa("check", folder / "case.toml", folder / "results.csv", "--order", 2)
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert result.exit_code == 1
    assert "a fixed time step" in result.output
    assert "a fixed time step" in page.partition('class="banner')[2].partition("</p>")[0]
    assert "Where the error of evolve lives" in page


def test_a_fit_that_steps_back_to_no_change_names_nothing():
    shape, rows = np.cos(np.arange(20.0)), np.arange(20)

    def effect(amount):
        assert amount  # a time step of zero, for one, has no meaning
        return shape * amount * (1 - amount)

    lineup = Candidates(lambda *_: [Suspect("step", effect, str)], 20, np.isfinite)
    residue = Residue(rows, 2 * shape, np.ones(20), shape != 0, 0.1)
    assert name_faults("u", residue, 1.0 + rows, lineup) == ()


@pytest.mark.parametrize("kind", ["Monte Carlo", "Monte Carlo, fresh walkers"])
def test_rows_that_each_pass_can_fail_together(kind):
    solver, seen = SOLVERS[kind], []
    for seed in range(8):
        random = np.random.default_rng(seed)
        problem = solver.prepare(random_problem(random))
        plan = random_plan(problem, random)
        case, table = solver.case(problem, plan), solver.run(problem, plan, 1).table
        right = check(case, table)
        leaning = right["signal"].columns["exact"] + 2.8 * table["stderr"]
        seen.append((right.verdict, check(case, table | {"signal": leaning}).verdict))
    assert seen.count(("agree", "unresolved")) >= 7


def test_discontinuous_elements_may_list_a_point_of_a_barrier_many_times():
    case = Case(WALL, requests=[Request("steady_state", x=0, left_value=1)])
    y = [0.3, 0.3, 0.1 + 0.2, 0.1 + 0.2]
    assert check(case, {"x": 1 / 3, "y": y, "u": np.array([6, 6, 3, 3]) / 7}).passed


def test_the_report_of_a_huge_table_is_light_and_keeps_the_worst_row(tmp_path):
    x = np.linspace(0, 1, 150_000)
    u = np.sin(np.pi * x) * np.exp(-(np.pi**2) * 0.1)
    u[12_345] += 1e-7
    check(HEATED, {"x": x, "u": u}).write(tmp_path)
    (stored,) = json.loads((tmp_path / "report.json").read_text())["comparisons"]
    assert x[12_345] in stored["rows"]["x"]
    assert stored["rows_left_out"] + len(stored["rows"]["x"]) == len(x)
    assert sum(each.stat().st_size for each in tmp_path.iterdir()) < 2e6


ENDS = Case(WALL, requests=[Request("steady_state", x=0, left_value=1)])


@pytest.mark.parametrize(
    ("factors", "flags"),
    [
        ([1, 1], {}),
        ([-1, -1], {"flux_sign": "-x"}),
        ([-1, 1], {"flux_sign": "outward"}),
        ([0.25, -0.25], {"flux_sign": "inward", "area": 0.25}),
    ],
)
def test_the_sign_of_a_flux_and_its_area(factors, flags):
    table = {"x": [0, 4 / 3], "flux": np.multiply(factors, 3 / 7)}
    assert check(ENDS, table, **flags).passed
    assert check(ENDS, table).passed == (not flags)


def test_a_wrong_sign_is_named_though_the_field_would_grow():
    """With K = −2 and u(0) = 1, the steady equation gives u = 1 − 2x."""
    case = Case(
        Medium([1], 1, left=np.inf, right=2), requests=[Request("steady_state", x=0, left_value=1)]
    )
    assert (
        "K of the right end had the opposite sign"
        in check(case, {"x": X, "u": 1 - 2 * X})["steady_state"].cause
    )


@pytest.mark.parametrize("zero", [0, 1e5])
@pytest.mark.parametrize("contact", [0.2, 3])
def test_the_sign_of_k_is_named_in_a_pipe_and_a_fin_from_any_zero(zero, contact):
    ends, x = {"left": np.inf, "right": contact}, np.linspace(0, 0.99, 12)
    data = {"left_value": zero + 1, "right_value": zero}
    slope = (contact * np.cosh(1) - np.sinh(1)) / (np.cosh(1) - contact * np.sinh(1))
    for medium, source, places, u in [
        (
            Medium([1], 1, geometry="cylinder", inner_radius=1, **ends),
            0,
            1 + x,
            1 + np.log(1 + x) * contact / (0.5 - contact * np.log(2)),
        ),
        (Medium([1], 1, decay=1, **ends), zero, x, np.cosh(x) + slope * np.sinh(x)),
    ]:
        case = Case(medium, requests=[Request("steady_state", x=places, source=source, **data)])
        cause = check(case, {"x": places, "u": zero + u})["steady_state"].cause
        assert cause == "behaves as if the coefficient K of the right end had the opposite sign"
