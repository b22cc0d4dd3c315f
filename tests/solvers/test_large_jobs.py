"""Jobs that take a path of their own because they are large. Their cost is in the benchmarks."""

import numpy as np
import pytest
from reference import close
from scipy.linalg import expm
from scipy.special import erfc, jn_zeros

from septa import PGSE, CosOGSE, FEMSolver, Medium, NarrowPulse, SpectralSolver, Waveform

HELD = Medium([0.4, 0.6], 1, np.inf, left=np.inf, right=np.inf)
CELLS = {"widths": (3, 10), "diffusivity": (1, 3), "permeability": (0.005, 0.05)}


def sine_series(x, knots, values):
    """u at each knot in a unit slab whose left end is linear between them."""
    k = np.pi * np.arange(1, 4001)
    amplitudes, found = -2 / k * values[0], []
    for step, rise, value in zip(np.diff(knots), np.diff(values), values[1:], strict=True):
        amplitudes += np.expm1(-(k**2) * step) * (amplitudes + 2 * rise / step / k**3)
        found.append(value * (1 - x) + amplitudes @ np.sin(k * x))
    return found


@pytest.mark.parametrize(
    ("solver", "count", "error"), [(SpectralSolver, 3000, 1e-10), (FEMSolver, 100, 1e-7)]
)
def test_a_long_history_through_interp(solver, count, error):
    generator = np.random.default_rng(1)
    knots = np.cumsum([0, *generator.uniform(0.02, 0.06, count)])
    values = generator.random(count + 1)
    found = solver(HELD).evolve(
        [[0], [0.3]], knots[1:], left_value=lambda t: np.interp(t, knots, values)
    )
    close(found, [values[1:], sine_series(0.3, knots, values)], error)


def test_a_long_history_read_only_at_its_end():
    knots, values = np.arange(3001) / 1000, np.random.default_rng(2).random(3001) / 20
    found = SpectralSolver(HELD).evolve(0.3, 3, left_value=lambda t: np.interp(t, knots, values))
    close(found, sine_series(0.3, knots, values)[-1], 1e-10)


@pytest.mark.parametrize("t", [1e-9, 2e-3])
def test_very_many_points_in_any_order(t):
    x = np.random.default_rng(3).random(50_000) ** 4
    found = SpectralSolver(HELD).transient(x, t, left_value=1.0)
    close(found.u, erfc(x / np.sqrt(4 * t)), 1e-12)
    close(found.flux * np.sqrt(np.pi * t), np.exp(-(x**2) / (4 * t)), 1e-11)


def test_scattered_pairs(method):
    x, t = np.random.default_rng(4).uniform([0, 1e-3], [0.3, 4e-3], (30, 20, 2)).T
    close(method(HELD).evolve(x, t, left_value=1.0), erfc(x / np.sqrt(4 * t)), method.field)


