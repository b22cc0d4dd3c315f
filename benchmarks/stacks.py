"""Long stacks of cells, and many modes by finite elements."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from timing import Row, cost, require, shown

from septa import PGSE, FEMSolver, Medium, SpectralSolver

CELLS, SEQUENCE, TOL = (20, 200, 2000), PGSE(10, 30), 1e-8
SOLVERS = {"exact": SpectralSolver, "finite elements": FEMSolver}
# Each question, and how closely the solvers must agree on it.
QUESTIONS: dict[str, tuple[Callable[[Any], Any], float]] = {
    "PGSE": (lambda solver: solver.signal(SEQUENCE, [1, 2]), 2 * TOL),
    "ADC": (lambda solver: solver.adc(SEQUENCE), 2 * TOL),
    "kurtosis": (lambda solver: solver.kurtosis(SEQUENCE), 2 * TOL**0.5),
    "mean squared displacement": (lambda solver: solver.mean_squared_displacement(30), 2 * TOL),
}


def _timed(
    ask: Callable[[Any], Any], solver: type, cells: int, geometry: str = "slab"
) -> tuple[float, Any]:
    medium = Medium.random(cells, 1, widths=(3, 10), diffusivity=(1, 3), permeability=(0.005, 0.05))
    medium, times = medium.replace(geometry=geometry), []
    while sum(times) < 2:
        start = time.perf_counter()
        answer = ask(solver(medium, TOL))
        times.append(time.perf_counter() - start)
    return min(times), answer


def cells() -> Iterator[Row]:
    for question, (ask, allowed) in QUESTIONS.items():
        times, answers = {}, {}
        for name, solver in SOLVERS.items():
            _timed(ask, solver, CELLS[0])
            times[name], answers[name] = zip(*(_timed(ask, solver, n) for n in CELLS), strict=True)
            growth = np.divide(times[name][1:], times[name][:-1])
            yield Row(
                f"{question} to 1e-8, {name}, ten times the cells",
                "20, then 200 cells",
                f"{growth[0]:.1f}×, then {growth[1]:.1f}× the time ({shown(times[name][-1])})",
                "at most 14×",
                growth.max() <= 14,
            )
        exact, elements = map(np.array, answers.values())
        require(question, np.abs(exact - elements).max() / max(np.abs(exact).max(), 1), allowed)
        if question == "PGSE":
            lead = np.divide(times["finite elements"], times["exact"])
            measured = f"{lead.min():.1f}× to {lead.max():.1f}× faster"
            yield Row("that exact PGSE", "finite elements", measured, "1×", lead.min() >= 1)


def shells() -> Iterator[Row]:
    (ask, allowed), answers = QUESTIONS["PGSE"], []
    for name, solver in SOLVERS.items():
        _timed(ask, solver, CELLS[0], "cylinder")
        (few, _), (many, answer) = (_timed(ask, solver, n, "cylinder") for n in CELLS[:2])
        answers.append(answer)
        job, growth = f"PGSE to 1e-8, {name}, 200 shells of a cylinder", many / few
        measured = f"{growth:.1f}× the time ({shown(many)})"
        yield Row(job, "20 shells", measured, "at most 14×", growth <= 14)
    require("PGSE in shells", np.abs(np.subtract(*answers)).max(), allowed)


def many_modes() -> Iterator[Row]:
    medium = Medium.random(100, seed=1, left=0.5)

    def job(count: int) -> np.ndarray:
        return FEMSolver(medium).eigenvalues(count)

    error = np.abs(job(1000) / SpectralSolver(medium).eigenvalues(1000) - 1).max()
    require("finite-element eigenvalues", error, 1e-8)
    name = "1000 finite-element eigenvalues of 100 layers"
    yield cost(name, "100 of them", partial(job, 1000), partial(job, 100), 150, fewest=1)
