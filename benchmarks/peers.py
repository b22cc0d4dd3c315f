"""septa beside its peers and baselines. Each job builds a fresh solver."""

from collections.abc import Iterator
from functools import partial
from itertools import count
from pathlib import Path

import numpy as np
from scipy.linalg import expm
from threadpoolctl import threadpool_limits
from timing import Row, require, seconds, shown, speed_up

from septa import PGSE, Acquisition, FEMSolver, Medium, SpectralSolver, read_protocol
from septa.spectral._spectrum.roots import find_roots
from septa.spectral._spectrum.sweep import stack_of, sweep

RANDOM = Medium.random(100, seed=1, left=0.5)
FIVE = Medium([5, 6, 7.5, 6, 5], [2, 1, 2.5, 1.5, 2], 0.02)


def bracketed(medium: Medium, eigenvalues: np.ndarray, margin: float) -> bool:
    """Whether F, in extended precision and by plain matrix products, changes sign across each."""
    trials = np.outer([1 - margin, 1 + margin], eigenvalues).astype(np.longdouble)
    u, p = np.ones_like(trials), np.full_like(trials, medium.left)
    for width, diffusivity, kappa in zip(
        medium.widths, medium.diffusivity, [*medium.permeability, np.inf], strict=True
    ):
        k = np.sqrt(trials / diffusivity)
        cosine, sine = np.cos(k * width), np.sin(k * width)
        u, p = cosine * u + sine * p / (k * diffusivity), cosine * p - sine * k * diffusivity * u
        size = np.abs(u) + np.abs(p)
        u, p = (u + p / kappa) / size, p / size
    return bool((np.sign(p) == np.outer([1, -1], (-1) ** np.arange(len(eigenvalues)))).all())


def eigenvalues() -> Iterator[Row]:
    from pyslise import Pyslise

    def ours() -> np.ndarray:
        return SpectralSolver(RANDOM).eigenvalues(1000)

    def pyslise() -> list[tuple[int, float]]:
        def potential(x: float) -> float:
            return RANDOM.diffusivity[min(np.searchsorted(RANDOM.edges, x, "right") - 1, 99)]

        problem = Pyslise(
            potential, 0, RANDOM.length, tolerance=1e-8, jumps=RANDOM.edges[1:-1].tolist()
        )
        return problem.eigenvaluesByIndex(0, 1000, (1, 0), (1, 0))

    found, stack = ours(), stack_of(RANDOM)
    require("the count of wrong eigenvalues", not bracketed(RANDOM, found, 1e-13), 0)
    require("pyslise's count", abs(len(pyslise()) - 1000), 0)
    job = "1000 eigenvalues of 100 random layers, to 1e-13"
    yield speed_up(job, "pyslise at 1e-8, on a 100-step potential", ours, pyslise, 10)
    with threadpool_limits(1):
        whole, bare = seconds(ours, partial(sweep, stack, found))
    against = "one of our own vectorised sweeps per eigenvalue, both on one thread"
    yield Row("the same", against, f"{whole / bare:.1f} sweeps", "at most 8", whole / bare <= 8)


