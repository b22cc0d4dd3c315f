"""Extreme numbers and long tails give the right value or a refusal, and never a quiet NaN."""

import inspect

import numpy as np
import pytest
from numpy import inf, pi
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.special import erfc, k0e

from septa import (
    Coupled,
    FEMSolver,
    Immobile,
    InputError,
    Medium,
    MeshSolver,
    NoSolutionError,
    SeptaWarning,
    SpectralSolver,
    UnresolvedError,
    read_case,
)
from septa.questions._in_time import State
from septa.spectral import estimates, sensitivities
from septa.spectral._method import ExactMethod

HALF_SPACE = Medium([inf], 1)


def around(geometry, **others):
    return Medium([inf], 1, left=inf, geometry=geometry, inner_radius=1, **others)


@pytest.mark.parametrize("solver", [SpectralSolver, FEMSolver, MeshSolver])
def test_every_question_is_guarded(solver):
    for name, question in inspect.getmembers(solver, inspect.isfunction):
        assert name.startswith("_") or question.__code__.co_filename.endswith("guard.py"), name


def test_estimates_and_sensitivities_are_guarded():
    for name in estimates.__all__:
        assert getattr(estimates, name).__code__.co_filename.endswith("guard.py"), name
    with np.errstate(all="ignore"), pytest.raises(UnresolvedError, match="double precision"):
        estimates.hopping_rates(Medium([1e-90] * 2, 1, 1e300))
    with np.errstate(all="ignore"), pytest.raises(UnresolvedError, match="double precision"):
        sensitivities(Medium([1e-90] * 2, 1e50, inf), 2)


@pytest.fixture
def spoil(monkeypatch):
    """Make the exact method give this value in one part of its answers."""

    def spoiled(part, value):
        right = ExactMethod.transient

        def transient(*arguments):
            state = right(*arguments)
            return State(**state._asdict() | {part: getattr(state, part) + value})

        monkeypatch.setattr(ExactMethod, "transient", transient)

    return spoiled


@pytest.mark.parametrize(
    ("part", "value"), [("u", np.nan), ("flux", inf), ("content", inf), ("outflow", np.nan)]
)
def test_only_what_is_promised_may_fail_to_be_finite(spoil, part, value):
    solver, t = SpectralSolver(Medium([1], 1, left=inf, right=1)), [0, 1, inf]
    found = solver.transient(0.5, t, left_value=1)
    assert np.isnan(found.flux[0])
    assert np.isinf(found.outflow[2]).all()
    spoil(part, value)
    with pytest.raises(UnresolvedError, match=f"transient: its {part} came out as {value}"):
        solver.transient(0.5, t, left_value=1)


def test_a_reference_that_fails_is_no_verdict_and_no_answer(spoil, septa, write):
    case = write("a.toml", "[medium]\nwidths = 1\ndiffusivity = 1\n[evolve]\nt = 1\ninitial = 1")
    table = write("a.csv", "x,u\n0.2,1\n0.7,1")
    assert septa("check", case, table, "--no-report").exit_code == 0
    spoil("u", np.nan)
    for found in (septa("check", case, table, "--no-report"), septa("solve", case)):
        assert found.exit_code == 1
        assert "disagree" not in found.output.lower()
        assert "came out as nan" in found.output


@pytest.mark.parametrize("diffusivity", [4e-58, 1e-250])
@pytest.mark.parametrize("daughter", [Immobile(), Medium([2], 1e-3)])
def test_a_frozen_field_only_decays(diffusivity, daughter):
    body = Coupled({"a": Medium([2], diffusivity), "b": daughter}, {("a", "b"): 2e-9})
    x = np.array([0.5, 1])
    found = SpectralSolver(body).evolve(x, 1e9, {"a": lambda x: 1 + x**3})
    assert_allclose(found["a"], (1 + x**3) * np.exp(-2), rtol=1e-10)


@pytest.mark.parametrize("unit", [1e-200, 1e-100, 1e100, 1e150])
def test_any_unit_of_capacity_is_right_or_refused(unit):
    solver = SpectralSolver(Medium([1], 1, left=inf, right=inf, capacity=unit, flow=unit))
    if 1e-150 < unit < 1e110:
        assert_allclose(solver.steady_state(0.5, right_value=1), np.expm1(0.5) / np.expm1(1))
    else:
        with pytest.raises(UnresolvedError, match="beyond the range"):
            solver.steady_state(0.5, right_value=1)


