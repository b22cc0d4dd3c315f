import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import MEDIA, close
from threadpoolctl import threadpool_limits

from septa import InputError, Medium, NoSolutionError, SpectralSolver


def decades(low, high):
    return st.floats(low, high).map(lambda exponent: 10.0**exponent)


CONTACT = st.one_of(decades(-10, 10), st.sampled_from([0.0, np.inf]))


@st.composite
def media(draw):
    layers = draw(st.integers(1, 7))

    def each(values, count=layers):
        return draw(st.lists(values, min_size=count, max_size=count))

    sizes, decay = decades(-2, 2), st.one_of(st.just(0.0), decades(-3, 3))
    return Medium(
        each(sizes),
        each(sizes),
        each(CONTACT, layers - 1),
        draw(CONTACT),
        draw(CONTACT),
        each(sizes),
        each(decay),
    )


def spectrum(medium):
    return SpectralSolver(medium).eigenvalues(25)


@pytest.mark.parametrize("entry", MEDIA)
def test_reference_eigenvalues(entry):
    found = SpectralSolver(Medium(**entry["medium"])).eigenvalues(500)
    close(found[entry["indices"]], entry["eigenvalues"], rtol=1e-13)


@given(media())
def test_mirror_symmetry(medium):
    close(spectrum(medium.mirrored()), spectrum(medium), rtol=1e-13)


@given(media(), decades(-9, 9), decades(-9, 9), decades(-9, 9))
def test_units_do_not_matter(medium, length, time, capacity):
    speed = capacity * length / time
    contacts = (each * speed for each in (medium.permeability, medium.left, medium.right))
    scaled = Medium(
        medium.widths * length,
        medium.diffusivity * length**2 / time,
        *contacts,
        medium.capacity * capacity,
        medium.decay / time,
    )
    close(spectrum(scaled) * time, spectrum(medium), rtol=1e-13)


@given(media(), st.floats(0.01, 0.99))
def test_splitting_a_layer_changes_nothing(medium, share):
    doubled = {
        name: np.r_[getattr(medium, name)[0], getattr(medium, name)]
        for name in ("diffusivity", "capacity", "decay")
    }
    widths = np.r_[medium.widths[0] * share, medium.widths[0] * (1 - share), medium.widths[1:]]
    close(
        spectrum(
            medium.replace(
                widths=widths, permeability=np.r_[np.inf, medium.permeability], **doubled
            )
        ),
        spectrum(medium),
        rtol=1e-13,
    )


@given(media(), decades(-3, 3))
def test_eigenvalues_rise_with_permeability(medium, extra):
    before = spectrum(medium)
    for change in ({"permeability": medium.permeability + extra}, {"left": medium.left + extra}):
        assert (spectrum(medium.replace(**change)) >= before * (1 - 1e-13)).all()


def precise_transfer(medium, eigenvalue):
    matrix = mpmath.eye(2)
    for i, kappa in enumerate([*medium.permeability, np.inf]):
        k = mpmath.sqrt((mpmath.mpf(eigenvalue) - medium.decay[i]) / medium.diffusivity[i])
        z, angle = k * medium.capacity[i] * medium.diffusivity[i], k * medium.widths[i]
        layer = mpmath.matrix(
            [
                [mpmath.cos(angle), mpmath.sin(angle) / z],
                [-z * mpmath.sin(angle), mpmath.cos(angle)],
            ]
        )
        matrix = mpmath.matrix([[1, 1 / mpmath.mpf(kappa)], [0, 1]]) * layer * matrix
    return matrix.apply(mpmath.re)


GROWING = Medium([1, 2, 0.5], [1, 0.5, 2], [2, 1e-3], 0.4, 3, [1, 2, 5], [30, -7, 0])


def precise_characteristic(eigenvalue):
    return (
        mpmath.matrix([[3, 1]]) * precise_transfer(GROWING, eigenvalue) * mpmath.matrix([1, 0.4])
    )[0]


def test_transfer_matrix_characteristic_and_negative_roots_in_fifty_digits():
    solver, trials = SpectralSolver(GROWING), [-20, -1, 12, 300]
    with mpmath.workdps(50):
        close(
            solver.transfer_matrix(trials),
            [np.array(precise_transfer(GROWING, each).tolist(), float) for each in trials],
            rtol=1e-12,
        )
        close(
            solver.characteristic(trials),
            [float(precise_characteristic(each)) for each in trials],
            rtol=1e-12,
        )
        roots = solver.eigenvalues(8)
        assert roots[0] < 0
        assert all(
            precise_characteristic(root * (1 - 1e-13)) * precise_characteristic(root * (1 + 1e-13))
            < 0
            for root in roots
        )


def test_counts_are_strict_and_have_multiplicity():
    solver = SpectralSolver(Medium([np.pi, np.pi], 1, 0))
    assert solver.count_below([-1, 0, 0.5, 1.5, 99.5, 100.5]).tolist() == [0, 0, 2, 4, 20, 22]
    with pytest.raises(NoSolutionError, match="sealed"):
        solver.transfer_matrix(1.0)


def test_threads_do_not_change_the_result():
    solver = SpectralSolver(Medium.random(1000, seed=1))
    with threadpool_limits(1):
        alone = solver.eigenvalues(1200)
    with threadpool_limits(2):
        assert np.array_equal(solver.eigenvalues(1200), alone)


@pytest.mark.parametrize("count", [0, -1, 2.5, True, 10**9])
def test_a_bad_count_is_refused(count):
    with pytest.raises(InputError, match="count must be a whole number from 1 to"):
        SpectralSolver(GROWING).eigenvalues(count)


@pytest.mark.parametrize("permeability", [0.1, 10, 1000])
def test_an_inflection_beside_a_root_does_not_end_its_search_early(permeability):
    """Among thousands of roots in bands, F is by chance straight at a few."""
    solver = SpectralSolver(Medium.periodic(30, 1, 1, permeability).replace(right=np.inf))
    found = solver.eigenvalues(5000)
    below = solver.count_below(np.outer([1 - 1e-14, 1 + 1e-14], found))
    assert (below == np.arange(5000) + np.c_[[0, 1]]).all()
