"""Write this folder's files. It needs FEniCSx. Run it here:

PYTHONPATH=../../reports/other_solvers python write.py
"""

import numpy as np
from dolfinx import fem, io, mesh
from mpi4py import MPI
from with_fenicsx import solve, tagged_facets

ALONE = MPI.COMM_SELF

for name, resistance in (("right", 0.5), ("slip", 0.55)):
    for cells in (4, 8, 16):
        line = mesh.create_interval(ALONE, 2 * cells, (0, 2))
        with io.VTKFile(ALONE, f"{name}_{cells}.pvd", "w") as file:
            file.write_function(solve(line, resistance, cells**2), 1.0)

# Known functions at two times, beside tags.
for body in (
    mesh.create_unit_interval(ALONE, 3),
    mesh.create_unit_square(ALONE, 2, 2, mesh.CellType.quadrilateral),
    mesh.create_unit_cube(ALONE, 2, 1, 1),
):
    at_nodes = fem.Function(fem.functionspace(body, ("P", 1)), name="u")
    in_cells = fem.Function(fem.functionspace(body, ("DG", 0)), name="w")
    facets = tagged_facets(body)
    facets.name = "facets"
    with io.XDMFFile(ALONE, f"linear_{body.topology.dim}d.xdmf", "w") as file:
        file.write_mesh(body)
        file.write_meshtags(facets, body.geometry)
        for time in (0.5, 2.0):
            for each in (at_nodes, in_cells):
                each.interpolate(lambda x, t=time: t + np.array([1, 2, 3]) @ x)
                file.write_function(each, time)
