"""Signals of round bodies that are many wavelengths around, which both solvers unwind."""

import numpy as np
import pytest
from reference import close, plan_of
from scipy.special import j1

from septa import (
    PGSE,
    FEMSolver,
    LinearWaveform,
    Medium,
    NarrowPulse,
    SpectralSolver,
    UnresolvedError,
)
from septa.fem._layered import bloch_torrey
from septa.spectral._signals import plan

WALL = Medium([2, 3], [1, 0.4], 0.05, right=0.02, capacity=[1, 0.6])
AROUND = np.pi * (np.arange(12) + 0.5) / 12


def cells(count, geometry, permeability=(0.005, 0.05)):
    stack = Medium.random(count, 1, widths=(3, 6), diffusivity=(0.3, 1), permeability=permeability)
    return stack.replace(geometry=geometry)


@pytest.mark.parametrize("sequence", [PGSE(2, 6), NarrowPulse(6)], ids=["pgse", "narrow"])
@pytest.mark.parametrize("geometry", ["cylinder", "sphere"])
def test_a_shell_of_huge_radius_is_a_slab_at_every_angle(method, geometry, sequence):
    nodes, weights = np.polynomial.legendre.leggauss(20)
    angles = np.arccos(nodes) if geometry == "sphere" else AROUND
    shares = weights / 2 if geometry == "sphere" else np.full(len(AROUND), 1 / len(AROUND))
    expected = shares @ SpectralSolver(WALL).signal(sequence, 1.5, angle=angles)
    shell = WALL.replace(geometry=geometry, inner_radius=1e10)
    close(method(shell).signal(sequence, 1.5), expected, method.signal)


def test_a_thin_ring_at_long_times_gives_its_form_factor(method):
    """Spins that have been all around it give |⟨exp(i q x)⟩|², whichever way it is solved."""
    ring, q = Medium([0.5], 2.0, geometry="cylinder", inner_radius=20), 0.2
    inner, outer = ring.edges
    factor = 2 * (outer * j1(q * outer) - inner * j1(q * inner)) / (q * (outer**2 - inner**2))
    close(method(ring).signal(NarrowPulse(1e4), q=q), factor**2, method.signal)


QUESTIONS = {
    "oblique": lambda solver: solver.signal(PGSE(1, 3), 0.1, angle=0.5),
    "by layer": lambda solver: solver.signal(PGSE(1, 3), 0.1, initial=np.cos, per_layer=True),
    "ADC": lambda solver: solver.adc(PGSE(1, 3)),
}


@pytest.mark.parametrize(
    ("geometry", "question"), [("cylinder", "oblique"), ("sphere", "by layer"), ("sphere", "ADC")]
)
def test_a_chain_of_rings_agrees_with_plain_harmonics(geometry, question, monkeypatch):
    medium, ask = cells(12, geometry), QUESTIONS[question]
    exact, elements = ask(SpectralSolver(medium, 1e-7)), ask(FEMSolver(medium, 1e-7))
    monkeypatch.setattr(bloch_torrey, "is_worth_unwinding", lambda *_: False)
    expected = ask(FEMSolver(medium, 1e-7))
    close(exact, expected, 1e-7)
    close(elements, expected, 1e-7)


def test_windows_of_strong_barriers_are_unwound():
    medium = cells(18, "cylinder", (5, 50)).replace(inner_radius=1e4)
    exact, elements = (
        solver(medium, 1e-6).signal(PGSE(0.5, 1), 0.002) for solver in (SpectralSolver, FEMSolver)
    )
    close(exact, elements, 1e-6)
    windows = plan_of(medium, PGSE(0.5, 1), b=0.002, tol=1e-6).windows
    assert len(windows) > 1
    assert {(each.representation, len(each.blocks)) for each in windows} == {("rings", 1)}


def test_a_gradient_that_turns_around_a_huge_pipe(method):
    """Each part of the wall is a slab, which sees the waveform from its own side. Opposite
    parts give conjugate signals."""
    times, x, y = range(5), np.array([0, 1, 0, -1, 0]), np.array([1, 0, -1, 0, 1])
    views = [
        LinearWaveform(times, np.c_[c * x + s * y, c * y - s * x, 0 * x])
        for c, s in zip(np.cos(AROUND), np.sin(AROUND), strict=True)
    ]
    closed = WALL.replace(right=0.0)  # a leak would give each part a mean phase of its own
    slab, turning = SpectralSolver(closed), LinearWaveform(times, np.c_[0 * x, x, y])
    pipe = method(closed.replace(geometry="cylinder", inner_radius=1e10))
    close(pipe.signal(turning, 0.5), np.mean([slab.signal(each, 0.5).real for each in views]), 1e-8)
    close(pipe.adc(turning), np.mean([slab.adc(each) for each in views]), 1e-8)


def test_moments_that_cancel_below_rounding_are_refused(monkeypatch):
    monkeypatch.setattr(plan, "rings_of", lambda *_: [])
    with pytest.raises(UnresolvedError, match="its moments cancel"):
        SpectralSolver(WALL.replace(geometry="sphere", inner_radius=1e5)).kurtosis(PGSE(2, 6))


def test_finite_elements_refuse_such_moments_beside_a_bath():
    with pytest.raises(UnresolvedError, match="its moments cancel"):
        FEMSolver(Medium([5e3, 1], [1, np.inf], 0.1)).kurtosis(PGSE(2, 6))


def test_a_huge_body_is_refused_between_the_pulses(method):
    shell = WALL.replace(geometry="sphere", inner_radius=1e6)
    with pytest.raises(UnresolvedError, match="harmonics"):
        method(shell).magnetisation(PGSE(2, 6), 1e6 + 1, 4.0, b=1.5)
