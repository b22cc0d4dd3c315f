"""Solvers with the habits of production codes: they save every step, keep single precision, report
histories at a few probes, or work in r–z. Their users make grosser mistakes, too."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from calibration import schemes, walks
from calibration.faults import Fault
from calibration.problems import Problem
from calibration.solvers import (
    Output,
    Plan,
    Solver,
    as_singles,
    closed,
    field,
    hollow,
    signal_case,
    steady_case,
    system_of,
)
from septa import Case, Request

_MOST_STEPS, _KELVINS = 30, 293.15


def _steps(plan: Plan, refinement: float) -> np.ndarray:
    """Every step's end. An even number of the coarsest keeps a ratio of 1.5 whole."""
    count = min(round(plan.times[-1] / plan.dt), _MOST_STEPS) // 2 * 2
    return plan.dt / refinement * np.arange(1, round(count * refinement) + 1)


def _stepped_case(problem: Problem, plan: Plan) -> Case:
    asked = Request("evolve", x=problem.edges[0], t=_steps(plan, 1)[-1], **problem.conditions)
    return Case(problem.medium, requests=[asked])


def _every_step(problem: Problem, plan: Plan, refinement: float, **scheme: object) -> Output:
    return field(problem, plan._replace(times=_steps(plan, refinement)), refinement, **scheme)


