"""Diffusion in time, on both solvers."""

import numpy as np
import pytest
from reference import QUANTITIES, close, gauss_points
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import erfc

from septa import InputError, Medium, NoSolutionError, SpectralSolver, UnresolvedError

INF = np.inf
LEAKY = Medium([1, 0.4, 2], [1, 0.2, 2.5], [0.3, INF], 0.7, INF, [1, 3, 0.5], [0.1, 4, 0])
CLOSED = LEAKY.replace(left=0, right=0, decay=0)
HALF_SPACE = Medium([50], 2, left=INF)


@pytest.mark.parametrize(("entry", "quantity"), QUANTITIES)
def test_reference_values(method, entry, quantity):
    medium, rows = Medium(**entry["medium"]), entry[quantity]
    expected = np.array([row["value"] for row in rows])
    arguments = {key: [row[key] for row in rows] for key in ("x0", "x", "t") if key in rows[0]}
    options = {key: value for key, value in rows[0].items() if key not in (*arguments, "value")}
    scale = max(np.abs(expected).max(), 1 / medium.length * (quantity == "propagator"))
    close(getattr(method(medium), quantity)(**arguments, **options), expected, method.field * scale)


def test_schiffman_and_stein(method):
    capacity = [3.07e-3, 1.95e-3, 9.74e-4, 1.95e-3]
    soil = Medium([10, 20, 30, 20], [0.0411, 0.1918, 0.0548, 0.0686], INF, INF, INF, capacity)
    close(
        method(soil).evolve(10, [740, 2930, 7195], initial=100),
        [83.1401151, 51.7585907, 25.5491366],
        5e-8,
    )


@pytest.mark.parametrize("time", [1e-14, 1e-6, 1.0])
def test_short_times_up_to_a_driven_end(method, time):
    depth = np.sqrt(2 * time)
    x = np.array([0, 0.1, 1, 4]) * depth
    result = method(HALF_SPACE).transient(x, time, left_value=1.0)
    close(result.u, erfc(x / (2 * depth)), method.field)
    close(
        result.flux * depth, 2 / np.sqrt(np.pi) * np.exp(-((x / depth) ** 2) / 4), 10 * method.field
    )
    close(result.outflow[0], -2 * depth / np.sqrt(np.pi), rtol=10 * method.field)


def test_a_point_source_spreads_as_a_gaussian(method):
    x = 25 + np.array([0, 1e-4, 4e-4])
    close(
        method(HALF_SPACE).propagator(25, x, 1e-8) * np.sqrt(8e-8 * np.pi),
        np.exp(-((x - 25) ** 2) / 8e-8),
        method.field,
    )


def test_a_jump_inside_a_layer(method):
    x = np.array([19.9, 20.3, 20.31, 21])
    u = method(HALF_SPACE).evolve(x, 0.01, initial=lambda x: np.where(x > 20.3, 1.0, 0.0))
    close(u, erfc((20.3 - x) / np.sqrt(0.08)) / 2, method.field)


def test_an_end_that_is_switched_off(method):
    x, t = np.array([0, 0.05, 0.5]), np.array([[0.3], [0.701], [2.0]])
    u = method(HALF_SPACE).evolve(x, t, left_value=lambda t: 1 if t < 0.7 else 0)
    late = np.maximum(t - 0.7, 1e-300)
    close(u, erfc(x / np.sqrt(8 * t)) - (t > 0.7) * erfc(x / np.sqrt(8 * late)), method.field)


def test_a_manufactured_solution_with_every_drive(method):
    """u = s(x) (2 + sin 3t), where s carries the flux −cos x through barriers."""
    medium = LEAKY.replace(right=0.2)
    conductivity, edges = medium.capacity * medium.diffusivity, medium.edges
    rises = (
        np.diff(np.sin(edges))[:-1] / conductivity[:-1] + np.cos(edges[1:-1]) / medium.permeability
    )
    starts = np.r_[0, np.cumsum(rises)]

    def layer(x):
        return np.searchsorted(edges[1:-1], x, "right")

    def shape(x):
        return starts[layer(x)] + (np.sin(x) - np.sin(edges[layer(x)])) / conductivity[layer(x)]

    def course(t):
        return 2 + np.sin(3 * t)

    def source(x, t):
        spatial = np.sin(x) / medium.capacity[layer(x)] + medium.decay[layer(x)] * shape(x)
        return 3 * np.cos(3 * t) * shape(x) + spatial * course(t)

    x, t = np.array([0, 0.5, 1.2, 3.4]), np.array([[1e-3], [0.5], [2]])
    result = method(medium).transient(
        x,
        t,
        initial=lambda x: 2 * shape(x),
        left_flux=lambda t: -course(t),
        right_value=lambda t: (shape(3.4) + np.cos(3.4) / 0.2) * course(t),
        source=source,
    )
    close(result.u, shape(x) * course(t), 10 * method.field)
    close(result.flux, -np.cos(x) * course(t), 10 * method.field)


