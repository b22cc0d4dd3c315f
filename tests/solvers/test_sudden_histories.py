"""Jumps and brief pulses in time, whatever else is asked, against Duhamel's integral."""

from itertools import pairwise

import numpy as np
import pytest
import skfem
from reference import close
from scipy.integrate import quad
from scipy.special import erfc

from septa import Domain, FEMSolver, Medium, MeshSolver, SpectralSolver, UnresolvedError
from septa.model._functions.expression import SYMBOLS
from septa.model._functions.formula import coordinates, parse
from septa.model._functions.formula_data import AtAnEnd, InSpaceFormula
from septa.model._functions.history import schedule

BOTH = pytest.mark.parametrize("solver", [SpectralSolver, FEMSolver])
NOW, IMAGES = 0.9, 0.5 + 2 * np.arange(-6, 7)
# Each with the same function for quadrature, and the times between which that is easy.
HISTORIES = {
    "(1 + sign(0.7 - t))/2": (lambda t: 1, [0, 0.7]),
    "t^2 + sign(t - 0.7)": (lambda t: t**2 + np.sign(t - 0.7), [0, 0.7, NOW]),
    "(sign(t - 1e-9) - sign(t - 2e-9))*5e8": (lambda t: 1e9, [1e-9, 2e-9]),
    "max(0, 1e5 - 1e10*abs(t - 0.4))": (
        lambda t: 1e5 - 1e10 * abs(t - 0.4),
        [0.39999, 0.4, 0.40001],
    ),
}


def formula(text):
    return parse("f", text, coordinates([each.name for each in SYMBOLS]))


def convolved(text, kernel):
    function, ends = HISTORIES[text]
    spans = pairwise(ends)
    return sum(quad(lambda t: function(t) * kernel(NOW - t), *k, epsabs=1e-11)[0] for k in spans)


def after_flux(lag):
    """u in the middle of a closed unit slab, after a unit amount has entered at one end."""
    return np.exp(-(IMAGES**2) / (4 * lag)).sum() / np.sqrt(np.pi * lag)


@BOTH
@pytest.mark.parametrize("text", HISTORIES)
def test_a_held_inlet_with_flow(solver, text):
    def kernel(lag):
        return 0.25 / np.sqrt(np.pi * lag**3) * np.exp(-((0.5 - lag) ** 2) / (4 * lag))

    inlet = solver(Medium([np.inf], 1, left=np.inf, flow=1))
    found = inlet.evolve(0.5, [NOW, 1e3], left_value=AtAnEnd(formula(text), 0))
    close(found[0], convolved(text, kernel), 1e-8)


@BOTH
@pytest.mark.parametrize("text", list(HISTORIES)[1:3])
def test_a_source_is_not_spoilt_by_a_late_time(solver, text):
    source = InSpaceFormula([formula(f"({text}) * (1 + cos(2*pi*x))")], np.empty(0))
    found = solver(Medium([1], 1)).evolve(0.5, [NOW, 1e12], source=source)
    close(found[0], convolved(text, lambda lag: 1 - np.exp(-4 * np.pi**2 * lag)), 1e-8)


@BOTH
@pytest.mark.parametrize("centre", [6e-6, 0.5])
def test_a_smooth_pulse_is_found_anywhere(solver, centre):
    pulse = AtAnEnd(formula(f"1 + exp(-((t - {centre})/1e-6)^2)/(1e-6*sqrt(pi))"), 0)
    found = solver(Medium([1], 1)).evolve(0.5, NOW, left_flux=pulse)
    close(found, after_flux(NOW - centre) + quad(after_flux, 0, NOW, epsabs=1e-11)[0], 1e-8)


@BOTH
def test_a_function_that_grows_is_not_spoilt_by_a_late_time(solver):
    def value(t):
        return (t < 0.7) + np.maximum(t - 1, 0) ** 2

    half_space = solver(Medium([np.inf], 1, left=np.inf))
    right = erfc(0.25 / np.sqrt(NOW)) - erfc(0.25 / np.sqrt(NOW - 0.7))
    close(half_space.evolve(0.5, [NOW, 1e12], left_value=value)[0], right, 1e-8)


def test_an_early_time_is_not_refused_for_the_rounding_of_its_data():
    ramp, t = AtAnEnd(formula("1 - exp(-t)"), 0), np.array([1e-9, 1.0])
    content = SpectralSolver(Medium([1], 1)).transient(0.5, t, left_flux=ramp).content
    close(content.ravel() / [5e-19, np.exp(-1)], 1, 1e-6)


@pytest.mark.parametrize("text", ["1 - cos(t)", "(1 + tanh((t - 5)/0.2))*sin(t)"])
def test_the_rounding_of_faint_early_data_is_not_cut_into_pieces(text):
    times = np.r_[1e-7, 1e-4, np.arange(1, 11) / 2, 10]
    assert len(schedule("f", AtAnEnd(formula(text), 0)).breaks_until(times)) < 300


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("exp(-((t - 0.5)/1e-12)^2)", "too brief"),
        ("exp(-((t - 0.5)/1e-20)^2)", "too brief"),
        ("1/(t - 0.5)", "unbounded at t = 0.5"),
        ("1/t", "unbounded at t = 0,"),
        ("sin(1/t)", "too rough"),
    ],
)
def test_what_rounding_cannot_hold_is_refused(text, words):
    with pytest.raises(UnresolvedError, match=words):
        SpectralSolver(Medium([1], 1)).evolve(0.5, 1, left_flux=AtAnEnd(formula(text), 0))


@pytest.mark.parametrize(
    ("key", "text", "content"),
    [
        ("boundary_flux", "(sign(t - 0.3) - sign(t - 0.300001))*5e5", 4),
        (
            "source",
            "exp(-((x - 0.41)^2 + (y - 0.37)^2)/1e-3)*max(0, 1e8 - 1e13*abs(t - 0.3))",
            np.pi,
        ),
    ],
)
def test_a_pulse_on_a_mesh_keeps_its_content(key, text, content):
    square = MeshSolver(Domain(skfem.MeshTri.init_tensor(*[np.linspace(0, 1, 4)] * 2), 1), tol=1e-5)
    found = square.field([9], **{key: InSpaceFormula([formula(text)])})([[0.5, 0.5]])
    close(found, content, 1e-4)
