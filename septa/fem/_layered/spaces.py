"""The fields of a stack on one mesh. Their elements stand one field after another."""

from collections.abc import Iterable

import numpy as np

from septa.fem._layered.fields import Reading, read
from septa.fem._layered.mesh import Cells, Wavenumbers, wavenumbers
from septa.fem._layered.refinement import Settings
from septa.fem._layered.space import Probe, require_room
from septa.fem._stepping.resolution import Resolution
from septa.model._basics.checks import Array, Floats
from septa.model._stacks.data import Profile
from septa.model._stacks.fields import Fields
from septa.model._stacks.geometry import Points
from septa.questions._in_time import State

# Empirical: a front is as hard to resolve as a wave with this share of the Péclet number as its
# phase.
_OF_A_FRONT = 1 / 8
# Where nothing is asked, no cell need be smaller than this share of its layer.
_REMOTE = 1e-12


class Spaces:
    def __init__(self, fields: Fields, settings: Settings, cells: Cells, level: Resolution) -> None:
        first = settings.space(fields.media[0], cells, level)
        require_room(*first.shape, len(fields.media))
        others = (settings.space(each, cells, level) for each in fields.media[1:])
        self.fields, self.each = fields, [first, *others]
        self.mass = np.concatenate([each.mass for each in self.each])

    def project(self, profiles: Iterable[Profile], t: Floats | None = None) -> Array:
        pairs = zip(self.each, profiles, strict=True)
        return np.concatenate([space.project(profile, t) for space, profile in pairs])

    def probes(self, points: Points) -> list[Probe]:
        return [each.probe(points) for each in self.each]

    def read(self, probes: list[Probe], u: Array, outflow: Array) -> list[Reading]:
        count = len(self.each)
        parts = u.reshape(count, -1, *u.shape[1:]), outflow.reshape(count, -1)
        return list(map(read, self.each, probes, *parts))


def state_of(readings: list[Reading]) -> State:
    return State(*map(np.hstack, zip(*(each.state for each in readings), strict=True)))


def wavenumbers_of(fields: Fields, rate: float, frequency: float) -> Wavenumbers:
    """The largest of any field that decays at that `rate`, and changes at that `frequency`."""
    found = []
    for index in np.flatnonzero(fields.mobile):
        medium = fields.media[index]
        evanescent, oscillatory = wavenumbers(medium, rate)
        changing = np.sqrt((frequency + fields.rates[:, :, index].sum(axis=1)) / medium.diffusivity)
        carried = abs(medium.flow) / (medium.capacity * medium.diffusivity)
        found.append(
            (np.hypot(evanescent, changing) + carried, oscillatory + _OF_A_FRONT * carried)
        )
    evanescent, oscillatory = np.max(found, axis=0)
    if (first := fields.remote) is not None:
        evanescent[first:] = np.minimum(evanescent, 1 / (_REMOTE * fields.shape.widths))[first:]
    return Wavenumbers(evanescent, oscillatory)
