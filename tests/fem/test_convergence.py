import numpy as np
import pytest
from reference import MEDIA, close, gauss_points, slope

from septa import PGSE, FEMSolver, InputError, Medium, UnresolvedError
from septa.testing import HARD_MEDIA, assert_eigenvalues, assert_modes, assert_order

SLAB = Medium([1, 1], 1, np.inf, left=np.inf, right=np.inf)


@pytest.mark.parametrize("entry", MEDIA)
def test_reference_eigenvalues(entry):
    close(
        FEMSolver(Medium(**entry["medium"])).eigenvalues(20), entry["eigenvalues"][:20], rtol=1e-8
    )


@pytest.mark.parametrize("hard", HARD_MEDIA, ids=str)
def test_hard_media(hard):
    modes = FEMSolver(hard.medium).eigenmodes(26)
    assert_eigenvalues(modes.eigenvalues, hard.medium, rtol=1e-8)
    assert_modes(modes, hard.medium, rtol=1e-7)


@pytest.mark.parametrize("order", range(1, 9))
def test_orders_in_space(order):
    """The wave is chosen so that each order is asymptotic and above rounding."""
    wave, elements = 1 + 2 * order, np.array([2, 3]) * (12 if order < 3 else 6 if order < 7 else 4)
    x, weights = gauss_points(SLAB, 1500)
    rates, shapes = [], []
    for count in elements:
        modes = FEMSolver(SLAB, order=order, elements=count).eigenmodes(wave)
        rates.append(modes.eigenvalues[-1] / (wave * np.pi / 2) ** 2 - 1)
        shapes.append(np.sqrt((modes(x)[-1] - np.sin(wave * np.pi * x / 2)) ** 2 @ weights))
    assert abs(slope(1 / elements, shapes) - (order + 1)) < 0.15
    assert shapes[-1] < 10.0 ** -min(order + 1, 5)
    if order < 7:
        assert abs(slope(1 / elements, rates) - 2 * order) < 0.15


@pytest.mark.parametrize(
    ("stages", "steps"), [(1, [200, 400, 800]), (2, [20, 40, 80]), (3, [8, 16, 32])]
)
def test_orders_in_time(stages, steps):
    medium = Medium([5, 6, 7.5], 2, 0.02)
    signals = [
        FEMSolver(medium, order=10, elements=3, steps=n, stages=stages).signal(PGSE(5, 20), 8.0)
        for n in steps
    ]
    study = assert_order(1 / np.array(steps), signals, 0.3850453027047411, 2 * stages - 1)
    assert abs(study.observed_order - (2 * stages - 1)) < 0.15


def test_one_step_damps_a_stiff_component():
    solver = FEMSolver(Medium([1], 1, left=np.inf), order=4, elements=4, steps=1)
    close(solver.evolve(0.5, 1e9, left_value=1.0), 1, 1e-8)


def test_what_is_left_free_is_refined_to_tol():
    for fixed in ({"order": 1}, {"order": 3}, {"elements": 2}):
        close(
            FEMSolver(SLAB, 1e-6, **fixed).eigenvalues(3),
            (np.arange(1, 4) * np.pi / 2) ** 2,
            rtol=1e-6,
        )


def test_linear_elements_give_their_known_discrete_spectrum():
    angles = np.arange(1, 8) * np.pi / 8
    close(
        FEMSolver(SLAB, order=1, elements=4).eigenvalues(7),
        96 * (1 - np.cos(angles)) / (2 + np.cos(angles)),
        rtol=1e-12,
    )


def test_refusals_are_named():
    with pytest.raises(InputError, match="mesh's 7 unknowns, got 8"):
        FEMSolver(SLAB, order=1, elements=4).eigenvalues(8)
    with pytest.raises(InputError, match="elements must be a whole number"):
        FEMSolver(SLAB, elements=10**9)
    with pytest.raises(UnresolvedError, match=r"eigenvalues: .* still change"):
        FEMSolver(SLAB, 1e-17).eigenvalues(5)
    with pytest.raises(UnresolvedError, match="too thin to mesh"):
        FEMSolver(SLAB).evolve(0.5, 1e-40, initial=1.0)
