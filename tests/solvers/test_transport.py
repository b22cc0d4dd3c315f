"""Flow, coupled fields and unbounded layers in both solvers, against independent values."""

import json
from itertools import pairwise
from pathlib import Path

import mpmath
import numpy as np
import pytest
from numpy import inf
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.linalg import expm
from scipy.special import erf, erfc, erfcx, k0
from scipy.stats import gamma

from septa import (
    Coupled,
    FEMSolver,
    Immobile,
    InputError,
    Medium,
    NoSolutionError,
    SpectralSolver,
)

CASES = json.loads((Path(__file__).parents[1] / "reference_transport.json").read_text("utf-8"))
CASES = CASES["cases"] if isinstance(CASES, dict) else CASES
X, T = np.array([0, 0.2, 0.5, 0.9, 1]), np.array([[0.05], [0.6]])


@pytest.fixture(params=[SpectralSolver, FEMSolver], ids=["exact", "fem"])
def solver(request):
    return request.param


@pytest.fixture
def close(solver):
    def check(found, expected):
        share = 1e-10 if solver is SpectralSolver else 1e-7
        assert_allclose(found, expected + 0 * found, rtol=0, atol=share * np.abs(expected).max())

    return check


def with_trap(medium, capture, release, **trap):
    rates = {("u", "trap"): capture, ("trap", "u"): release}
    return Coupled({"u": medium, "trap": Immobile(**trap)}, rates)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_reference_values(solver, close, case):
    fields = {
        k: (Medium if "diffusivity" in v else Immobile)(**v) for k, v in case["fields"].items()
    }
    body = Coupled(fields, {(a, b): rate for a, b, rate in case["transfer"]})
    found = solver(body).transient(case["x"], np.c_[case["t"]], **case["data"])
    for name, columns in case["values"].items():
        for column, values in columns.items():
            close(getattr(found[name], column), np.array(values))


def ogata_banks(x, t, speed, diffusivity):
    behind, ahead = ((x + sign * speed * t) / np.sqrt(4 * diffusivity * t) for sign in (-1, 1))
    return (erfc(behind) + np.exp(-(behind**2)) * erfcx(ahead)) / 2


@pytest.mark.parametrize("speed", [-2, 0, 1])
@pytest.mark.parametrize("diffusivity", [1, 1e-3])
def test_ogata_and_banks(solver, close, speed, diffusivity):
    column = Medium([inf], diffusivity, left=inf, capacity=0.4, flow=0.4 * speed)
    x = X * (diffusivity if speed < 0 else 1)
    t = T * (diffusivity if speed < 0 else 1)
    close(solver(column).evolve(x, t, left_value=1), ogata_banks(x, t, speed, diffusivity))


def test_a_history_at_the_inlet_is_a_sum_of_steps(solver, close):
    found = solver(Medium([inf], 0.01, left=inf, flow=1)).evolve(
        X[1:], 0.6, left_value=lambda t: np.where(t < 0.25, 1, np.sin(3 * t))
    )

    def by_duhamel(x):
        rest, _ = quad(
            lambda s: 3 * np.cos(3 * s) * ogata_banks(x, 0.6 - s, 1, 0.01), 0.25, 0.6, epsabs=1e-13
        )
        return (
            ogata_banks(x, 0.6, 1, 0.01) + (np.sin(0.75) - 1) * ogata_banks(x, 0.35, 1, 0.01) + rest
        )

    close(found, np.array([by_duhamel(x) for x in X[1:]]))


@pytest.mark.parametrize("speed", [-3, 0, 3])
def test_a_pulse_far_from_the_end_is_carried_and_keeps_its_content(solver, close, speed):
    column, width = Medium([inf], 0.05, flow=speed), 0.09 + 0.1 * T
    found = solver(column).transient(10 + X, T, initial=lambda x: np.exp(-((x - 10) ** 2) / 0.18))
    close(found.u, np.sqrt(0.09 / width) * np.exp(-((X - speed * T) ** 2) / (2 * width)))
    close(found.content, np.sqrt(0.18 * np.pi))


def test_a_thin_coat_does_not_hide_what_lies_far_beyond_it(solver, close):
    coated = solver(Medium([1e-10, inf], 1, inf))
    found = coated.evolve(0, 4, initial=lambda x: np.exp(-((x - 3) ** 2) / 0.01))
    close(found, 2 * np.sqrt(0.01 / 16.01) * np.exp(-9 / 16.01))


