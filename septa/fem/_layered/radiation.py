"""Ends that radiate: an inflow E (value⁴ − u⁴), solved by Newton's method on the two end values."""

import numpy as np

from septa.fem._layered.network import Network
from septa.fem._layered.space import Space
from septa.fem._stepping.radau import Solution, Step
from septa.model._basics.checks import Array, Floats
from septa.model._basics.errors import NoSolutionError, UnresolvedError
from septa.model._stacks.measure import end_areas

_ITERATIONS = 300
# Relative changes at which Newton's method stops, in a step and in a steady state. It converges
# quadratically, so the next would be rounding; but only linearly towards u = 0.
_STEP_SETTLED, _SETTLED, _ABSOLUTE_ZERO = 1e-11, 1e-12, 1e-18
# Empirical: how far below zero a coarse level may put a temperature that is not negative.
_UNDERSHOOT = 1e-3


def end_values(fields: Array) -> Floats:
    """u at the two ends, for one field of one column, or a stack of them."""
    mean, slope = fields[..., [0, -1], 0, 0], fields[..., [0, -1], 1, 0]
    return (mean + slope * [-1, 1]).real


def _fourth(u: Floats) -> Floats:
    """u⁴, continued monotonically through zero so that an overshoot comes back."""
    return np.abs(u) ** 3 * u


def end_response(step: Step, space: Space) -> Floats:
    """The end values at each stage, for a unit inflow at each end and stage."""
    stages = len(step.tableau.nodes)
    units = np.eye(2 * stages).reshape(stages, 2, -1)
    at_rest = np.zeros((stages, *space.shape, 2 * stages), complex)
    fields = step.stages(at_rest, inflow=units).fields
    return np.transpose([end_values(fields[..., [k]]).ravel() for k in range(2 * stages)])


def radiated_inflow(
    response: Floats, emission: Floats, values: Floats, free: Floats, guess: Floats
) -> Floats:
    """The inflow at each stage, where `free` are the end values that would follow without it."""
    u, emission = np.tile(guess, len(free)), np.tile(emission, len(free))
    for _ in range(_ITERATIONS):
        inflow = emission * (_fourth(values.ravel()) - _fourth(u))
        jacobian = np.eye(len(u)) + response * (4 * emission * np.abs(u) ** 3)
        change = np.linalg.solve(jacobian, free.ravel() + response @ inflow - u)
        if np.abs(change).max() <= _STEP_SETTLED * np.abs(u).max():
            return (inflow - 4 * emission * np.abs(u) ** 3 * change).reshape(free.shape)
        u = u + change
    raise UnresolvedError("Newton's method for the radiating ends does not converge")


def radiating_steady_state(
    space: Space, reaction: Floats, load: Floats, ends: Floats, emission: Floats
) -> Solution:
    """Each iteration is a linear problem with the radiation's slope added to K."""
    medium, (values, fluxes), radiates = space.medium, np.split(ends, 2), emission > 0
    contact = np.array([medium.left, medium.right])
    supply = np.abs(load[0, :, 0]).sum() / end_areas(medium).max() + np.abs(fluxes).sum()
    start = max(np.abs(values).max(), (supply / emission.sum()) ** 0.25) or 1.0
    u, kept = np.full(2, start), np.where(radiates, contact, 0.0)
    for _ in range(_ITERATIONS):
        slope = 4 * emission * np.abs(u) ** 3
        inflow = fluxes + kept * values + emission * (_fourth(values) - _fourth(u)) + slope * u
        data = (np.where(radiates, 0.0, values)[None, :, None], inflow[None, :, None])
        fields, outflow = Network(space, reaction, contact + slope).solve(load, *data)
        u, previous = end_values(fields).ravel(), u
        if np.abs(u - previous).max() <= _SETTLED * np.abs(u).max() + _ABSOLUTE_ZERO * start:
            require_absolute(u[radiates], start)
            return Solution(fields, outflow)
    raise UnresolvedError("Newton's method for the radiating ends does not converge")


def require_absolute(u: Floats, scale: float) -> None:
    if u.min() < -_UNDERSHOOT * scale:
        raise NoSolutionError(
            f"radiation needs an absolute temperature, but u at a radiating end is {u.min():.6g}"
        )
