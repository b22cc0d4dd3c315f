"""Whole solvers: a scheme, a way to step, and what each gives at a resolution."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import eigh

from calibration import schemes, simplices
from calibration.problems import Problem
from septa import Acquisition, Case, NarrowPulse, Request, Scan
from septa.model._case import MeshPlan

Table = dict[str, np.ndarray]


class Output(NamedTuple):
    """A row for each value, time by time. A field may lie on the `points` or `cells` of a mesh."""

    table: Table
    points: np.ndarray | None = None
    cells: np.ndarray | None = None


class Plan(NamedTuple):
    """What a user chose. The times are whole numbers of the coarsest step `dt`."""

    times: np.ndarray
    probes: np.ndarray
    cells: int
    dt: float
    b: np.ndarray
    refinements: tuple[float, ...]
    seed: int
    fixed_step: bool = False


def _case_in_time(problem: Problem, plan: Plan) -> Case:
    return Case(
        problem.medium,
        requests=[Request("evolve", x=problem.edges[0], t=plan.times, **problem.conditions)],
    )


def steady_case(problem: Problem, plan: Plan) -> Case:
    return Case(
        problem.medium, requests=[Request("steady_state", x=problem.edges[0], **problem.conditions)]
    )


def signal_case(problem: Problem, plan: Plan) -> Case:
    rows = Acquisition(NarrowPulse(plan.times[-1]), plan.b)
    return Case(problem.medium, scans=[Scan(rows)])


class Solver(NamedTuple):
    """`run(problem, plan, refinement)`. With no `order`, it has one level and standard errors."""

    run: Callable[[Problem, Plan, float], Output]
    order: int | None
    case: Callable[[Problem, Plan], Case] = _case_in_time
    prepare: Callable[[Problem], Problem] = lambda problem: problem
    has_end_cell: bool = False
    has_steps: bool = False
    rounds: bool = False
    refinements: tuple[float, ...] = ()
    # On a shape with corners no order is claimed, and this gives a fault's words there.
    on_a_shape: Callable[[str], str] | None = None
    # Faults that only it can have, as in `faults.FAULTS`.
    own_faults: Mapping[str, Callable[..., Any]] = MappingProxyType({})
    # Whether a constant may be added to u, as by counting in kelvins.
    has_free_zero: bool = True
    # The flags that its user gives.
    flags: Mapping[str, Any] = MappingProxyType({})
    # Whether its values are histories, which count as one time. Each error passes through 0 at some
    # moment, and any fault at all would be visible there.
    is_history: bool = False
    # Whether its body must stay where the case has it.
    is_pinned: bool = False
    # This gives the formula with which its user runs `study --exact`, in place of `check`.
    exact: Callable[[Problem], str] | None = None


def system_of(problem: Problem, cells: int, degree: int, jitter: float = 0.0) -> schemes.System:
    faces = schemes.mesh(problem, cells, jitter)
    return (
        schemes.lagrange(problem, faces, degree)
        if degree
        else schemes.finite_volumes(problem, faces)
    )


def field(
    problem: Problem,
    plan: Plan,
    refinement: float,
    degree: int = 0,
    at_probes: bool = False,
    jitter: float = 0.0,
    stepper: Callable[[float], schemes.Stepper] | None = None,
    power: int = 1,
    saved: Callable[[np.ndarray], np.ndarray] = np.asarray,
    is_adaptive: bool = False,
) -> Output:
    """Degree 0 is finite volumes. The time step falls as that `power` of h. If it
    `is_adaptive`, an ODE solver picks the steps, to a tolerance between 1e-7 and 1e-4."""
    cells = round(refinement * (plan.cells if degree < 2 else 4))
    system = system_of(problem, cells, degree, jitter)
    dt = plan.dt if plan.fixed_step else plan.dt / refinement**power
    advance = stepper(dt) if stepper else schemes.exact_in_time
    if is_adaptive:
        rtol = 10 ** np.random.default_rng(plan.seed).uniform(-7, -4)
        u = system.integrate(problem.initial, plan.times, rtol)
    else:
        u = system.evolve(problem.initial, plan.times, advance)
    x, u = (plan.probes, u @ system.probe(plan.probes).T) if at_probes else (system.x, u)
    x, t = np.meshgrid(x, plan.times)
    table = {"h": 1 / cells, "t": t.ravel(), "x": saved(x.ravel()), "u": saved(u.ravel())}
    if at_probes:
        return Output(table)
    points = system.x if degree else schemes.mesh(problem, cells, jitter).ravel()
    nodes = np.arange(len(points)).reshape(len(problem.widths), -1)
    step = degree or 1
    ends = [nodes[:, :-1:step], nodes[:, step::step], nodes[:, 1::step]][: step + 1]
    return Output(table, saved(points)[:, None], np.column_stack([each.ravel() for each in ends]))


def steps_alone(
    problem: Problem,
    plan: Plan,
    refinement: float,
    stepper: Callable[[float], schemes.Stepper],
    degree: int = 2,
) -> Output:
    """On one mesh. With P2 the time step's error is all that shows; with P1 the mesh's stays."""
    system, dt = system_of(problem, 40, degree), plan.dt / refinement
    kept = slice(None, None, 8 if degree == 2 else 1)
    u = system.evolve(problem.initial, plan.times, stepper(dt))[:, kept]
    x, t = np.meshgrid(system.x[kept], plan.times)
    return Output({"dt": dt, "t": t.ravel(), "x": x.ravel(), "u": u.ravel()})


def cell_means(problem: Problem, plan: Plan, refinement: float) -> Output:
    faces = schemes.mesh(problem, round(plan.cells * refinement))
    left, right = (np.tile(each.ravel(), len(plan.times)) for each in (faces[:, :-1], faces[:, 1:]))
    return Output(field(problem, plan, refinement).table | {"x_left": left, "x_right": right})


def strip(problem: Problem, plan: Plan, refinement: float) -> Output:
    """Finite volumes in three rows, which are refined only across the layers."""
    table, faces, lines = field(problem, plan, refinement)
    y, rows = np.arange(4) / 10, np.arange(3)
    table |= {name: np.repeat(table[name], 3) for name in ("t", "x", "u")}
    table["y"] = np.resize(y[1:] - 0.05, len(table["x"]))
    first, second = 4 * lines.T[..., None] + rows
    cells = np.stack([first, second, second + 1, first + 1], axis=-1).reshape(-1, 4)
    return Output(table, np.c_[np.repeat(faces, 4), np.tile(y, len(faces))], cells)


def _on_simplices(
    problem: Problem, plan: Plan, refinement: float, dimension: int, degree: int
) -> simplices.Assembled:
    across = min(plan.cells, 6) if dimension == 2 else 4 if problem.geometry == "slab" else 2
    cells = round(refinement * (across if degree == 1 else 2))
    along = round(refinement * (4 if (dimension, problem.geometry) == (2, "cylinder") else 2))
    mesh = simplices.layered_mesh(problem, dimension, cells, along)
    return simplices.assembled(problem, *mesh, degree)


def meshed(
    problem: Problem,
    plan: Plan,
    refinement: float,
    dimension: int = 2,
    degree: int = 1,
    is_steady: bool = True,
) -> Output:
    system = _on_simplices(problem, plan, refinement, dimension, degree)
    u = system.steady()[None] if is_steady else system.evolve(plan.times)
    table = {"h": 1 / refinement} | ({} if is_steady else {"t": np.repeat(plan.times, u.shape[1])})
    table |= dict(zip("xyz", np.tile(system.points.T, len(u)), strict=False))
    return Output(table | {"u": u.ravel()}, system.points, system.cells)


def spectrum(problem: Problem, plan: Plan, refinement: float) -> Output:
    """Finer levels list more."""
    cells, count = round(refinement * plan.cells), 5 + int(refinement)
    if problem.geometry == "slab":
        found = system_of(problem, cells, 0).eigenvalues(count)
    else:
        found = _on_simplices(problem, plan, refinement, 2, 1).eigenvalues(count)
    return Output({"h": 1 / cells, "index": np.arange(count), "eigenvalue": found})


def _transitions(problem: Problem, cells: int, time: float) -> tuple[np.ndarray, np.ndarray]:
    """The cells' centres, and the probability of starting in one and ending in another."""
    system = system_of(problem, cells, 0)
    rates, modes = eigh(system.stiffness, system.mass)
    weighted = system.mass @ modes
    return system.x, weighted * schemes.exact_in_time(rates, time) @ weighted.T / system.mass.sum()


