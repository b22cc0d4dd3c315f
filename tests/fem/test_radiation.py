import numpy as np
import pytest
from reference import close
from scipy.optimize import brentq

from septa import FEMSolver, InputError, Medium, SpectralSolver


def test_a_manufactured_solution():
    """u = (2 + x² + the barrier's jump) e⁻ᵗ, with the surroundings chosen to fit."""
    medium = Medium([1, 1], 1, 4, left=0.5)

    def shape(x):
        return 2 + x**2 + 0.5 * (x >= 1)

    x, t = np.array([0, 0.7, 2]), np.array([[0.01], [0.5]])
    u = FEMSolver(medium).evolve(
        x,
        t,
        shape,
        left_value=lambda t: 2 * np.exp(-t),
        right_value=lambda t: ((6.5 * np.exp(-t)) ** 4 + 4 * np.exp(-t) / 0.01) ** 0.25,
        source=lambda x, t: -(shape(x) + 2) * np.exp(-t),
        left_radiation=0.3,
        right_radiation=0.01,
    )
    close(u, shape(x) * np.exp(-t), 1e-7)


def test_a_thin_plate_cools_by_the_lumped_law():
    u = FEMSolver(Medium([1], 1e9)).evolve(0.5, [0.1, 10], initial=2.0, right_radiation=1.0)
    close(u, (2.0**-3 + 3 * np.array([0.1, 10])) ** (-1 / 3), rtol=1e-7)


def test_steady_radiation_balances_conduction():
    medium = Medium([0.1], 1e-6, left=np.inf, right=5, capacity=2e6)
    surface = brentq(
        lambda u: 20 * (900 - u) - 5 * (u - 300) - 5e-8 * (u**4 - 300**4), 300, 900, xtol=1e-12
    )
    close(
        FEMSolver(medium).steady_state(0.1, 0, 900, 300, right_radiation=5e-8), surface, rtol=1e-10
    )
    close(
        FEMSolver(medium).evolve(0.1, 1e6, 300, 900, 300, right_radiation=5e-8), surface, rtol=1e-8
    )


def test_the_exact_solver_refuses_by_name():
    with pytest.raises(InputError, match=r"right_radiation .* nonlinear.* FEMSolver"):
        SpectralSolver(Medium([1], 1)).evolve(0.5, 1, 300, right_radiation=1e-8)
