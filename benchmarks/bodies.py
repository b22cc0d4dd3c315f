"""Shells and meshes."""

import time
from collections.abc import Iterator
from functools import partial

import numpy as np
from timing import Row, cost, require, shown, speed_up

from septa import PGSE, Domain, FEMSolver, Medium, MeshSolver, SpectralSolver

# The geometry, the cells' size and order; then the most unknowns and the errors allowed.
MESHES = (
    ("cylinder", 0.46, 2, 7000, 9e-6, 1.4e-7),
    ("cylinder", 0.23, 3, 55_000, 1.2e-8, 8e-10),
    ("sphere", 1.125, 2, 36_000, 9e-5, 5e-6),
)


def three_shells() -> Iterator[Row]:
    from anaflow import ext_grf

    edges, conductivity, capacity = np.array([0.1, 1, 2, 4]), np.array([1, 0.1, 2]), [1, 2, 0.5]
    around_a_well = Medium(
        np.diff(edges),
        conductivity / capacity,
        np.inf,
        right=np.inf,
        capacity=capacity,
        geometry="cylinder",
        inner_radius=edges[0],
    )
    r, t = np.linspace(0.12, 3.9, 50), np.geomspace(0.5, 100, 20)

    def ours(solver: type = SpectralSolver) -> np.ndarray:
        return solver(around_a_well, 1e-10).evolve(
            r, t[:, None], left_flux=1 / (2 * np.pi * edges[0])
        )

    def theirs() -> np.ndarray:
        return ext_grf(t, r, capacity, conductivity, edges, rate=1)

    truth = ours(FEMSolver)
    error, their_error = (np.abs(job() - truth).max() / truth.max() for job in (ours, theirs))
    require("u in three shells", error, 1e-10)
    job = "u in three shells at 20 times × 50 radii, to 1e-10"
    yield speed_up(job, f"AnaFlow at its defaults (error {their_error:.0e})", ours, theirs, 1)


def many_shells() -> Iterator[Row]:
    def eigenvalues(layers: int, geometry: str) -> np.ndarray:
        medium = Medium.random(layers, seed=1, right=0.5).replace(geometry=geometry)
        return SpectralSolver(medium).eigenvalues(1000)

    for geometry in ("cylinder", "sphere"):
        shells, slabs = (partial(eigenvalues, 100, each) for each in (geometry, "slab"))
        yield cost(
            f"1000 eigenvalues of 100 shells of a {geometry}", "100 slabs", shells, slabs, 30
        )
    many, few = (partial(eigenvalues, layers, "cylinder") for layers in (1000, 100))
    yield cost("1000 eigenvalues of 1000 shells", "100 shells", many, few, 14)


def meshes() -> Iterator[Row]:
    sequence = PGSE(10, 10)
    for geometry, size, order, unknowns, *allowed in MESHES:
        medium = Medium([5, 2.5, 2.5], 2, 0.05, geometry=geometry)
        exact, solver = SpectralSolver(medium), MeshSolver(Domain.of(medium, size), order)
        start = time.perf_counter()
        eigenvalues, signal = solver.eigenvalues(20), solver.signal(sequence, 1.0)
        elapsed = time.perf_counter() - start
        errors = (
            np.abs(eigenvalues[1:] / exact.eigenvalues(20, "all")[1:] - 1).max(),
            abs(signal - exact.signal(sequence, 1.0)),
        )
        yield Row(
            f"20 eigenvalues and a PGSE signal, meshed {geometry}s of order {order}",
            "the exact values",
            f"{errors[0]:.1e} and {errors[1]:.1e} with {solver.unknowns:,} unknowns "
            f"({shown(elapsed)})",
            f"{allowed[0]:g} and {allowed[1]:g} with {unknowns:,}",
            solver.unknowns <= unknowns and np.less_equal(errors, allowed).all(),
        )
