"""Small signals, their derivatives and a fit, beside the script that they replace."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import plain_script
from scipy.linalg import expm
from scipy.optimize import least_squares
from threadpoolctl import threadpool_limits
from timing import Row, cost, require, speed_up

from septa import PGSE, FEMSolver, Medium, SpectralSolver
from septa.spectral import signal_sensitivities
from septa.spectral._sensitivities import _solver_for

# In µm and ms: a cell in a shell of bath, under b-values up to 6 ms/µm².
RADIUS, OUTER, DIFFUSIVITY, PERMEABILITY, TOL = 3.0, 6.0, [1.0, 2.0], 0.02, 1e-5
DELTA, SEPARATIONS = 10, (15, 25, 40, 60)
SEQUENCES = [PGSE(DELTA, each) for each in SEPARATIONS]
GRADIENTS = np.linspace(0.2, 1, 5) * (6 / SEQUENCES[-1].b_value()) ** 0.5
START = np.log([2.2, 0.05])


def _cell(geometry: str, radius: float = RADIUS, permeability: float = PERMEABILITY) -> Medium:
    return Medium([radius, OUTER - radius], DIFFUSIVITY, permeability, geometry=geometry)


def _signals(geometry: str, kind: type = SpectralSolver, tol: float = TOL) -> np.ndarray:
    solver = kind(_cell(geometry), tol)
    return np.real([solver.signal(each, gradient=GRADIENTS) for each in SEQUENCES])


def _by_script(
    geometry: str, radius: float = RADIUS, permeability: float = PERMEABILITY
) -> np.ndarray:
    pulses = DELTA, SEPARATIONS, GRADIENTS, geometry == "sphere"
    return plain_script.pgse([radius, OUTER], DIFFUSIVITY, [permeability], *pulses)


def _sensitivities(*cell: object) -> list:
    _solver_for.cache_clear()
    medium = _cell(*cell)
    return [signal_sensitivities(medium, each, gradient=GRADIENTS, tol=TOL) for each in SEQUENCES]


def twenty_signals() -> Iterator[Row]:
    for geometry in ("cylinder", "sphere"):
        ours, theirs = partial(_signals, geometry), partial(_by_script, geometry)
        truth = _signals(geometry, FEMSolver, 1e-8)
        require("20 signals", max(np.abs(each() - truth).max() for each in (ours, theirs)), TOL)
        job = f"20 PGSE signals of a permeable {geometry}, to 1e-5"
        with threadpool_limits(1):
            yield cost(job, "a plain script", ours, theirs, 1.5)
    for geometry in ("slab", "cylinder", "sphere"):
        job = f"those of a {geometry}, with all derivatives"
        with threadpool_limits(1):
            jobs = partial(_sensitivities, geometry), partial(_signals, geometry)
            yield cost(job, "the signals alone", *jobs, 4)


def one_value() -> Iterator[Row]:
    medium, sequence = Medium([5, 6, 7.5], [2, 1, 2.5], 0.02), PGSE(5, 20)
    matrix = np.random.default_rng(0).normal(size=(40, 80)).view(complex)

    def ours() -> complex:
        return complex(SpectralSolver(medium, 1e-6).signal(sequence, 1.0))

    require("one PGSE value", abs(ours() - FEMSolver(medium, 1e-10).signal(sequence, 1.0)), 1e-6)
    with threadpool_limits(1):
        job = "one PGSE value, three layers, to 1e-6"
        yield cost(job, "one complex 40 × 40 `expm`", ours, partial(expm, matrix), 1.5)


def a_fit() -> Iterator[Row]:
    measured = _signals("cylinder") + np.random.default_rng(0).normal(0, 1e-3, (4, 5))

    def ours() -> np.ndarray:
        latest = []

        def residuals(logarithms: np.ndarray) -> np.ndarray:
            latest[:] = _sensitivities("cylinder", *np.exp(logarithms))
            return (np.real([each.signal for each in latest]) - measured).ravel()

        def jacobian(logarithms: np.ndarray) -> np.ndarray:
            rows = [np.c_[each.widths @ [1, -1], each.permeability] for each in latest]
            return np.vstack(rows).real * np.exp(logarithms)

        return least_squares(residuals, START, jacobian, bounds).x

    def theirs() -> np.ndarray:
        def residuals(logarithms: np.ndarray) -> np.ndarray:
            return (_by_script("cylinder", *np.exp(logarithms)) - measured).ravel()

        return least_squares(residuals, START, bounds=bounds, diff_step=1e-5).x

    bounds = np.log([[1, 1e-4], [5.5, 1]])
    require("the fit", np.abs(ours() - theirs()).max(), 1e-3)
    with threadpool_limits(1):
        job = "a fit of that cylinder's radius and permeability, by `least_squares`"
        yield speed_up(job, "the same with the script", ours, theirs, 1)