def test_data_that_never_settle_far_away(solver, close):
    found = solver(Medium([inf], 1, left=inf)).transient(X, T, initial=lambda x: np.sin(2 * x))
    close(found.u, np.sin(2 * X) * np.exp(-4 * T))
    assert np.isnan(found.content).all()
    with pytest.raises(InputError, match="must tend to a constant"):
        solver(Medium([inf], 1, left=inf)).steady_state(X, initial=np.sin)


def test_a_sphere_in_an_infinite_bath(solver, close):
    """Crank, The Mathematics of Diffusion, equation 3.8."""
    r, root = np.array([0.3, 1, 1.7]), np.sqrt(4 * T)
    found = solver(Medium([1, inf], 1, inf, geometry="sphere")).transient(r, T, initial=[1, 0])
    tails = np.exp(-(((1 - r) / root) ** 2)) - np.exp(-(((1 + r) / root) ** 2))
    close(
        found.u,
        (erf((1 + r) / root) + erf((1 - r) / root)) / 2 - root / (2 * r * np.pi**0.5) * tails,
    )
    close(found.content.sum(axis=-1), 4 * np.pi / 3)


@pytest.mark.parametrize(
    ("medium", "data", "expected"),
    [
        (Medium([inf], 1, left=2), {"left_value": 3, "initial": 1}, 3),
        (Medium([1, inf], 1, 2), {"initial": [5, 1]}, 1),
        (Medium([inf], 1, left=2, geometry="cylinder", inner_radius=1), {"left_value": 3}, 3),
        (
            Medium([inf], 1, left=inf, geometry="sphere", inner_radius=1),
            {"initial": 2},
            2 - 2 / (1 + X),
        ),
        (
            Medium([inf], 1, decay=4, left=inf, geometry="cylinder", inner_radius=1),
            {"left_value": 1},
            k0(2 + 2 * X) / k0(2),
        ),
        (Medium([inf], 1, left=inf, flow=-2), {"initial": 3}, 3 - 3 * np.exp(-2 * (1 + X))),
        (Medium([inf], 1, left=inf, flow=2), {"initial": 3, "source": 4}, 2 * (1 + X)),
        (Medium([inf], 1, left=inf, flow=3, decay=4), {"source": 4}, 1 - np.exp(-1 - X)),
    ],
)
def test_steady_states_with_no_end(solver, close, medium, data, expected):
    close(solver(medium).steady_state(1 + X, **data), expected)


def test_what_grows_for_ever_has_no_steady_state(solver):
    with pytest.raises(NoSolutionError, match="u has a net supply"):
        solver(Medium([inf], 1)).steady_state(0, left_flux=1)
    with pytest.raises(NoSolutionError, match="'trap' has a net supply"):
        solver(with_trap(Medium([1], 1, left=inf), 1, 0)).steady_state(0, left_value={"u": 1})
    with pytest.raises(NoSolutionError, match="goes on feeding"):
        solver(with_trap(Medium([1, inf], 1, inf), [1, 0], 0)).steady_state(0, initial={"u": 1})


def test_an_unbounded_layer_holds_an_infinite_amount_of_a_far_field(solver):
    body = solver(with_trap(Medium([1, inf], 1, 1), 1, 1))
    found = body.transient(0, [0, 1, inf], initial={"u": [0, -2]})
    assert found["u"].content[:, 1].tolist() == [-inf] * 3
    assert found["trap"].content[:, 1].tolist() == [0, -inf, -inf]


def test_a_far_field_adds_nothing_to_the_content_of_its_parent(solver, close):
    parent = Medium([1, inf], 1, 0.5, flow=0.1)
    body = solver(Coupled({"a": parent, "b": parent.replace(flow=-0.1)}, {("a", "b"): 0.01}))
    found = body.transient(0, 200, initial={"a": [1, 0], "b": 1})
    close(found["a"].content.sum(), np.exp(-2))


def test_periodic_response_and_critical_time_with_no_end(solver, close):
    column = Medium([inf], 0.5, left=inf, decay=0.3, flow=2)
    found = solver(column).periodic_response(X, 0.7, left_value=1)
    root = 2 - np.sqrt(4 + 2 * (0.3 + 2j * np.pi / 0.7))
    close(found.amplitude * np.exp(-1j * found.phase), np.exp(root * X))
    # Fed at a constant rate, the content is 1 − exp(−ρ t) of its last.
    times = solver(column.replace(left=0)).critical_time([0.2, 0.9], left_value=1)
    close(times, -np.log([0.8, 0.1]) / 0.3)
    with pytest.raises(NoSolutionError, match="no finite steady integral"):
        solver(column.replace(decay=0)).critical_time(0.5, left_value=1)