def signal(problem: Problem, plan: Plan, refinement: float) -> Output:
    b = plan.b
    x, moves = _transitions(problem, round(plan.cells * refinement), plan.times[-1])
    waves = np.exp(1j * np.outer(np.sqrt(b / plan.times[-1]), x))
    echoes = (waves @ moves * waves.conj()).sum(axis=1).real
    return Output({"h": 1 / refinement, "b": b, "signal": echoes})


def walkers(problem: Problem, plan: Plan, refinement: float, shares_them: bool = True) -> Output:
    """Each walker's start and end are drawn on a fine lattice. Usually all b share the walkers."""
    b, (x, moves) = plan.b, _transitions(problem, 100, plan.times[-1])
    random, odds = np.random.default_rng(plan.seed), np.maximum(moves.ravel(), 0)
    count = int(10 ** random.uniform(4, 7))
    shares = random.multinomial(count, odds / odds.sum(), 1 if shares_them else len(b)) / count
    echoes = np.cos(np.outer(np.sqrt(b / plan.times[-1]), np.subtract.outer(x, x)))
    mean, square = ((echoes**power * shares).sum(axis=1) for power in (1, 2))
    return Output({"b": b, "signal": mean, "stderr": np.sqrt((square - mean**2) / count)})


def closed(problem: Problem) -> Problem:
    return replace(problem, left=0.0, right=0.0, decay=0 * problem.decay)


