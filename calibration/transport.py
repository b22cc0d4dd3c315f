"""Finite volumes with flow or with a trap. They share nothing with septa."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.linalg import expm

from calibration import schemes
from calibration.faults import Fault
from calibration.problems import Problem
from calibration.solvers import Output, Plan, Solver
from septa import Case, Coupled, Immobile, Request

_SOLUBILITY = 1e22


def _faces(problem: Problem, cells: int, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """a and b of J = a u_before − b u_after, at every face. Outside are the ends' values."""
    q, contact = problem.flow, np.full(len(sizes) + 1, 1e30)
    contact[::cells] = np.minimum(np.r_[problem.left, problem.permeability, problem.right], 1e30)
    halves = 2 * np.repeat(problem.capacity * problem.diffusivity, cells) / sizes
    before, after = np.r_[1e30, halves], np.r_[halves, 1e30]
    if problem.is_upwinded:
        passing = contact / (1 + contact / before + contact / after)
        return passing + max(q, 0), passing + max(-q, 0)
    # Half a cell, the contact and half a cell in series, with central differences in each half.
    a, b = before + q / 2, before - q / 2
    for forwards, backwards in (
        (contact + max(q, 0), contact + max(-q, 0)),
        (after + q / 2, after - q / 2),
    ):
        a, b = a * forwards / (b + forwards), b * backwards / (b + forwards)
    return a, b


def _field(problem: Problem, plan: Plan, refinement: float) -> Output:
    """Exactly in time. The last unknown stays 1, and carries the ends' values."""
    faces = schemes.mesh(problem, cells := round(refinement * plan.cells))
    sizes, layer = np.diff(faces).ravel(), np.repeat(np.arange(len(faces)), cells)
    (a, b), capacity, count = _faces(problem, cells, sizes), problem.capacity[layer], len(sizes)
    moving = np.diag(a[1:-1], -1) + np.diag(b[1:-1], 1) - np.diag(b[:-1] + a[1:])
    fields = ["u", "trap"] if problem.trapping else ["u"]
    rates = np.zeros((len(fields) * count + 1,) * 2)
    rates[:count, :count] = moving / (capacity * sizes)[:, None] - np.diag(problem.decay[layer])
    inflow = a[0] * problem.left_value, b[-1] * problem.right_value
    rates[[0, count - 1], -1] = inflow / (capacity * sizes)[[0, -1]]
    if problem.trapping:  # the trap's capacity is 1
        u, trap = np.arange(count), np.arange(count, 2 * count)
        rates[u, u] -= problem.trapping
        rates[trap, u], rates[u, trap] = problem.trapping * capacity, problem.release / capacity
        rates[trap, trap] = -problem.release
    steps, step = np.rint(plan.times / plan.times[0]).astype(int), expm(rates * plan.times[0])
    states = [np.r_[problem.initial[layer], np.zeros(len(rates) - count - 1), 1]]
    for _ in range(steps[-1]):
        states.append(step @ states[-1])
    x, t = np.meshgrid(faces[:, :-1].ravel() + sizes / 2, plan.times)
    columns = np.split(np.array(states)[steps, :-1], len(fields), axis=1)
    table = {"h": 1 / cells, "t": t.ravel(), "x": x.ravel()}
    table |= {name: each.ravel() for name, each in zip(fields, columns, strict=True)}
    first = np.arange(faces.size).reshape(faces.shape)[:, :-1].ravel()
    return Output(table, faces.reshape(-1, 1), np.c_[first, first + 1])


def _share(problem: Problem, which: int) -> float:
    """A number from 0 to 1 that is as random as the problem."""
    return float(problem.diffusivity[0] * 1000**which % 1)


def _flowing(is_upwinded: bool, problem: Problem) -> Problem:
    """At a Péclet number from 1 to 30. Half of the inlets are Danckwerts's."""
    resistance = (problem.widths / (problem.capacity * problem.diffusivity)).sum()
    flow, left = (
        30 ** _share(problem, 1) / resistance,
        problem.left if _share(problem, 2) < 0.5 else 0.0,
    )
    return replace(problem, flow=flow, left=left, is_upwinded=is_upwinded)


def _trapped(problem: Problem) -> Problem:
    release = 10 ** (3 * _share(problem, 1)) / problem.crossing_time
    return replace(problem, release=release, trapping=release * 10 ** (2 * _share(problem, 2) - 1))


def _case_with_a_trap(problem: Problem, plan: Plan) -> Case:
    rates = {("u", "trap"): problem.trapping, ("trap", "u"): problem.release}
    body = Coupled({"u": problem.medium, "trap": Immobile()}, rates)
    data = {name: {"u": each} for name, each in problem.conditions.items()}
    return Case(body, requests=[Request("evolve", x=0, t=plan.times, **data)])


def _in_si(problem: Problem) -> Problem:
    """The capacity is a solubility, so u is near 1 and the trap's concentration near that."""
    names = ("capacity", "permeability", "left", "right")
    return replace(problem, **{name: _SOLUBILITY * getattr(problem, name) for name in names})


def _field_in_si(problem: Problem, plan: Plan, refinement: float) -> Output:
    found = _field(problem, plan, refinement)
    return found._replace(table=found.table | {"trap": _SOLUBILITY * found.table["trap"]})


def _held_inlet(problem: Problem, solver: Solver, random: np.random.Generator) -> Fault | None:
    return None if problem.left else Fault(replace(problem, left=np.inf), "the inlet were held")


def _upwinding(problem: Problem, solver: Solver, random: np.random.Generator) -> Fault:
    return Fault(replace(problem, is_upwinded=True), "upwinding")


def _high_claim(problem: Problem, solver: Solver, random: np.random.Generator) -> Fault:
    """Upwinding is why it falls short."""
    return Fault(problem, "upwinding", extra_order=1)


WITH_TRANSPORT = {
    "volumes, upwind": Solver(
        _field,
        1,
        prepare=partial(_flowing, True),
        own_faults={"a held inlet": _held_inlet, "too high a claim": _high_claim},
    ),
    "volumes, centred": Solver(
        _field,
        2,
        prepare=partial(_flowing, False),
        own_faults={"a held inlet": _held_inlet, "upwinding": _upwinding},
    ),
    "volumes, with a trap": Solver(_field, 2, _case_with_a_trap, _trapped, has_free_zero=False),
    "volumes, with a trap, in SI": Solver(
        _field_in_si,
        2,
        lambda problem, plan: _case_with_a_trap(_in_si(problem), plan),
        _trapped,
        has_free_zero=False,
    ),
}
