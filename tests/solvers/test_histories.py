"""Fluxes just after the knots of a history, and the tail of a free decay."""

import numpy as np
import pytest
from reference import close

from septa import FEMSolver, Medium, NoSolutionError
from septa.model._functions.curves import Polyline

BATH = Medium([1, 1], [1, np.inf], np.inf, right=np.inf, capacity=[1, 2])
WALL = Medium([1], 1, right=np.inf)
LAGS = np.array([0, 6e-17, 1e-15, 1e-12, 1e-9, 1e-6, 1e-3])


def ramp_flux(medium, t):
    """At the held end, for a unit slope from t = 0: by images early on, and by modes later."""
    t, rates = np.maximum(t, 0)[:, None], (np.pi * (np.arange(200) + 0.5)) ** 2
    by_modes = 1 - (2 / rates * np.exp(-rates * t)).sum(axis=1)
    slab = np.where(t[:, 0] < 0.02, 2 * np.sqrt(t[:, 0] / np.pi), by_modes)
    return -slab - (2 if medium is BATH else 0) * (t[:, 0] > 0)


def held_flux(solver, t, history):
    return solver.transient(solver.medium.length, t, initial=300, right_value=history).flux


@pytest.mark.parametrize("medium", [BATH, WALL], ids=["bath", "wall"])
@pytest.mark.parametrize("seed", range(2))
def test_knots_that_do_not_change_a_history_change_no_answer(method, medium, seed):
    t = 0.3 + LAGS
    knots = np.sort(np.r_[0, 1, t[: 1 + 6 * seed], np.random.default_rng(seed).random(9)])
    found = held_flux(method(medium), t, Polyline(knots, 300 + 10 * knots))
    close(found, 10 * ramp_flux(medium, t), 30 * method.field)


@pytest.mark.parametrize("medium", [BATH, WALL], ids=["bath", "wall"])
def test_the_flux_is_right_at_any_lag_after_a_kink(method, medium):
    t, line = 0.25 + LAGS, Polyline(np.array([0, 0.25, 1.25]), np.array([300, 302.5, 297.5]))
    expected = 10 * ramp_flux(medium, t) - 15 * ramp_flux(medium, t - 0.25)
    close(held_flux(method(medium), t, line), expected, 30 * method.field)
    # A Python function shows where its kink is only to the rounding of its values.
    close(held_flux(method(medium), t[4:], lambda t: line(t)), expected[4:], 30 * method.field)


def test_times_a_rounding_apart_have_one_flux(method):
    t = 0.5 + LAGS[:5]
    close(
        held_flux(method(BATH), t, lambda t: 300 + 10 * t),
        10 * ramp_flux(BATH, t),
        30 * method.field,
    )


def test_a_history_keeps_its_jumps_and_its_slow_bends():
    knots = np.r_[0, 1, 1, 1 + np.arange(1, 2001) * 1e-9, 2]
    values = np.r_[0, 1, 3, 3 + (knots[3:-1] - 1) ** 2, 3]
    line = Polyline(knots, values).simplified()
    assert len(line.knots) < 200
    close(line(np.r_[0.5, knots[2:]]), np.r_[0.5, values[2:]], 2e-15)


def test_free_decay_keeps_its_digits_beside_the_balance(method):
    t, rate = np.array([16, 200]), np.pi**2 / 4
    found = method(Medium([2], 1, left=np.inf, right=np.inf)).transient(1.2, t, initial=1)
    decayed = np.exp(-rate * t)
    close(found.u, 4 / np.pi * np.sin(0.6 * np.pi) * decayed, rtol=method.field)
    close(found.flux, -2 * np.cos(0.6 * np.pi) * decayed, rtol=10 * method.field)
    close(found.content[:, 0], 16 / np.pi**2 * decayed, rtol=method.field)
    close(found.outflow, 1, method.field)


def test_a_lone_bath_has_spread_at_once(method):
    solver = method(Medium([1], np.inf, geometry="sphere"))
    close(solver.mean_squared_displacement([1, np.inf], 0.5), 0.1, method.field)
    close(solver.mean_squared_displacement([1, np.inf]), 0.4, 10 * method.field)
    with pytest.raises(NoSolutionError):
        method(Medium([1], np.inf, left=np.inf)).mean_squared_displacement(np.inf, 0.5)


@pytest.mark.parametrize(
    ("medium", "x0", "rates"),
    [
        (Medium([1], np.inf, right=2, decay=0.5, geometry="sphere"), [0, 0.5, 1], 6.5),
        (Medium([1, 3], np.inf, np.inf, left=2, right=6), [0, 1, 4], 2),
        (Medium([1, 2], [1, np.inf], np.inf, right=3), [0.5, 1, 2, 3], [0, 1.5, 1.5, 1.5]),
        (Medium([1, 2], [1, np.inf], 5, left=1, right=np.inf), [0, 0.5, 2], [np.inf, 0, np.inf]),
    ],
)
def test_a_bath_shares_its_leak_from_the_start(method, medium, x0, rates):
    close(method(medium).exit_density(x0, 0), rates, 1e-14)


def test_the_critical_time_of_a_radiating_pipe():
    """From finite volumes, extrapolated."""
    pipe = FEMSolver(Medium([0.5], 1, left=np.inf, geometry="cylinder", inner_radius=1), 1e-6)
    found = pipe.critical_time(0.5, initial=1, left_value=2, right_value=1, right_radiation=0.1)
    close(found, 0.04098131, rtol=1e-5)
