"""Cylinders, spheres and well-mixed layers, by both solvers, against independent values."""

import json
from pathlib import Path

import numpy as np
import pytest
from reference import close, slope
from scipy.optimize import brentq
from scipy.special import j1, jn_zeros, jnp_zeros, spherical_jn

import septa
from septa import (
    PGSE,
    Case,
    FEMSolver,
    InputError,
    Medium,
    NarrowPulse,
    Request,
    SpectralSolver,
    Waveform,
    read_case,
    read_protocol,
)
from septa.compare import check, verify
from septa.spectral import closed_form, estimates, sensitivities
from septa.testing import HARD_MEDIA, HARD_SHELLS, assert_eigenvalues, assert_modes

VALUES = json.loads((Path(__file__).parents[1] / "reference_shells.json").read_text())
MEDIA = [pytest.param(entry, id=entry["name"]) for entry in VALUES["media"]]
ROUND = ["cylinder", "sphere"]


def medium_of(entry):
    return Medium(**{"permeability": np.inf, **entry["medium"]})


def area(medium, r):
    return {"slab": 1, "cylinder": 2 * np.pi * r, "sphere": 4 * np.pi * r**2}[medium.geometry]


@pytest.mark.parametrize("entry", MEDIA)
def test_reference_values(method, entry):
    solver, is_exact = method(medium_of(entry)), method.solver is SpectralSolver
    for spectrum in entry["spectra"]:
        indices, values = (
            spectrum[key][: None if is_exact else 6] for key in ("indices", "eigenvalues")
        )
        close(
            solver.eigenvalues(indices[-1] + 1, spectrum["harmonic"])[indices],
            values,
            rtol=1e-13 if is_exact else 1e-7,
        )
    for quantity in ("evolve", "survival", "mean_exit_time"):
        for row in entry.get(quantity, [])[:: 1 if is_exact else 3]:
            found = getattr(solver, quantity)(
                **{key: value for key, value in row.items() if key != "value"}
            )
            close(
                found,
                row["value"],
                method.field * (row["value"] if quantity == "mean_exit_time" else 1),
            )


@pytest.mark.parametrize("entry", VALUES["signals"], ids=lambda entry: entry["medium"]["geometry"])
def test_reference_signals(method, entry):
    sequence = getattr(septa, entry["sequence"])(**entry["arguments"])
    close(
        method(medium_of(entry)).signal(sequence, **entry["call"]), entry["real"], 2 * method.signal
    )


@pytest.mark.parametrize("hard", HARD_SHELLS, ids=str)
def test_the_solvers_agree_on_hard_shells(hard):
    for harmonic in (0, 3):
        report = verify(Case(hard.medium, eigenmodes=8, harmonic=harmonic), studies=False)
        assert report.passed, report
    assert all(each.medium.geometry == "slab" for each in HARD_MEDIA)


def test_modes_are_normalised_over_the_volume(method):
    r, root = np.linspace(0, 2, 9), jn_zeros(1, 1)[0]
    disc = method(Medium([2], 1, right=np.inf, geometry="cylinder")).eigenmodes(1, harmonic=1)
    close(
        disc(r)[0],
        j1(root * r / 2)
        / abs(j1(root * (1 + 1e-7)) - j1(root * (1 - 1e-7)))
        * 2e-7
        * root
        / np.sqrt(4 * np.pi),
        1e-7,
    )
    close(disc.flux(0)[0], -disc(1e-6)[0] / 1e-6, 1e-6)
    ball = method(Medium([2], 1, right=np.inf, geometry="sphere")).eigenmodes(1)
    close(ball(r)[0], np.sinc(r / 2) * np.sqrt(np.pi) / 4, 1e-8)


def test_all_harmonics_with_their_multiplicity(method):
    roots = [0, *(root for n in range(15) for root in jnp_zeros(n, 6) for _ in range(1 + (n > 0)))]
    disc = method(Medium([1], 1, geometry="cylinder"))
    close(disc.eigenvalues(40, "all"), np.sort(roots)[:40] ** 2, rtol=1e-8)
    ball = method(Medium([1], 1, right=np.inf, geometry="sphere")).eigenmodes(10, "all")
    assert ball.harmonics.tolist() == [0, 1, 1, 1, 2, 2, 2, 2, 2, 0]
    close(spherical_jn(ball.harmonics, np.sqrt(ball.eigenvalues)), 0, 1e-8)


