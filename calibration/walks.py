"""Narrow-pulse signals of walkers on a lattice across the layers. They share nothing with septa."""

import numpy as np
from scipy.linalg import expm

from calibration.problems import Problem
from calibration.solvers import Output, Plan, signal, system_of
from septa import Acquisition, Case, NarrowPulse, Scan

_CELLS, _LOOKS, _DIRECTIONS = 40, 32, 30


def relaxed_signal(problem: Problem, plan: Plan, refinement: float) -> Output:
    table = signal(problem, plan, refinement).table
    if problem.slip == "normalised":
        table["signal"] /= signal(problem, plan._replace(b=np.zeros(1)), refinement).table["signal"]
    return Output(table)


def _protocol(plan: Plan) -> tuple[np.ndarray, np.ndarray]:
    """Three shells, each on Fibonacci's spiral over half a sphere."""
    k = np.arange(_DIRECTIONS) + 0.5
    x, angles = k / _DIRECTIONS, np.pi * (1 + 5**0.5) * k
    directions = np.c_[x, np.sqrt(1 - x**2) * np.cos(angles), np.sqrt(1 - x**2) * np.sin(angles)]
    return np.repeat(plan.b[[0, 2, 4]], _DIRECTIONS), np.tile(directions, (3, 1))


def directions_case(problem: Problem, plan: Plan) -> Case:
    b, directions = _protocol(plan)
    rows = Acquisition(NarrowPulse(plan.times[-1]), b, directions=directions)
    return Case(problem.medium, scans=[Scan(rows)])


def _displacements(problem: Problem, time: float, random: np.random.Generator) -> np.ndarray:
    """Along the layers a walker spreads by the diffusivity of those in which it is seen."""
    system, count = system_of(problem, _CELLS, 0), 5 * int(10 ** random.uniform(2.7, 3.7))
    start = system.mass.diagonal() * (system.layer == 0 if problem.slip == "first layer" else 1)
    rates = -system.stiffness / system.mass.diagonal()[:, None]
    if problem.slip == "one-sided":  # it leaves the first layer a quarter as readily as it should
        last = _CELLS - 1
        rates[last, [last, last + 1]] += np.array([0.75, -0.75]) * rates[last, last + 1]
    odds = np.cumsum(np.maximum(expm(rates * time / _LOOKS), 0), axis=1)
    # The rows are laid end to end, so that one search moves every walker.
    ladder = (odds / odds[:, -1:] + np.arange(len(odds))[:, None]).ravel()
    path = [random.choice(len(start), count, p=start / start.sum())]
    for _ in range(_LOOKS):
        path.append(np.searchsorted(ladder, path[-1] + random.random(count)) % len(odds))
    spread = 2 * np.trapezoid(problem.diffusivity[system.layer[path]], dx=time / _LOOKS, axis=0)
    along = np.sqrt(spread)[:, None] * random.standard_normal((count, 2))
    return np.c_[system.x[path[-1]] - system.x[path[0]], along]


def in_directions(problem: Problem, plan: Plan, refinement: float, seeds: int = 0) -> Output:
    """All rows share the walkers. With `seeds`, the standard error is the scatter of that many
    runs."""
    (b, directions), time = _protocol(plan), plan.times[-1]
    moves = _displacements(problem, time, np.random.default_rng(plan.seed))
    echoes = np.cos(np.sqrt(b / time)[:, None] * directions @ moves.T)
    samples = echoes.reshape(len(b), seeds, -1).mean(axis=2) if seeds else echoes
    stderr = samples.std(axis=1, ddof=1) / np.sqrt(samples.shape[1])
    return Output(
        {"measurement": np.arange(len(b)), "signal": echoes.mean(axis=1), "stderr": stderr}
    )
