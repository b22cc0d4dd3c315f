"""Each estimate's error must fall at its stated order."""

import numpy as np
import pytest
from reference import close, slope

from septa import InputError, Medium, SpectralSolver
from septa.spectral import PeriodicStack, estimates

INF = np.inf
SMALL = np.array([4e-3, 2e-3, 1e-3])


def assert_order(error, sizes, order, slack=0.1):
    assert abs(slope(sizes, [error(size) for size in sizes]) - order) < slack


def spectrum(medium, count=12):
    return SpectralSolver(medium).eigenvalues(count)


def test_roots_at_high_permeability():
    def error(size):
        medium = Medium([1, 1.2, 1.7], 2, np.array([1, 3]) / size)
        return np.abs(
            estimates.eigenvalues_at_high_permeability(medium, 12) - spectrum(medium)
        ).max()

    assert_order(error, SMALL, 2)


@pytest.mark.parametrize(
    "widths",
    [[1, 1.23, 1.71], [1, 2, 1.3], [1, 1, 1, 1], [1, 1.3, 1]],
    ids=["lone", "adjacent", "band", "twins"],
)
def test_roots_at_low_permeability(widths):
    def error(size):
        medium = Medium(widths, 2, size)
        return np.abs(
            estimates.eigenvalues_at_low_permeability(medium, 12) - spectrum(medium)
        ).max()

    assert_order(error, SMALL, 2)


def test_adjacent_roots_split_by_the_corrected_formula():
    """n = 1, 2 and ζ = 1, 2 give X = (4 ± √8)/4; as printed it would be (5 ± √17)/4."""
    roots = np.sqrt(spectrum(Medium([1, 2, 0.3], 1, 1e-7))[4:6])
    close((roots - np.pi) * np.pi / 1e-7, (4 + np.array([-1, 1]) * np.sqrt(8)) / 4, rtol=1e-5)


def test_distant_twins():
    def error(size):
        medium = Medium([1, 1.3, 1], 2, size)
        return estimates.twin_splitting(medium, 0, 1) / np.diff(spectrum(medium))[4] - 1

    assert_order(error, SMALL, 1)


@pytest.mark.parametrize(
    ("estimate", "index", "power", "order"),
    [
        (estimates.band_at_low_permeability, 3, 1, 2.5),
        (estimates.band_at_low_permeability, 7, 1, 3),
        (estimates.band_at_low_permeability, 13, 1, 3),
        (estimates.band_at_high_permeability, 3, -1, 3),
        (estimates.band_at_high_permeability, 7, -1, 3),
    ],
)
def test_band_expansions(estimate, index, power, order):
    def error(size):
        stack = PeriodicStack(5, 1, 1, size**power)
        return estimate(stack, index) - stack.alpha([index])[0]

    assert_order(error, SMALL, order)


def test_long_waves_and_effective_diffusivity():
    def stack(size):
        return PeriodicStack(round(1 / size), 2, 3, 0.7)

    def rate_error(size):
        medium = stack(size).medium
        return (
            estimates.effective_diffusivity(medium)
            * (np.pi / medium.length) ** 2
            / spectrum(medium)[1]
            - 1
        )

    sizes = 1 / np.array([20, 40, 80])
    assert_order(
        lambda size: estimates.band_at_long_wavelength(stack(size), 1) - stack(size).alpha([1])[0],
        sizes,
        5,
    )
    assert_order(rate_error, sizes, 2)


def test_long_time_signal():
    def error(size):
        stack = PeriodicStack(round(1 / size), 1, 1, 0.5)
        q, time = np.array([2, np.pi]) * size, 2.5 / size**2
        return np.abs(estimates.long_time_signal(stack, q, time) - stack.signal(q, time)).max()

    assert_order(error, 1 / np.array([20, 40, 80]), 2)


def exit_time_error(formula, medium):
    estimate = medium.length**2 * (1 + 1 / formula(medium)) / (8 * medium.diffusivity[0])
    return estimate / SpectralSolver(medium).mean_exit_time(medium.length / 2) - 1


@pytest.mark.parametrize(
    ("formula", "order"),
    [
        (estimates.mean_effective_permeability, -0.5),
        (estimates.weighted_effective_permeability, -1),
    ],
)
def test_effective_permeabilities_of_random_stacks(formula, order):
    def error(layers):
        media = (
            Medium.random(layers, seed, diffusivity=2, left=INF, right=INF) for seed in range(150)
        )
        return np.sqrt(np.mean([exit_time_error(formula, medium) ** 2 for medium in media]))

    assert_order(error, [50, 200, 800], order)


def test_the_weighted_permeability_is_exact_in_a_symmetric_stack():
    medium = Medium([1, 3, 2, 3, 1], 2, [0.1, 5, 5, 0.1], INF, INF)
    assert abs(exit_time_error(estimates.weighted_effective_permeability, medium)) < 1e-14


def test_hopping():
    def error(size):
        medium = Medium([1, 2, 0.5, 1.5, 1], 1, size * np.array([1, 2, 3, 1]), INF, INF)
        return (
            estimates.hopping_exit_time(medium, 3.2) / SpectralSolver(medium).mean_exit_time(3.2)
            - 1
        )

    assert_order(error, SMALL, 1)


def test_an_estimate_refuses_a_medium_outside_its_theory():
    with pytest.raises(InputError, match="one diffusivity"):
        estimates.effective_diffusivity(Medium([1, 1], [1, 2], 1))
    with pytest.raises(InputError, match="left = right = 0"):
        estimates.eigenvalues_at_low_permeability(Medium([1, 1], 1, 1, left=1), 3)