def test_published_values(method):
    """From ExactPack (LANL), and Grebenkov's three-layer disc as tabulated by DMRI-FEM-Cloud."""
    annulus = method(Medium([0.6], 1, geometry="cylinder", inner_radius=0.25))
    close(np.sqrt(annulus.eigenvalues(3, harmonic=2)), [3.4989852, 7.3870836, 11.61537219], 5e-8)
    ball = method(Medium([1], 8.4695 / (7.897 * 5.2441), right=np.inf, geometry="sphere"))
    close(ball.evolve([0, 0.5], 0.1, 1, right_value=5), [1.000154993, 1.107411979374676], 1e-7)
    discs = method(Medium([5, 2.5, 2.5], 3, 0.05, geometry="cylinder"))
    close(discs.signal(PGSE(40, 40), b=1), 0.7181, 6e-5)


def test_a_flux_into_a_sphere_and_a_sheet_in_a_bath(method):
    ball = method(Medium([1], 1, geometry="sphere")).transient(1, 0.1, right_flux=1)
    close(
        [ball.u, ball.content[0], ball.outflow[1]],
        [0.4867616863, 0.4 * np.pi, -0.4 * np.pi],
        method.field,
    )
    close(
        method(Medium([100, 2900], [864, np.inf], np.inf)).evolve(3000, 10, [5000, 0]),
        151.6745306,
        1e-4,
    )


@pytest.mark.parametrize("geometry", ROUND)
@pytest.mark.parametrize("inner", [0, 0.3])
def test_a_manufactured_solution(method, geometry, inner):
    """u = r³ exp(−t) is not smooth on the axis, and needs every kind of data."""
    d, outer = 2 + (geometry == "sphere"), inner + 1
    medium = Medium([0.4, 0.6], 0.5, np.inf, np.inf if inner else 0, 0, 2, 0.2, geometry, inner)
    r, t = np.linspace(inner, outer, 7), np.array([[1e-3], [0.7]])
    found = method(medium).transient(
        r,
        t,
        initial=lambda r: r**3,
        source=lambda r, t: np.exp(-t) * (-0.8 * r**3 - 1.5 * (d + 1) * r),
        left_value=lambda t: inner**3 * np.exp(-t),
        right_flux=lambda t: 3 * outer**2 * np.exp(-t),
    )
    close(found.u, r**3 * np.exp(-t), method.field)
    close(found.flux, -3 * r**2 * np.exp(-t), 100 * method.field)
    content = 2 * (area(medium, outer) * outer**4 - area(medium, inner) * inner**4) / (d + 3)
    close(found.content.sum(axis=-1), content * np.exp(-t), rtol=method.field)


def test_stationary_problems_and_waves_in_a_ball(method):
    held, closed = (
        method(Medium([0.5, 0.5], 2, np.inf, right=end, geometry="sphere")) for end in (np.inf, 0)
    )
    r = np.linspace(0, 1, 5)
    close(
        held.helmholtz(r, 8, right_value=1),
        np.sinc(2 * r / np.pi) / np.sinc(2 / np.pi),
        method.field,
    )
    close(closed.poisson(r, 3, right_flux=-1), (0.6 - r**2) / 4, method.field)
    k = np.sqrt(2j * np.pi / 0.3 / 2)
    close(
        held.periodic_response(0, 0.3, right_value=1).amplitude, abs(k / np.sinh(k)), method.field
    )
    close(
        held.wave(r, 0.3, np.sinc), np.sinc(r) * np.cos(np.sqrt(2) * np.pi * 0.3), 10 * method.field
    )
    modes = np.pi * np.arange(1, 200)
    half = brentq(lambda t: 6 * (np.exp(-2 * modes**2 * t) / modes**2).sum() - 0.5, 1e-3, 1)
    close(held.critical_time(0.5, right_value=1), half, rtol=1e-6)


