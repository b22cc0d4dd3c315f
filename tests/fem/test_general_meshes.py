"""The whole equation on meshes: against stacks and closed forms, or refused."""

import numpy as np
import pytest
import skfem
from numpy import inf
from reference import close
from scipy.special import jn_zeros

from septa import (
    PGSE,
    Coupled,
    Domain,
    FEMSolver,
    Formula,
    Immobile,
    InputError,
    Medium,
    MeshSolver,
    SpectralSolver,
    UnresolvedError,
)

ENDS, POINTS = {"left": inf, "right": inf}, [[0.2, 0.4], [0.8, 0.7]]


def square(across, along=1):
    """Its halves are the regions a and b."""
    mesh = skfem.MeshTri.init_tensor(np.linspace(0, 1, across + 1), np.linspace(0, 1, along + 1))
    mesh = mesh.with_boundaries({"left": lambda x: x[0] == 0, "right": lambda x: x[0] == 1})
    return mesh.with_subdomains({"a": lambda x: x[0] < 0.5, "b": lambda x: x[0] > 0.5})


def test_a_uniform_tensor_is_a_linear_map_of_the_mesh():
    mesh, stretch = square(4, 4), np.array([[1.2, 0.4], [0.4, 0.7]])
    mapped = skfem.MeshTri(stretch @ mesh.p, mesh.t)
    found = MeshSolver(Domain(mapped, (stretch @ stretch).tolist(), boundary=inf), 4).eigenvalues(3)
    close(found, np.pi**2 * np.array([2, 5, 5]), rtol=1e-4)


def test_the_signal_of_a_box_with_a_tensor_is_that_of_two_slabs():
    pulses, box = PGSE(0.05, 0.1), Domain(square(6, 6), [[2, 0], [0, 0.5]], inf)
    slabs = [SpectralSolver(Medium([1], d)).signal(pulses, b) for d, b in [(2, 0.36), (0.5, 0.64)]]
    close(MeshSolver(box, 3).signal(pulses, 1, direction=[0.6, 0.8]), np.prod(slabs), 1e-6)


def test_smooth_coefficients_are_the_limit_of_thin_layers():
    smooth = Domain(square(8, 2), Formula("1 + x^2"), inf, 0, Formula("1 + x"), Formula("3*x"))

    def of(solver, **way):
        return np.r_[solver.eigenvalues(1), solver.signal(PGSE(0.05, 0.1), 1.5, **way).real]

    coarse, fine = (
        of(SpectralSolver(Medium(0 * x + 2 * x[0], 1 + x**2, inf, 0, 0, 1 + x, 3 * x), 1e-7))
        for x in ((np.arange(n) + 0.5) / n for n in (10, 20))
    )
    close(of(MeshSolver(smooth, 3), direction=[1, 0]), (4 * fine - coarse) / 3, 1e-5)


def test_an_axis_makes_a_cylinder():
    can = Domain(square(4, 4), 1, inf, inf, axisymmetric=True)
    close(MeshSolver(can, 4).eigenvalues(1), jn_zeros(0, 1) ** 2 + np.pi**2, rtol=1e-6)
    rod = Domain(square(6), {"a": 1, "b": 0.3}, 2, {"right": inf}, axisymmetric=True)
    exact = SpectralSolver(Medium([0.5, 0.5], [1, 0.3], 2, right=inf, geometry="cylinder"))
    found = MeshSolver(rod, 4, 1e-5).evolve(POINTS, 0.4, boundary_value=1)
    close(found, exact.evolve([0.2, 0.8], 0.4, right_value=1), 1e-4)


@pytest.mark.parametrize("mesh", [skfem.MeshTri().refined(3), skfem.MeshTet().refined(2)])
def test_kirchhoffs_potential_is_harmonic(mesh):
    solver = MeshSolver(Domain(mesh, conductivity=Formula("1 + u"), boundary=inf))
    held = Formula("sqrt(3 + 2*x*y) - 1")
    found = solver.steady_state([0.3, 0.4, 0.6][: mesh.dim()], boundary_value=held)
    close(found, np.sqrt(3.24) - 1, 3e-5)


