"""Solve foil.toml with FESTIM 2, and save each level as FESTIM does, in this folder.

python with_festim.py             a trap that fills, under a ramp of the temperature
python with_festim.py 1.02        the same, with a density of traps that is 2% too high
septa check foil.toml festim_*.xdmf --order 2
"""

import sys

import festim
import numpy as np


def solve(cells: int, density: float) -> None:
    metal = festim.Material(D_0=20, E_D=0.2)
    foil = festim.VolumeSubdomain1D(1, [0, 1], metal)
    faces = [festim.SurfaceSubdomain1D(2 + x, x) for x in (0, 1)]
    mobile, trapped = festim.Species("mobile"), festim.Species("trapped", mobile=False)
    empty = festim.ImplicitSpecies(density, [trapped])
    rates = {"k_0": 400, "E_k": 0.2, "p_0": 1e4, "E_p": 0.4}
    values = [lambda t: 1 - np.exp(-4 * t * t), 0]
    model = festim.HydrogenTransportProblem(
        mesh=festim.Mesh1D(np.linspace(0, 1, cells + 1)),
        subdomains=[foil, *faces],
        species=[mobile, trapped],
        reactions=[festim.Reaction([mobile, empty], volume=foil, product=trapped, **rates)],
        temperature=lambda t: 400 + 100 * t,
        boundary_conditions=[
            festim.FixedConcentrationBC(face, value, mobile)
            for face, value in zip(faces, values, strict=True)
        ],
        exports=[
            festim.XDMFExport(f"festim_{each.name}_{cells}.xdmf", each)
            for each in (mobile, trapped)
        ],
        # Backward Euler is of first order, so its steps fall as the square of the cells.
        settings=festim.Settings(1e-13, 1e-13, final_time=2, stepsize=8 / cells**2),
    )
    model.show_progress_bar = False
    model.initialise()
    model.run()


if __name__ == "__main__":
    for cells in (16, 32, 64):
        solve(cells, float(sys.argv[1]) if sys.argv[1:] else 1.0)
