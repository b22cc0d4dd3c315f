"""How often a mesh is refused for a front that it cannot carry, by the error that it would have."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np
import skfem
from scipy.special import erfc
from threadpoolctl import threadpool_limits

from calibration.point_values import rough_square
from septa import Domain, Formula, Medium, MeshSolver, SpectralSolver, UnresolvedError
from septa.fem._meshed.solver import tuned

# The largest errors, as shares of the range, that part the rows of the table.
_BOUNDS = 0, 0.03, 0.1, 0.3, np.inf
# At most this share of the first row may be refused; and of the last may be answered, if it moves.
# The error of a step stays in its cells and dies away, as it does in a linear problem.
_MOST_WRONG = 0.05


# A body, a time, the data, and the exact values at some x.
Front = tuple[Domain, float, dict[str, Any], np.ndarray]


def _in_a_flow(mesh: skfem.Mesh, x: np.ndarray, random: np.random.Generator) -> Front:
    """A step enters. The outlet may be held, which gives it a boundary layer."""
    diffusivity, t = 10 ** random.uniform(-3.5, -0.7), random.choice([0.5, 1.2, np.inf])
    ends, decay = {"inlet": np.inf, "outlet": random.choice([0, np.inf])}, random.choice([0, 3])
    mesh = mesh.with_boundaries({"inlet": lambda p: p[0] == -1, "outlet": lambda p: p[0] == 1})
    body = Domain(mesh, diffusivity, boundary=ends, flow=[1, 0], decay=decay)
    column = Medium([2], diffusivity, 0, *ends.values(), flow=1, decay=decay)
    exact = SpectralSolver(column).evolve(x + 1, t, left_value=1)
    return body, t, {"boundary_value": {"inlet": 1}}, exact


def _by_a_reaction(mesh: skfem.Mesh, x: np.ndarray, random: np.random.Generator) -> Front:
    """Nagumo's wave crosses a third of the square."""
    width = 10 ** random.uniform(-2, -0.5)
    wave = "1/(1 + exp((x + 0.4 - {})/" + f"{width}))"
    source = Formula(f"{4 / width}*u*(1 - u)*(u - 0.25)")
    data = {"initial": Formula(wave.format(0)), "boundary_value": Formula(wave.format("t"))}
    exact = 1 / (1 + np.exp((x - 0.3) / width))
    return Domain(mesh, 2 * width, boundary=np.inf), 0.7, data | {"source": source}, exact


def _of_a_step(mesh: skfem.Mesh, x: np.ndarray, random: np.random.Generator) -> Front:
    """A step of the initial state has begun to spread, in the cells away from the walls."""
    place, t = random.uniform(-0.3, 0.3), 10 ** random.uniform(-4.5, -1.5)
    initial = Formula(f"erfc((x - {place})/{0.3 * t**0.5})/2")
    exact = erfc((x - place) / (4.09 * t) ** 0.5) / 2
    return Domain(mesh, Formula("1 + 1e-9*u")), t, {"initial": initial}, exact


_FRONTS = {"in a flow": _in_a_flow, "by a reaction": _by_a_reaction, "of a step": _of_a_step}


def _trial(kind: str, seed: int, index: int) -> tuple[float, bool]:
    """Return the largest error, and whether it is refused."""
    random = np.random.default_rng([seed, index])
    mesh, points = rough_square(random.integers(1, 4), random), random.uniform(-1, 1, (2000, 2))
    body, t, data, exact = _FRONTS[kind](mesh, points[:, 0], random)
    solver, error = MeshSolver(body, random.integers(1, 4), 1e-3), np.inf
    with threadpool_limits(1):
        try:
            error = np.abs(tuned(solver, is_rough=True).evolve(points, t, **data) - exact).max()
            solver.evolve(points, t, **data)
        except UnresolvedError:
            return error, True
    return error, False


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=100, help="of each kind")
    parser.add_argument("--seed", type=int, default=2030)
    options, met = parser.parse_args(), True
    print("| front | largest error | cases | refused |\n|---|---|---|---|")
    for kind in _FRONTS:
        with ProcessPoolExecutor() as pool:
            found = pool.map(partial(_trial, kind, options.seed), range(options.cases))
            errors, is_refused = np.transpose(list(found))
        rows = [is_refused[np.digitize(errors, _BOUNDS[1:-1]) == k] for k in range(4)]
        for low, high, own in zip(_BOUNDS, _BOUNDS[1:], rows, strict=False):
            print(f"| {kind} | {low:g} to {high:g} | {len(own)} | {own.mean():.1%} |")
        missed = 0 if _FRONTS[kind] is _of_a_step else 1 - rows[-1].mean()
        met &= max(rows[0].mean(), missed) <= _MOST_WRONG
    return met


if __name__ == "__main__":
    raise SystemExit(not main())
