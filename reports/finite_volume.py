"""A verification study of a plain finite-volume solver for w ∂u/∂t = (w D u')'.

With resistances in series at each face it is second order. With the arithmetic mean of D where two
layers meet it still converges, and looks plausible, but only at first order: the study catches it.
"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.linalg import eigh_tridiagonal

from septa import Medium, SpectralSolver, plot
from septa.compare import Study, save_table, study

MEDIUM = Medium([1, 0.5, 1.5], [1, 0.05, 2], [np.inf, 2], left=np.inf)
TIME = 2.0
CELLS = [8, 16, 32, 64, 128, 256]


def centres(cells: int) -> np.ndarray:
    return (
        MEDIUM.edges[:-1, None] + np.outer(MEDIUM.widths, np.arange(cells) + 0.5) / cells
    ).ravel()


def finite_volume(cells: int, arithmetic_mean: bool = False) -> np.ndarray:
    """u at the cell centres, from u = 1, with `cells` cells in each layer; exact in time."""
    size, diffusivity = (
        np.repeat(MEDIUM.widths / cells, cells),
        np.repeat(MEDIUM.diffusivity, cells),
    )
    half = size / (2 * diffusivity)
    resistance = half[:-1] + half[1:]
    if arithmetic_mean:
        resistance = (size[:-1] + size[1:]) / (diffusivity[:-1] + diffusivity[1:])
    resistance[cells - 1 :: cells] += 1 / MEDIUM.permeability
    conductance = np.r_[
        1 / half[0], 1 / resistance, 0
    ]  # absorbing on the left, closed on the right
    root = np.sqrt(size)
    rates, vectors = eigh_tridiagonal(
        (conductance[:-1] + conductance[1:]) / size, -conductance[1:-1] / (root[:-1] * root[1:])
    )
    return vectors @ (np.exp(-rates * TIME) * (root @ vectors)) / root


def studies() -> list[Study]:
    def exact(cells: int) -> np.ndarray:
        return SpectralSolver(MEDIUM).evolve(centres(cells), TIME, initial=1.0)

    return [
        study(finite_volume, CELLS, exact, order=2, name="resistances in series"),
        study(
            lambda cells: finite_volume(cells, True), CELLS, exact, order=2, name="arithmetic mean"
        ),
    ]


def main() -> None:
    found, folder = studies(), Path(__file__).parent / "figures"
    figure = Figure(figsize=(10, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2)
    plot.convergence(found, left)
    plot.work_precision(found, right)
    figure.savefig(folder / "finite_volume.png", dpi=120)
    errors = {each.name: [float(f"{error:.3g}") for error in each.errors] for each in found}
    save_table({"cells per layer": CELLS, **errors}, folder / "finite_volume.md")
    print(*found, sep="\n\n")


if __name__ == "__main__":
    main()