def test_flow_a_barrier_and_a_trap_meet_the_exact_solver():
    def with_a_trap(body):
        return Coupled({"u": body, "trap": Immobile()}, {("u", "trap"): 2, ("trap", "u"): 1})

    strip = with_a_trap(Domain(square(6), 0.3, 2, {"left": inf}, flow=[1, 0]))
    found = MeshSolver(strip, 4, 1e-5).evolve(POINTS, 0.6, boundary_value={"u": {"left": 1}})
    stack = SpectralSolver(with_a_trap(Medium([0.5, 0.5], 0.3, 2, inf, flow=1)))
    for name, exact in stack.evolve([0.2, 0.8], 0.6, left_value={"u": 1}).items():
        close(found[name], exact, 1e-3)


def test_a_jump_is_from_the_left_region_to_the_right():
    solver = MeshSolver(Domain(square(2), 1, 2, ENDS))
    close(solver.steady_state(POINTS, barrier_jump={("a", "b"): 3}), [0.4, -0.4], 1e-9)


def test_a_membrane_within_a_region_has_no_sides():
    mesh = square(4).with_boundaries({"film": lambda x: x[0] == 0.25}, boundaries_only=False)

    def solved(law, **data):
        body = Domain(mesh, 1, {"film": law, ("a", "b"): inf}, ENDS)
        return MeshSolver(body).steady_state(POINTS, boundary_value={"left": 1}, **data)

    law = Formula("1 + u_left + u_right")
    stack = FEMSolver(Medium([0.25, 0.75], 1, law, inf, inf))
    close(solved(law), stack.steady_state([0.2, 0.8], left_value=1), 1e-8)
    for law, data in (Formula("1 + u_left"), {}), (2, {"barrier_jump": {"film": 1}}):
        with pytest.raises(InputError, match="tells left from right"):
            solved(law, **data)


def test_a_spot_that_is_far_narrower_than_the_cells_keeps_its_content():
    spot = Formula("exp(-((x - 0.41)^2 + (y - 0.33)^2)/1e-6)/(pi*1e-6)")
    solver = MeshSolver(Domain(square(4, 4), Formula("1 + t"), inf), 1, 1e-5)
    close(solver.evolve(POINTS, 10, spot), 1, 1e-5)


def test_what_the_mesh_cannot_carry_is_refused():
    swift = MeshSolver(Domain(square(8, 8), 1e-5, inf, {"left": inf}, flow=[1, 0]))
    with pytest.raises(UnresolvedError, match=r"front at t = 0.4, at \(0.[34].*Péclet"):
        swift.evolve(POINTS, 0.4, boundary_value={"left": 1})
    film = MeshSolver(Domain(square(8), Formula("1/(1 + 1e4*exp(-(x - 0.41)^2/1e-7))"), inf, ENDS))
    for question in (
        lambda: film.steady_state(POINTS, boundary_value=1),
        lambda: film.eigenvalues(1),
    ):
        with pytest.raises(UnresolvedError, match=r"carry the diffusivity.*near \(0.4"):
            question()


def test_an_undershoot_on_the_way_to_a_steady_state_does_no_harm():
    body = Domain(square(2), 1e-3, inf, {"left": Formula("4*u")})
    found = MeshSolver(body).steady_state([0, 0.5], boundary_flux={"right": 1})
    close(found, 0.5, 1e-6)


def test_a_front_that_has_run_off_a_coarse_mesh_is_refused():
    """Nagumo's wave would still be at x = 0.6."""
    wave, source = "1/(1 + exp((x - 0.1 - {})/0.005))", Formula("800*u*(1 - u)*(u - 0.25)")
    solver = MeshSolver(Domain(skfem.MeshTri().refined(2), 0.01), 1, 1e-3)
    with pytest.raises(UnresolvedError, match="cannot carry a front"):
        solver.evolve([0.9, 0.5], 0.5, initial=Formula(wave.format(0)), source=source)
