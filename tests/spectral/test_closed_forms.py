import numpy as np
import pytest
from reference import VALUES, close, gauss_points

from septa import InputError, Medium, NarrowPulse, SpectralSolver, UnresolvedError
from septa.spectral import (
    PeriodicStack,
    RepeatedBlock,
    TwoScaleStack,
    closed_form,
    infinite_periodic_signal,
    mode_norms,
    mode_parities,
    slab_signal,
)

INF = np.inf
RESONANT = np.array([0, 0.1, np.pi / 5, np.pi / 4, np.pi, 2 * np.pi, 7.7])


def narrow_pulse(medium):
    return SpectralSolver(medium).signal(NarrowPulse(0.05), q=RESONANT).real


@pytest.mark.parametrize("relaxation", [0, 1e-9, 0.6, 0.60001, 5, 25, INF])
@pytest.mark.parametrize("permeability", [1e-12, 1e-3, 0.3, 2.5, 1e9, INF])
@pytest.mark.parametrize("cells", [1, 2, 5])
def test_periodic_stacks(cells, permeability, relaxation):
    stack, count = PeriodicStack(cells, 1, 0.7, permeability, relaxation), 3 * cells + 2
    modes = SpectralSolver(stack.medium).eigenmodes(count + 1)
    eigenvalues, gaps = modes.eigenvalues[:-1], np.diff(modes.eigenvalues, prepend=-1)
    close(stack.eigenvalues(count), eigenvalues, rtol=1e-10)
    close(stack.signal(RESONANT, 0.05), narrow_pulse(stack.medium), 1e-10)
    start = (
        modes(0.0)[:-1] if relaxation < INF else modes.flux(0.0)[:-1] / np.sqrt(0.7 * eigenvalues)
    )
    alone = np.minimum(gaps[1:], gaps[:-1]) > 1e-4 * eigenvalues
    close(stack.norms(count)[alone], np.abs(start)[alone], 1e-10)


def test_phases_and_norms_obey_the_papers_formulas():
    stack = PeriodicStack(4, 1, 1, 2.5)
    (band, place), alpha = stack.band_indices(12), stack.alpha(12)
    assert place.tolist() == [0, 1, 2, 3, 4, 3, 2, 1, 0, 1, 2, 3]
    assert np.array_equal(band, (alpha / np.pi + 1e-12).astype(int))
    close(stack.psi(12), place * np.pi / 4, 1e-14)
    inner = place % 4 > 0
    a, psi = alpha[inner], place[inner] * np.pi / 4
    close(
        stack.norms(12)[inner] ** 2,
        np.sin(psi) ** 2 / (2 * np.sin(a) * (1.2 * np.sin(a) + 0.2 * a * np.cos(a))),
        rtol=1e-12,
    )
    absorbing = PeriodicStack(4, 1, 1, 2.5, INF)
    alpha, psi = absorbing.alpha(12), absorbing.psi(12)
    close(np.cos(psi), np.cos(alpha) - 0.2 * alpha * np.sin(alpha), 1e-13)
    assert psi.imag.any()


def test_reference_values_with_end_states():
    entry = VALUES["media"][2]
    for form in (
        closed_form(Medium(**entry["medium"])),
        RepeatedBlock(Medium([1], 1, None, INF, INF), 20, 0.01),
    ):
        close(form.eigenvalues(entry["indices"]), entry["eigenvalues"], rtol=1e-13)


def test_a_million_cells():
    stack, chosen = PeriodicStack(10**6, 1, 1, 0.1, INF), [0, 1, 999_997, 999_999, 10**6, 10**9]
    close(stack.eigenvalues(2), SpectralSolver(stack.medium).eigenvalues(2), rtol=1e-10)
    block = RepeatedBlock(Medium([1, 1], 1, 0.1, INF, INF), 500_000, 0.1)
    close(block.eigenvalues(chosen), stack.eigenvalues(chosen), rtol=1e-10)


@pytest.mark.parametrize("seed", range(25))
def test_any_repeated_block(seed):
    generator = np.random.default_rng(seed)
    ends = generator.choice([0, INF, 1e-4, 3], 2)
    layers = int(generator.integers(1, 5))
    block = Medium.random(
        layers,
        seed,
        permeability=(1e-9, 1e4),
        capacity=(0.1, 10),
        left=ends[0],
        right=ends[1],
        decay=seed % 2 * generator.random(layers),
    )
    form = RepeatedBlock(block, int(generator.integers(1, 20)), generator.choice([INF, 1, 1e-7]))
    close(form.eigenvalues(80), SpectralSolver(form.medium).eigenvalues(80), rtol=1e-10)


