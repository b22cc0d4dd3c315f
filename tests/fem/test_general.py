"""The general solver on a stack: against closed forms and the exact solver, or refused."""

import numpy as np
import pytest
from numpy import inf
from reference import close

from septa import (
    Coupled,
    FEMSolver,
    Formula,
    Immobile,
    InputError,
    Medium,
    NoSolutionError,
    SpectralSolver,
    UnresolvedError,
)

TOL = 1e-6
HELD = Medium([1], 1, left=inf, right=inf)
PULSE = Formula("exp(-((t - 5)/1e-6)^2)/(1e-6*sqrt(pi))")
SHELLS = Medium([1, 0.1, 1.5], [1, 0.05, inf], [inf, 3], 0, 0.1, [2, 0.5, 1], geometry="sphere")
LINEAR = {
    "a weak barrier": (Medium([1, 1], 1, 1e-12), [1e11, 1e13, inf], {"initial": [1, 0]}),
    "contrast": (Medium([1, 1, 1], [1, 1e9, 0.01], inf, inf, 1), [0.01, 1e3], {"left_value": 1}),
    "well mixed": (SHELLS, [0.01, 1], {"initial": [1, 0, 0], "source": [0, 0, 1]}),
    "a front": (Medium([1, 1], [0.01, 0.02], inf, inf, inf, flow=1), [1.5], {"left_value": 1}),
    "unbounded": (Medium([1, inf], [0.1, 0.3], 2, flow=1), [0.1, 4], {"left_value": 1}),
    "SI": (Medium([8e-6, 3e-7], [1e-9, 3e-9], 1e-5, 2e-6), [1e-3, 1], {"initial": 1e22}),
    "an offset": (HELD, [0.01], {"initial": 300, "left_value": 300.001, "right_value": 300}),
    "a pulse": (Medium([1], 1, right=1), [5.001, 6], {"left_flux": PULSE}),
}


@pytest.mark.parametrize(("medium", "t", "data"), LINEAR.values(), ids=LINEAR)
def test_it_meets_the_exact_solver_where_a_term_is_negligible(medium, t, data):
    x = medium.edges[np.isfinite(medium.edges)][-1] * np.linspace(0, 0.99, 30)
    general = FEMSolver(medium.replace(decay=Formula("1e-90*u")), TOL)
    found, exact = (k.transient(x, np.c_[t], **data) for k in (general, SpectralSolver(medium)))
    close(found.u, exact.u, TOL * np.ptp(exact.u))
    close(found.flux, exact.flux, TOL * np.abs(exact.flux).max())
    for name in "content", "outflow":
        close(getattr(found, name), getattr(exact, name), TOL * exact.content.max())


def test_a_shared_factor_only_changes_the_clock():
    x, t, data = [0.3, 1.2], np.array([[0.2], [1]]), {"initial": [0, 2], "left_value": 1}
    d1, d2, kappa, k = (Formula(f"{each}*(1 + 3*t^2)") for each in (1, 0.2, 2, 0.5))
    found = FEMSolver(Medium([1, 0.5], [d1, d2], kappa, inf, k), TOL).transient(x, t, **data)
    exact = SpectralSolver(Medium([1, 0.5], [1, 0.2], 2, inf, 0.5)).transient(x, t + t**3, **data)
    close(found.u, exact.u, TOL)
    close(found.flux / (1 + 3 * t**2), exact.flux, TOL)
    close(found.outflow, exact.outflow, TOL)


def test_fishers_wave():
    def wave(x, t):
        return (1 + np.exp((x - 10) / 6**0.5 - 5 * t / 6)) ** -2

    data = lambda x: wave(x, 0), lambda t: wave(0, t), lambda t: wave(60, t)
    solver, x = FEMSolver(HELD.replace(widths=[60]), TOL), np.arange(61)
    close(solver.evolve(x, 12, *data, source=Formula("u*(1 - u)")), wave(x, 12), TOL)