@pytest.mark.parametrize("geometry", ROUND)
def test_the_propagator_is_the_density_of_the_radius(method, geometry):
    medium, r, t = Medium([5], 1, geometry=geometry), np.array([0, 0.2, 0.7]), 0.05
    gaussian = np.exp(-(r**2) / (4 * t)) / (4 * np.pi * t) ** (1 + (geometry == "sphere") / 2)
    close(method(medium).propagator(0, r, t), area(medium, r) * gaussian, 10 * method.field)
    close(
        method(medium).propagator(1, r, np.inf),
        area(medium, r) * (2 + (geometry == "sphere")) / (5 * area(medium, 5)),
        1e-14,
    )


def test_a_shell_of_huge_radius_is_a_slab(method):
    slab = Medium([1, 0.5], [1, 0.2], 0.3, 2, np.inf)
    shell = slab.replace(geometry="cylinder", inner_radius=2.0**30)
    close(method(shell).eigenvalues(5), method(slab).eigenvalues(5), rtol=1e-8)
    close(
        method(shell).evolve(2.0**30 + 0.75, 0.2, left_value=1),
        method(slab).evolve(0.75, 0.2, left_value=1),
        1e-8,
    )


def test_moments_of_a_ball(method):
    """After a long time, narrow pulses see the form factor 3 j₁(qR)/qR, squared."""
    ball, pulses = method(Medium([2], 1, geometry="sphere")), NarrowPulse(100)
    close(ball.signal(pulses, q=1.5), spherical_jn(1, 3) ** 2, method.signal)
    close([ball.adc(pulses), ball.kurtosis(pulses)], [4 / 5 / 100, -3 / 7], rtol=1e-5)
    close(ball.mean_squared_displacement(100), 8 / 5, rtol=1e-6)


@pytest.mark.parametrize("geometry", ROUND)
def test_a_gradient_that_turns(method, geometry):
    """Two blocks a long time apart are independent, whichever way each points."""
    solver = method(Medium([1, 0.5], [1, 2], 3, geometry=geometry), 1e-7)
    first, second = np.array([0.5, 1, 0]), np.array([0, 0.6, 0.8])
    waveform = Waveform([1, 1, 30, 1, 1], [first, -first, 0 * first, second, -second])
    tilted = solver.signal(PGSE(1, 1), gradient=np.linalg.norm(first), angle=np.arctan(0.5))
    close(solver.signal(waveform, gradient=1), tilted * solver.signal(PGSE(1, 1), gradient=1), 1e-6)


def test_a_protocols_axis_is_the_cylinders(method, write):
    write("a.bvec", "0 1\n0 0\n1 0\n")
    scan = read_protocol(
        write("a.bval", "1000 1000"), length="um", time="ms", delta=5, Delta=20, axis=[0, 0, 1]
    )
    close(
        method(Medium([5], 2, geometry="cylinder")).measure(scan),
        [np.exp(-2), 0.796043548696671],
        2 * method.signal,
    )


@pytest.mark.parametrize("geometry", ["slab", *ROUND])
def test_a_well_mixed_layer_is_the_limit_of_fast_diffusion(method, geometry):
    def signals(diffusivity):
        solver = method(Medium([1, 0.5, 1], [1, diffusivity, 2], [np.inf, 2], geometry=geometry))
        return [solver.signal(PGSE(0.3, 1), q=1), solver.signal(NarrowPulse(1), q=1)]

    close(signals(np.inf), signals(1e8), 1e-7)


@pytest.mark.parametrize("geometry", ["slab", *ROUND])
@pytest.mark.parametrize("contact", [0.5, np.inf])
def test_narrow_pulses_act_before_a_bath_mixes(geometry, contact):
    bath = Medium([1, 1, 0.5], [1, np.inf, 1], contact, right=np.inf, geometry=geometry)

    def readings(solver):
        asked = {"q": 0.9, "initial": lambda x: 1 + x}
        signals = solver.signal(NarrowPulse(0.2), per_layer=True, **asked)
        return np.r_[signals, solver.magnetisation(NarrowPulse(0.2), [0.5, 1.2, 1.9], **asked)]

    fast = FEMSolver(bath.replace(diffusivity=[1, 1e10, 1]))
    close(readings(SpectralSolver(bath)), readings(fast), 1e-7)