def test_fast_decay_around_a_round_body():
    steepness = 2.0**26
    r = 1 + 1 / steepness
    for geometry, spread in (("sphere", 1 / r), ("cylinder", k0e(steepness * r) / k0e(steepness))):
        solver = SpectralSolver(around(geometry, decay=steepness**2), 1e-3)
        assert_allclose(solver.steady_state(r, left_value=1), spread / np.e, rtol=1e-9)


@pytest.mark.parametrize(
    ("geometry", "initial", "content"),
    [
        ("sphere", lambda r: 1 / (1 + r**4), 2**0.5 * pi**2),
        ("slab", lambda x: 1 / (1 + x**2), pi / 2),
        ("slab", lambda x: 1 / (1 + x), np.nan),
    ],
)
def test_the_content_has_its_tail(method, geometry, initial, content):
    found = method(HALF_SPACE.replace(geometry=geometry)).transient(0, 1, initial=initial)
    assert_allclose(found.content, content, rtol=method.field)
    dimension = 3 if geometry == "sphere" else 1
    moments = [
        quad(lambda r, f=f: f(r) * r ** (dimension - 1) * np.exp(-r * r / 4), 0, 40)[0]
        for f in (initial, np.ones_like)
    ]
    assert_allclose(found.u, moments[0] / moments[1], rtol=method.field)


@pytest.mark.parametrize("power", [3.5, 6])
def test_a_steady_source_with_a_long_tail(method, power):
    found = method(around("sphere")).steady_state(2, source=lambda r: r**-power)
    assert_allclose(found, (2 ** (2 - power) - 0.5) / (2 - power) / (power - 3), rtol=method.field)


def test_a_tail_that_decay_or_flow_makes_up_for():
    local = quad(lambda x: np.exp(-x) / (1 + x), 0, 60)[0]
    for changes, power, value in [({"decay": 1}, 1, local), ({"flow": -1}, 2, 1)]:
        solver = SpectralSolver(HALF_SPACE.replace(**changes))
        found = solver.steady_state(0, source=lambda x, power=power: (1 + x) ** -power)
        assert_allclose(found, value, rtol=1e-8)


@pytest.mark.parametrize("geometry", ["cylinder", "sphere"])
@pytest.mark.parametrize("x", [1, 10])
def test_a_source_that_falls_too_slowly_has_no_steady_state(method, geometry, x):
    with pytest.raises(NoSolutionError, match="no steady solution"):
        method(around(geometry)).steady_state(x, source=lambda r: r**-2.0)


def test_a_weak_tail_does_not_hide_in_a_loose_tolerance(method):
    solver = method(Medium([inf], 1, left=inf), 1e-2)
    with pytest.raises(NoSolutionError, match="no steady solution"):
        solver.steady_state(1, source=lambda x: np.exp(-x) + 1e-3 / (1 + x))
    found = solver.steady_state(1, source=lambda x: (1 + x) ** -1.2)
    assert_allclose(found, (2**0.8 - 1) / 0.16, rtol=1e-2)


def test_a_tail_is_kept_as_far_as_the_furthest_point_needs(method):
    x = np.array([1, 1e6])
    found = method(Medium([inf], 1, left=inf), 1e-8).steady_state(
        x, source=lambda x: (1 + x) ** -2.5
    )
    assert_allclose(found, (1 - (1 + x) ** -0.5) / 0.75, rtol=0, atol=2e-8)


@pytest.mark.parametrize("far", [1e9, 1e14, 1e20])
def test_a_far_point_leaves_a_near_one_as_it_is(far):
    x, root = 0.3, 0.3
    halves = [np.exp(sign * x) * erfc(root + sign * x / (2 * root)) for sign in (-1, 1)]
    solver = SpectralSolver(Medium([inf], 1, left=inf))
    found = solver.evolve([x, far], root**2, lambda x: np.exp(-x))
    assert_allclose(found, [np.exp(root**2) * (halves[0] - halves[1]) / 2, 0], atol=1e-10)


@pytest.mark.parametrize("flow", [1e-7, 0, -1e-7])
def test_a_loose_tolerance_does_not_cut_short_behind_a_thin_film(method, flow):
    film, root = Medium([1e-8, inf], 1e-5, inf, flow=flow, decay=2.1e-6), (flow**2 + 8.4e-11) ** 0.5
    found = method(film, 1e-2).steady_state(0, left_flux=1)
    assert_allclose(found, 1 / (max(flow, 0) + (root - flow) / 2), rtol=1e-2)