def _history(problem: Problem, plan: Plan, refinement: float) -> Output:
    """At one to three probes, as postprocessors give it. The first is near the driven end."""
    probes = plan.probes[:: len(plan.probes) // 3][: 1 + plan.seed % 3]
    scheme = {"degree": 1, "at_probes": True, "stepper": schemes.bdf2}
    return _every_step(problem, plan._replace(probes=probes), refinement, **scheme)


def _uptake(problem: Problem, plan: Plan, refinement: float) -> Output:
    """The flux through the left end, at every step."""
    cells, times = round(refinement * plan.cells), _steps(plan, refinement)
    u = system_of(problem, cells, 0).evolve(problem.initial, times, schemes.bdf2(times[0]))
    half = problem.widths[0] / cells / 2 / (problem.capacity * problem.diffusivity)[0]
    flux = (problem.left_value - u[:, 0]) / (half + 1 / problem.left)
    return Output({"h": 1 / cells, "t": times, "x": 0 * times, "flux": flux})


def _three_probes(problem: Problem, plan: Plan, refinement: float) -> Output:
    probes = plan.probes[:: len(plan.probes) // 3][:3]
    return field(problem, plan._replace(probes=probes), refinement, degree=1, at_probes=True)


def _in_singles(problem: Problem, plan: Plan, refinement: float) -> Output:
    """Explicit steps with all arithmetic in single precision, as on a graphics card. The step
    falls as h², and its rounding errors add up."""
    coarsest = system_of(problem, plan.cells, 0)
    fastest = (coarsest.stiffness.diagonal() / coarsest.mass.diagonal()).max()
    steps = round(4 * np.ceil(plan.times[0] * fastest / 2) * refinement**2)
    system = system_of(problem, cells := round(refinement * plan.cells), 0)
    share = plan.times[0] / steps / system.mass.diagonal()
    below, middle, above, inflow, u = (
        each.astype(np.float32)
        for each in (
            share[1:] * system.stiffness.diagonal(-1),
            share * system.stiffness.diagonal(),
            share[:-1] * system.stiffness.diagonal(1),
            share * system.load,
            problem.initial[system.layer],
        )
    )
    for _ in range(steps):
        change = inflow - middle * u
        change[1:] -= below * u[:-1]
        change[:-1] -= above * u[1:]
        u += change
    return Output({"h": 1 / cells, "t": plan.times[0], "x": as_singles(system.x), "u": u + 0.0})


def _in_kelvins(problem: Problem) -> Problem:
    """A drive of some tens of kelvins at room temperature, which costs singles a digit."""
    names = ("initial", "left_value", "right_value")
    data = {name: _KELVINS + 30 * getattr(problem, name) for name in names}
    return replace(problem, **data, decay=0 * problem.decay)


def _r_z(problem: Problem, plan: Plan, refinement: float) -> Output:
    """Steady finite volumes in three rows, with the radius as x and the axis as y."""
    faces = schemes.mesh(problem, cells := round(refinement * plan.cells))
    sizes, layer = np.diff(faces).ravel(), np.repeat(np.arange(len(faces)), cells)
    radii = np.r_[faces[:, :-1].ravel(), faces[-1, -1]]
    areas, x = radii ** (problem.slip != "no r"), radii[:-1] + sizes / 2
    half = sizes / (2 * (problem.capacity * problem.diffusivity)[layer])
    resistance = np.r_[0, half] + np.r_[half, 0]
    with np.errstate(divide="ignore"):
        resistance[::cells] += 1 / np.r_[problem.left, problem.permeability, problem.right]
    links, mass = areas / resistance, problem.capacity[layer] * sizes * (areas[1:] + areas[:-1]) / 2
    matrix = np.diag(links[1:] + links[:-1] + problem.decay[layer] * mass)
    matrix -= np.diag(links[1:-1], 1) + np.diag(links[1:-1], -1)
    load = problem.source * mass
    load[[0, -1]] += links[[0, -1]] * [problem.left_value, problem.right_value]
    u, y = np.linalg.solve(matrix, load), np.tile([0.1, 0.3, 0.5], len(x))
    return Output({"h": 1 / cells, "x": np.repeat(x, 3), "y": y, "u": np.repeat(u, 3)})


def _heated_end(problem: Problem) -> Problem:
    return replace(problem, left=0.0, left_value=0.0, left_flux=1.0, right=1.0, right_value=0.5)


def _relaxing(problem: Problem) -> Problem:
    rates = np.linspace(0.5, 3, len(problem.widths)) / problem.crossing_time
    return replace(closed(problem), decay=rates)


def _swapped(problem: Problem, solver: Solver, random: np.random.Generator) -> Fault:
    first, second = np.sort(random.choice(len(problem.widths), 2, replace=False))
    order = np.arange(len(problem.widths))
    order[[first, second]] = second, first
    materials = {k: getattr(problem, k)[order] for k in ("diffusivity", "capacity", "decay")}
    return Fault(replace(problem, **materials), f"layer {first} and layer {second} were swapped")


def _penalty(problem: Problem, solver: Solver, random: np.random.Generator) -> Fault | None:
    if not (perfect := np.flatnonzero(problem.permeability == np.inf)).size:
        return None
    barrier, permeability = random.choice(perfect), problem.permeability.copy()
    permeability[barrier] = 10 ** random.uniform(0, 3)
    return Fault(replace(problem, permeability=permeability), f"permeability of barrier {barrier}")


def _slip(name: str, words: str) -> Callable[..., Fault]:
    return lambda problem, solver, random: Fault(replace(problem, slip=name), words)


def _outward_flux(problem: Problem, solver: Solver, random: np.random.Generator) -> Fault:
    return Fault(replace(problem, left_flux=-problem.left_flux), "left_flux had the opposite sign")


_GROSS = {"swapped materials": _swapped, "a finite κ for perfect contact": _penalty}
_OF_WALKERS = {
    "a wrong start": _slip("first layer", "started in layer 0"),
    "a one-sided crossing": _slip("one-sided", "left layer 0"),
}
_solver = partial(Solver, order=2, own_faults=_GROSS)
_stepped = partial(_solver, case=_stepped_case)
_singles = partial(field, saved=as_singles)
_walker = partial(Solver, order=None, prepare=closed, own_faults=_OF_WALKERS)

IN_PRACTICE = {
    "P1, backward Euler, every step": _stepped(
        partial(_every_step, degree=1, stepper=schemes.backward_euler), order=1
    ),
    "volumes, BDF2, every step": _stepped(
        partial(_every_step, stepper=schemes.bdf2), has_end_cell=True
    ),
    "P1, histories at probes": _stepped(_history, is_history=True),
    "volumes, history of a flux": _stepped(_uptake, is_history=True),
    "P1, three probes": _solver(_three_probes),
    "volumes, probes, single precision": _solver(
        partial(_singles, at_probes=True), rounds=True, has_end_cell=True
    ),
    "P2, single precision": _solver(partial(_singles, degree=2), order=4, rounds=True),
    "P1, kelvins in single precision": _solver(
        partial(_singles, degree=1), prepare=_in_kelvins, rounds=True
    ),
    "volumes, computed in single precision": _solver(
        _in_singles, rounds=True, has_end_cell=True, refinements=(1, 2, 4)
    ),
    "volumes, r–z": _solver(
        _r_z,
        case=steady_case,
        prepare=partial(hollow, "cylinder"),
        own_faults=_GROSS | {"a missing factor r": _slip("no r", "were a slab")},
        flags={"normal": "y"},
    ),
    "P1, heated at an end": _solver(
        partial(field, degree=1),
        prepare=_heated_end,
        own_faults=_GROSS | {"the sign of a boundary flux": _outward_flux},
    ),
    "volumes, signal with relaxation": _solver(
        walks.relaxed_signal,
        case=signal_case,
        prepare=_relaxing,
        own_faults=_GROSS | {"S/S0 for S": _slip("normalised", "S/S0")},
    ),
    "Monte Carlo, 30 directions": _walker(walks.in_directions, case=walks.directions_case),
    "Monte Carlo, five seeds": _walker(
        partial(walks.in_directions, seeds=5), case=walks.directions_case, flags={"samples": 5}
    ),
}