def test_barenblatts_front():
    def mound(x, t):
        return np.maximum(1 - x**2 / (12 * t ** (2 / 3)), 0) / t ** (1 / 3)

    solver, x = FEMSolver(Medium([8], Formula("2*u")), 1e-3), np.array([0, 1, 3, 6])
    close(solver.evolve(x, 0.3, lambda x: mound(x, 1)), mound(x, 1.3), 1e-3)


def conducting(formula):
    return Medium([1], conductivity=Formula(formula), left=inf, right=inf)


CLOSED = Medium([1, 1], conductivity=1, capacity=Formula("1 + u"), permeability=1)
AT_REST = {
    "k = 1/u": (conducting("100/u"), {"left_value": 300, "right_value": 1200}, 600),
    "k = u²": (conducting("u^2"), {"left_value": 1, "right_value": 2}, 4.5 ** (1 / 3)),
    # The lower of Bratu's two: 2 log cosh(θ/4), where θ = √(2λ) cosh(θ/4), here with θ = 4.
    "Bratu": (HELD, {"source": Formula("8/cosh(1)^2*exp(u)")}, 2 * np.log(np.cosh(1))),
    "a dead core": (
        Medium([6], 1, left=inf),
        {"left_value": 1, "source": Formula("-sqrt(u)")},
        (1 - 0.5 / 12**0.5) ** 4,
    ),
    "a conserved heat": (CLOSED, {"initial": [2, 0]}, 5**0.5 - 1),
    "a conserved mass, across a law": (
        Medium([1, 2], 1e-3, inf),
        {"initial": [12, 0], "barrier_jump": Formula("10*sqrt(u_right) - u_right")},
        10,
    ),
    "the nearer of two": (Medium([1], 1), {"initial": -0.01, "source": Formula("u - u^3")}, -1),
}


@pytest.mark.parametrize(("medium", "data", "value"), AT_REST.values(), ids=AT_REST)
def test_steady_states(medium, data, value):
    close(FEMSolver(medium, 1e-7).steady_state(0.5, **data), value, rtol=2e-7)


def test_a_root_of_the_field_ends_it_in_a_finite_time():
    found = FEMSolver(Medium([1], 1), TOL).evolve(0.5, [1, 3], 1, source=Formula("-sqrt(u)"))
    close(found, [0.25, 0], TOL)


def test_enclosures_share_their_gas_through_a_wall_that_obeys_sieverts_law():
    body = Medium([1, 1e-3, 1], [inf, 1e-9, inf], inf, capacity=[1e-4, 1, 1e-4])
    laws = [Formula("u_left - 0.3*sqrt(u_left)"), Formula("0.3*sqrt(u_right) - u_right")]
    found = FEMSolver(body, 1e-5).transient([0.5, 1.5], inf, initial=[1e5, 0, 0], barrier_jump=laws)
    close(found.u, np.roots([2e-4, 3e-4, -10]).max() ** 2, rtol=1e-5)


@pytest.mark.parametrize(
    "peak", ["exp(-((u - 330)/0.1)^2)/(0.1*sqrt(pi))", "where(abs(u - 330) < 0.5, 1, 0)"]
)
def test_no_step_passes_over_a_latent_heat(peak):
    wax = Medium([1], conductivity=inf, capacity=Formula(f"2 + 200*{peak}"))
    close(FEMSolver(wax, TOL).evolve(0.5, 1, 300, left_flux=375), 387.5, 100 * TOL)


def test_gas_permeates_into_a_vacuum_in_si_units():
    """While the pressures hardly change, what has passed follows the time lag L²/(6D)."""
    body = Medium([1e4, 1e-3, 1e8], [inf, 1e-9, inf], inf, capacity=[1e20, 1, 1e20])
    laws = [Formula("u_left - 1e22*sqrt(u_left)"), Formula("1e22*sqrt(u_right) - u_right")]
    found = FEMSolver(body, TOL).transient(0, 2000, initial=[1e4, 0, 0], barrier_jump=laws)
    close(found.content[2], 1e24 * 1e-6 * (2000 - 1000 / 6), rtol=1e-5)


