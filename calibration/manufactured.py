"""Nonlinear and anisotropic problems with chosen solutions, and the data that septa exports.

The conductivity is w D (1 + nonlinearity u²). In 2D it multiplies `tensor`, and any flow is
(0, flow x). A trap takes u in at the rate trapping (SITES − trap).
"""

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from calibration import simplices
from calibration.problems import Problem
from calibration.solvers import Plan
from septa import Case, Coupled, Domain, Formula, Immobile, Medium, Request
from septa.io._cases.pasting import pasteable
from septa.model._case import solution_of

SITES, _COARSEST = 2, 4


def _random(problem: Problem) -> np.random.Generator:
    return np.random.default_rng(int(1e9 * problem.diffusivity[0]))


def formulas(problem: Problem, moving: str = "") -> list[str]:
    """For each layer, a wave that the coarsest mesh can carry. Its phase is also `moving`."""
    random, found = _random(problem), []
    length = problem.edges[-1] if problem.geometry == "cylinder" else problem.widths.max()
    for k in range(len(problem.widths)):
        mean, size, waves, phase = random.uniform([0.8, 0.2, 0.5, 0], [1.4, 0.5, 3, 6]).round(3)
        # No flux may cross an axis.
        along = f"x^2/{2 * length:.3f}" if problem.is_axisymmetric and not k else "x"
        found.append(f"{mean} + {size}*sin({waves / length:.3f}*{along} + {phase}{moving})")
    return found


def times_of(problem: Problem) -> np.ndarray:
    return problem.crossing_time * np.array([0.05, 0.1])


def tensor(problem: Problem, x: np.ndarray) -> np.ndarray:
    mixed = problem.anisotropy * np.sin(x)
    return np.array([[1 + 0 * x, mixed], [mixed, 2 + np.cos(x)]])


def mesh_of(problem: Problem, refinement: float) -> tuple[Any, np.ndarray]:
    """With the layer of each cell."""
    cells = round(_COARSEST * refinement)
    return simplices.layered_mesh(problem, 2, cells, cells // (1 + (problem.geometry != "slab")))


def _conductivities(problem: Problem) -> list[str]:
    beta = problem.nonlinearity
    return [f"{k}*(1 + {beta}*u^2)" for k in problem.capacity * problem.diffusivity]


def _layers(problem: Problem) -> Medium | Coupled:
    layers = Medium(
        problem.widths,
        conductivity=[Formula(each) for each in _conductivities(problem)],
        **{k: getattr(problem, k) for k in ("permeability", "left", "right", "capacity", "decay")},
        geometry=problem.geometry,
        inner_radius=problem.inner_radius,
    )
    if not problem.trapping:
        return layers
    filling = Formula(f"{problem.trapping}*({SITES} - trap)")
    rates = {("u", "trap"): filling, ("trap", "u"): problem.release}
    return Coupled({"u": layers, "trap": Immobile()}, rates)


def on_a_stack(is_steady: bool, problem: Problem, _plan: Plan | None = None) -> Case:
    moving = "" if is_steady else f" + {2 / times_of(problem)[-1]:.4g}*t"
    exact: Any = formulas(problem, moving)
    if problem.trapping:
        exact = {"u": exact, "trap": f"1 + cos(x{moving})/2"}
    quantity, times = ("steady_state", {}) if is_steady else ("evolve", {"t": times_of(problem)})
    request = Request(quantity, x=problem.edges[0], **times, exact=exact, barrier_data=True)
    return Case(_layers(problem), requests=[request])


def driven(problem: Problem, _plan: Plan | None = None) -> Case:
    """With no chosen solution: an empty stack is fed by a source, which starts gently."""
    times = times_of(problem)
    source = Formula(f"t/{times[-1] ** 2}*(2 + cos({3 / problem.widths.sum()}*x))")
    data = {"u": source} if problem.trapping else source
    return Case(_layers(problem), requests=[Request("evolve", x=0, t=times, source=data)])


def with_a_source(problem: Problem) -> Problem:
    """Return it with the data of `driven`, as the solvers would paste them."""
    times, wave = times_of(problem), 3 / problem.widths.sum()
    pasted: dict[str, Any] = {"times": times}
    for k, capacity in enumerate(problem.capacity):
        for key, name in product(("initial", "volumetric_source"), ("", "_u", "_trap")):
            size = capacity * (key != "initial" and name != "_trap") / times[-1] ** 2
            pasted[f"{key}{name}_layer_{k}"] = lambda x, t, a=size: a * t * (2 + np.cos(wave * x))
    return replace(problem, pasted=pasted)


def in_a_plane(problem: Problem, _plan: Plan | None = None) -> Case:
    mesh, layer = mesh_of(problem, 1)
    names = [f"layer {k}" for k in range(len(problem.widths))]
    mixed = f"{problem.anisotropy}*sin(x)"
    entries = [["1", mixed], [mixed, "2 + cos(x)"]]
    tensors = [
        [[Formula(f"{k}*({each})") for each in row] for row in entries]
        for k in _conductivities(problem)
    ]
    body = Domain(
        mesh.with_subdomains({name: np.flatnonzero(layer == k) for k, name in enumerate(names)}),
        conductivity=dict(zip(names, tensors, strict=True)),
        permeability={(*names[k : k + 2],): each for k, each in enumerate(problem.permeability)},
        boundary=np.inf,
        capacity=dict(zip(names, problem.capacity, strict=True)),
        decay=dict(zip(names, problem.decay, strict=True)),
        flow=[0, Formula(f"{problem.flow}*x")],
        axisymmetric=problem.is_axisymmetric,
    )
    across = f" + {2 / np.ptp(mesh.p[1]):.3f}*y"
    exact = dict(zip(names, formulas(problem, across), strict=True))
    points = mesh.p[:, mesh.t[:, 0]].mean(axis=1)
    request = Request("steady_state", points=points, exact=exact, barrier_data=True)
    return Case(body, requests=[request])


def piecewise(problem: Problem) -> str:
    """The steady solution on a stack, as the user of `study --exact` would write it."""
    *first, text = formulas(problem)
    for edge, each in zip(problem.edges[-2:0:-1], first[::-1], strict=True):
        text = f"where(x < {edge}, {each}, {text})"
    return text


def nonlinear(problem: Problem, **others: Any) -> Problem:
    return replace(
        problem, nonlinearity=round(10 ** _random(problem).uniform(-1, 0.3), 3), **others
    )


def with_data(problem: Problem, case: Case) -> Problem:
    """The solvers paste septa's NumPy file. A fault changes their problem, and not these data."""
    pasted: dict[str, Any] = {}
    exec(pasteable(solution_of(case.requests[0]), "data")["data.py"], pasted)
    return replace(problem, pasted=pasted | {"times": times_of(problem)})
