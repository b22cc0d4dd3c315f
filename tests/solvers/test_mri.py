"""Signals, on both solvers."""

import numpy as np
import pytest
from reference import MEDIA, SIGNALS, close, gauss_points, plan_of, slope
from scipy.special import ai_zeros

import septa
from septa import (
    PGSE,
    Acquisition,
    FEMSolver,
    Medium,
    NarrowPulse,
    SpectralSolver,
    TrapezoidalPGSE,
    UnresolvedError,
)

CELLS = Medium(
    [6, 1.5, 4], [1, 3, 0.7], [0.01, 0.05], 0.003, 0, [0.8, 1, 0.7], [0.0125, 0.004, 0.02]
)

with pytest.warns(septa.SeptaWarning):
    UNREFOCUSED = septa.Waveform([0.2, 0.3], [1, -0.3])


def slab(q, time):
    """Tanner's series for a unit slab."""
    n = np.arange(1, 2000) * np.pi
    terms = 4 * q**2 * (1 - np.cos(n) * np.cos(q)) / (q**2 - n**2) ** 2 * np.exp(-(n**2) * time)
    return 2 * (1 - np.cos(q)) / q**2 + terms.sum()


@pytest.mark.parametrize("entry", SIGNALS)
def test_reference_signals(method, entry):
    sequence = getattr(septa, entry["sequence"])(**entry["arguments"])
    signal = method(Medium(**entry["medium"])).signal(sequence, **entry["call"])
    close(signal, entry["real"] + 1j * entry["imag"], max(method.signal, 2e-9))


@pytest.mark.parametrize("entry", MEDIA)
def test_reference_narrow_pulses(method, entry):
    solver = method(Medium(**entry["medium"]))
    for row in entry["narrow_pulse"]:
        close(solver.signal(NarrowPulse(row["Delta"]), q=row["q"]), row["value"], method.signal)


def test_sealed_and_open_barriers_give_single_slabs(method):
    close(
        method(Medium([1, 1, 1], 1, 0)).signal(NarrowPulse(0.1), q=2), slab(2, 0.1), method.signal
    )
    close(
        method(Medium([0.2, 0.8], 1, np.inf)).signal(NarrowPulse(0.1), q=2),
        slab(2, 0.1),
        method.signal,
    )


def test_short_pulses_tend_to_narrow_ones_at_first_order(method):
    deltas = np.array([1e-4, 1e-5, 1e-6])
    errors = [
        method(Medium([1], 1)).signal(PGSE(delta, 0.1), q=2) - slab(2, 0.1) for delta in deltas
    ]
    assert abs(slope(deltas, errors) - 1) < 0.1
    assert abs(errors[-1]) < 1e-5


def test_free_diffusion_far_from_walls(method):
    solver, sequence = method(Medium([200], 2)), PGSE(2, 5)
    close(solver.magnetisation(sequence, 100, b=0.7), np.exp(-1.4), method.signal)


@pytest.mark.parametrize(
    "sequence",
    [
        septa.DoublePGSE(2, 5, 1),
        septa.TrapezoidalPGSE(2, 5, 0.5),
        septa.SinOGSE(2, 5, 1),
        septa.FunctionWaveform(lambda t: (t - 2) * np.exp(-((t - 2) ** 2)), 4),
        NarrowPulse(3, echo_time=5),
    ],
    ids=repr,
)
def test_along_sealed_layers_each_decays_freely(method, sequence):
    medium = CELLS.replace(permeability=0, left=0)
    masses = medium.capacity * medium.widths
    shares = (
        masses * np.exp(-0.8 * medium.diffusivity - medium.decay * sequence.duration) / masses.sum()
    )
    close(
        method(medium).signal(sequence, 0.8, angle=np.pi / 2, per_layer=True), shares, method.signal
    )


def test_a_strong_gradient_leaves_signal_only_at_walls(method):
    """There the decay rate is |a₁'| (D G²)^⅓ / 2, from the first zero of Ai'."""
    first, second = (
        abs(method(Medium([12], 1)).signal(PGSE(d, d), gradient=8)) for d in (2.0, 2.5)
    )
    close(np.log(first / second), abs(ai_zeros(1)[1][0]) * 8 ** (2 / 3) / 2, rtol=1e-3)


def test_an_impossible_gradient_is_refused_by_name(method):
    with pytest.raises(UnresolvedError, match=r"signal: .*limit"):
        method(Medium([100], 1)).signal(PGSE(5, 20), b=1e13)


def test_magnetisation_integrates_to_the_signal(method):
    solver = method(CELLS)
    sequence = PGSE(5, 20, echo_time=30)
    x, weights = gauss_points(CELLS, 30)
    options = {"b": 1.0, "angle": 0.4, "initial": lambda x: np.exp(0.3j * x)}
    m = solver.magnetisation(sequence, x, np.array([[0], [30]]), **options)
    close(m[0], np.exp(0.3j * x), 1e-14)
    close(m[1] @ weights / weights.sum(), solver.signal(sequence, **options), method.signal)