def pgse() -> Iterator[Row]:
    sequence, b = PGSE(5, 20), np.linspace(0.05, 5, 100)
    gradients = np.sqrt(b / sequence.b_value())
    truth = FEMSolver(FIVE, 1e-10).signal(sequence, b[9::10])

    def matrices(size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        nodes, weights = np.polynomial.legendre.leggauss(size + 20)
        x = (FIVE.edges[:-1, None] + np.outer(FIVE.widths, nodes + 1) / 2).ravel()
        dx = np.outer(FIVE.widths, weights / 2).ravel()
        modes = SpectralSolver(FIVE).eigenmodes(size)
        values = modes(x)
        return modes.eigenvalues, values * x * dx @ values.T, values @ dx / np.sqrt(FIVE.length)

    def dense(
        rates: np.ndarray, position: np.ndarray, mean: np.ndarray, chosen: np.ndarray
    ) -> np.ndarray:
        after = [expm(-5 * (np.diag(rates) + 1j * g * position)) @ mean for g in chosen]
        return np.abs(after) ** 2 @ np.exp(-15 * rates)

    def ours() -> np.ndarray:
        return SpectralSolver(FIVE, 1e-8).signal(sequence, b)

    require("PGSE", np.abs(ours()[9::10] - truth).max(), 1e-8)
    size = next(
        n
        for n in count(10, 2)
        if np.abs(dense(*matrices(n), gradients[9::10]) - truth).max() <= 1e-8
    )
    with threadpool_limits(1):  # small matrices are faster so
        against = f"one dense `expm` per b-value, with the {size} modes needed"
        yield speed_up(
            "PGSE at 100 b-values, five layers, to 1e-8",
            against,
            ours,
            partial(dense, *matrices(size), gradients),
            40,
        )


def protocol(path: Path | None) -> Iterator[Row]:
    if path is None:  # the shape of the ISBI 2015 scheme: 12 shells of 90 directions, and b = 0
        timings = [
            PGSE(*each[:2], echo_time=each[2])
            for each in ((3, 22, 49), (8, 22, 58), (3, 60, 87), (3, 100, 127))
        ]
        strengths = np.r_[np.zeros(31), np.repeat([0.016, 0.027, 0.07], 90)]
        b = np.concatenate([each.b_value(strengths) for each in timings])
        angles = np.arccos(np.random.default_rng(0).uniform(-1, 1, len(b)))
        rows = Acquisition([each for each in timings for _ in strengths], b, angles)
    else:
        rows = read_protocol(path, length="um", time="ms")

    def ours() -> np.ndarray:
        return SpectralSolver(FIVE, 1e-6).measure(rows)

    def one_by_one() -> list[np.ndarray]:
        solver = SpectralSolver(FIVE, 1e-6)
        return [
            solver.signal(s, b, angle=a)
            for s, b, a in zip(rows.sequences, rows.b, rows.angle, strict=True)
        ]

    checked = range(7, len(rows), 37)
    truth = [
        FEMSolver(FIVE).signal(rows.sequences[i], rows.b[i], angle=rows.angle[i]) for i in checked
    ]
    require("the protocol", np.abs(ours()[checked] - truth).max(), 1e-6)
    job = f"{len(rows)} rows of {path.name if path else 'a made-up protocol'}, D differing, to 1e-6"
    yield speed_up(job, "solving row by row", ours, one_by_one, 5)


def transient() -> Iterator[Row]:
    import pde

    medium = Medium([0.3, 0.4, 0.3], [1, 0.1, 0.5], np.inf, left=np.inf, right=np.inf)
    grid = pde.CartesianGrid([[0, 1]], 100)
    x, end = grid.axes_coords[0], 0.5
    exact = SpectralSolver(medium).evolve(x, end, left_value=1.0)
    cells = medium.diffusivity[np.searchsorted(medium.edges, x) - 1]
    faces = 2 / (1 / np.r_[cells[0], cells] + 1 / np.r_[cells, cells[-1]]) * 100**2

    class Layered(pde.PDEBase):
        """Harmonic means at the faces, as plain array code: py-pde's quickest form here."""

        def evolution_rate(self, state: pde.ScalarField, t: float = 0) -> pde.ScalarField:
            u = state.data
            return pde.ScalarField(grid, np.diff(faces * np.diff(np.r_[2 - u[0], u, -u[-1]])))

    def theirs() -> np.ndarray:
        options = {
            "solver": "scipy",
            "method": "BDF",
            "rtol": 1e-5,
            "atol": 1e-7,
            "backend": "numpy",
        }
        return Layered().solve(pde.ScalarField(grid, 0.0), end, tracker=None, **options).data

    def ours() -> np.ndarray:
        return FEMSolver(medium, 1e-8).evolve(x, end, left_value=1.0)

    require("the transient", np.abs(ours() - exact).max(), 1e-8)
    against = f"py-pde with 100 cells (error {np.abs(theirs() - exact).max():.0e})"
    yield speed_up(
        "a driven three-layer transient by finite elements, to 1e-8", against, ours, theirs, 1
    )


def small_job() -> Iterator[Row]:
    stack = stack_of(FIVE)
    whole, kernel = seconds(
        lambda: SpectralSolver(FIVE).eigenvalues(20), partial(find_roots, stack, 0, 20), budget=1
    )
    require(
        "20 eigenvalues",
        np.abs(SpectralSolver(FIVE).eigenvalues(20) - FEMSolver(FIVE).eigenvalues(20)).max(),
        1e-7,
    )
    allowed = 2 * kernel + 100e-6
    yield Row(
        "a solver and 20 eigenvalues of five layers",
        f"its compiled kernel ({shown(kernel)})",
        shown(whole),
        f"at most {shown(allowed)}",
        whole <= allowed,
    )
