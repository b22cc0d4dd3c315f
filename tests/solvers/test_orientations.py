"""Powder averages, rotated waveforms, and what a solver keeps between signals."""

import numpy as np
import pytest
import skfem
from reference import close
from scipy.spatial.transform import Rotation
from scipy.special import erf

from septa import (
    PGSE,
    Acquisition,
    Domain,
    DoublePGSE,
    FEMSolver,
    InputError,
    Medium,
    MeshSolver,
    NarrowPulse,
    SeptaWarning,
    SpectralSolver,
    Waveform,
    read_case,
)
from septa.compare import check, verify
from septa.spectral import slab_signal

AXON = Medium([1.5, 0.8], [1, 0.4], 0.3, geometry="cylinder", decay=[0.1, 0.2])
# So thin that only the free directions attenuate.
STICK, SHEET = Medium([1e-3], 1.5, geometry="cylinder"), Medium([1e-3], 1.5)
PLANAR, TURNS = DoublePGSE(1, 1, 0.5, angle=np.pi / 2), Rotation.random(3, 1).as_matrix()


def _stick(x):
    return np.sqrt(np.pi / 4 / x) * erf(np.sqrt(x + 0j))


@pytest.mark.parametrize(("solver", "b"), [(SpectralSolver, [0.5, 3, 400]), (FEMSolver, [2])])
def test_sticks_in_all_directions(solver, b):
    close(solver(STICK, 1e-8).signal(PGSE(1, 2), b, powder=True), _stick(1.5 * np.array(b)), 1e-8)


def test_planar_encoding_of_sticks_is_linear_encoding_of_sheets():
    """Both are the mean of exp(−x sin²θ)."""
    exact = np.exp(-1.5) * _stick(-1.5 + 0j)
    close(SpectralSolver(SHEET, 1e-7).signal(PGSE(1, 2), 1, powder=True), abs(exact), 1e-6)
    close(SpectralSolver(STICK, 1e-7).signal(PLANAR, 2, powder=True), abs(exact), 1e-6)


@pytest.mark.parametrize("initial", [1, [1j]])
def test_the_diffraction_of_slabs_is_averaged(initial):
    cosines, weights = np.polynomial.legendre.leggauss(100)
    across = slab_signal(np.abs(cosines) * 3, 0.5, width=5, diffusivity=1)
    exact = weights / 2 @ (across * np.exp(-4.5 * (1 - cosines**2))) * np.sum(initial)
    found = SpectralSolver(Medium([5], 1)).signal(
        NarrowPulse(0.5), q=3, powder=True, initial=initial
    )
    close(found, exact, 1e-10)


@pytest.mark.parametrize("sequence", [PGSE(1, 2), PLANAR], ids=["linear", "planar"])
def test_a_mesh_of_an_axon_has_its_powder_average(sequence):
    exact = SpectralSolver(AXON, 1e-6).signal(sequence, 0.7, powder=True, per_layer=True)
    mesh = MeshSolver(Domain.of(AXON, 0.7), 2, 1e-4)
    close(mesh.signal(sequence, 0.7, powder=True, per_region=True), exact, 1e-4)


def test_a_box_is_three_slabs_under_each_rotation():
    sides, amplitudes = [1, 1.5, 2], np.array([[1, 0, 0.5], [0, 1, 0], [-1, -1, -0.5]])
    box = skfem.MeshTet.init_tensor(*(np.linspace(0, each, 6) for each in sides))
    solver, waveform = MeshSolver(Domain(box, 1), 2, 1e-5), Waveform([1, 1, 1], amplitudes)
    exact = [
        [
            SpectralSolver(Medium([side], 1)).signal(Waveform([1, 1, 1], own), gradient=1.5)
            for side, own in zip(sides, turn @ amplitudes.T, strict=True)
        ]
        for turn in TURNS
    ]
    close(solver.signal(waveform, gradient=1.5, direction=TURNS), np.prod(exact, axis=1), 1e-4)
    rows = Acquisition(waveform, waveform.b_value(1.5), directions=TURNS)
    close(solver.measure(rows), np.prod(exact, axis=1), 1e-4)


def test_rotations_broadcast_and_weigh_the_axis_by_the_b_tensor():
    b, axial = np.array([[1], [2]]), (TURNS[:, 2, :2] ** 2).sum(axis=1) / 2
    solver = SpectralSolver(STICK, 1e-8)
    close(solver.signal(PLANAR, b, direction=TURNS), np.exp(-1.5 * b * axial), 1e-8)
    close(solver.measure(Acquisition(PLANAR, 1, directions=TURNS)), np.exp(-1.5 * axial), 1e-8)
    close(solver.adc(PLANAR, direction=TURNS), 1.5 * axial, 1e-7)