def test_mass_is_conserved(method):
    medium, t = LEAKY.replace(decay=0), np.array([0, 1e-3, 0.3, 20])
    result = method(medium).transient(
        1.0, t, initial=[1, 2, 3], left_value=4.0, right_value=np.cos, source=0.5
    )
    masses = medium.capacity * medium.widths
    close(
        result.content.sum(1) + result.outflow.sum(1),
        masses @ [1, 2, 3] + 0.5 * masses.sum() * t,
        30 * method.field,
    )


def test_detailed_balance_and_chapman_kolmogorov(method):
    solver, (y, weights) = method(LEAKY), gauss_points(LEAKY, 24)
    there, back = solver.propagator(0.3, 1.2, 0.5), solver.propagator(1.2, 0.3, 0.5)
    close(1 * there, 3 * back, method.field)
    steps = solver.propagator(0.3, y, 0.2) * solver.propagator(y, 1.2, 0.3)
    close(steps @ (weights / np.repeat(LEAKY.capacity, 24)), there, method.field)


def test_the_contour_sum_is_the_series_of_modes():
    solver, x = SpectralSolver(LEAKY), np.array([0.1, 1.2, 3.0])
    modes, t = solver.eigenmodes(60), np.array([0.05, 1, 100])
    series = (
        np.exp(-np.outer(t, modes.eigenvalues)) @ (modes(0.7)[:, None] * modes(x)) * LEAKY.capacity
    )
    close(solver.propagator(0.7, x, t[:, None]) / series[:, :1], series / series[:, :1], 1e-12)


def test_exit_density_has_the_mean_exit_time():
    solver = SpectralSolver(LEAKY)
    mean = quad(lambda t: t * solver.exit_density(0.5, t), 0, 60, points=[0.1, 1, 5], epsabs=1e-11)[
        0
    ]
    close(mean, solver.mean_exit_time(0.5), 1e-9)


def test_limits_at_zero_and_infinity(method):
    closed, leaky, x = method(CLOSED), method(LEAKY), [0.5, 1.2]
    assert closed.propagator(0.5, x, 0).tolist() == [INF, 0]
    close(closed.propagator(0.5, x, INF), np.array([1, 3]) / 3.2, 1e-15)
    close(closed.evolve(x, INF, initial=[1, 0, 0]), 1 / 3.2, method.field)
    assert leaky.survival(0.5, [0, INF]).tolist() == [1, 0]
    assert leaky.exit_density(1.2, [0, INF]).tolist() == [4, 0]
    assert closed.mean_exit_time(0.5) == INF
    drained = method(Medium([1], 1, left=INF, right=INF)).transient(0.5, INF, initial=lambda x: x)
    close(drained.outflow, [1 / 6, 1 / 3], method.field)
    assert leaky.transient(0.5, INF, left_value=1.0).outflow.tolist() == [-INF, INF]


@pytest.mark.parametrize("late", [[10, 3000], [1e4]])
def test_a_late_time_does_not_hide_an_early_pulse(method, late):
    def pulse(t):
        return 1.0 * ((t > 1) & (t < 2))

    solver = method(Medium([1], 1))
    close(solver.evolve(0.5, [5, *late], left_flux=pulse), 1, 10 * method.field)
    close(solver.evolve(0.5, [5, *late], source=lambda x, t: pulse(t)), 1, 10 * method.field)


def test_a_source_in_time_is_recognised_or_refused(method):
    solver = method(Medium([1], 1))
    for source in (
        lambda x, t=0: t,
        np.vectorize(lambda x, t: t),
        lambda x, level=1: level + 0 * x,
    ):
        close(solver.evolve(0.5, 2, source=source), 2, method.field)
    with pytest.raises(InputError, match="say which it is"):
        solver.evolve(0.5, 2, source=lambda *arguments: arguments[-1])


