"""Signals of cells on their meshes. NEURONS names a folder with a real soma and dendrite."""

import os
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import skfem
from timing import Row, cost, require, shown

from septa import PGSE, Domain, Medium, MeshSolver
from septa.model._meshes.regions import mesh_of

SEQUENCE, DIFFUSIVITY, TOL = PGSE(10, 30), 2.0, 1e-6
DIRECTIONS, B = np.random.default_rng(0).normal(size=(30, 3)), np.array([[4.0], [2.0], [1.0]])


def _cell(pattern: str, made_up: Any) -> tuple[str, Domain]:
    if folder := os.environ.get("NEURONS"):
        (path, *_) = sorted(Path(folder).glob(pattern))
        return path.stem, Domain.read(path, DIFFUSIVITY)
    return "a made-up one", made_up()


def _ball(size: float) -> Domain:
    return Domain.of(Medium([9], DIFFUSIVITY, geometry="sphere"), size)


def _winding_rod() -> Domain:
    rod = skfem.MeshTet.init_tensor(np.linspace(0, 200, 600), *[np.linspace(0, 1, 4)] * 2)
    x, y, z = rod.p
    return Domain(skfem.MeshTet([x, y + 8 * np.sin(x / 12), z], rod.t), DIFFUSIVITY)


def _signals(domain: Domain, count: int, **options: Any) -> np.ndarray:
    solver = MeshSolver(domain, 1, **{"tol": TOL} | options)
    return solver.signal(SEQUENCE, B[: 1 if count == 1 else 3], direction=DIRECTIONS[:count])


def against_eigenvalues() -> Iterator[Row]:
    for words, count, (name, domain) in (
        ("30 directions × 3 b-values on a soma", 30, _cell("*soma.msh", partial(_ball, 0.9))),
        ("one signal on a dendrite", 1, _cell("*dendrites*.msh", _winding_rod)),
    ):
        truth = _signals(domain, 1, tol=TOL / 100, stepped=True)
        require(words, abs(_signals(domain, count)[0, 0] - truth.item()), TOL)
        # Assembly is left out of both, since it would hide the difference.
        solver = MeshSolver(domain, 1, TOL)
        b, directions = B[: 1 if count == 1 else 3], DIRECTIONS[:count]
        ours = partial(solver.signal, SEQUENCE, b, direction=directions)
        yield cost(f"{words} ({name})", "20 eigenvalues", ours, partial(solver.eigenvalues, 20), 10)


def moments() -> Iterator[Row]:
    solver = MeshSolver(_ball(0.9), 1, TOL)
    stepped = MeshSolver(solver.domain, 1, TOL / 10, stepped=True)
    ours, truth = (partial(k.adc, SEQUENCE, direction=DIRECTIONS[0]) for k in (solver, stepped))
    require("the ADC", abs(ours() / truth() - 1), TOL)
    protocol = partial(solver.signal, SEQUENCE, 1, direction=DIRECTIONS)
    yield cost("`adc` on a meshed ball", "30 signals", ours, protocol, 1)


def _in_ngsolve(domain: Domain) -> Any:
    """Its signal for a gradient and a number of steps in each lobe, by Crank–Nicolson."""
    import ngsolve as ng
    from netgen import meshing

    given, own = mesh_of(domain), meshing.Mesh(dim=3)
    _, first, cells = np.unique(given.corners, return_index=True, return_inverse=True)
    own.AddPoints(np.ascontiguousarray(given.nodes[:, :4].reshape(-1, 3)[first]))
    own.AddElements(3, own.AddRegion("cell", 3), cells.reshape(-1, 4).astype(np.int32))
    space = ng.H1(ng.Mesh(own), order=1, complex=True)
    (u, v), m = space.TnT(), ng.GridFunction(space)
    mass = ng.BilinearForm(u * v * ng.dx, symmetric=True).Assemble().mat

    def signal(gradient: np.ndarray, steps: int) -> complex:
        m.vec[:], field = 1, ng.CF(tuple(gradient)) * ng.CF((ng.x, ng.y, ng.z))
        gap = SEQUENCE.Delta - SEQUENCE.delta
        for sign, duration in ((1, SEQUENCE.delta), (0, gap), (-1, SEQUENCE.delta)):
            rates = DIFFUSIVITY * ng.grad(u) * ng.grad(v) + sign * 1j * field * u * v
            form = (u * v + duration / steps / 2 * rates) * ng.dx(bonus_intorder=1)
            matrix = ng.BilinearForm(form, symmetric=True).Assemble().mat
            inverse = matrix.Inverse(inverse="sparsecholesky")
            for _ in range(steps):
                m.vec.data = (2 * (inverse * (mass * m.vec)).Evaluate() - m.vec).Evaluate()
        return ng.Integrate(m, space.mesh) / ng.Integrate(1, space.mesh)

    return signal


def against_ngsolve() -> Iterator[Row]:
    """It is timed on the three b-values of one direction, with the fewest steps that meet `TOL`."""
    curved = mesh_of(_ball(0.47))
    _, first, cells = np.unique(curved.corners, return_index=True, return_inverse=True)
    points = curved.nodes[:, :4].reshape(-1, 3)[first]
    domain = Domain(skfem.MeshTet(points.T, cells.reshape(-1, 4).T), DIFFUSIVITY)
    start = time.perf_counter()
    found = _signals(domain, 30)
    ours, theirs, signal = time.perf_counter() - start, 0.0, _in_ngsolve(domain)
    unit = DIRECTIONS[0] / np.linalg.norm(DIRECTIONS[0])
    for b, truth in zip(B.ravel(), found[:, 0], strict=True):
        gradient, steps, error = np.sqrt(b / SEQUENCE.b_value()) * unit, 16, np.inf
        while error > TOL:
            start = time.perf_counter()
            error = abs(signal(gradient, steps) - truth)
            elapsed, steps = time.perf_counter() - start, int(1.1 * steps * np.sqrt(error / TOL))
            require("NGSolve's number of steps", steps, 2000)
        theirs += 30 * elapsed
    job = f"90 signals on a ball of {len(points):,} unknowns, with assembly"
    measured = f"{theirs / ours:.0f}× faster ({shown(ours)} against {shown(theirs)})"
    yield Row(job, "NGSolve, stepping each", measured, "30×", theirs / ours >= 30)
