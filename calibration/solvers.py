"""Whole solvers: a scheme, a way to step, and the table that each writes at a resolution."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from calibration import schemes
from calibration.problems import Problem
from septa import Acquisition, Case, NarrowPulse, Request, Scan

Table = dict[str, np.ndarray]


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
        problem.medium, requests=[Request("evolve", x=0, t=plan.times, **problem.conditions)]
    )


def _steady_case(problem: Problem, plan: Plan) -> Case:
    return Case(problem.medium, requests=[Request("steady_state", x=0, **problem.conditions)])


def _signal_case(problem: Problem, plan: Plan) -> Case:
    rows = Acquisition(NarrowPulse(plan.times[-1]), plan.b)
    return Case(problem.medium, scans=[Scan(rows)])


class Solver(NamedTuple):
    """`table(problem, plan, refinement)`. With no `order`, it has one level and standard errors."""

    table: Callable[[Problem, Plan, float], Table]
    order: int | None
    case: Callable[[Problem, Plan], Case] = _case_in_time
    prepare: Callable[[Problem], Problem] = lambda problem: problem
    has_end_cell: bool = False
    has_steps: bool = False


def _system(problem: Problem, cells: int, degree: int, jitter: float = 0.0) -> schemes.System:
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
) -> Table:
    """Degree 0 is finite volumes. The time step falls as that `power` of h."""
    cells = round(refinement * (plan.cells if degree < 2 else 4))
    system = _system(problem, cells, degree, jitter)
    dt = plan.dt if plan.fixed_step else plan.dt / refinement**power
    advance = stepper(dt) if stepper else schemes.exact_in_time
    x, u = system.x, system.evolve(problem.initial, plan.times, advance)
    if at_probes:
        x, u = plan.probes, u @ system.probe(plan.probes).T
    x, t = np.meshgrid(x, plan.times)
    return {"h": 1 / cells, "t": t.ravel(), "x": saved(x.ravel()), "u": saved(u.ravel())}


def steps_alone(
    problem: Problem, plan: Plan, refinement: float, stepper: Callable[[float], schemes.Stepper]
) -> Table:
    """On one mesh, so fine that the time step's error is all that shows."""
    system, dt = _system(problem, 40, 2), plan.dt / refinement
    u = system.evolve(problem.initial, plan.times, stepper(dt))[:, ::8]
    x, t = np.meshgrid(system.x[::8], plan.times)
    return {"dt": dt, "t": t.ravel(), "x": x.ravel(), "u": u.ravel()}


def cell_means(problem: Problem, plan: Plan, refinement: float) -> Table:
    faces = schemes.mesh(problem, round(plan.cells * refinement))
    table = field(problem, plan, refinement)
    left, right = (np.tile(each.ravel(), len(plan.times)) for each in (faces[:, :-1], faces[:, 1:]))
    return table | {"x_left": left, "x_right": right}


def strip(problem: Problem, plan: Plan, refinement: float) -> Table:
    cells = round(refinement * min(plan.cells, 6))
    return {"h": 1 / cells, **schemes.triangles(problem, cells)}


def spectrum(problem: Problem, plan: Plan, refinement: float, degree: int) -> Table:
    """Finer levels list more."""
    cells, count = round(refinement * plan.cells), 5 + int(refinement)
    found = _system(problem, cells, degree).eigenvalues(count)
    return {"h": 1 / cells, "index": np.arange(count), "eigenvalue": found}


def _transitions(problem: Problem, cells: int, time: float) -> tuple[np.ndarray, np.ndarray]:
    """The cells' centres, and the probability of starting in one and ending in another."""
    system = _system(problem, cells, 0)
    rates, modes = eigh(system.stiffness, system.mass)
    weighted = system.mass @ modes
    return system.x, weighted * schemes.exact_in_time(rates, time) @ weighted.T / system.mass.sum()


def signal(problem: Problem, plan: Plan, refinement: float) -> Table:
    b = plan.b
    x, moves = _transitions(problem, round(plan.cells * refinement), plan.times[-1])
    waves = np.exp(1j * np.outer(np.sqrt(b / plan.times[-1]), x))
    return {"h": 1 / refinement, "b": b, "signal": (waves @ moves * waves.conj()).sum(axis=1).real}


def walkers(problem: Problem, plan: Plan, refinement: float) -> Table:
    """Each walker's start and end are drawn on a fine lattice. All b share them, as is usual."""
    b, (x, moves) = plan.b, _transitions(problem, 100, plan.times[-1])
    random, odds = np.random.default_rng(plan.seed), np.maximum(moves.ravel(), 0)
    count = int(10 ** random.uniform(4, 7))
    shares = random.multinomial(count, odds / odds.sum()) / count
    echoes = np.cos(np.outer(np.sqrt(b / plan.times[-1]), np.subtract.outer(x, x)))
    mean = echoes @ shares
    return {"b": b, "signal": mean, "stderr": np.sqrt((echoes**2 @ shares - mean**2) / count)}


def _closed(problem: Problem) -> Problem:
    return replace(problem, left=0.0, right=0.0, decay=0 * problem.decay)


def _six_digits(values: np.ndarray) -> np.ndarray:
    return np.array([float(f"{value:g}") for value in values])


def _single(values: np.ndarray) -> np.ndarray:
    return values.astype(np.float32).astype(float)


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
    "triangles, 2D": Solver(strip, 2, _steady_case, partial(replace, source=1.0)),
    "volumes, 6 digits": Solver(partial(field, saved=_six_digits), 2, has_end_cell=True),
    "P2, 6 digits": Solver(partial(field, degree=2, at_probes=True, saved=_six_digits), 3),
    "P1, single precision": Solver(partial(field, degree=1, saved=_single), 2),
    "volumes, eigenvalues": Solver(
        partial(spectrum, degree=0),
        2,
        lambda problem, plan: Case(problem.medium),
        has_end_cell=True,
    ),
    "volumes, signal": Solver(signal, 2, _signal_case, _closed),
    "Monte Carlo": Solver(walkers, None, _signal_case, _closed),
}