def test_bi_periodic_roots_obey_the_corrected_equations():
    medium = Medium.bi_periodic(3, [1, 0.6], [2, 0.5], 0.8)
    root = np.sqrt(closed_form(medium).eigenvalues(13)[1:])
    (se, si), (ce, ci) = (
        f(np.outer([1 / np.sqrt(2), 0.6 / np.sqrt(0.5)], root)) for f in (np.sin, np.cos)
    )
    de, di, r = np.sqrt(2), np.sqrt(0.5), 1.25
    trace = (
        2 * ce * ci
        - (di / de + de / di) * se * si
        - 2 * r * root * (de * se * ci + di * ce * si)
        + (r * root) ** 2 * de * di * se * si
    )
    n = np.arange(1, 13)
    close(trace[n % 3 > 0], 2 * np.cos(n * np.pi / 3)[n % 3 > 0], 1e-11)
    close((di * ce / se + de * ci / si)[n % 3 == 0], (r * root * de * di)[n % 3 == 0], 1e-11)


@pytest.mark.parametrize("barriers", [(2, 0.01), (0.01, 1e-8), (0.01, 5), (INF, 0.3), (1, INF)])
def test_two_scale_stacks(barriers):
    stack = TwoScaleStack(5, 4, 1, 0.7, *barriers)
    assert stack.medium == Medium.two_scale(5, 4, 1, 0.7, *barriers)
    close(stack.eigenvalues(70), SpectralSolver(stack.medium).eigenvalues(70), rtol=1e-10)
    close(stack.signal(RESONANT, 0.05), narrow_pulse(stack.medium), 1e-10)


def test_an_ill_conditioned_closed_form_is_refused():
    with pytest.raises(UnresolvedError, match="loses its digits"):
        TwoScaleStack(2, 7, 1, 1, 1e-9, 1e-3).signal(1.0, 0.05)


@pytest.mark.parametrize("permeability", [1e-9, 0.3, 1e12, INF])
def test_the_infinite_signal_is_that_of_one_more_cell(permeability):
    totals = [
        cells * narrow_pulse(Medium.periodic(cells, 1, 1, permeability)) for cells in (12, 13)
    ]
    for sign in (1, -1):
        close(
            infinite_periodic_signal(sign * RESONANT, 0.05, 1, 1, permeability),
            totals[1] - totals[0],
            1e-10,
        )


def test_a_slab_at_resonance():
    """At q = π, the mode cos πx has the weight ½, and the other odd modes none."""
    n = np.arange(2, 200, 2)
    even = (8 / (np.pi * (1 - n**2)) ** 2 * np.exp(-((n * np.pi) ** 2) * 0.01)).sum()
    close(
        slab_signal(np.pi, 0.01, 1, 1), 4 / np.pi**2 + np.exp(-(np.pi**2) * 0.01) / 2 + even, 1e-14
    )


@pytest.mark.parametrize("ends", [(0, 0), (0.5, INF), (INF, 2), (INF, INF)])
def test_the_norm_from_the_characteristic_function(ends):
    medium = Medium(
        [1, 0.4, 2], [1, 0.2, 2.5], [3, INF], *ends, [1, 3, 0.5], [0, 4 if ends[1] else 0, 0]
    )
    modes = SpectralSolver(medium).eigenmodes(8)
    close(
        mode_norms(medium, 8), (modes.flux(0.0) if ends[0] == INF else modes(0.0)) ** -2, rtol=1e-10
    )


def test_parity_alternates_in_symmetric_stacks():
    medium = Medium([1, 2, 1], [1, 3, 1], 0.5, 2, 2)
    values = SpectralSolver(medium).eigenmodes(9)(gauss_points(medium, 4)[0])
    close(values[:, ::-1], mode_parities(medium, 9)[:, None] * values, 1e-10)
    with pytest.raises(InputError, match="mirror image"):
        mode_parities(medium.replace(left=0), 3)
    with pytest.raises(UnresolvedError, match="rounding spoils"):
        mode_norms(Medium.random(300, seed=1), 200)


def test_only_regular_stacks_have_a_closed_form():
    assert closed_form(Medium.random(6, seed=1)) is None
    assert closed_form(Medium.periodic(6, 1, 1, 0)) is None
    assert closed_form(Medium.two_scale(2, 3, 1, 1, 5, 7)) == TwoScaleStack(2, 3, 1, 1, 5, 7)
    medium = Medium.bi_periodic(3, [1, 2], 1, 1, left=1, right=2, capacity=[2, 3])
    assert closed_form(medium).medium == medium
