"""Mesh half of a square block around a lined pipe, solve cases/monoblock.toml, and draw it."""

from pathlib import Path

import meshio
import numpy as np
import skfem
from matplotlib.figure import Figure

from septa import MeshSolver, read_case

HERE = Path(__file__).parent
# In mm: the radii of the pipe's two faces and of the liner, and half the block's side.
RADII, HALF_SIDE = [6, 7.5, 8.5], 14
REGIONS, BOUNDARIES = ["pipe", "liner", "armour"], ["coolant", "plasma"]


def placed(ring: np.ndarray, turn: np.ndarray) -> np.ndarray:
    """The rings 0 to 2 are the circles, and 5 is the block's outline."""
    way = np.array([np.sin(np.pi * turn), np.cos(np.pi * turn)])
    # Along each side, the outline's nodes are evenly spaced.
    outline = [np.interp(turn, [0, 0.25, 0.75, 1], k) for k in ([0, 1, 1, 0], [1, 1, -1, -1])]
    share = np.clip((ring - 2) / 3, 0, 1)
    return (1 - share) * np.interp(ring, range(3), RADII) * way + share * HALF_SIDE * np.array(
        outline
    )


def write_mesh() -> None:
    grid = skfem.MeshTri2.from_mesh(skfem.MeshTri.init_tensor(range(6), np.linspace(0, 1, 13)))
    ring, turn = grid.p[:, grid.facets].mean(axis=1)
    facets = [np.flatnonzero(ring == 0), np.flatnonzero((ring == 5) & (turn < 0.25))]
    lines = np.vstack([grid.facets, grid.dofs.facet_dofs]).T[np.concatenate(facets)]
    tags = [
        np.minimum(grid.p[0, grid.t].min(axis=0), 2).astype(int) + 1,
        np.repeat([4, 5], list(map(len, facets))),
    ]
    names = {name: [k + 1, 1 + (name in REGIONS)] for k, name in enumerate(REGIONS + BOUNDARIES)}
    meshio.Mesh(
        placed(*grid.doflocs).T.round(12),
        [("triangle6", grid.dofs.element_dofs.T), ("line3", lines)],
        cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags},
        field_data=names,
    ).write(HERE / "cases" / "monoblock.msh", "gmsh22", binary=False, float_fmt=".12g")


def draw() -> None:
    case = read_case(HERE / "cases" / "monoblock.toml")
    fields = MeshSolver(case.medium).field(np.inf, **case.requests[0].options)
    x, y = placed(*np.meshgrid(np.linspace(0.01, 4.99, 61), np.linspace(0.001, 0.999, 97)))
    figure = Figure((7, 4), layout="constrained")
    for ax, (name, field) in zip(figure.subplots(1, 2), fields.items(), strict=True):
        values = field(1e-3 * np.c_[x.ravel(), y.ravel()]).reshape(x.shape)
        figure.colorbar(ax.contourf(x, y, values, 14), label="T (K)" if name == "T" else name)
        for ring in 1, 2:
            ax.plot(*placed(ring, np.linspace(0, 1, 50)), "w", linewidth=0.8)
        ax.set(aspect=1, xlim=(0, HALF_SIDE), xlabel="x (mm)", ylabel="y (mm)")
    figure.savefig(HERE / "figures" / "monoblock.png", dpi=110)


if __name__ == "__main__":
    write_mesh()
    draw()
