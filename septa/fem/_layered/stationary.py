"""Steady, Helmholtz and periodic problems: one solve per resolution."""

import numpy as np

from septa.fem._layered.fields import Reading, field_change, flux_scale, read
from septa.fem._layered.mesh import graded, wavenumbers
from septa.fem._layered.network import Network
from septa.fem._layered.radiation import radiating_steady_state
from septa.fem._layered.refinement import Settings
from septa.fem._layered.space import Space
from septa.fem._stepping.resolution import Resolution
from septa.model._basics.checks import Floats
from septa.model._stacks.geometry import Points
from septa.model._stacks.measure import end_areas
from septa.model._stacks.medium import Medium
from septa.questions._in_time import State
from septa.questions._layered.problems import Diffusion, resonance
from septa.questions._refinement import converge

# A response this many times the data is that of an eigenvalue, to the precision of the mesh.
_RESONANT = 1e12


def stationary(
    medium: Medium, settings: Settings, problem: Diffusion, points: Points, shift: complex
) -> State:
    evanescent, oscillatory = wavenumbers(medium, -shift.real)
    evanescent = np.hypot(evanescent, np.sqrt(abs(shift.imag) / medium.diffusivity))
    cells = settings.cells(
        medium, lambda: graded(medium, evanescent, oscillatory, 2.0, problem.source.cuts)
    )
    ends, excess = np.array([end.constant for end in problem.ends]), medium.decay + shift

    def solve(level: Resolution) -> Reading:
        space = settings.space(medium, cells, level)
        reaction = space.weighted_mass(excess)[None]
        load = (space.mass @ space.project(problem.source))[None]
        if any(problem.radiation):
            emission = np.array(problem.radiation)
            fields, outflow = radiating_steady_state(space, reaction, load, ends, emission)
        else:
            try:
                network = Network(space, reaction)
            except np.linalg.LinAlgError:
                raise resonance(-shift.real + 0.0) from None
            if not shift.imag and excess.min() < 0:
                _require_off_resonance(space, network, -shift.real, np.abs(excess).max())
            fields, outflow = network.solve(load, ends[None, :2, None], ends[None, 2:, None])
        return read(space, space.probe(points), fields.squeeze(0), outflow.ravel())

    def difference(fine: Reading, coarse: Reading) -> Floats:
        change = np.c_[
            fine.state.flux - coarse.state.flux,
            (fine.state.outflow - coarse.state.outflow) / end_areas(medium).max(),
        ]
        scale = flux_scale(medium, fine, fine.peak, np.abs(excess).max(keepdims=True))
        return np.r_[field_change(medium, fine, coarse, fine.peak), np.abs(change.ravel()) / scale]

    result = converge(
        "stationary field", settings.tol, settings.levels(first_order=8), solve, difference
    )
    return State(*(part.squeeze(0) for part in result.state))


def _require_off_resonance(space: Space, network: Network, s: float, size: float) -> None:
    """Inverse iteration measures the distance to the nearest eigenvalue."""
    field, growth = np.random.default_rng(0).standard_normal((1, *space.shape, 1)), 1.0
    for _ in range(3):
        field = network.solve(space.mass @ field / growth).fields
        growth = float(np.sqrt((field * (space.mass @ field)).sum()))
    if growth * min(abs(s) or size, size) > _RESONANT:
        raise resonance(s + 0.0)
