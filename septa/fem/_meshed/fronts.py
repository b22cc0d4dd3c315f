"""Fronts that a mesh cannot carry. One that lies within a cell leaves kinks around that cell."""

from functools import cached_property
from typing import cast

import numpy as np

from septa.fem._general import faults, peaks
from septa.fem._general.assembly import Assembly
from septa.fem._general.course import Snapshots
from septa.fem._general.march import Leg, Stride
from septa.fem._meshed.lagrange import LagrangeCells
from septa.model._basics.checks import Array, Floats
from septa.model._basics.errors import UnresolvedError

# As shares of the range, the kinks that show such a front: where it outruns diffusion within a
# cell, and anywhere away from the walls. They are set with `python -m calibration.fronts`.
_WIGGLE, _KINK = 0.28, 0.5
# So many of the times asked are looked at. Growth is a difference over this share of the range.
_LOOKS, _NUDGE = 12, 1e-6


class Fronts:
    def __init__(self, assembly: Assembly) -> None:
        self._assembly, self._space = assembly, cast(LagrangeCells, assembly.space)
        self._spacing = self._space.mesh.sizes / self._space.elements.order
        fields = enumerate(assembly.problem.fields)
        self._mobile = {k: each for k, each in fields if assembly.problem.is_mobile(each)}

    def require_carried(self, found: Snapshots) -> None:
        rows = np.unique(np.linspace(0, len(found.times) - 1, _LOOKS).astype(int))
        for own in map(found.take, rows[(found.times[rows] > 0) & (not self._space.is_rough)]):
            if (hidden := peaks.passed_in_cells(own.moments, own.y[0]))[0].any():
                raise self._refusal(f"a narrow peak of {hidden[1]}", own, int(hidden[0].argmax()))
            for number in self._mobile:
                peclet = self._peclet(own, number, with_flow=True)
                bounds = np.where(peclet > 1, _WIGGLE, np.where(self._is_inside, _KINK, np.inf))
                self._require_smooth(own, number, peclet, bounds)

    def on_the_way(self, leg: Leg, stride: Stride) -> None:
        """A front that grows by itself runs at a wrong speed, and may be gone by the time asked."""
        if self._space.is_rough or not self._assembly.problem.has_feedback:
            return
        time, y = leg.times(np.array([stride.age + stride.size])), stride.last[None]
        own = Snapshots(self._assembly, time, y, 0 * y, [stride.scales])
        for number in self._mobile:
            if ((peclet := self._peclet(own, number, with_flow=False)) > 1).any():
                self._require_smooth(own, number, peclet, np.where(peclet > 1, _WIGGLE, np.inf))

    @cached_property
    def _is_inside(self) -> Array:
        numbers, facets = self._assembly.numbers[0], self._space.mesh.facets
        return np.isin(numbers, numbers[facets.cells[facets.is_outer, 0]]).sum(axis=1) == 0

    def _peclet(self, found: Snapshots, number: int, with_flow: bool) -> Floats:
        """Return that of each cell. A front that grows at the rate g has the speed 2 √(g D)."""
        moments, field, y = found.moments, self._mobile[number], found.y
        nudges = _NUDGE * found.scales[0].sizes * (self._assembly.field_numbers == number)
        consumed = moments.read("consumed", field, np.vstack([y, y + nudges]))
        growth = np.fmax(-np.diff(consumed, axis=0)[0], 0) / (
            _NUDGE * found.ranges[0, number, :, None]
        )
        k = moments.read("conductivity", field, y)[0]
        axes = range(self._space.mesh.dimension * with_flow)
        flow = np.sqrt(sum(moments.read(f"flow {axis}", field, y)[0] ** 2 for axis in axes))
        return (flow / (2 * k) + np.sqrt(growth / k)).max(axis=1) * self._spacing

    def _require_smooth(
        self, found: Snapshots, number: int, peclet: Floats, bounds: Floats
    ) -> None:
        numbers, space = self._assembly.numbers[number], self._space
        slopes = space.fitted(
            np.einsum("cqnd,cn->dcq", space.interior.vectors, found.y[0, numbers])
        )
        counts = np.bincount(numbers.ravel())[numbers]
        means = [np.bincount(numbers.ravel(), k.ravel())[numbers] / counts for k in slopes]
        kinks = np.linalg.norm(slopes - means, axis=0).max(axis=1) * self._spacing
        if (excess := kinks / found.ranges[0, number] / bounds).max() > 1:
            cell = int(excess.argmax())
            why = f". The cells' Péclet number there is {peclet[cell]:.3g}"
            raise self._refusal("a front", found, cell, why if peclet[cell] > 1 else "")

    def _refusal(self, what: str, found: Snapshots, cell: int, why: str = "") -> UnresolvedError:
        state = self._assembly.in_cells(found.y[0])[:, cell].mean(axis=1)
        place = faults.where(self._assembly, cell, self._space.mesh.centres[cell], state)
        return UnresolvedError(
            f"the mesh cannot carry {what} {faults.when(found.times[0])}, {place}{why}. "
            "Refine it there"
        )
