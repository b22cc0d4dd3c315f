"""What a case may state, and what follows for the solvers."""

import numpy as np
import pytest
from numpy import inf
from reference import close

from septa import (
    PGSE,
    Case,
    Domain,
    FEMSolver,
    Formula,
    InputError,
    Medium,
    MeshSolver,
    NoSolutionError,
    Request,
    SpectralSolver,
    read_case,
)
from septa.compare import verify

STACK = "[medium]\nwidths = [1, 1]\npermeability = 2\nleft = inf\n"
EXACT = '[evolve]\nt = 1\nexact = "1 + x*t"\nbarrier_data = true\n'
MESH = '[mesh]\nfile = "cable.msh"\npermeability = 2\n%s\n'
MESH += "[regions.jacket]\ndiffusivity = 1\n[regions.core]\n"
PLAIN, CABLE = STACK + "diffusivity = 1", MESH % "boundary = inf" + "diffusivity = 1"


@pytest.fixture
def read(write, request):
    write("cable.msh", (request.path.parents[1] / "meshes/cable.msh").read_bytes())
    return lambda text: read_case(write("case.toml", text))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            STACK + 'diffusivity = [1, { formula = "1 + T" }]',
            r"diffusivity\[1\].*'T' is unknown.*character 5",
        ),
        (STACK + 'diffusivity = { formula = "1 + u_left" }', "u_left"),
        (STACK + 'diffusivity = { formula = "1.5 - u" }', "diffusivity.*positive"),
        (
            '[parameters]\na = { formula = "b" }\nb = { formula = "2*a" }\n'
            + STACK
            + "diffusivity = 1",
            "circular",
        ),
        (
            '[parameters]\na = { formula = "b" }\nb = 2\n' + STACK + "diffusivity = 1",
            "comes after it",
        ),
        (
            "[parameters]\nx = 2\n" + STACK + 'diffusivity = { formula = "x" }',
            "name of a coordinate",
        ),
        (MESH % "" + "diffusivity = [[1, 0.2], [0.3, 1]]", "core.*symmetric"),
        (MESH % "" + "diffusivity = [[1, 2], [2, 1]]", "core.*positive"),
        (
            MESH % "" + 'diffusivity = [[1, { formula = "3*x" }], [{ formula = "3*x" }, 1]]',
            "core.*positive",
        ),
        (MESH % "" + "diffusivity = 1\nflow = [1, 2, 3]", "flow"),
        (MESH % "axisymmetric = true" + "diffusivity = 1", "axisymmetric"),
    ],
    ids=range(11),
)
def test_an_error_points_to_its_cause(read, text, words):
    with pytest.raises(InputError, match=words):
        read(f"{text}\n{EXACT}")


@pytest.mark.parametrize(
    ("body", "law", "words"),
    [
        (PLAIN, 'left_flux = { formula = "-u^2" }', "no effect.*K is finite"),
        (CABLE, 'boundary_flux = { formula = "-u^2" }', "no effect.*K is finite"),
        (
            PLAIN.replace("[1, 1]", "1").replace("permeability = 2", ""),
            'barrier_source = { formula = "u_left" }',
            "no effect",
        ),
        (CABLE, 'barrier_jump.core.jacket = { formula = "u_left/2" }', "left region.*'jacket'"),
        (PLAIN, 'source = { formula = "exp(-E/u)" }', r"'E' is unknown \(valid"),
        (PLAIN, "right_radiation = 1", "right_flux = "),
    ],
    ids=range(6),
)
def test_a_law_is_neither_dropped_nor_misread(read, body, law, words):
    with pytest.raises(InputError, match=words):
        read(f"{body}\n{EXACT}{law}")


def test_a_case_with_a_law_has_no_spectrum_unasked(read):
    assert read(f"{PLAIN}\n{EXACT}").eigenmodes
    assert read(f'{PLAIN}\n{EXACT}source = {{ formula = "-5*u" }}').eigenmodes is None


