"""Steady, periodic, Poisson, Helmholtz and wave problems, on both solvers."""

import numpy as np
import pytest
from reference import close

from septa import Medium, NoSolutionError, UnresolvedError

INF = np.inf
HELD = Medium([0.4, 0.6], 1, INF, INF, INF)
X = np.array([0.1, 0.4, 0.9])


def test_steady_state_is_resistances_in_series(method):
    wall = Medium([1, 2], [0.5, 4], 0.25, left=2, right=INF, capacity=[2, 1])
    resistances = np.cumsum([0.5, 1, 4, 0.5])
    expected = 10 - 12 * resistances / resistances[-1]
    for side, rows in (("left", [0, 1, 3]), ("right", [0, 2, 3])):
        close(
            method(wall).steady_state([0, 1, 3], 0, 10, -2, side=side),
            expected[rows],
            10 * method.field,
        )


def test_a_closed_stack_with_balanced_fluxes_keeps_its_content(method):
    u = method(Medium([2], 4)).steady_state([0, 2], initial=5, left_flux=8, right_flux=-8)
    close(u, [7, 3], 10 * method.field)


def test_periodic_response_is_a_damped_wave(method):
    x = np.array([0, 0.3, 1])
    response = method(Medium([40], 1, left=INF)).periodic_response(x, np.pi, left_value=2)
    close(response.amplitude, 2 * np.exp(-x), method.field)
    close(response.phase, x, 10 * method.field)


def test_poisson(method):
    close(method(HELD).poisson(X, lambda x: 6 * x, 0, 1), 2 * X - X**3, method.field)
    close(
        method(Medium([1], 1)).poisson(X, lambda x: np.cos(np.pi * x)),
        np.cos(np.pi * X) / np.pi**2,
        method.field,
    )


def test_helmholtz_of_both_signs(method):
    u = method(HELD).helmholtz(X, np.array([[400], [-400]]), right_value=1)
    close(u, [np.sin(20 * X) / np.sin(20), np.sinh(20 * X) / np.sinh(20)], method.field)


@pytest.mark.parametrize(("medium", "s"), [(HELD, 4 * np.pi**2), (Medium([1, 1], 1, 1), 0.0)])
def test_helmholtz_at_an_eigenvalue_has_no_answer(method, medium, s):
    with pytest.raises(NoSolutionError, match="is an eigenvalue"):
        method(medium).helmholtz(X, s, source=1.0)


def test_a_pulse_reflects_and_passes_by_the_impedances(method):
    def pulse(x):
        return np.exp(-(((x - 2) / 0.3) ** 2))

    medium, t = Medium([4, 6], [1, 4], INF), 3.2
    x = np.array([0.9, 2.7, 2.9, 6.2, 6.5])
    left = (pulse(t - x) - pulse(8 - x - t) / 3) / 2
    expected = np.where(x < 4, left, pulse(4 + (x - 4) / 2 - t) / 3)
    close(method(medium).wave(x, t, pulse), expected, method.field)


def test_a_forced_standing_wave(method):
    t = np.array([[0], [1e-7], [0.7], [3]])
    u = method(HELD).wave(
        X,
        t,
        velocity=lambda x: np.sin(np.pi * x),
        source=lambda x, t: np.sin(np.pi * x) * np.cos(t),
    )
    course = np.sin(np.pi * t) / np.pi + (np.cos(t) - np.cos(np.pi * t)) / (np.pi**2 - 1)
    close(u, np.sin(np.pi * X) * course, method.field)


def test_a_wave_with_a_jump_is_refused_by_name(method, monkeypatch):
    monkeypatch.setattr("septa.spectral._fields.wave.MAX_MATRIX_MODES", 300)
    with pytest.raises(UnresolvedError, match="wave"):
        method(HELD).wave(0.3, 0.17, initial=[1, 0])
