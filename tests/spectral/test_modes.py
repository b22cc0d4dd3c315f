import numpy as np
import pytest
from reference import close, gauss_points, slope

from septa import PGSE, InputError, Medium, SeptaWarning, SpectralSolver, UnresolvedError
from septa.spectral import sensitivities
from septa.testing import HARD_MEDIA

CASES = [
    *(
        pytest.param(hard.medium, 40, 400 if hard.name == "strong_sink" else 120, id=hard.name)
        for hard in HARD_MEDIA
    ),
    pytest.param(Medium.random(1000, seed=1), 600, 30, id="1000 random layers"),
    *(
        pytest.param(Medium.periodic(80, 1, 1, 10.0**-k), 250, 24, id=f"bands at 1e-{k}")
        for k in (9, 12, 13, 15, 30)
    ),
]


@pytest.mark.parametrize(("medium", "count", "points"), CASES)
def test_modes_are_orthonormal_and_obey_the_barriers(medium, count, points):
    modes, (x, weights) = SpectralSolver(medium).eigenmodes(count), gauss_points(medium, points)
    values = modes(x)
    close(values * weights @ values.T, np.eye(count), 1e-10)

    size, flux_size = np.abs(values).max(), np.abs(modes.flux(x)).max()
    before, after = (modes(medium.edges, side) for side in ("left", "right"))
    before[:, 0] = after[:, -1] = 0
    flux = modes.flux(medium.edges)
    close(modes.flux(medium.edges, "left"), flux, 1e-11 * flux_size)
    contact = np.r_[medium.left, medium.permeability, medium.right]
    strong = contact > flux_size / size
    close(flux[:, strong] / contact[strong], (before - after)[:, strong], 1e-11 * size)
    close(flux[:, ~strong], contact[~strong] * (before - after)[:, ~strong], 1e-11 * flux_size)


def test_a_slab_has_sines():
    modes = SpectralSolver(Medium([2], 3, left=np.inf, right=np.inf, capacity=4)).eigenmodes(5)
    x = np.linspace(0, 2, 9)
    n = np.arange(1, 6)[:, None]
    close(modes(x), np.sin(n * np.pi * x / 2) / 2, 1e-14)
    close(modes.flux(x), -3 * n * np.pi * np.cos(n * np.pi * x / 2), 1e-12)
    assert modes(1.0).shape == (5,)


def test_limits_are_named():
    with pytest.raises(InputError, match="modes × layers is 1e"):
        SpectralSolver(Medium.periodic(10**4, 1, 1, 1)).eigenmodes(10**5)
    with pytest.raises(UnresolvedError, match="large decay"):
        SpectralSolver(Medium([1, 1e-6], 1, np.inf, decay=[1e10, 0])).eigenmodes(5)


def test_plain_truncation_converges_at_fifth_order():
    medium, sizes = Medium([5, 6, 7.5], 2, 0.02), np.array([20, 40, 80])
    errors = [
        SpectralSolver(medium, modes=n).signal(PGSE(5, 20), 8.0) - 0.3850453027047411 for n in sizes
    ]
    assert abs(slope(sizes, errors) + 5) < 0.3


@pytest.mark.parametrize(
    "name", ["widths", "diffusivity", "permeability", "left", "right", "capacity", "decay"]
)
def test_sensitivities_match_finite_differences(name):
    medium = Medium([1, 0.4, 2], [1, 0.2, 2.5], [0.3, 40], 0.7, 9, [1, 3, 0.5], [0.1, 25, -1])
    value, differences = getattr(medium, name), []
    for step in 1e-4 * np.abs(value) * np.eye(np.size(value)).reshape(-1, *np.shape(value)):
        moved = [
            SpectralSolver(medium.replace(**{name: value + k * step})).eigenvalues(8)
            for k in (-2, -1, 1, 2)
        ]
        differences.append(np.array([1, -8, 8, -1]) @ moved / (12 * step.sum()))
    expected = np.transpose(differences).squeeze()
    close(getattr(sensitivities(medium, 8), name), expected, 1e-8 * np.abs(expected).max())


def test_coincident_eigenvalues_have_no_derivative():
    with pytest.warns(SeptaWarning, match=r"eigenvalues \[0, 1\] coincide"):
        found = sensitivities(Medium([1, 2.5], 1, 0), 3)
    assert np.isnan(found.widths[:2]).all()
    close(found.widths[2], [0, -2 * np.pi**2 / 2.5**3], 1e-13)