@pytest.mark.parametrize(
    ("medium", "expected"),
    [
        (HELD, (np.pi * np.arange(1, 151)) ** 2),
        (Medium([1, 1, 1], 1, 0, decay=2), 2 + (np.pi * (np.arange(150) // 3)) ** 2),
        (Medium([1], 1, right=np.inf, geometry="cylinder"), jn_zeros(0, 150) ** 2),
    ],
)
def test_many_finite_element_eigenvalues(medium, expected):
    close(FEMSolver(medium).eigenvalues(150), expected, rtol=1e-8)


def test_many_finite_element_eigenvalues_keep_the_tiny_ones():
    cells = Medium.periodic(100, 1, 1, 1e-12)
    expected = 4e-12 * np.sin(np.pi * np.arange(100) / 200) ** 2
    close(FEMSolver(cells).eigenvalues(100), expected, rtol=1e-8)


def cosine_signal(length, durations, gradients, size=150):
    """Of a reflecting slab with D = 1, by dense exponentials in its cosines."""
    nodes, weights = np.polynomial.legendre.leggauss(2 * size)
    k, x = np.pi * np.arange(size) / length, (nodes + 1) * length / 2
    modes = np.cos(np.outer(k, x)) * np.sqrt(np.where(k, 1, 0.5)[:, None] * weights)
    m = np.eye(size)[0]
    for duration, gradient in zip(durations, gradients, strict=True):
        m = expm(-duration * (np.diag(k**2) + 1j * gradient * (modes * x) @ modes.T)) @ m
    return m[0]


@pytest.mark.parametrize("gradient", [0.02, 0.3, 1.5])
@pytest.mark.parametrize("last", [2, 2.001], ids=["mirrored", "nearly mirrored"])
def test_weak_and_strong_gradients_whether_mirrored_or_not(gradient, last):
    sequence = Waveform([2, 3, last], [1, 0, -2 / last])
    expected = cosine_signal(4, [2, 3, last], gradient * np.array([1, 0, -2 / last]))
    found = SpectralSolver(Medium([4], 1)).signal(sequence, gradient=gradient, initial=-3)
    close(found, -3 * expected, 3e-9)


def test_a_long_stack_of_sealed_cells(method):
    widths = np.tile([3, 4, 7], 20)
    each = [width * cosine_signal(width, [2, 3, 2], [0.3, 0, -0.3]) for width in (3, 4, 7)]
    found = method(Medium(widths, 1, 0)).signal(PGSE(2, 5), gradient=0.3, per_layer=True)
    close(found, np.tile(each, 20) / widths.sum(), method.signal / 10)


@pytest.mark.parametrize(
    "ask",
    [
        lambda solver: solver.signal(PGSE(10, 30), [1, 2]),
        lambda solver: solver.signal(CosOGSE(10, 15, 1), 0.3, angle=0.7, per_layer=True),
        lambda solver: solver.signal(Waveform([5, 10], [2, -1]), 1, initial=np.cos),
        lambda solver: solver.adc(PGSE(10, 30), 0.4),
        lambda solver: solver.mean_squared_displacement(30) / 60,
    ],
)
def test_a_long_stack_with_weak_barriers_matches_finite_elements(ask):
    medium = Medium.random(30, 1, left=0.01, **CELLS).replace(decay=np.arange(30) % 3 / 100)
    close(ask(SpectralSolver(medium, 1e-9)), ask(FEMSolver(medium, 1e-9)), 2e-9)


def test_the_adc_of_a_very_long_stack(method):
    """Mitra's correction for two walls is exact until a spin can cross between them."""
    free = Medium(np.full(100, 5.0), 1, np.inf)
    expected = 1 - 8 / (3 * np.sqrt(np.pi)) * np.sqrt(2) / free.length
    close(method(free).adc(NarrowPulse(2)), expected, method.signal)


def test_scattered_pairs_of_a_particle():
    x, t = np.random.default_rng(5).uniform([0.01, 1e-4], [0.1, 1e-3], (8000, 2)).T
    solver, width = SpectralSolver(HELD), np.sqrt(4 * np.pi * t)
    images = np.exp(-((x - 0.05) ** 2) / (4 * t)) - np.exp(-((x + 0.05) ** 2) / (4 * t))
    close(solver.propagator(0.05, x, t) * width, images, 1e-12)
    close(solver.exit_density(x, t) * width * t, x * np.exp(-(x**2) / (4 * t)), 1e-12)


@pytest.mark.parametrize("geometry", ["cylinder", "sphere"])
def test_many_shells_in_windows_match_finite_elements(geometry):
    medium, pulses = Medium.random(12, 1, **CELLS).replace(geometry=geometry), PGSE(0.3, 1)
    for ask in (
        lambda solver: solver.adc(pulses),
        lambda solver: solver.signal(pulses, q=0.02, per_layer=True),
    ):
        close(ask(SpectralSolver(medium, 1e-8)), ask(FEMSolver(medium)), 2e-8)