def test_the_phase_winds_as_minus_i_g_x(method):
    m = method(Medium([10], 1e-9)).magnetisation(PGSE(2, 5), [3, 7], 1.5, gradient=0.2)
    close(m, np.exp(-0.3j * np.array([3, 7])), 1e-7)


def test_a_waveform_with_components_is_one_at_an_angle(method):
    direction = np.array([np.cos(1), 0.6 * np.sin(1), 0.8 * np.sin(1)])
    vector = septa.Waveform([5, 15, 5], np.outer([1, 0, -1], direction))
    close(method(CELLS).signal(vector, 1.0), 0.30497888655629407, max(method.signal, 2e-9))


def test_adc_and_kurtosis_of_a_slab_at_long_times(method):
    """Start and end are independent and uniform: variance L²/6, excess kurtosis −3/5."""
    solver = method(Medium([3], 1))
    close(solver.adc(NarrowPulse(100)), 9 / 12 / 100, rtol=10 * method.signal)
    close(solver.kurtosis(NarrowPulse(100)), -0.6, 1e-6)


def test_adc_and_kurtosis_of_a_mixture(method):
    solver, sequence = method(Medium([1, 3], [2, 1], 0)), PGSE(1, 2)
    close(solver.adc(sequence, np.pi / 2), 1.25, rtol=10 * method.signal)
    close(solver.kurtosis(sequence, np.pi / 2), 3 * (0.25 * 0.75) / 1.25**2, 1e-6)


def test_a_long_interpolated_list_matches_finite_elements():
    b, angle = np.linspace(0, 2, 300), np.linspace(0, 30, 300)
    for initial in (1.0, [1, 1j, 2]):
        exact = SpectralSolver(CELLS).signal(PGSE(5, 20), b, angle=angle, initial=initial)
        close(
            exact[::59],
            FEMSolver(CELLS).signal(PGSE(5, 20), b[::59], angle=angle[::59], initial=initial),
            1e-8,
        )


def test_a_long_stack_in_windows_matches_finite_elements():
    medium = Medium.random(
        60, seed=2, permeability=(5, 50), left=np.inf, decay=np.linspace(0, 1, 60)
    )
    exact, elements = (
        each(medium).signal(PGSE(0.1, 0.3), 1, per_layer=True)
        for each in (SpectralSolver, FEMSolver)
    )
    close(exact, elements, 1e-9)
    windows = plan_of(medium, PGSE(0.1, 0.3), b=1, per_layer=True).windows
    assert len(windows) > 2
    assert {each.representation for each in windows} == {"modes"}


@pytest.mark.parametrize(
    "ask",
    [
        lambda solver: solver.signal(
            PGSE(0.2, 0.5), [0.5, 2], angle=0.4, initial=[1, 2, 3j], per_layer=True
        ),
        lambda solver: solver.magnetisation(
            PGSE(0.2, 0.5), [0, 0.1, 20, 39.9, 40.5, 43, 61], [[0.1], [0.7]], b=0.3
        ),
        lambda solver: solver.adc(PGSE(0.2, 0.5, echo_time=1), 0.4),
        lambda solver: solver.signal(UNREFOCUSED, gradient=[0.1, 1]),
    ],
    ids=["layers", "points", "adc", "unrefocused"],
)
def test_wide_layers_with_free_middles_match_finite_elements(ask):
    medium = Medium([40, 1, 20], [0.1, 1, 1e-4], [0.5, np.inf], np.inf, 0, [1, 2, 3], [0.2, 0, 1])
    close(ask(SpectralSolver(medium)), ask(FEMSolver(medium)), 1e-8)


def test_the_signal_of_a_very_wide_layer_is_free():
    close(SpectralSolver(Medium([1e9], 2)).signal(PGSE(5, 20), 1.0), np.exp(-2), 1e-8)


def test_equal_rows_are_solved_once_and_keep_their_order(method, monkeypatch):
    solver, solved = method(CELLS), []
    solve = solver._precess
    monkeypatch.setattr(
        solver, "_precess", lambda problem: solved.extend(problem.normal) or solve(problem)
    )
    signals = solver.measure(
        Acquisition([PGSE(5, 20), NarrowPulse(1), PGSE(5, 20), PGSE(5, 20)], [8, 0, 1, 8])
    )
    assert len(solved) == 3
    close(signals[[0, 2, 3]], [0.3121610980354978, 0.6418606488042228, 0.3121610980354978], 1e-8)


@pytest.mark.parametrize(
    ("medium", "sequence", "b"),
    [
        (Medium([0.2, 0.2], [0.7, 3], np.inf, capacity=[1, 2]), TrapezoidalPGSE(12, 200, 1), 0.26),
        (Medium([1.8, 3.4, 0.24], 2, [0.01, 0]), TrapezoidalPGSE(20, 300, 2), 8.5),
    ],
)
def test_layers_that_are_thin_for_the_sequence_are_refined_for_its_pulses(medium, sequence, b):
    exact = FEMSolver(medium, 1e-11).signal(sequence, b)
    close(SpectralSolver(medium, 1e-10).signal(sequence, b), exact, 1e-10)