@pytest.mark.parametrize("angle", [0, 1e-7, 2, np.pi])
def test_the_angle_between_two_blocks_is_across_a_cylinder(angle):
    """After a long pause the blocks are independent, and a cylinder treats them alike."""
    solver = SpectralSolver(Medium([1], 1, geometry="cylinder"))
    close(solver.signal(DoublePGSE(1, 2, 50, angle), 4), solver.signal(PGSE(1, 2), 2) ** 2, 1e-9)


def test_a_slab_feels_only_the_normal_part_of_the_second_block():
    solver, cosine = SpectralSolver(Medium([2], 1)), np.cos(2.2)
    normal = Waveform([1] * 4, [1, -1, cosine, -cosine])
    exact = solver.signal(normal, gradient=1) * np.exp(-(1 - cosine**2) * PGSE(1, 1).b_value())
    close(solver.signal(DoublePGSE(1, 1, 0, 2.2), gradient=1), exact, 1e-10)


def test_signals_over_their_own_s0():
    solver, pgse = SpectralSolver(AXON), PGSE(1, 2, echo_time=9)
    shares = solver.signal(pgse, [0, 1], per_layer=True, normalised=True)
    close(shares.sum(axis=1), solver.signal(pgse, [0, 1]) / solver.signal(pgse, 0), 1e-9)


def test_what_a_solver_keeps_changes_no_digit():
    used, asked = SpectralSolver(AXON.replace(diffusivity=1), 1e-6), {"gradient": [0.5, 1]}
    for sequence in PGSE(1, 2), PGSE(1, 3), PGSE(2, 3), PGSE(1, 1), PLANAR, NarrowPulse(1):
        for extra in {}, {"initial": [1, 0]}, {"per_layer": True}, {"gradient": [0.45, 0.99]}:
            own = {"q": 1} if isinstance(sequence, NarrowPulse) else asked | extra
            fresh = SpectralSolver(used.medium, 1e-6).signal(sequence, **own)
            assert np.array_equal(used.signal(sequence, **own), fresh)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"powder": True, "direction": np.eye(3)}, "over all directions"),
        ({"direction": 2 * TURNS}, "must be rotations"),
        ({"direction": [1, 0, 0]}, "3 × 3 matrices"),
        ({"angle": 1}, "angle must be 0"),
    ],
)
def test_bad_aims_are_refused(keywords, cause):
    with pytest.raises(InputError, match=cause):
        SpectralSolver(AXON).signal(PLANAR, 1, **keywords)


@pytest.mark.parametrize(
    ("keys", "axial"),
    [("powder = true", None), ("direction = [[[0,1,0], [0,0,1], [1,0,0]]]", 0.5), ("", 0)],
)
def test_a_case_asks_for_them(tmp_path, keys, axial):
    (path := tmp_path / "case.toml").write_text(
        'tolerance = 1e-4\n[medium]\nwidths = 1e-2\ndiffusivity = 1.5\ngeometry = "cylinder"\n'
        '[[signal]]\nsequence = "double_pgse"\ndelta = 1\nDelta = 1\npause = 0\nb = 0.5\n'
        f"block_angle = {np.pi / 2 * (axial is not None)}\n{keys}\n"
    )
    case, exact = read_case(path), _stick(0.75).real if axial is None else np.exp(-0.75 * axial)
    assert check(case, {"b": [0.5], "signal": [exact]}).passed
    assert not check(case, {"b": [0.5], "signal": [exact - 0.01]}).passed
    assert verify(case, studies=False).passed


@pytest.mark.parametrize("angle", [0, np.pi])
def test_parallel_blocks_take_rotations_as_any_others_do(angle):
    solver = SpectralSolver(AXON, 1e-8)
    found, near = (
        solver.signal(DoublePGSE(1, 1, 0.5, angle + k), 1, direction=TURNS) for k in (0, 1e-7)
    )
    assert found.shape == (3,)
    close(found, near, 1e-6)
    with pytest.warns(SeptaWarning, match="degrees"):
        DoublePGSE(1, 1, 0.5, 90)


@pytest.mark.parametrize("geometry", ["slab", "cylinder"])
def test_windows_are_cut_from_a_medium_with_well_mixed_layers(geometry):
    diffusivity = np.where(np.arange(30) % 7 == 4, np.inf, 1)
    hollow = {"inner_radius": 2} if geometry == "cylinder" else {}
    medium = Medium(np.ones(30), diffusivity, 1e-5, geometry=geometry, **hollow)
    exact, elements = (
        k(medium, 1e-6).signal(PGSE(1, 2), 0.02) for k in (SpectralSolver, FEMSolver)
    )
    close(exact, elements, 2e-6)
