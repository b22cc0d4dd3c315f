"""Solve wall.toml with FiPy, and save each level as FiPy does, in the current folder.

python with_fipy.py            resistances in series at the contact
python with_fipy.py 0.505      the same, with a slip of 1% in the contact resistance
septa check wall.toml fipy_*.tsv --order 2
"""

import sys

import numpy as np
from fipy import (
    CellVariable,
    DiffusionTerm,
    FaceVariable,
    Grid1D,
    LinearLUSolver,
    TransientTerm,
    TSVViewer,
)


def solve(cells: int, contact: float) -> CellVariable:
    mesh = Grid1D(nx=2 * cells, dx=1 / cells)
    (centres,), (faces,) = mesh.cellCenters.value, mesh.faceCenters.value
    conductivity = np.where(faces < 1, 1, 0.25)
    conductivity[cells] = 1 / (0.5 / 1 + 0.5 / 0.25 + contact * cells)
    capacity = CellVariable(mesh, value=np.where(centres < 1, 1.0, 2.0))
    temperature = CellVariable(mesh, name="temperature", value=0.0)
    temperature.constrain(1.0, mesh.facesLeft)
    equation = TransientTerm(capacity) == DiffusionTerm(FaceVariable(mesh, value=conductivity))
    # Backward Euler is first order, so the step falls as the square of the cell.
    for _ in range(cells**2):
        equation.solve(temperature, dt=1 / cells**2, solver=LinearLUSolver(tolerance=1e-14))
    return temperature


if __name__ == "__main__":
    for cells in (5, 10, 20, 40):
        contact = float(sys.argv[1]) if sys.argv[1:] else 0.5
        TSVViewer(solve(cells, contact)).plot(f"fipy_{cells}.tsv")
