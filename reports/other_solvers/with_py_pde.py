"""Solve slab.toml with py-pde, and save each level's storage as arrays, in the current folder.

python with_py_pde.py
septa check slab.toml pde_*.npz --order 2
"""

import numpy as np
from pde import PDE, CartesianGrid, MemoryStorage, ScalarField

TIMES = [0.1, 0.5, 2]


def solve(cells: int) -> dict[str, np.ndarray]:
    grid, storage = CartesianGrid([[0, 1]], cells), MemoryStorage()
    # py-pde's mixed condition is ∂u/∂n + value × u = 0, so its value is K/D.
    ends = {"x-": {"value": 1}, "x+": {"type": "mixed", "value": 2 / 0.5}}
    equation = PDE({"u": "0.5 * laplace(u) - 0.3 * u"}, bc=ends)
    equation.solve(
        ScalarField(grid),
        TIMES[-1],
        dt=0.2 / cells**2,
        solver="euler",
        adaptive=False,
        backend="numpy",
        tracker=storage.tracker(TIMES),
    )
    return {"x": grid.axes_coords[0], "t": np.array(storage.times), "u": np.array(storage.data)}


if __name__ == "__main__":
    for cells in (8, 16, 32, 64):
        np.savez(f"pde_{cells}.npz", **solve(cells))
