"""Flow and coupled fields: growth with the layers, and a breakthrough curve."""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.linalg.lapack import dgttrf, dgttrs
from timing import Row, cost, require, speed_up

from septa import Coupled, FEMSolver, Immobile, Medium, SpectralSolver

# The Péclet number is 100.
COLUMN = Medium([0.4, 0.2, 0.4], [0.01, 0.005, 0.0125], np.inf, capacity=[1, 2, 0.8], flow=1)
TIMES = np.linspace(0.01, 2, 200)


def _trapping(solver: type, layers: int) -> dict[str, np.ndarray]:
    medium = Medium.random(
        layers, 1, widths=(0.5 / layers, 2 / layers), permeability=layers, flow=5
    )
    body = Coupled({"u": medium, "trap": Immobile()}, {("u", "trap"): 30, ("trap", "u"): 10})
    return solver(body).evolve(medium.edges[-1], [0.2, 0.5], left_value={"u": 1})


def _chain(solver: type, fields: int) -> dict[str, np.ndarray]:
    media = {f"u{k}": Medium([1, 1, 1], 1 + k / fields, 2, right=np.inf) for k in range(fields)}
    rates = {pair[::way]: 3 for pair in pairwise(media) for way in (1, -1)}
    return solver(Coupled(media, rates)).evolve(1.5, [0.1, 1], right_value={"u0": 1})


def tenfold() -> Iterator[Row]:
    for name, solver in (("exact", SpectralSolver), ("finite elements", FEMSolver)):
        many, few = (partial(_trapping, solver, layers) for layers in (300, 30))
        yield cost(f"u with flow and a trap in 300 layers, {name}", "30 layers", many, few, 14)
        # Blocks of n fields have n² entries, and take n³ operations to eliminate.
        many, few = (partial(_chain, solver, fields) for fields in (20, 2))
        yield cost(f"u of 20 mobile fields, {name}", "2 fields", many, few, 100)


def _central_differences(cells: int) -> tuple[list[np.ndarray], np.ndarray]:
    """The diagonals of A and the b of u' = A u + b, on equal cells."""
    layer = np.searchsorted(COLUMN.edges[1:-1], (np.arange(cells) + 0.5) / cells)
    mass, half = (
        COLUMN.capacity[layer] / cells,
        1 / (2 * cells * (COLUMN.capacity * COLUMN.diffusivity)[layer]),
    )
    passing = 1 / (half[:-1] + half[1:])
    forwards, backwards = passing + 0.5, passing - 0.5
    main = -np.r_[0, backwards] - np.r_[forwards, 1]
    return [forwards / mass[1:], main / mass, backwards / mass[:-1]], np.eye(1, cells)[0] / mass


def _by_lines(cells: int) -> np.ndarray:
    diagonals, inflow = _central_differences(cells)
    rates = sparse.diags_array(diagonals, offsets=[-1, 0, 1], format="csc")
    settings = {"jac": rates, "rtol": 1e-5, "atol": 1e-6}
    return solve_ivp(
        lambda _, u: rates @ u + inflow, (0, 2), 0 * inflow, "BDF", TIMES, **settings
    ).y[-1]


def _crank_nicolson(cells: int, steps: int) -> np.ndarray:
    """With so many steps between two times asked."""
    (lower, main, upper), inflow = _central_differences(cells)
    half, u, found = TIMES[0] / steps / 2, 0 * inflow, []
    *factors, _ = dgttrf(-half * lower, 1 - half * main, -half * upper)
    for _ in TIMES:
        for _ in range(steps):
            u = 2 * dgttrs(*factors, u + half * inflow)[0] - u
        found.append(u[-1])
    return np.array(found)


def breakthrough() -> Iterator[Row]:
    """Each rival has the fewest cells and steps, of those tried, that reach 1e-4."""

    def ours() -> np.ndarray:
        return SpectralSolver(COLUMN).evolve(1, TIMES, left_value=1)

    exact, counts = ours(), (200, 300, 400, 500, 600, 800, 1000, 1500)
    require(
        "septa",
        np.abs(FEMSolver(COLUMN).evolve(1, TIMES[::40], left_value=1) - exact[::40]).max(),
        1e-7,
    )
    pairs = sorted(((cells, steps) for cells in counts for steps in range(1, 9)), key=np.prod)
    # The second is written for this one problem, with its step tuned against the exact answer.
    for name, jobs in {
        "SciPy's BDF": [partial(_by_lines, cells) for cells in counts],
        "tuned Crank–Nicolson steps in LAPACK": [partial(_crank_nicolson, *each) for each in pairs],
    }.items():
        theirs = next(each for each in jobs if np.abs(each() - exact).max() <= 1e-4)
        job = "a breakthrough curve of 200 times, three layers, Péclet number 100"
        yield speed_up(
            job, f"{theirs.args[0]} finite volumes and {name}, to 1e-4", ours, theirs, 10
        )
