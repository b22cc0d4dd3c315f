"""The derivatives of signals, against differences of the finite elements' signals."""

import numpy as np
import pytest
from numpy import inf
from reference import close

from septa import (
    PGSE,
    Acquisition,
    CosOGSE,
    DoublePGSE,
    FEMSolver,
    InputError,
    Medium,
    NarrowPulse,
    SpectralSolver,
    TrapezoidalPGSE,
    Waveform,
)
from septa.spectral import signal_sensitivities

NAMES = (
    "widths",
    "diffusivity",
    "permeability",
    "left",
    "right",
    "capacity",
    "decay",
    "inner_radius",
)
LAYERS = [1.5, 0.8], [1, 0.4], 0.3
LOSSY = Medium(*LAYERS, left=0.05, right=0.2, capacity=[1, 0.6], decay=[0.02, 0.1])
AXON = Medium(*LAYERS, geometry="cylinder")
with pytest.warns(UserWarning, match="does not refocus"):
    UNBALANCED = Waveform([1, 1, 1], [1, 0, -0.5])
CASES = {
    "slab": (LOSSY, PGSE(1, 3, echo_time=5), {}),
    "oblique": (LOSSY.replace(diffusivity=1), PGSE(1, 3), {"angle": 0.6}),
    "no echo": (LOSSY, UNBALANCED, {}),
    "absorbing": (LOSSY.replace(left=inf, permeability=inf), TrapezoidalPGSE(1, 2, 0.2), {}),
    "pipe": (LOSSY.replace(geometry="cylinder", inner_radius=0.3), PGSE(1, 2), {"angle": 0.4}),
    "ball": (AXON.replace(geometry="sphere"), CosOGSE(2, 3, 1), {}),
    "narrow": (AXON, NarrowPulse(2), {}),
    "bath": (AXON.replace(diffusivity=[1, inf]), NarrowPulse(2), {}),
    "turning": (AXON, DoublePGSE(1, 1, 0, angle=1), {}),
    "wide": (Medium([40, 1], [1, 2], 0.3), PGSE(1, 2), {}),
}


@pytest.mark.parametrize(("medium", "sequence", "aim"), CASES.values(), ids=CASES)
def test_a_change_in_every_argument_at_once(medium, sequence, aim):
    generator, found = np.random.default_rng(0), signal_sensitivities(medium, sequence, 0.7, **aim)
    values = {k: np.array(getattr(medium, k)) for k in NAMES}
    moves = {
        k: np.nan_to_num(v, posinf=0) * generator.uniform(0.5, 1, v.shape)
        for k, v in values.items()
    }
    moves["decay"] += 0.1
    solver = SpectralSolver if np.isinf(medium.diffusivity).any() else FEMSolver

    def signal(step):
        moved = medium.replace(**{k: values[k] + step * moves[k] for k in NAMES})
        return solver(moved, 1e-9).signal(sequence, 0.7, **aim)

    before, after = signal(-3e-4), signal(3e-4)
    slope = sum(np.sum(getattr(found, k) * each) for k, each in moves.items() if each.any())
    close(found.signal, (before + after) / 2, 1e-6)
    close(slope, (after - before) / 6e-4, 2e-6)


@pytest.mark.parametrize("name", ["permeability", "right"])
def test_a_sealed_wall_has_a_derivative(name):
    def signal(value):
        return SpectralSolver(sealed.replace(**{name: value})).signal(PGSE(1, 3), 1)

    sealed = AXON.replace(permeability=0)
    found = getattr(signal_sensitivities(sealed, PGSE(1, 3), 1), name)
    close(np.ravel(found), [(4 * signal(1e-4) - signal(2e-4) - 3 * signal(0)) / 2e-4], 1e-5)


def test_a_change_of_units_changes_no_signal():
    """Lengths scale by 1 + ε, at the same b D. And only the ratios of capacities and κ count."""
    sequence, q, medium = PGSE(1, 3), np.array([0.5, 1]), CASES["pipe"][0]
    found = signal_sensitivities(medium, sequence, q=q, tol=1e-10)
    by = {k: np.dot(getattr(found, k), getattr(medium, k)) for k in NAMES}
    walls = by["permeability"] + by["left"] + by["right"]
    close(by["capacity"] + walls, 0, 1e-9)
    signals = SpectralSolver(medium).signal(sequence, q=np.outer([1 - 1e-4, 1 + 1e-4], q))
    stretched = by["widths"] + by["inner_radius"] + 2 * by["diffusivity"] + walls
    close(stretched, np.diff(signals, axis=0)[0] / 2e-4, 1e-6)


def test_a_protocol_of_normalised_powder_averages():
    rows = Acquisition([PGSE(1, 2), PGSE(1, 4), PGSE(1, 2)], [0, 1, 2])
    medium, options = AXON.replace(decay=[0.1, 0.3]), {"powder": True, "normalised": True}
    found = signal_sensitivities(medium, rows, **options, tol=1e-7)
    assert (found.widths.shape, found.permeability.shape, found.left.shape) == (
        (3, 2),
        (3, 1),
        (3,),
    )
    assert np.isnan(found.inner_radius).all()
    before, after = (
        SpectralSolver(medium.replace(widths=[1.5 + k, 0.8]), 1e-9).measure(rows, **options)
        for k in (-1e-3, 1e-3)
    )
    close(found.widths[:, 0], (after - before) / 2e-3, 1e-6)
    close(found.signal[0], 1, 1e-12)


@pytest.mark.parametrize("diffusivity", [1, [1, 0.4]])
@pytest.mark.parametrize("sequence", [PGSE(1, 3), TrapezoidalPGSE(1, 3, 0.2), NarrowPulse(2)])
@pytest.mark.parametrize("geometry", ["slab", "cylinder"])
def test_many_oblique_gradients_are_interpolated_with_their_free_part(
    diffusivity, sequence, geometry
):
    medium = AXON.replace(diffusivity=diffusivity, geometry=geometry)
    aims = {"b": np.linspace(0.1, 2, 40), "angle": np.linspace(0, 9, 40)}
    found = signal_sensitivities(medium, sequence, **aims, tol=1e-6)
    before, after = (
        SpectralSolver(medium.replace(diffusivity=medium.diffusivity + np.r_[k, 0]), 1e-9).signal(
            sequence, **aims
        )
        for k in (-1e-3, 1e-3)
    )
    close(found.diffusivity[:, 0], (after - before) / 2e-3, 4e-6)


def test_what_it_cannot_take_is_refused():
    with pytest.raises(InputError, match="sensitivity of a signal is not available with flow"):
        signal_sensitivities(LOSSY.replace(flow=1), PGSE(1, 2), 1)
    with pytest.raises(InputError, match="has its own strengths"):
        signal_sensitivities(LOSSY, Acquisition(PGSE(1, 2), 1), 1)