def test_outflow_at_very_long_times(method):
    weak = method(Medium([1, 1], 1, 1e-11, INF, INF))
    outflow = weak.transient(0.5, [1e13, INF], initial=293, left_value=294, right_value=293).outflow
    close(outflow, [[-101, 100], [-INF, INF]], 1e-6)
    level = method(Medium([1], 1, left=INF, right=INF))
    outflow = level.transient(
        0.5, [1e12, INF], initial=294, left_value=293, right_value=293
    ).outflow
    close(outflow, 0.5, 1e-8)


def test_sealed_compartments_do_not_mix(method):
    solver = method(Medium([1, 2], 1, 0, right=INF))
    assert solver.propagator(0.5, 1.5, 1.0) == 0
    close(solver.mean_exit_time([0.5, 1.5]), [INF, (4 - 0.25) / 2], method.field)
    close(solver.steady_state([0.5, 1.5], initial=[3, 4], right_value=7), [3, 7], method.field)


def test_growth(method):
    solver = method(Medium([1, 1], 1, 0.3, decay=-2))
    close(solver.evolve(0.5, 3, initial=1.0, source=2.0), 2 * np.exp(6) - 1, rtol=method.field)
    assert solver.mean_exit_time(0.5) == INF
    with pytest.raises(NoSolutionError, match="grow"):
        solver.evolve(0.5, INF, initial=1.0)


@pytest.mark.parametrize(("permeability", "t"), [(1e-10, 5), (1e-30, 8)])
def test_growth_that_is_hardly_excited_is_right_or_refused(permeability, t):
    """The first layer is all but alone, while rounding grows as the second does."""
    solver = SpectralSolver(Medium([1, 1], 1, permeability, left=INF, decay=[0, -10]))
    k = (np.arange(50) + 0.5) * np.pi
    alone = 1 - (2 / k * np.sin(k * 0.05) * np.exp(-(k**2))).sum()
    close(solver.evolve(0.05, 1, initial=0, left_value=1), alone, 1e-10)
    with pytest.raises(UnresolvedError, match="hardly excite"):
        solver.evolve(0.05, t, initial=0, left_value=1)


def test_mean_squared_displacement(method):
    solver = method(Medium([3], 2, decay=5))
    close(
        solver.mean_squared_displacement([0, 1e-8, INF], 1.0),
        [0, 4e-8, 0.75 + 0.25],
        rtol=10 * method.field,
    )
    n = np.arange(1, 999, 2) * np.pi
    series = 1.5 * (1 - 96 * (np.exp(-(n**2) * 0.2 / 9) / n**4).sum())
    close(solver.mean_squared_displacement([0, 0.1, INF]), [0, series, 1.5], rtol=10 * method.field)


def test_critical_time_of_a_slab(method):
    n = np.arange(1, 999, 2) * np.pi
    expected = [
        brentq(lambda t, f=f: 1 - 8 * (np.exp(-(n**2) * t) / n**2).sum() - f, 1e-4, 9, xtol=1e-15)
        for f in (0.1, 0.9)
    ]
    times = method(Medium([1], 1, left=INF, right=INF)).critical_time([0.1, 0.9], left_value=1.0)
    close(times, expected, rtol=10 * method.field)


def test_questions_with_no_answer_say_why(method):
    solver = method(CLOSED)
    with pytest.raises(NoSolutionError, match=r"closed compartment whose net source is 3\.2"):
        solver.steady_state(1.0, source=1.0)
    with pytest.raises(NoSolutionError, match="ends where it starts"):
        solver.critical_time(0.5, initial=1.0)
    with pytest.raises(NoSolutionError, match="ends where it starts"):
        method(Medium([1], 1, None, INF, INF)).critical_time(0.5, left_value=1, right_value=-1)
    with pytest.raises(InputError, match="x0 must lie in the stack"):
        solver.survival(5, 1)
    with pytest.raises(InputError, match="t must be between 0 and inf, got -1"):
        solver.evolve(1, -1)
    with pytest.raises(InputError, match="left_flux must be constant in time"):
        solver.evolve(1, INF, left_flux=np.sin)
    with pytest.raises(InputError, match="right_flux needs a finite right"):
        method(LEAKY).evolve(1, 1, right_flux=1.0)
    with pytest.raises(InputError, match="do not broadcast"):
        solver.evolve([1, 2], [1, 2, 3])
    with pytest.raises(UnresolvedError, match="tol = 1e-16"):
        method(CLOSED, 1e-16).evolve(1.2, 1, initial=[1, 0, 0])
