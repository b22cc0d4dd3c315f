"""Ends that radiate: an inflow E (value⁴ − u⁴), solved by Newton's method on the two end values."""

import numpy as np

from septa.fem._network import Network
from septa.fem._radau import Step
from septa.fem._space import Space
from septa.model._checks import Array, Floats
from septa.model._errors import NoSolutionError, UnresolvedError

_ITERATIONS = 300


def end_values(fields: Array) -> Floats:
    """u at the two ends, for fields with a first axis of systems and one column."""
    return (fields[:, [0, -1], 0, 0] + fields[:, [0, -1], 1, 0] * [-1, 1]).real


def _fourth(u: Floats) -> Floats:
    """u⁴, continued monotonically through zero so that an overshoot comes back."""
    return np.abs(u) ** 3 * u


def radiated_inflow(
    step: Step, space: Space, emission: Floats, values: Floats, free: Floats, guess: Floats
) -> Floats:
    """The inflow at each stage, where `free` are the end values that would follow without it."""
    if step.end_response is None:
        stages = len(free)
        units = np.eye(2 * stages).reshape(stages, 2, -1)
        fields = step.stages(np.zeros((stages, *space.shape, 2 * stages), complex), inflow=units)[0]
        columns = [end_values(fields[..., [k]]).ravel() for k in range(2 * stages)]
        step.end_response = np.transpose(columns)
    response, u = step.end_response, np.tile(guess, len(free))
    emission = np.tile(emission, len(free))
    for _ in range(_ITERATIONS):
        inflow = emission * (_fourth(values.ravel()) - _fourth(u))
        jacobian = np.eye(len(u)) + response * (4 * emission * np.abs(u) ** 3)
        change = np.linalg.solve(jacobian, free.ravel() + response @ inflow - u)
        if np.abs(change).max() <= 1e-11 * np.abs(u).max():
            return (inflow - 4 * emission * np.abs(u) ** 3 * change).reshape(free.shape)
        u = u + change
    raise UnresolvedError("Newton's method for the radiating ends does not converge")


def radiating_steady_state(
    space: Space, reaction: Floats, load: Floats, ends: Floats, emission: Floats
) -> tuple[Floats, Floats]:
    """Each iteration is a linear problem with the radiation's slope added to K."""
    medium, values, radiates = space.medium, ends[:2], emission > 0
    contact = np.array([medium.left, medium.right])
    supply = np.abs(load[0, :, 0]).sum() + np.abs(ends[2:]).sum()
    start = max(np.abs(values).max(), (supply / emission.sum()) ** 0.25) or 1.0
    u, kept = np.full(2, start), np.where(radiates, contact, 0.0)
    for _ in range(_ITERATIONS):
        slope = 4 * emission * np.abs(u) ** 3
        inflow = ends[2:] + kept * values + emission * (_fourth(values) - _fourth(u)) + slope * u
        data = (np.where(radiates, 0.0, values)[None, :, None], inflow[None, :, None])
        fields, outflow = Network(space, reaction, contact + slope).solve(load, *data)
        u, previous = end_values(fields)[0], u
        if np.abs(u - previous).max() <= 1e-12 * np.abs(u).max() + 1e-18 * start:
            require_absolute(u[radiates], start)
            return fields, outflow
    raise UnresolvedError("Newton's method for the radiating ends does not converge")


def require_absolute(u: Floats, scale: float) -> None:
    if u.min() < -1e-3 * scale:
        raise NoSolutionError(
            f"radiation needs an absolute temperature, but u at a radiating end is {u.min():.6g}"
        )
