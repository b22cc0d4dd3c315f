"""The general solver: a desorption against finite volumes, and growth with the size."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import skfem
from scipy import sparse
from scipy.integrate import solve_ivp
from timing import Row, cost, peak_bytes, require, speed_up

from septa import Coupled, Domain, FEMSolver, Formula, Immobile, Medium, MeshSolver

PLACES, TIMES = np.array([0, 0.2, 0.7]), np.array([6.0, 9, 12])
_NAMED = {"T": "300 + 20*t", "D": "40*exp(-2300/T)"}
_RATES = {("mobile", "trap"): "500*D*(1.2 - trap)", ("trap", "mobile"): "1e9*exp(-10000/T)"}


def _ours(tol: float) -> np.ndarray:
    foil = Medium([1], Formula("D", _NAMED), left=Formula("30*mobile"))
    rates = {pair: Formula(text, _NAMED) for pair, text in _RATES.items()}
    solver = FEMSolver(Coupled({"mobile": foil, "trap": Immobile()}, rates), tol)
    found = solver.evolve(PLACES, TIMES[:, None], {"trap": Formula("exp(-4*x^2)")})
    return np.array(list(found.values()))


def _volumes(cells: int, rtol: float) -> np.ndarray:
    """Centred on the nodes, of which the places are some. The Jacobian is exact."""
    x, sizes = np.linspace(0, 1, cells + 1), np.r_[0.5, np.ones(cells - 1), 0.5] / cells
    slope = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(cells, cells + 1))
    laplacian = (sparse.diags_array(-cells / sizes) @ slope.T @ slope).tocsr()
    face = np.r_[30 / sizes[0], np.zeros(cells)]

    def parts(t: float, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, float, float]:
        temperature = 300 + 20 * t
        rates = 40 * np.exp(-2300 / temperature), 1e9 * np.exp(-10000 / temperature)
        return y[: cells + 1], y[cells + 1 :], *rates

    def change(t: float, y: np.ndarray) -> np.ndarray:
        mobile, trap, d, release = parts(t, y)
        taken = 500 * d * (1.2 - trap) * mobile - release * trap
        return np.concatenate([d * (laplacian @ mobile) - face * mobile**2 - taken, taken])

    def jacobian(t: float, y: np.ndarray) -> sparse.csc_array:
        mobile, trap, d, release = parts(t, y)
        a, b = 500 * d * (1.2 - trap), 500 * d * mobile + release
        own = [np.r_[-a - 2 * face * mobile, -b], a, b]
        first = [np.r_[d * laplacian.diagonal(k), np.zeros(cells + 1)] for k in (0, -1, 1)]
        offsets = [0, -1, 1, -cells - 1, cells + 1]
        return sparse.diags_array(
            [own[0] + first[0], *first[1:], *own[1:]], offsets=offsets
        ).tocsc()

    start = np.r_[0 * x, np.exp(-4 * x**2)]
    found = solve_ivp(
        change, (0, 12), start, "BDF", TIMES, jac=jacobian, rtol=rtol, atol=rtol / 100
    )
    return found.y.reshape(2, cells + 1, -1)[:, np.rint(PLACES * cells).astype(int)].swapaxes(1, 2)


def desorption() -> Iterator[Row]:
    """Each side gets the loosest tolerance, and the fewest cells, that reach the accuracy."""
    truth = (4 * _volumes(4000, 1e-12) - _volumes(2000, 1e-12)) / 3

    def error(found: np.ndarray) -> float:
        return float((np.abs(found - truth) / truth.max(axis=(1, 2), keepdims=True)).max())

    def loosest(job: Callable[[float], np.ndarray], accuracy: float) -> Callable[[], np.ndarray]:
        tolerances = accuracy * 10 ** np.arange(4, -3, -0.5)
        return partial(job, next(k for k in tolerances if k < 0.1 and error(job(k)) <= accuracy))

    require("the desorption", error(_ours(1e-10)), 1e-9)
    coarse = error(_volumes(1000, 1e-11))
    for accuracy, target in (1e-6, 1), (1e-8, 5):
        cells = 10 * int(np.ceil(100 * np.sqrt(coarse / (0.7 * accuracy))))
        yield speed_up(
            f"a desorption through a trap that fills, to {accuracy:g}",
            f"SciPy's BDF on {cells} finite volumes",
            loosest(_ours, accuracy),
            loosest(partial(_volumes, cells), accuracy),
            target,
        )


def _on_a_stack(layers: int) -> np.ndarray:
    stack = Medium.random(layers, 1, widths=(0.5 / layers, 2 / layers), permeability=layers)
    return FEMSolver(stack, 1e-6).evolve(0.2, [0.1, 1], 1, left_flux=1, source=Formula("-u^2"))


def _on_a_mesh(across: int) -> np.ndarray:
    mesh = skfem.MeshTri.init_tensor(*[np.linspace(0, 1, across + 1)] * 2)
    plate = Domain(mesh, conductivity=Formula("1 + u"), boundary=3)
    return MeshSolver(plate, 2, 1e-5).evolve([0.3, 0.4], 0.2, boundary_value=Formula("x*t"))


def tenfold() -> Iterator[Row]:
    for job, against, run, sizes, most in [
        ("a reaction of second order in 1000 layers", "100 layers", _on_a_stack, (1000, 100), 15),
        ("k(u) in time, on 20,000 triangles", "2048 triangles", _on_a_mesh, (100, 32), 30),
    ]:
        many, few = (partial(run, each) for each in sizes)
        yield cost(job, against, many, few, most, fewest=1)
        ratio = peak_bytes(many) / peak_bytes(few)
        yield Row(job, against, f"{ratio:.1f}× the memory", "at most 12×", ratio <= 12)
