"""Independent values, from 120-digit arithmetic and dense Legendre–Galerkin matrices.

Eigenvalues are good to the last digit, time-dependent values to 1e-15 of their scale, and the
finite-pulse signals to 1e-9.
"""

import json
from pathlib import Path

import numpy as np
import pytest

from septa import SpectralSolver
from septa.spectral._signals.gradients import Gradients

VALUES = json.loads((Path(__file__).parent / "reference_values.json").read_text())
MEDIA = [pytest.param(entry, id=entry["name"]) for entry in VALUES["media"]]
SIGNALS = [
    pytest.param(entry, id=f"{entry['sequence']}-{n}") for n, entry in enumerate(VALUES["signals"])
]
QUANTITIES = [
    pytest.param(entry, quantity, id=f"{quantity}-{entry['name']}")
    for entry in VALUES["media"]
    for quantity in ("propagator", "survival", "exit_density", "mean_exit_time", "evolve")
    if quantity in entry
]


FIELD = Path(__file__).with_name("field")


def close(actual, expected, atol=0.0, rtol=0.0):
    np.testing.assert_allclose(actual, expected, rtol=rtol, atol=atol, equal_nan=False)


def gauss_points(medium, count):
    """Points and weights for ∫ w · dx."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    x = medium.edges[:-1, None] + np.outer(medium.widths, nodes + 1) / 2
    return x.ravel(), np.outer(medium.widths * medium.capacity, weights / 2).ravel()


def slope(sizes, errors):
    return np.polyfit(np.log(sizes), np.log(np.abs(errors)), 1)[0]


def plan_of(medium, sequence, tol=1e-10, **keywords):
    """The plan by which the exact solver would compute that signal."""
    solver, plans = SpectralSolver(medium, tol), []

    def record(problem):
        plans.append(solver._method.plan(problem, Gradients(problem.normal, problem.transverse)))
        return np.zeros((1, medium.layers if problem.per_layer else 1, len(problem.normal)))

    solver._precess = record
    solver.signal(sequence, **keywords)
    return plans.pop()