def test_a_pumped_gas_has_a_scale_of_its_own():
    wall = Medium(
        [0.01, 1e-3], [inf, Formula("1e-12*(1 + 1e-26*u)")], 0, 0, 0, [1e20, 1], [0.01, 0]
    )
    found = FEMSolver(wall, TOL).transient(0.005, [100, 500], initial=[1e5, 1e24])
    close(found.u, 1e5 * np.exp([-1, -5]), 1e5 * TOL)


def test_a_decay_of_second_order_has_its_half_life():
    close(
        FEMSolver(Medium([1], inf, decay=Formula("u")), TOL).critical_time(0.5, initial=1), 1, 1e-5
    )


REFUSED = {
    "blows up at t = 1,.*layer 0": (Medium([1], 1), {"initial": 1, "source": Formula("u^2")}),
    "diffusivity turns negative at t = 1": (Medium([1], Formula("1 - t")), {"initial": 1}),
    r"diffusivity turns negative at t = 1.*x = 0 in layer 0, where u = 1": (
        Medium([1], Formula("1 - u"), left=inf),
        {"left_value": Formula("t")},
    ),
    r"capacity turns negative at t = 2\.7.*u = 1\.0": (
        CLOSED.replace(capacity=Formula("1 - u")),
        {"left_flux": 0.3},
    ),
    "no finite value at t = 0": (Medium([1], Formula("2 + log(u)"), left=inf), {"left_value": 1}),
}


@pytest.mark.parametrize("words", REFUSED)
def test_a_refusal_says_when_and_where(words):
    medium, data = REFUSED[words]
    with pytest.raises(UnresolvedError, match=words):
        FEMSolver(medium, 1e-4, order=6, elements=8).evolve(0.5, 3, **data)


def test_what_never_settles_has_no_steady_state():
    with pytest.raises(NoSolutionError, match="no steady solution"):
        FEMSolver(Medium([1], Formula("1 + x"))).steady_state(0.5, source=1)
    with pytest.raises(InputError, match="in time"):
        FEMSolver(HELD.replace(diffusivity=Formula("1 + t"))).steady_state(0.5, left_value=1)


def test_a_leap_fills_a_capacity_that_follows_u():
    """Two vessels share what they hold, u + 4 u² each; and one that is held takes up that much."""
    vessels = Medium([1, 1], inf, inf, capacity=Formula("1 + 8*u"))
    close(FEMSolver(vessels).evolve(0.5, 1, initial=[1, 0]), (41**0.5 - 1) / 8, 1e-8)
    held = FEMSolver(Medium([1], inf, left=inf, capacity=Formula("1 + 8*u")))
    close(held.transient(0.5, 1, left_value=1).outflow[0], -5, 1e-8)


def test_a_sudden_start_keeps_its_amount_under_langmuirs_isotherm():
    """Its undershoot must not pass the pole at u = −0.1. By the end the column is full."""
    column = Medium([1], conductivity=1, capacity=Formula("0.3 + 10/(1 + 10*u)^2"), left=inf)
    found = FEMSolver(column, 1e-3).transient(1, [0.1, 20], left_value=1)
    close(found.outflow[1, 0], -0.3 - 10 / 11, 1e-4)


def test_what_a_fast_trap_takes_at_the_start_does_not_leave_by_a_wall():
    def body(rate):
        fields = {"a": Medium([1.4], 0.2, left=inf, right=inf), "b": Immobile(), "c": Immobile()}
        return Coupled(fields, {("a", "b"): rate, ("c", "a"): 2.7e6})

    data = {"initial": {"c": 0.4}, "left_value": {"a": 1}}
    found = FEMSolver(body(Formula("1.2e6 + 1e-90*a")), 1e-5).transient(1, 0.03, **data)
    exact = SpectralSolver(body(1.2e6)).transient(1, 0.03, **data)
    close(found["a"].outflow[1], exact["a"].outflow[1], 1e-5)