def test_batemans_chain_of_twenty_equal_rates(solver, close):
    names = [f"n{k}" for k in range(20)]
    fields = {name: Medium([1], 1) if k % 7 == 0 else Immobile() for k, name in enumerate(names)}
    body = solver(Coupled(fields, dict.fromkeys(pairwise(names), 3.0)))
    t = np.array([0.5, 3, 7])
    found = body.evolve(0.5, t, initial={"n0": 1})
    close(np.array([found[name] for name in names[:-1]]), gamma.pdf(3 * t, np.c_[1:20]))
    close(found["n19"], gamma.cdf(3 * t, 19))


def test_a_cycle_of_twenty_keeps_oscillating(solver, close):
    names, t = [f"n{k}" for k in range(20)], 60.0
    fields = dict.fromkeys(names, Immobile()) | {"n0": Medium([1], inf)}
    pairs = zip(names, [*names[1:], names[0]], strict=True)
    found = solver(Coupled(fields, dict.fromkeys(pairs, 1.0))).evolve(0.5, t, initial={"n0": 1})
    close(np.array(list(found.values())), expm(t * (np.roll(np.eye(20), 1, 0) - np.eye(20)))[:, 0])


def test_a_loop_through_well_mixed_layers_keeps_oscillating(solver, close):
    """Out as one field and back as the other: only two fields, but a cycle of 24 states."""
    out, back = (Medium(np.ones(12), inf, k, flow=0) for k in ([9, 0] * 5 + [9], [0, 9] * 5 + [0]))
    rates = {("out", "back"): [0, 7] * 6, ("back", "out"): [7, 0] * 6}
    found = solver(Coupled({"out": out, "back": back}, rates)).evolve(
        np.arange(12) + 0.5, 3, initial={"out": np.eye(12)[0]}
    )
    generator = np.zeros((24, 24))
    for k, medium in enumerate((out, back)):
        own = slice(12 * k, 12 * k + 12)
        generator[own, own] = np.diag(medium.permeability, 1) + np.diag(medium.permeability, -1)
    generator += np.diag(rates["back", "out"], 12) + np.diag(rates["out", "back"], -12)
    close(
        np.r_[found["out"], found["back"]], expm(3 * (generator - np.diag(generator.sum(0))))[:, 0]
    )


def test_tanks_in_series(solver, close):
    tanks, t = solver(Medium(np.ones(30), inf, 0, flow=2)), np.array([5.0, 15, 25])
    close(tanks.evolve(30, t, left_value=1), gamma.cdf(2 * t, 30))
    close(tanks.survival(0.5, t), gamma.sf(2 * t, 30))
    close(tanks.exit_density(0.5, np.r_[0, t]), 2 * gamma.pdf(2 * np.r_[0, t], 30))
    close(tanks.exit_density(29.5, 0), 2)
    close(tanks.mean_exit_time([0.5, 29.5]), np.array([15, 0.5]))


def test_exit_with_drift(solver, close):
    """The gambler's ruin; and the first passage to a wall against the flow."""
    times = solver(Medium([1], 0.25, left=inf, right=inf, capacity=2, flow=3)).mean_exit_time(X)
    close(times, (np.expm1(-6 * X) / np.expm1(-6) - X) / 1.5)
    close(solver(Medium([inf], 1, left=inf, flow=2)).survival(X, T), 1 - ogata_banks(X, T, -2, 1))


@pytest.mark.parametrize("release", [10, 1e12])
def test_the_time_lag_with_a_trap(solver, close, release):
    wall = solver(with_trap(Medium([1], 1, left=inf, right=inf), 4 * release, release))
    found = wall.transient(0.5, [40, inf], left_value={"u": 1})["u"]
    close(found.outflow[0, 1], 40 - 5 / 6)
    assert found.outflow[1].tolist() == [-inf, inf]


def test_a_fast_trap_only_slows_the_clock(solver, close):
    plain = Medium([1, 0.5], [1, 0.2], 3, left=inf)
    expected = 5 * SpectralSolver(plain).critical_time(0.3, left_value=1)
    body = Coupled(
        {"u": plain, "trap": Immobile(), "idle": Immobile()},
        {("u", "trap"): 4e12, ("trap", "u"): 1e12},
    )
    found = solver(body).critical_time(0.3, left_value={"u": 1})
    close(found["trap"], expected)
    assert np.isnan(found["idle"]).all()
    close(solver(body).transient(0, inf, left_value={"u": 1})["u"].outflow, np.array([-7.5, 0]))


