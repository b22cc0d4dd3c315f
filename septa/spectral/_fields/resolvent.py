"""The exact solution of (s + ρ) u − D u'' = data, on a stack with no sealed barrier."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from septa.model._basics.checks import Array, Complexes, Floats
from septa.model._basics.work import count_work
from septa.model._functions.smooth import DEGREE
from septa.model._stacks.data import Profile
from septa.model._stacks.geometry import Points, positions, radial_cuts, segment_of, segments
from septa.model._stacks.measure import area, end_areas, is_solid
from septa.model._stacks.medium import Medium
from septa.questions._in_time import State
from septa.spectral._fields.response import Panels, respond
from septa.spectral._layer.shell import shells_of
from septa.spectral._layer.shell_particular import WIDEST_RATIO

_NODES = chebyshev.chebpts1(DEGREE + 1)
_POWERS = np.vander(_NODES, increasing=True)


# Within this share of a solid core, data are taken as constant. It has a rounding of the volume.
_INNERMOST = 1e-9


class Drive(NamedTuple):
    """What the resolvent acts on: a polynomial on each panel, end data and a unit release."""

    data: Array
    ends: Floats = np.zeros(4)
    release: Points | None = None


class Resolvent:
    """The layers, cut into panels wherever a value is wanted or the data are not smooth."""

    def __init__(self, medium: Medium, points: Points, *cuts: Points, uniform: bool = True) -> None:
        """The data are `uniform` if they are constant in each layer."""
        cuts += (radial_cuts(medium, WIDEST_RATIO, 1.0 if uniform else _INNERMOST),)
        if is_solid(medium):  # whatever cuts the core starts a shell
            depths = np.concatenate([each.depth[each.layer == 0] for each in (points, *cuts)])
            nearest = depths[depths > 0].min(initial=medium.widths[0]) / medium.widths[0]
            cuts = (*cuts[:-1], radial_cuts(medium, WIDEST_RATIO, nearest))
        self.layer, self._start, self._stop = segments(medium, points, *cuts)
        self._medium = medium
        self._shells = shells_of(medium, medium.edges[self.layer] + self._start)
        self._layers, self._edges = medium.layers, self._edges_at(points)
        widths, diffusivity = self._stop - self._start, medium.diffusivity[self.layer]
        resistance = np.zeros(len(widths) - 1)
        resistance[np.diff(self.layer) > 0] = 1 / medium.permeability
        times, conductance = (
            widths**2 / (4 * diffusivity),
            2 * medium.capacity[self.layer] * diffusivity / widths,
        )
        panels = medium.decay[self.layer], times, conductance, resistance, self.layer, widths
        self._geometry = Panels(*panels, medium.left, medium.right, end_areas(medium))

    def _edges_at(self, points: Points) -> Array:
        panel = segment_of(self.layer, self._start, points)
        return 2 * panel + (points.depth > self._start[panel])

    @property
    def nodes(self) -> Points:
        """Where `polynomials` needs its samples, as panels × nodes."""
        depth = self._start[:, None] + np.outer(self._stop - self._start, (1 + _NODES) / 2)
        return Points(np.broadcast_to(self.layer[:, None], depth.shape), depth)

    def polynomials(self, samples: Floats) -> Floats:
        return np.linalg.solve(_POWERS, samples.T).T

    def data_of(self, profile: Profile) -> Floats:
        if profile.per_layer is not None:
            return profile.per_layer[self.layer, None]
        return self.polynomials(profile(self.nodes))

    def __call__(
        self,
        rates: Complexes,
        drive: Drive,
        weight: Array | None = None,
        wavenumber: Floats | None = None,
    ) -> Complexes:
        """One row for each s; `unpack` names the columns."""
        panels = len(self.layer)
        count_work(len(rates) * panels * (0.3 if self._shells is None else 2))
        release, weight = (-1, 0.0), np.ones((panels, 1)) if weight is None else weight
        if (place := drive.release) is not None:
            release = (
                self._edges_at(place).item(),
                1 / area(self._medium, positions(self._medium, place)).item(),
            )
        data, weight = (np.array(each, complex, order="C") for each in (drive.data, weight))
        forcing = data, weight, np.zeros(panels) if wavenumber is None else wavenumber, drive.ends
        return respond(rates, self._geometry, self._shells, *forcing, *release, self._edges)

    @property
    def columns(self) -> int:
        return 2 * len(self._edges) + self._layers + 2

    def unpack(self, rows: Array) -> State:
        points = len(self._edges)
        return State(*np.split(rows, [points, 2 * points, 2 * points + self._layers], axis=-1))