def test_the_thin_layer_of_a_fast_exchange_resists_at_a_wall():
    def body(rate):
        fields = {"a": Medium([1], 9), "b": Medium([1], 9, right=1e6)}
        return Coupled(fields, {("a", "b"): rate, ("b", "a"): 1e12})

    found = FEMSolver(body(Formula("1e9 + 1e-90*a")), 1e-4).transient(0.9, 0.01, initial={"b": 1})
    exact = SpectralSolver(body(1e9)).transient(0.9, 0.01, initial={"b": 1})
    close(found["a"].u, exact["a"].u, 1e-4)
    close(found["b"].outflow, exact["b"].outflow, 1e-4)


@pytest.mark.parametrize("t", [1, inf])
def test_a_layer_is_seen_though_its_reaction_is_slow_at_first(t):
    """u″ = k (u² − 1) has a first integral, which gives u at the wall from the flux there."""
    k, flux = 1e12, 1e3
    slab = Medium([1], 1, decay=Formula(f"{k}*u"))
    found = FEMSolver(slab, 1e-4).evolve(0, t, source=k, left_flux=flux)
    close(found, 1 + np.roots([1 / 3, 1, 0, -(flux**2) / (2 * k)]).max(), 1e-4)


@pytest.mark.parametrize(("depth", "t", "tol"), [(1e-6, 5, TOL), (1e-5, inf, 1e-4)])
def test_a_layer_is_seen_where_a_fast_rate_begins_within_a_layer(depth, t, tol):
    slab = Medium([1], 1, decay=Formula(f"where(x < 0.37, 0, {depth**-2})"), left=inf)
    found = FEMSolver(slab, tol).transient(0.37 + depth, t, left_value=1)
    close(found.flux, np.exp(-1) / (0.37 + depth), tol / 0.37)


@pytest.mark.parametrize(("k", "t"), [(1e9, 1), (1e12, inf)])
def test_an_undershoot_does_not_run_away_under_a_fast_second_order_loss(k, t):
    slab, x = Medium([1], 1, decay=Formula(f"{k}*u"), left=inf), np.array([1, 10]) / k**0.5
    found = FEMSolver(slab, 1e-5).evolve(x, t, left_value=1)
    close(found, (1 + x * (k / 6) ** 0.5) ** -2, 1e-5)


def test_a_second_order_loss_still_blows_up_from_below_zero():
    with pytest.raises(UnresolvedError, match=r"blows up at t = (0\.5|0\.4999)"):
        FEMSolver(Medium([1], 1, decay=Formula("u")), 1e-4).evolve(0.5, 1, initial=-2)


@pytest.mark.parametrize("steps", [2, 4, 8, 16])
def test_an_iterate_that_strays_is_not_taken_for_a_root(steps):
    wall = Medium([1], conductivity=Formula("1 + u"), left=Formula("20*((1 + u)^2 + 4)*(3 + u)"))
    u = FEMSolver(wall, order=6, subdivisions=2, steps=steps, stages=1).evolve(0, 0.1, left_value=1)
    assert 0.98 < u < 1


def test_a_sudden_start_keeps_a_narrow_latent_heat():
    """Its front lies within one cell at first. By the end the slab has frozen through."""
    slab = Medium([1], conductivity=1, capacity=Formula("1 + 400*exp(-(u/0.02)^2)"), left=inf)
    found = FEMSolver(slab, 1e-3).transient(1, 30, initial=0.5, left_value=-1)
    close(found.outflow[0], 1.5 + 8 * np.pi**0.5, 2e-3)


def test_a_gentle_start_fills_a_capacity_that_follows_u():
    wall = FEMSolver(Medium([1], conductivity=1, capacity=Formula("2 + u^2"), left=inf), TOL)
    found = wall.transient(1, 80, left_value=Formula("2*(1 - exp(-5*t))"))
    close(found.outflow[0], -4 - 8 / 3, 10 * TOL)