def test_two_baths_have_two_modes(method):
    baths = method(Medium([1, 3], np.inf, 2))
    close(baths.eigenvalues(2), [0, 8 / 3], 1e-9)
    close(baths.evolve(0.5, 0.3, [1, 0]), 0.25 + 0.75 * np.exp(-0.8), method.field)
    with pytest.raises(InputError, match="the 2 modes"):
        baths.eigenvalues(3)


@pytest.mark.parametrize("geometry", ROUND)
@pytest.mark.parametrize(("order", "harmonic"), [(1, 0), (2, 0), (3, 0), (2, 1)])
def test_finite_elements_keep_their_order_on_the_axis(geometry, order, harmonic):
    medium, elements = Medium([1, 0.5], [1, 0.3], 2, right=1, geometry=geometry), np.array([8, 16])
    exact = SpectralSolver(medium).eigenvalues(3, harmonic)[-1]
    errors = [
        FEMSolver(medium, order=order, elements=n).eigenvalues(3, harmonic)[-1] - exact
        for n in elements
    ]
    close(slope(1 / elements, errors), 2 * order, 0.1)


@pytest.mark.parametrize("geometry", ROUND)
@pytest.mark.parametrize(("inner", "harmonic"), [(0, 0), (0, 1), (0.4, 2)])
def test_sensitivities(geometry, inner, harmonic):
    medium = Medium(
        [1, 0.5, 0.7],
        [1, np.inf, 2],
        [2, 5],
        inner,
        0.6,
        [1, 2, 0.5],
        [0.1, 0, 0.3],
        geometry,
        inner,
    )
    found = sensitivities(medium, 3, harmonic)
    for name in ["widths", "diffusivity", "permeability", "right", "capacity", "decay"] + [
        "left",
        "inner_radius",
    ] * bool(inner):
        given = np.array(getattr(medium, name))
        for index in np.ndindex(given.shape):
            step = 1e-5 * (np.arange(given.size) == (index or [0])[0]).reshape(given.shape)
            above, below = (
                SpectralSolver(medium.replace(**{name: given + each})).eigenvalues(3, harmonic)
                for each in (step, -step)
            )
            close(getattr(found, name)[(slice(None), *index)], (above - below) / 2e-5, 1e-7, 1e-6)


def test_others_results_on_a_ball():
    ball = Medium([1], 1, geometry="sphere")
    case = Case(ball, requests=[Request("poisson", x=0, source=3, right_flux=-1)])
    points = np.random.default_rng(0).uniform(-0.5, 0.5, (9, 3))
    table = dict(zip("xyz", (points + 2).T, strict=True)) | {
        "u": (0.6 - (points**2).sum(axis=1)) / 2
    }
    assert check(case, table, centre="2,2,2").passed
    assert check(case, {"x_left": [0], "x_right": [0.5], "u": [0.3 - 0.3 * 0.25]}).passed
    assert_modes(FEMSolver(ball).eigenmodes(4, 2), ball, harmonic=2)
    with pytest.raises(AssertionError, match="as if the geometry were a slab"):
        assert_eigenvalues((np.pi * np.arange(8)) ** 2, ball)


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda ball: ball.replace(left=1), "no inner wall"),
        (lambda ball: ball.replace(geometry="ball"), "geometry cannot be 'ball'"),
        (lambda ball: ball.replace(geometry="slab", inner_radius=1), "inner_radius needs"),
        (lambda ball: ball.mirrored(), "only for slabs"),
        (closed_form, "only for slabs"),
        (estimates.effective_diffusivity, "only for slabs"),
        (lambda ball: SpectralSolver(ball).evolve(0, 1, left_flux=1), "needs an inner wall"),
        (
            lambda ball: SpectralSolver(Medium([1], 1)).eigenvalues(1, 1),
            "only for a cylinder or a sphere",
        ),
        (
            lambda ball: SpectralSolver(Medium([1, 1], [1, np.inf], 1)).signal(
                PGSE(1, 1), 1, angle=1
            ),
            "along a well-mixed",
        ),
    ],
)
def test_what_has_no_meaning_is_refused(ask, words):
    with pytest.raises(InputError, match=words):
        ask(Medium([1, 1], 1, 1, geometry="sphere"))


