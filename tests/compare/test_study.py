import matplotlib.pyplot as plt
import numpy as np
import pytest
from reference import close

from septa import PGSE, InputError, Medium, SpectralSolver, plot, testing
from septa.compare import analyse, study

H = 0.5 ** np.arange(2, 9)


def test_order_limit_and_asymptotic_range():
    result = analyse(H, 3 + H**2 + 12 * H**4, 3, order=2)
    assert result.passed
    assert abs(result.observed_order - 2) < 0.03
    assert result.asymptotic.tolist() == [False] * 2 + [True] * 5
    close(result.extrapolated, 3, 1e-7)


def test_the_published_grid_convergence_index():
    result = analyse(np.array([18000, 8000, 4500]) ** -0.5, [6.063, 5.972, 5.863])
    close(result.gci[1:], [0.0411, 0.0217], 5e-5)
    close([result.observed_order, result.extrapolated], [1.53, 6.1685], 5e-3)


def test_the_round_off_floor_is_left_out_of_the_fit():
    def derivative(n):
        return (np.exp(1 + 1 / n) - np.exp(1 - 1 / n)) * n / 2

    result = study(derivative, 10 ** np.arange(1, 10), np.e, order=2)
    assert result.passed
    assert abs(result.observed_order - 2) < 0.02
    assert result.floor < 1e-10
    assert not result.asymptotic[5:].any()


@pytest.mark.parametrize(
    ("values", "order", "verdict", "message"),
    [
        (1.01 + H**2, 2, "disagree", "wrong limit, 0.01"),
        (1 + 8e-6 + H**2, None, "disagree", "wrong limit, 8e-06"),
        (1 + 1e-8 + H**6, None, "disagree", "wrong limit, 1e-08"),
        (1 + H, 2, "disagree", "lower than claimed"),
        (1.5 + 0 * H, None, "disagree", "wrong limit"),
        (1 + 1e-3 / H, None, "disagree", "does not converge"),
        (np.where(H < 0.01, np.nan, 1 + H), 1, "disagree", "NaN"),
        (np.where(H < 0.01, 1.1, 1), 1, "disagree", "grows again"),
        (1 + 0 * H, None, "agree", "at round-off"),
        (1 + 0 * H, 2, "unresolved", "too soon to show the claimed order"),
        (1 + H**3, 2, "agree", "observed order 3.00"),
        (1 + H**2 * (-1.0) ** np.arange(7), 2, "agree", "observed order 2.00"),
    ],
)
def test_verdicts(values, order, verdict, message):
    result = analyse(H, values, 1, order=order)
    assert (result.verdict, message in result.message) == (verdict, True), result


@pytest.mark.parametrize(("factor", "levels"), [(1.03, 3), (1.002, 4), (1, 3), (1, 4)])
def test_a_wrong_component_is_not_hidden_by_larger_errors(factor, levels):
    k = np.arange(1, 21)

    def differences(n):
        return (2 * n / np.pi * np.sin(k * np.pi / (2 * n))) ** 2 * np.where(k == 1, factor, 1)

    assert study(differences, 25 * 2 ** np.arange(levels), k**2, order=2).passed == (factor == 1)


def test_erratic_errors_of_the_right_order_pass():
    generator = np.random.default_rng(0)
    for levels in (3, 4, 5):
        values = H[:levels, None] ** 2 * generator.uniform(-1, 1, (levels, 2000))
        assert analyse(H[:levels], values, 0, order=2).passed


def test_two_levels_cannot_convict():
    assert analyse([0.1, 0.05], [1.5, 1.3], 1).verdict == "unresolved"
    assert analyse([0.1, 0.05], [1.1, 1.05], 1, order=2).verdict == "unresolved"
    with pytest.raises(InputError, match="2 or more different resolutions"):
        analyse([0.1, 0.1], [1, 1], 1)


