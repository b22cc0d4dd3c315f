"""Warnings for values that are valid, but look like a slip of units."""

import numpy as np

from septa.model._basics.errors import warn
from septa.model._case import Case
from septa.model._coefficients import typical_diffusivity
from septa.model._equations.properties import is_plain
from septa.model._meshes.regions import Regions, mesh_of
from septa.model._stacks.geometry import crossing_time
from septa.model._stacks.medium import Medium

_FAR = 1e5
# b in s/mm² taken for ms/µm² is the usual slip, and is a factor of 1000.
_STRONGEST = 500.0


def warn_of_unit_slips(case: Case) -> None:
    for doubt in dict.fromkeys(_doubts(case)):
        warn(f"{doubt}: check the units")


def _doubts(case: Case) -> list[str]:
    medium, doubts = case.medium, []
    if not is_plain(medium):  # flow, transfers and formulas have times of their own
        return []
    if isinstance(medium, Regions):  # a slab with the mesh's scales, which are all that matters
        medium = Medium([np.ptp(mesh_of(medium).bounds, axis=0).max()], medium.diffusivity.max())
    with np.errstate(all="ignore"):
        crossing = crossing_time(medium)
        spans = [
            ("signal", max(s.duration for s in scan.acquisition.sequences)) for scan in case.scans
        ]
        for request in case.requests:
            times = request.axes.get("t", np.empty(0))
            if (times := times[(times > 0) & (times < np.inf)]).size and request.quantity != "wave":
                # Only if no time asked is in a likely range.
                spans.append((request.quantity, times[np.argmin(np.abs(np.log(times / crossing)))]))
        for name, time in spans:
            ratio = np.sqrt(time / crossing)
            if ratio > _FAR or ratio * medium.layers < 1 / _FAR:
                doubts.append(
                    f"{name}: the diffusion length is {ratio:.2g} times the stack's length"
                )
        for scan in case.scans:
            weighting = scan.acquisition.b.max() * typical_diffusivity(medium.diffusivity)
            if weighting > _STRONGEST or 0 < weighting < 1 / _FAR:
                doubts.append(f"signal: the largest b times the diffusivity is {weighting:.2g}")
            if (angle := np.abs(scan.acquisition.angle).max()) > 2 * np.pi:
                doubts.append(f"signal: a bare angle is in radians, and one is {angle:g}")
    return doubts