def test_what_nothing_can_leave_keeps_what_reaches_it(solver, close):
    found = solver(with_trap(Medium([1], 1, right=inf), 4, 0)).steady_state(
        X, initial={"u": 1, "trap": lambda x: x}
    )
    close(found["trap"], X + 1 - np.cosh(2 * X) / np.cosh(2))
    closed = solver(with_trap(Medium([1, 1], 1, 1e-9), 3e9, 1e9, capacity=2))
    close(closed.steady_state(X, initial={"u": [8, 0]})["trap"], 1.5)
    through = solver(with_trap(Medium([1], 2), 3, 1))
    found = through.steady_state(X, initial={"u": 4}, left_flux={"u": 1}, right_flux={"u": -1})
    close(found["u"], 1.25 - X / 2)


@pytest.mark.parametrize(
    ("rate", "diffusivity", "capacity"), [(1e7, 0.3, 1), (1, 40, 1), (1, 1e-3, 1e5), (1e11, 0.3, 1)]
)
def test_fast_exchange_around_a_sphere_with_no_end(solver, close, rate, diffusivity, capacity):
    """In equilibrium with each other, both fall as 1 / r."""
    a = Medium([inf], 1, left=inf, geometry="sphere", inner_radius=1)
    b, rates = a.replace(diffusivity=diffusivity, capacity=capacity), [3 * rate, rate]
    body = solver(
        Coupled({"a": a, "b": b}, dict(zip([("a", "b"), ("b", "a")], rates, strict=True)))
    )
    found = body.steady_state(1 + X, left_value={"a": 1, "b": 3 / capacity})
    close(capacity * found["b"], 3 / (1 + X))


def two_fields_in_many_digits(fields, rates, s, x):
    """u of two mobile fields in one layer, which are held at 1 and 0 on the left, and at 0 on the
    right. It is a sum of four exponentials or Bessel functions."""
    mp, (first, _) = mpmath.mp, fields
    k, q, w = (
        [mp.mpf(float(f(m))) for m in fields]
        for f in (
            lambda m: (m.capacity * m.diffusivity)[0],
            lambda m: m.flow,
            lambda m: m.capacity[0],
        )
    )
    own = [np.array([k[j], -q[j], -w[j] * (s + mp.mpf(rates[j]))]) for j in range(2)]
    quartic = np.convolve(*own) - np.array([0, 0, 0, 0, w[0] * w[1] * rates[0] * rates[1]])
    (start, stop), columns = first.edges, []
    for root in mp.polyroots(list(quartic[::-1]), 500, extraprec=500, asc=True):
        anchor = stop if root.real > 0 else start
        radial = {
            "slab": lambda r, z: mp.exp(z * r),
            "cylinder": lambda r, z: mp.besseli(0, z * r) if z.real > 0 else mp.besselk(0, -z * r),
            "sphere": lambda r, z: mp.exp(z * r) / r,
        }[first.geometry]
        shape = [radial(mp.mpf(r), root) / radial(mp.mpf(anchor), root) for r in (start, stop, *x)]
        second = -mp.polyval(list(own[0][::-1]), root, asc=True) / (w[1] * rates[1])
        columns.append([[each, second * each] for each in shape])
    table = np.array(columns).transpose(1, 2, 0)
    weights = mp.lu_solve(mp.matrix(table[:2].reshape(4, 4).tolist()), mp.matrix([1, 0, 0, 0]))
    return (table[2:] @ np.array(list(weights))).astype(complex).T


@pytest.mark.parametrize("rate", [1.0, 1e6, 1e12])
@pytest.mark.parametrize("geometry", ["slab", "cylinder", "sphere"])
def test_two_mobile_fields_in_fast_exchange(solver, close, geometry, rate):
    shape = {"geometry": geometry, "inner_radius": 0 if geometry == "slab" else 0.7}
    fields = [
        Medium([1], d, left=inf, right=inf, capacity=w, flow=q * (geometry == "slab"), **shape)
        for d, w, q in ((1, 2, 3), (0.125, 0.5, -1))
    ]
    x, rates = shape["inner_radius"] + np.array([1e-6, 0.3, 0.8]), (rate, 3 * rate)
    body = Coupled(dict(zip("ab", fields, strict=True)), {("a", "b"): rate, ("b", "a"): 3 * rate})
    found = solver(body).periodic_response(x, 2 * np.pi, left_value={"a": 1})
    with mpmath.workdps(50):
        expected = two_fields_in_many_digits(fields, rates, mpmath.mpc(0, 1), x)
    close(
        np.array([each.amplitude * np.exp(-1j * each.phase) for each in found.values()]), expected
    )


