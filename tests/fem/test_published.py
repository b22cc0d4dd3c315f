"""Cases of TMAP8's and FESTIM's verification suites, against the solutions that they give."""

import numpy as np
import pytest
import skfem
from numpy import inf
from reference import close
from scipy.optimize import brentq
from scipy.special import erfc

from septa import Case, Coupled, Domain, FEMSolver, Formula, Immobile, Medium, MeshSolver, Request

HOST, GAS_CONSTANT, AVOGADRO = 3.1622e22, 8.31446261815324, 6.02214076e23
UPSTREAM = 1e-4 * HOST


def permeation(traps, t, tol):
    """The flux out of ver-1d's membrane, as a share of its limit. Each trap is the share of the
    sites that it has, and its energy in kelvin."""
    fields, rates = {"mobile": Medium([1], 1, left=inf, right=inf)}, {}
    for k, (share, energy) in enumerate(traps):
        fields[name := f"trap{k}"] = Immobile()
        rates["mobile", name] = Formula(f"1e15*({share} - {name}/{HOST})")
        rates[name, "mobile"] = 1e13 * np.exp(-energy / 1000)
    solver = FEMSolver(Coupled(fields, rates), tol)
    return solver.transient(1, t, left_value={"mobile": UPSTREAM})["mobile"].flux / UPSTREAM


@pytest.mark.parametrize(
    ("traps", "zetas"),
    [
        (
            [(0.1, 100)],
            [91.47930],
        ),
        (
            [(0.1, 100), (0.15, 500), (0.2, 800)],
            [91.47930, 61.65009, 45.93069],
        ),
    ],
    ids=["ver-1d", "ver-1dc"],
)
def test_weak_traps_give_the_effective_diffusivity(traps, zetas):
    """The series leaves out that the traps are 1% to 2% full, and so is no better than that."""
    slowing = 1 + sum(share / (1e-4 * zeta) for (share, _), zeta in zip(traps, zetas, strict=True))
    t, m = slowing * np.array([0.05, 0.1, 0.2, 0.5]), np.arange(1, 30)[:, None]
    series = 1 + 2 * ((-1.0) ** m * np.exp(-((m * np.pi) ** 2) * t / slowing)).sum(axis=0)
    close(permeation(traps, t, 1e-4), series, 0.01)


def test_ver_1d_breaks_through_when_a_deep_trap_has_filled():
    """The published time is l² ρ / (2 c₀ D) = 500 s, for a front with no width."""
    early, before, after, late = permeation([(0.1, 10_000)], [400, 470, 500, 700], 1e-2)
    assert before < 0.5 < after
    close([early, late], [0, 1], 1e-2)


@pytest.mark.parametrize("pressure", [1e-6, 0.5e-6, 0.1e-6])
def test_ver_1g_is_a_reaction_of_second_order(pressure):
    a, b = 1e-18 * np.array([1e-6, pressure]) * AVOGADRO / (GAS_CONSTANT * 298.15)
    rate, t, vessel = 4.14e3, np.array([0.5, 5, 40]), Medium([1], inf)
    fields = {"A": vessel, "B": vessel.replace(decay=Formula(f"{rate}*A")), "AB": vessel}
    solver = FEMSolver(Coupled(fields, {("A", "AB"): Formula(f"{rate}*B")}))
    lag = np.exp(rate * t * (b - a))
    exact = a - 1 / (1 / a + rate * t) if a == b else b * (1 - lag) / (1 - b / a * lag)
    close(solver.evolve(0.5, t, {"A": a, "B": b})["AB"], exact, rtol=1e-8)


def test_ver_1ia_equilibrates_two_gases_on_a_surface():
    """What dissociates recombines at random, so that the mixed gas tends to 2 P_A P_B / P."""
    rate, t = 0.0025 * 1.858e24 / np.sqrt(1000) * 1.380649e-23 * 1000, np.array([0.2, 1, 5])
    atoms = {"rate": rate, "a": "A2 + AB/2", "b": "B2 + AB/2"}
    made = {"A2": "a^2", "B2": "b^2", "AB": "2*a*b"}
    sources = {k: Formula(f"rate*({each}/(a + b) - {k})", atoms) for k, each in made.items()}
    solver = FEMSolver(Coupled(dict.fromkeys(made, Medium([1], inf)), {}))
    found = solver.evolve(0.5, t, {"A2": 1e4, "B2": 1e4}, source=sources)
    close(found["AB"], 1e4 * (1 - np.exp(-rate * t)), rtol=1e-8)


def test_ver_1kc_keeps_sieverts_law_and_the_mass():
    first, widths = 1e5 / (GAS_CONSTANT * 500), np.array([1, 2]) * 2.5e-4 / 3
    solver = FEMSolver(Medium(widths, 4.31e-6 * np.exp(-2818 / 500), inf), 1e-7)
    data = {
        "initial": [first, 1e-15 * first],
        "barrier_jump": Formula("10*sqrt(u_right) - u_right"),
    }
    left, right = (
        solver.transient(widths[0], [0.1, inf], **data, side=k) for k in ("left", "right")
    )
    close(left.u / np.sqrt(right.u), 10, rtol=1e-7)
    close(left.content.sum(axis=1), first * widths[0], rtol=1e-7)
    close(right.u[1], brentq(lambda c: 10 * np.sqrt(c) + 2 * c - first, 0, first), rtol=1e-7)


def test_ver_1l_drifts_down_a_gradient_of_temperature():
    """Its wall on the right lets nothing out, so the flux there undoes the flow's."""
    x, t, speed = np.arange(0, 31, 5), np.array([[50], [100]]), 0.1 * 50 * 0.01
    solver = FEMSolver(Medium([100], 0.1, left=inf, flow=speed))
    found = solver.evolve(x, t, 0.1, 100, right_flux=Formula(f"{speed}*u"))
    behind, ahead = (erfc((x + way * speed * t) / (2 * np.sqrt(0.1 * t))) for way in (-1, 1))
    close(found, 0.1 + 99.9 / 2 * (behind + np.exp(speed * x / 0.1) * ahead), 1e-6)


def test_sorets_effect_settles_to_boltzmanns_distribution():
    """With a heat of transport Q, the Soret coefficient is Q / (k T²)."""
    named = {"T": "300 + 400*x", "D": "exp(-900/T)", "speed": "-D*700/T^2*400"}
    wall = Medium([1], Formula("D", named), left=inf, flow=Formula("speed", named))
    x = np.linspace(0, 1, 5)
    close(
        FEMSolver(wall).steady_state(x, left_value=1), np.exp(700 / (300 + 400 * x) - 7 / 3), 1e-8
    )


def test_festims_soret_effect_in_a_cylinder():
    """Its solution is linear, so the elements hold it exactly."""
    known = {"T": "300 + 30*r^2 + 50*z^2", "drift": "-2*4/(8.617e-5*T^2)"}
    flow = [Formula("drift*60*r", known), Formula("drift*100*z", known)]
    ring = Domain(
        skfem.MeshTri().refined(4).translated([1, 0]), 2, None, inf, flow=flow, axisymmetric=True
    )
    points = np.array([[1.3, 0.2], [1.8, 0.7]])
    case = Case(ring, requests=[Request("steady_state", points=points, exact="1 + 3*r + 5*z")])
    close(
        MeshSolver(ring).steady_state(points, **case.requests[0].options), 1 + points @ [3, 5], 1e-7
    )
