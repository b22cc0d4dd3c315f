"""Solvers on shapes with corners, junctions and curves, which have no exact answer.

A problem's three layers become the regions. Its ends stay on the left and on the right.
"""

import pickle
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from hashlib import sha256
from typing import Any
from unittest.mock import patch

import numpy as np
import skfem

from calibration import simplices
from calibration.problems import Problem
from calibration.solvers import Output, Plan, Solver
from septa import Case, Domain, MeshSolver, Request
from septa.model._coefficients import coefficients_of
from septa.model._meshes.regions import links_of, mesh_of

_NAMES = ("layer 0", "layer 1", "layer 2")


def _three_regions(problem: Problem) -> Problem:
    sizes = dict.fromkeys(("widths", "diffusivity", "capacity", "decay", "initial"), 3)
    own = {name: np.resize(getattr(problem, name), size) for name, size in sizes.items()}
    return replace(problem, **own, permeability=np.resize(problem.permeability, 2), source=1.0)


def _mesh(problem: Problem, shape: str, cells: int) -> tuple[skfem.Mesh, np.ndarray]:
    """An L has its layers side by side. A T has the last two one above the other. The case
    of a pipe has a polygon for each of its circles."""
    if shape == "pipe":
        return simplices.layered_mesh(problem, 2, cells, 6 if cells == 1 else 2 * cells)
    edges = problem.edges
    x = np.interp(np.arange(3 * cells + 1), cells * np.arange(4), edges)
    mesh = skfem.MeshTri.init_tensor(x, np.linspace(0, 2, 2 * cells + 1))
    if shape == "L":
        mesh = mesh.restrict(lambda at: (at[0] < edges[2]) | (at[1] < 1))
    x, y = mesh.p[:, mesh.t].mean(axis=1)
    return mesh, np.searchsorted(edges[1:-1], x) if shape == "L" else (x > edges[1]) * (1 + (y > 1))


def _domain(problem: Problem, shape: str) -> Domain:
    """The first and the last region are sealed off, unless all are in perfect contact."""
    mesh, region = _mesh(problem, shape, 1)
    mesh = mesh.with_subdomains(
        {name: np.flatnonzero(region == k) for k, name in enumerate(_NAMES)}
    )
    x = np.linalg.norm(mesh.p, axis=0) if shape == "pipe" else mesh.p[0]
    ends = {
        end: np.flatnonzero(np.isclose(x[mesh.facets], edge).all(axis=0))
        for end, edge in zip(("left", "right"), problem.edges[[0, -1]], strict=True)
    }
    links = {_NAMES[k : k + 2]: kappa for k, kappa in enumerate(problem.permeability)}
    if shape != "pipe":
        links[_NAMES[::2]] = np.inf if np.isinf(problem.permeability).all() else 0.0
    walls, others = (
        {"left": problem.left, "right": problem.right},
        (problem.capacity, problem.decay),
    )
    return Domain(mesh.with_boundaries(ends), problem.diffusivity, links, walls, *others)


def _field_case(shape: str, is_steady: bool, problem: Problem, plan: Plan) -> Case:
    data = {
        name: dict(zip(_NAMES, np.broadcast_to(getattr(problem, name), 3).tolist(), strict=True))
        for name in ("initial", "source")
    }
    data["boundary_value"] = {"left": problem.left_value, "right": problem.right_value}
    quantity, times = ("steady_state", {}) if is_steady else ("evolve", {"t": plan.times[-1:]})
    return Case(
        _domain(problem, shape),
        requests=[Request(quantity, points=[problem.inner_radius + 0.1, 0.1], **times, **data)],
    )


def _field(shape: str, is_steady: bool, problem: Problem, plan: Plan, refinement: float) -> Output:
    """Its meshes are not nested, and none is the case's."""
    system = simplices.assembled(problem, *_mesh(problem, shape, round(3 * refinement)), 1)
    u = system.steady() if is_steady else system.evolve(plan.times[-1:])[0]
    table = {"h": 1 / round(3 * refinement)} | ({} if is_steady else {"t": plan.times[-1]})
    table |= dict(zip("xy", system.points.T, strict=True))
    return Output(table | {"u": u}, system.points, system.cells)


def _spectrum(shape: str, problem: Problem, plan: Plan, refinement: float) -> Output:
    system = simplices.assembled(problem, *_mesh(problem, shape, cells := round(3 * refinement)), 1)
    return Output({"h": 1 / cells, "index": np.arange(6), "eigenvalue": system.eigenvalues(6)})


def _in_regions(words: str) -> str:
    """A barrier's place is no suspect on a mesh."""
    words = "" if words.endswith(" were") else words
    words = re.sub(
        r"of barrier (\d)", lambda k: f"between layer {k[1]} and layer {int(k[1]) + 1}", words
    )
    return re.sub(r"layer \d|left|right", r"'\g<0>'", re.sub(r"the (\w+) end", r"\1", words))


@contextmanager
def solving_once() -> Iterator[None]:
    """The checks of a trial share their case, and nearly all their time would go into solving the
    levels of its reference again."""

    def remembered(method: Callable[..., Any]) -> Callable[..., Any]:
        known = {}

        def call(solver: MeshSolver, *arguments: Any, **data: Any) -> Any:
            domain = solver.domain
            body = solver.order, mesh_of(domain).nodes, coefficients_of(domain), links_of(domain)
            if (
                key := sha256(pickle.dumps((body, solver.tol, arguments, data))).digest()
            ) not in known:
                known[key] = method(solver, *arguments, **data)
            return known[key]

        return call

    methods = {name: remembered(getattr(MeshSolver, name)) for name in ("field", "eigenvalues")}
    with patch.multiple(MeshSolver, **methods):
        yield


_on_a_shape = partial(
    Solver, order=1, prepare=_three_regions, refinements=(1, 2.4, 5.4), on_a_shape=_in_regions
)
ON_SHAPES = {
    "P1, steady, L-shape": _on_a_shape(
        partial(_field, "L", True), case=partial(_field_case, "L", True)
    ),
    "P1, in time, junction": _on_a_shape(
        partial(_field, "T", False), case=partial(_field_case, "T", False)
    ),
    "P1, steady, straight cells for a pipe": _on_a_shape(
        partial(_field, "pipe", True),
        case=partial(_field_case, "pipe", True),
        prepare=lambda each: replace(_three_regions(each), geometry="cylinder", inner_radius=1.0),
    ),
    "P1, eigenvalues, junction": _on_a_shape(
        partial(_spectrum, "T"), case=lambda problem, _: Case(_domain(problem, "T"))
    ),
}