@pytest.mark.parametrize("geometry", ["slab", "cylinder", "sphere"])
def test_sources_that_vary_in_space_and_time(solver, close, geometry):
    """They are made so that u = cos(t) (1 − x²), and the trap has t x³."""
    dimension = {"slab": 1, "cylinder": 2, "sphere": 3}[geometry]
    body = with_trap(Medium([0.4, 0.6], 1, inf, right=inf, geometry=geometry), 2, 5)

    def exchange(x, t):
        return 2 * np.cos(t) * (1 - x**2) - 5 * t * x**3

    source = {
        "u": lambda x, t: 2 * dimension * np.cos(t) - np.sin(t) * (1 - x**2) + exchange(x, t),
        "trap": lambda x, t: x**3 - exchange(x, t),
    }
    found = solver(body).transient(X, 0.6, initial={"u": lambda x: 1 - x**2}, source=source)
    close(found["u"].u, np.cos(0.6) * (1 - X**2))
    close(found["u"].flux, 2 * np.cos(0.6) * X)
    close(found["trap"].u, 0.6 * X**3)
    close(
        found["trap"].content.sum(),
        0.6 * [1, 2 * np.pi, 4 * np.pi][dimension - 1] / (3 + dimension),
    )


@pytest.mark.parametrize("last", [0.7, inf])
def test_content_outflow_and_transfers_balance(solver, close, last):
    a = Medium([1, 0.5, last], [inf, 0.02, 0.3], [0.5, 0], 2, capacity=[1, 3, 0.5], flow=1.5)
    b = a.replace(diffusivity=[0.1, inf, 1], permeability=4, flow=-0.2, left=inf)
    rates = {("a", "b"): [1, 0, 2], ("b", "c"): 1e9, ("c", "a"): [0.5, 3, 1]}
    body = solver(Coupled({"a": a, "b": b, "c": Immobile(2)}, rates))
    found = body.transient(
        0, T[:, 0], initial={"c": [1, 2, 0]}, left_value={"a": 1}, source={"b": [0, 2, 0]}
    )
    total = sum(each.content.sum(axis=1) + each.outflow.sum(axis=1) for each in found.values())
    close(total, 4 + 3 * T[:, 0])


def test_a_mirrored_stack_has_the_mirrored_field(solver, close):
    medium = Medium([0.3, 0.7], [0.1, 0.4], 0.6, 0.2, inf, [1, 2], [-0.5, 1], flow=1)
    expected = SpectralSolver(medium).evolve(X, T, left_value=1, left_flux=2)
    close(solver(medium.mirrored()).evolve(1 - X, T, right_value=1, right_flux=2), expected)


def test_very_many_points_and_scattered_pairs():
    column, x = (
        SpectralSolver(with_trap(Medium([inf], 0.1, left=inf, flow=1), 0, 1)),
        np.linspace(0, 2, 2500),
    )
    for x_of, t in ((x, T), (x[::8], 0.3 + x[::8] / 9)):
        found = column.evolve(x_of, t, left_value={"u": 1}, initial={"trap": 0})
        assert_allclose(found["u"], ogata_banks(x_of, t, 1, 0.1), atol=1e-10)
        assert not found["trap"].any()


def test_a_radiating_end_beside_flow_and_a_trap():
    """u = 1 + exp(x) / e carries the flux 1. With a fast trap it stays so."""
    body = FEMSolver(with_trap(Medium([1], 1, left=inf, flow=1), 1e3, 1e3))
    data = {
        "left_value": {"u": 1 + 1 / np.e},
        "right_radiation": {"u": 1 / 65},
        "right_value": {"u": 3},
    }
    assert_allclose(body.steady_state(X, **data)["trap"], 1 + np.exp(X - 1), 1e-8)
    start = dict.fromkeys(("u", "trap"), lambda x: 1 + np.exp(x - 1))
    assert_allclose(body.evolve(X, 0.3, initial=start, **data)["u"], 1 + np.exp(X - 1), 1e-8)
    with pytest.raises(InputError, match="nonlinear"):
        SpectralSolver(body.medium).steady_state(X, **data)