@pytest.mark.parametrize("flow", [1e-12, 0.8, -0.8])
def test_corrections_meet_barriers_that_a_flow_crosses(flow):
    """The solver has only the source, the start and the ends' data."""
    wall = Medium([1, 0.5, 0.5, 1], [1, 0.3, 2, 1], [2, 0, inf], left=inf, right=3, flow=flow)
    x = [0.4, 1.2, 1.7, 2.5]
    request = Request("evolve", x=x, t=0.5, exact="cos(x + t)", corrected=True)
    assert verify(Case(wall, requests=[request]), studies=False).passed


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"diffusivity": [1, Formula("1 + u")]}, "diffusivity of layer 1 depends on u"),
        ({"capacity": Formula("1 + x")}, "capacity .*depends on x"),
        ({"permeability": Formula("T", {"T": ([0, 1], [1, 2])})}, "permeability .*depends on t"),
        ({"geometry": "sphere", "inner_radius": 1, "flow": 1}, "flow is radial"),
    ],
)
def test_a_refusal_names_the_coefficient(change, words):
    body = Medium([1, 1], 1, 2).replace(**change)
    with pytest.raises(InputError, match=words):
        SpectralSolver(body).evolve(1.5, 1, initial=1)
    with pytest.raises(InputError, match=words):
        FEMSolver(body).signal(PGSE(1, 2), 1)


def test_the_exact_solver_drops_no_law_and_no_barrier_data():
    solver = SpectralSolver(Medium([1, 1], 1, 2))
    with pytest.raises(InputError, match="source depends on u"):
        solver.evolve(0.5, 1, source=Formula("u^2"))
    for datum in 0.3, Formula("t"), [Formula("u_left^2")]:
        with pytest.raises(InputError, match="since barrier_source"):
            solver.evolve(0.5, 1, barrier_source=datum)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ('diffusivity = {formula = "1 + u"}', "depends on u"),
        ("diffusivity = 1\nflow = [1, 0]", "flow"),
    ],
)
def test_the_mesh_solver_refuses_by_name(read, line, words):
    domain = read(MESH % "" + f"{line}\n{EXACT}").domain
    assert isinstance(domain, Domain)
    with pytest.raises(InputError, match=words):
        MeshSolver(domain).eigenvalues(1)


def test_a_constant_formula_is_its_number():
    wall = Medium([np.pi], Formula("2*D", {"D": 1.5}), left=inf, right=inf)
    close(SpectralSolver(wall).eigenvalues(2), [3, 12], 1e-12)


X = np.array([0.2, 0.9])
# On a unit slab, held at both ends, with the decay −1.
WITH_GROWTH = {
    "steady_state": (lambda s: s.steady_state(X, right_value=1), np.sin(X) / np.sin(1)),
    "helmholtz": (lambda s: s.helmholtz(X, -1, right_value=1), X),
    "mean_exit_time": (lambda s: s.mean_exit_time(X), np.cos(X - 0.5) / np.cos(0.5) - 1),
}


@pytest.mark.parametrize("question", WITH_GROWTH)
def test_a_tiny_flow_changes_nothing_that_may_be_asked(method, question):
    ask, right = WITH_GROWTH[question]
    wall = Medium([1], 1, left=inf, right=inf, decay=-1, flow=1e-12)
    close(ask(method.solver(wall)), right, 1e-7)


def test_poisson_with_a_flow(method):
    wall = Medium([1], 1, left=inf, right=inf, flow=2)
    close(method.solver(wall).poisson(X, right_value=1), np.expm1(2 * X) / np.expm1(2), 1e-7)


def test_the_propagator_with_a_flow_is_a_drifting_gaussian(method):
    x, t = np.array([4.8, 5.5]), 0.1
    right = np.exp(-((x - 5 - 2 * t) ** 2) / (4 * t)) / np.sqrt(4 * np.pi * t)
    close(method.solver(Medium([10], 1, flow=2)).propagator(5, x, t), right, 1e-6)


def test_a_flow_can_wash_out_growth(method):
    """The slowest rate is π² + flow²/4 + decay."""
    wall = Medium([1], 1, left=inf, right=inf, decay=-12)
    found = method.solver(wall.replace(flow=4)).steady_state(X, right_value=1)
    close(found, np.exp(2 * (X - 1)) * np.sin(8**0.5 * X) / np.sin(8**0.5), 1e-6)
    with pytest.raises(NoSolutionError):
        method.solver(wall.replace(flow=2)).steady_state(X, right_value=1)
