"""Solve wall.toml on a strip with FEniCSx, and save each level as FEniCSx does, in this folder.

python with_fenicsx.py            discontinuous elements, whose jump at the contact is physical
python with_fenicsx.py 0.505      the same, with a slip of 1% in the contact resistance
septa check wall.toml fenicsx_*.pvd --order 2
"""

import sys

import numpy as np
import ufl
from dolfinx import fem, io, mesh
from dolfinx.fem.petsc import LinearProblem
from mpi4py import MPI
from ufl import avg, dot, grad, jump

INSIDE, CONTACT, HELD = 1, 2, 3


def tagged_facets(body: mesh.Mesh) -> mesh.MeshTags:
    dimension = body.topology.dim - 1
    body.topology.create_connectivity(dimension, dimension + 1)
    facets = np.arange(body.topology.index_map(dimension).size_local, dtype=np.int32)
    tags = np.full(len(facets), INSIDE, np.int32)
    for tag, place in ((CONTACT, 1), (HELD, 0)):
        tags[mesh.locate_entities(body, dimension, lambda x, at=place: np.isclose(x[0], at))] = tag
    return mesh.meshtags(body, dimension, facets, tags)


def solve(body: mesh.Mesh, resistance: float, steps: int) -> fem.Function:
    """By the symmetric interior penalty method, and backward Euler up to t = 1."""
    space, facets = fem.functionspace(body, ("DG", 1)), tagged_facets(body)
    conductivity, capacity = (fem.Function(fem.functionspace(body, ("DG", 0))) for _ in range(2))
    conductivity.interpolate(lambda x: np.where(x[0] < 1, 1, 0.25))
    capacity.interpolate(lambda x: np.where(x[0] < 1, 1.0, 2.0))
    temperature, u, v = (
        fem.Function(space, name="T"),
        ufl.TrialFunction(space),
        ufl.TestFunction(space),
    )
    between, outside = (ufl.Measure(kind, body, subdomain_data=facets) for kind in ("dS", "ds"))
    n, penalty = ufl.FacetNormal(body), 20 * conductivity / ufl.CellDiameter(body)
    rate, kappa = (fem.Constant(body, float(each)) for each in (steps, 1 / resistance))
    du, dv = conductivity * grad(u), conductivity * grad(v)
    form = (
        (rate * capacity * (u - temperature) * v + dot(du, grad(v))) * ufl.dx
        + kappa * jump(u) * jump(v) * between(CONTACT)
        + avg(penalty) * jump(u) * jump(v) * between(INSIDE)
        - (dot(avg(du), jump(v, n)) + dot(avg(dv), jump(u, n))) * between(INSIDE)
        + ((u - 1) * (penalty * v - dot(dv, n)) - dot(du, n) * v) * outside(HELD)
    )
    direct = {"ksp_type": "preonly", "pc_type": "lu"}
    step = LinearProblem(*ufl.system(form), petsc_options=direct, petsc_options_prefix="wall")
    for _ in range(steps):
        temperature.x.array[:] = step.solve().x.array
    return temperature


if __name__ == "__main__":
    for cells in (5, 10, 20, 40):
        strip = mesh.create_rectangle(MPI.COMM_SELF, [(0, 0), (2, 0.4)], (2 * cells, cells // 2))
        # Backward Euler is first order, so the step falls as the square of the cell.
        found = solve(strip, float(sys.argv[1]) if sys.argv[1:] else 0.5, steps=cells**2)
        with io.VTKFile(strip.comm, f"fenicsx_{cells}.pvd", "w") as file:
            file.write_function(found, 1.0)
