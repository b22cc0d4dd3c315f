"""Steady, Helmholtz and periodic problems: one solve per resolution."""

from collections.abc import Callable

import numpy as np

from septa.fem._layered.blocks import BlockNetwork
from septa.fem._layered.fields import Reading, field_change, flux_scale
from septa.fem._layered.mesh import graded
from septa.fem._layered.network import Network
from septa.fem._layered.refinement import Settings
from septa.fem._layered.spaces import Spaces, state_of, wavenumbers_of
from septa.fem._stepping.radau import Solution
from septa.fem._stepping.resolution import Resolution
from septa.model._basics.checks import Floats
from septa.model._conditions import INFLOW, VALUE
from septa.model._stacks.fields import Fields
from septa.model._stacks.geometry import Points, crossing_time
from septa.model._stacks.measure import end_areas
from septa.questions._in_time import State
from septa.questions._layered.problems import Problems, resonance
from septa.questions._refinement import converge

# A response this many times the data is that of an eigenvalue, to the precision of the mesh.
_RESONANT = 1e12
# Below this share of what a source would make of it, u is that of a well-mixed layer held at 0.
_HELD = 1e-20


# The solution on some spaces, given at each end its value and its inflow.
Linear = Callable[[Spaces, Floats, Floats], Solution]


def stationary(
    fields: Fields,
    settings: Settings,
    problems: Problems,
    points: Points,
    shift: complex,
    linear: Linear,
) -> State:
    singular = [data.cuts for each in problems for data in (each.initial, each.source)]
    numbers = wavenumbers_of(fields, -shift.real, abs(shift.imag))
    cells = settings.cells(fields.shape, lambda: graded(fields.shape, *numbers, 2.0, *singular))
    values, fluxes = (
        np.array([end.constant for each in problems for end in each.at_ends[kind]])
        for kind in (VALUE, INFLOW)
    )
    widest = end_areas(fields.shape).max()
    least = _HELD * max(each.source.magnitude for each in problems) / (abs(shift) or np.inf)

    def solve(level: Resolution) -> list[Reading]:
        spaces = Spaces(fields, settings, cells, level)
        u, outflow = linear(spaces, values, fluxes)
        return spaces.read(spaces.probes(points), u.squeeze(0), outflow.ravel())

    def difference(fine: list[Reading], coarse: list[Reading]) -> Floats:
        changes, peaks = [], fields.at_least_faint([np.maximum(each.peak, least) for each in fine])
        for k, (medium, new, old) in enumerate(zip(fields.media, fine, coarse, strict=True)):
            rates = np.abs(medium.decay + shift + fields.rates[:, :, k].sum(axis=1))
            flux = np.c_[
                new.state.flux - old.state.flux, (new.state.outflow - old.state.outflow) / widest
            ]
            changes.append(field_change(medium, new, old, peaks[k]))
            changes.append(
                flux.ravel() / flux_scale(medium, new, peaks[k], rates.max(keepdims=True))
            )
        return np.concatenate(changes)

    levels = settings.levels(first_order=8)
    found = converge("stationary field", settings.tol, levels, solve, difference)
    return State(*(part.squeeze(0) for part in state_of(found)))


def in_blocks(
    problems: Problems, shift: complex, spaces: Spaces, values: Floats, inflow: Floats
) -> Solution:
    """A `Linear`, for any fields."""
    fields = spaces.fields
    excess = fields.table("decay") + shift
    try:
        network = BlockNetwork(spaces, fields, np.array([shift + 0j]))
    except np.linalg.LinAlgError:
        raise resonance(-shift.real + 0.0) from None
    if not shift.imag and excess.min() <= 0:
        size = np.abs(excess).max() or 1 / crossing_time(fields.shape)
        _require_off_resonance(
            spaces.mass, lambda load: network.solve(load, None, None).fields.real, -shift.real, size
        )
    load = spaces.mass @ spaces.project(each.source for each in problems)
    return network.solve(load[None], values, inflow)


def on_a_ladder(
    problems: Problems, shift: complex, spaces: Spaces, values: Floats, inflow: Floats
) -> Solution:
    """A `Linear`, for one field that only diffuses."""
    (space,), (problem,) = spaces.each, problems
    excess = space.medium.decay + shift
    try:
        network = Network(space, space.weighted_mass(excess)[None])
    except np.linalg.LinAlgError:
        raise resonance(-shift.real + 0.0) from None
    if not shift.imag and excess.min() < 0:
        _require_off_resonance(
            space.mass, lambda load: network.solve(load).fields, -shift.real, np.abs(excess).max()
        )
    load = space.mass @ space.project(problem.source)
    return network.solve(load[None], values[None, :, None], inflow[None, :, None])


def _require_off_resonance(
    mass: Floats, solve: Callable[[Floats], Floats], s: float, size: float
) -> None:
    """Inverse iteration measures the distance to the nearest eigenvalue."""
    field, growth = np.random.default_rng(0).standard_normal((1, *mass.shape[:2], 1)), 1.0
    for _ in range(3):
        field = solve(mass @ field / growth)
        growth = float(np.sqrt((field * (mass @ field)).sum()))
    if not growth * min(abs(s) or size, size) <= _RESONANT:
        raise resonance(s + 0.0)