MEDIUM = Medium([1, 2], [1, 3], 0.5, left=1)
EXACT = SpectralSolver(MEDIUM)
RATES, X = EXACT.eigenvalues(9), np.linspace(0, 3, 7)
UNEVEN = EXACT.signal(PGSE(1, 2), [1, 2], initial=lambda x: np.exp(1j * x))


@pytest.mark.parametrize(
    ("check", "cause"),
    [
        (
            lambda: testing.assert_eigenvalues(RATES * 1000, MEDIUM),
            "factor of 1000, which suggests a unit slip",
        ),
        (
            lambda: testing.assert_eigenvalues(RATES / (2 * np.pi) ** 2, MEDIUM),
            "radians against cycles",
        ),
        (lambda: testing.assert_eigenvalues(RATES[1:], MEDIUM), "missed eigenvalue: index 0"),
        (
            lambda: testing.assert_eigenvalues(np.insert(RATES, 3, RATES[3]), MEDIUM),
            "repeated eigenvalue at index 4",
        ),
        (lambda: testing.assert_eigenvalues(np.sqrt(RATES), MEDIUM), "√λ was given"),
        (lambda: testing.assert_eigenvalues(RATES[::-1], MEDIUM), "not in ascending order"),
        (
            lambda: testing.assert_eigenvalues(
                RATES * np.where(RATES[4] == RATES, 1.00001, 1), MEDIUM
            ),
            "1 of 9 .* by 1e-05 at index = 4",
        ),
        (lambda: testing.assert_eigenvalues([], MEDIUM), "no eigenvalues"),
        (lambda: testing.assert_eigenvalues([np.nan], MEDIUM), "NaN"),
        (
            lambda: testing.assert_signal(
                UNEVEN.conj(), MEDIUM, PGSE(1, 2), b=[1, 2], initial=lambda x: np.exp(1j * x)
            ),
            "conjugate",
        ),
        (
            lambda: testing.assert_field(
                EXACT.evolve(X, 1, 1.0) + 273.15, MEDIUM, X, 1, initial=1.0
            ),
            "offset of 273.15",
        ),
        (lambda: testing.assert_field(np.ones(3), MEDIUM, X, 1, initial=1.0), r"shape \(7,\)"),
        (
            lambda: testing.assert_modes(
                SpectralSolver(MEDIUM.replace(left=1.01)).eigenmodes(3), MEDIUM
            ),
            "modes, L²: 3 of 3",
        ),
        (lambda: testing.assert_order(H, H, 0, 2), "lower than claimed"),
    ],
)
def test_a_failed_assertion_says_where_and_why(check, cause):
    with pytest.raises(AssertionError, match=cause):
        check()


def test_right_values_pass_the_assertions():
    slab = Medium([np.pi], 1, left=np.inf, right=np.inf)
    testing.assert_eigenvalues([1, 4, 9], slab, rtol=1e-13)
    testing.assert_modes(lambda x: -3 * np.sin(np.outer([1, 2, 3], x)), slab)
    testing.assert_field(np.sin(X) / np.e, slab, X, 1, initial=np.sin)
    testing.assert_signal(np.exp(-2), Medium([1], 2), PGSE(1, 2), b=1, angle=np.pi / 2)


def test_plots_draw_on_the_given_axes():
    first = study(lambda n: 1 + 1 / n, [2, 4, 8], 1, order=1, name="_$1 or $2")
    figure, axes = plt.subplots(6)
    drawn = [
        plot.medium(MEDIUM, axes[0]),
        plot.modes(EXACT.eigenmodes(3), axes[1]),
        plot.sequence(PGSE(1, 2), axes[2]),
        plot.signal([1, 2], UNEVEN, axes[3]),
        plot.convergence(first, axes[4]),
        plot.work_precision([first], axes[5]),
    ]
    figure.canvas.draw()
    plt.close(figure)
    assert drawn == list(axes)
    assert all(ax.has_data() for ax in axes)
    close(axes[5].lines[0].get_ydata(), [1 / 2, 1 / 4, 1 / 8])
    assert r"_\$1 or \$2" in axes[5].get_legend().get_texts()[0].get_text()