def test_whatever_a_closed_half_space_starts_with_spreads_away(method):
    thin, heavy = Medium([1e-8, inf], 1, inf), Medium([1, inf], 1, inf, capacity=[1e14, 1])
    assert abs(method(thin, 1e-3).steady_state(0, lambda x: np.exp(-x))) < 1e-3
    assert abs(method(heavy, 1e-3).steady_state(0, [1, 0])) < 1e-3


def test_size_limits_count_the_fields():
    def coupled(layers):
        return Coupled({f"f{k}": Medium(np.ones(layers), 1, 1) for k in range(20)})

    with pytest.raises(InputError, match="layers × fields²"):
        coupled(200_000)
    with pytest.raises(InputError, match="panels × fields²"):
        SpectralSolver(coupled(20_000)).evolve(0, 1, {"f0": 1})
    with pytest.raises(InputError, match="x × fields"):
        SpectralSolver(coupled(1)).evolve(np.c_[0:1:2000j], np.r_[1:2:2000j], {"f0": 1})
    with pytest.raises(UnresolvedError, match="for 20 fields"):
        FEMSolver(coupled(1), order=9, elements=5000).evolve(0, 1, {"f0": 1})


@pytest.mark.parametrize("release", [1e-58, 1e-90])
def test_a_steady_state_waits_for_the_slowest_trap(release):
    rates = {("u", "trap"): 1e13, ("trap", "u"): release}
    body = Coupled({"u": Medium([1], 1, left=inf, right=inf), "trap": Immobile()}, rates)
    assert abs(SpectralSolver(body).steady_state(0.5, {"trap": 1})["trap"]) < 1e-12
    filled = SpectralSolver(body).steady_state(0.5, left_value={"u": 1})["trap"]
    assert_allclose(filled, 0.5e13 / release, rtol=1e-10)


def test_a_steady_state_waits_for_the_weakest_barrier():
    body = Coupled({"u": Medium([1, 1], 1, 1e-70, left=inf)})
    assert_allclose(SpectralSolver(body).steady_state(1.5, left_value={"u": 1})["u"], 1)


def test_a_faint_background_is_no_tail():
    solver = SpectralSolver(HALF_SPACE.replace(left=inf), 1e-3)
    with pytest.raises(NoSolutionError):
        solver.steady_state(1, left_value=1, source=lambda x: np.exp(-x) + 1e-14)


@pytest.mark.parametrize(
    ("formula", "value"),
    [("(1 + sign(0.5 - abs(x - 1000)))/2", 1), ("exp(-(x - 1e5)^2)", pi**0.5)],
)
def test_a_formula_is_searched_far_beyond_the_points(write, formula, value):
    text = "[medium]\nwidths = inf\ndiffusivity = 1\nleft = inf\n[steady_state]\nx = 1\n"
    case = read_case(write("far.toml", f'{text}source = {{ formula = "{formula}" }}'))
    found = SpectralSolver(case.medium).steady_state(1, **case.requests[0].options)
    assert_allclose(found, value, rtol=1e-8)


def test_a_pole_in_the_data_is_right_or_said_to_be_lost(method):
    slab, ball = (method(Medium([1], 1, geometry=each)) for each in ("slab", "sphere"))
    assert_allclose(slab.evolve(0.5, np.inf, np.log), -1, rtol=method.field)
    assert_allclose(ball.evolve(0.5, np.inf, lambda r: 1 / r), 1.5, rtol=method.field)
    with pytest.warns(SeptaWarning, match="unbounded near x"):
        assert_allclose(slab.evolve(0.5, np.inf, lambda x: x**-0.5), 2, rtol=1e-6)
    for power in (0.75, 1):
        with pytest.raises(UnresolvedError, match="unbounded near x"):
            slab.evolve(0.5, np.inf, lambda x, power=power: x**-power)


def test_large_constants_may_make_up_for_each_other(write):
    text = '[medium]\nwidths = 1\ndiffusivity = 1\n[evolve]\nt = 1\ninitial = { formula = "%s" }'
    case = read_case(write("steep.toml", text % "(exp(1000*x) - 1)/(exp(1000) - 1)"))
    found = SpectralSolver(case.medium).evolve(0, np.inf, **case.requests[0].options)
    assert_allclose(found, 1e-3, rtol=1e-9)