def heated(problem: Problem) -> Problem:
    return replace(problem, source=1.0)


def hollow(geometry: str, problem: Problem) -> Problem:
    return replace(heated(problem), geometry=geometry, inner_radius=1.0)


def _discs(problem: Problem) -> Problem:
    """What held the left end now holds the wall."""
    return replace(
        problem, geometry="cylinder", left=0.0, left_value=0.0, right=problem.left, right_value=1.0
    )


def _spectrum_case(problem: Problem, plan: Plan) -> Case:
    return Case(problem.medium, mesh=None if problem.geometry == "slab" else MeshPlan(2))


def _six_digits(values: np.ndarray) -> np.ndarray:
    return np.array([float(f"{value:g}") for value in values])


def as_singles(values: np.ndarray) -> np.ndarray:
    return values.astype(np.float32).astype(float)


# Where finer levels would be slow.
_FEW = (1, 2, 3)
SOLVERS = {
    "volumes, centres": Solver(field, 2, has_end_cell=True),
    "volumes, probes": Solver(partial(field, at_probes=True), 2, has_end_cell=True),
    "volumes, jittered": Solver(partial(field, jitter=0.25), 2, has_end_cell=True),
    "volumes, cell means": Solver(cell_means, 2, has_end_cell=True),
    "P1, nodes": Solver(partial(field, degree=1), 2),
    "P1, probes": Solver(partial(field, degree=1, at_probes=True), 2),
    "P2, nodes": Solver(partial(field, degree=2), 4),
    "P2, probes": Solver(partial(field, degree=2, at_probes=True), 3),
    "backward Euler, dt ∝ h": Solver(partial(field, stepper=schemes.backward_euler), 1),
    "backward Euler, dt ∝ h²": Solver(
        partial(field, stepper=schemes.backward_euler, power=2),
        2,
        has_steps=True,
        has_end_cell=True,
    ),
    "backward Euler, dt alone": Solver(partial(steps_alone, stepper=schemes.backward_euler), 1),
    "Crank–Nicolson": Solver(
        partial(field, stepper=schemes.crank_nicolson), 2, has_steps=True, has_end_cell=True
    ),
    "Crank–Nicolson, dt alone, coarse mesh": Solver(
        partial(steps_alone, stepper=schemes.crank_nicolson, degree=1), 2
    ),
    "volumes, ODE solver": Solver(partial(field, is_adaptive=True), 2, has_end_cell=True),
    "strip, refined across": Solver(strip, 2, has_end_cell=True),
    "P1 triangles, strip": Solver(meshed, 2, steady_case, heated),
    "P1 triangles, discs": Solver(
        partial(meshed, is_steady=False), 2, prepare=_discs, refinements=_FEW
    ),
    "P2 triangles, pipe": Solver(
        partial(meshed, degree=2), 2, steady_case, partial(hollow, "cylinder"), refinements=_FEW
    ),
    "P1 tetrahedra, box": Solver(
        partial(meshed, dimension=3), 2, steady_case, heated, refinements=_FEW
    ),
    "P1 tetrahedra, shells": Solver(
        partial(meshed, dimension=3), 2, steady_case, partial(hollow, "sphere"), refinements=_FEW
    ),
    "volumes, 6 digits": Solver(
        partial(field, saved=_six_digits), 2, has_end_cell=True, rounds=True
    ),
    "P2, 6 digits": Solver(
        partial(field, degree=2, at_probes=True, saved=_six_digits), 3, rounds=True
    ),
    "P1, single precision": Solver(partial(field, degree=1, saved=as_singles), 2, rounds=True),
    "volumes, eigenvalues": Solver(spectrum, 2, _spectrum_case, has_end_cell=True),
    "P1 triangles, eigenvalues": Solver(spectrum, 2, _spectrum_case, _discs, refinements=_FEW),
    "volumes, signal": Solver(signal, 2, signal_case, closed),
    "Monte Carlo": Solver(walkers, None, signal_case, closed),
    "Monte Carlo, fresh walkers": Solver(
        partial(walkers, shares_them=False), None, signal_case, closed
    ),
}