def test_radii_may_stand_for_widths(write):
    write("layers.csv", "inner radius,outer radius,D\n1,2,1\n2,4,inf\n")
    case = read_case(
        write(
            "a.toml",
            '[medium]\ngeometry = "Cylinder"\nlayers = "layers.csv"\npermeability = '
            "1\n[steady_state]",
        )
    )
    assert case.medium == Medium([1, 2], [1, np.inf], 1, geometry="cylinder", inner_radius=1)
    assert case.requests[0].axes["x"][[0, -1]].tolist() == [1, 4]


def test_nearly_perfect_contacts_do_not_round_a_signal_away():
    """Their jumps are 1e16 times stiffer than the modes that matter."""
    layers = [7.5, 0.2, 0.25, 7.5], [0.07, 1, 90, 0.07]
    tight, perfect = (
        SpectralSolver(Medium(*layers, contact, geometry="cylinder", inner_radius=0.75), 1e-11)
        for contact in (1e11, np.inf)
    )
    for sequence in NarrowPulse(240), PGSE(60, 180):
        close(tight.signal(sequence, q=0.3), perfect.signal(sequence, q=0.3), 2e-11)


def test_a_bath_that_is_held_is_a_leaky_wall():
    widths, diffusivity = [4.4, 6.2, 0.2, 1.8, 0.2], [np.inf, 0.18, np.inf, 0.073, np.inf]
    barriers = [4e-4, 1e-9, 0, 9e-6]
    bath = Medium(widths, diffusivity, barriers, right=np.inf, geometry="sphere")
    wall = Medium(widths[:-1], diffusivity[:-1], barriers[:-1], right=9e-6, geometry="sphere")
    for sequence in NarrowPulse(1.3), PGSE(0.45, 1.3):
        expected = (12.6 / 12.8) ** 3 * SpectralSolver(wall).signal(sequence, q=0.4)
        close(SpectralSolver(bath).signal(sequence, q=0.4), expected, 1e-10)


def test_finite_elements_resolve_the_flux_of_a_harmonic_in_a_fast_shell():
    layers, capacity = ([0.28, 0.38, 1.91] * 4, [0.42, 0.013, 83] * 4), [0.036, 0.085, 0.115] * 4
    ball = Medium(*layers, np.inf, capacity=capacity, geometry="sphere")
    case = Case(ball, harmonic=7)
    assert verify(case, studies=False).passed


def test_a_held_bath_reaches_its_share_of_the_mean_at_once(method):
    """The bath is half of the volume, and a lump behind it fills as 1 − exp(−2t)."""
    medium = Medium([1, 1], np.inf, 2.0, right=np.inf)
    times = method(medium).critical_time([0.3, 0.5, 0.9], right_value=1.0)
    assert times.tolist()[:2] == [0, 0]
    close(times[2], np.log(5) / 2, 1e-6)


def test_baths_in_contact_level_out_at_once(method):
    """The mean leaps from 1/2 up to 3/4, and then falls as exp(−t/4)."""
    medium = Medium([1, 1], np.inf, np.inf, capacity=[3, 1], right=1.0)
    time = method(medium).critical_time(0.2, initial=[1, 0])
    close(time, 4 * np.log(0.75 / 0.4), 1e-6)


def test_no_particle_survives_in_a_held_bath(method):
    with pytest.raises(septa.NoSolutionError, match="absorb every particle at once"):
        method(Medium([1], np.inf, right=np.inf)).mean_squared_displacement(0.3, 0.5)
