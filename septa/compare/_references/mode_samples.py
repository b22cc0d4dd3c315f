"""Modes sampled on a quadrature grid, whoever computed them."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre

from septa.model._basics.checks import Floats, within_size_limit
from septa.model._basics.errors import InputError
from septa.model._stacks.geometry import Points, effusivities, locate, radial_cuts, segments
from septa.model._stacks.links import jumps, layer_sides, links
from septa.model._stacks.measure import angular_eigenvalue, area
from septa.model._stacks.medium import Medium
from septa.model._stacks.mixing import as_solved, is_mixed
from septa.model._stacks.modes import Modes, shapes_of

_NODES, _WEIGHTS = legendre.leggauss(14)
# The phase or decay depth over which that rule integrates a product of modes to rounding.
_PER_PANEL = 4
# Where rⁿ is below this share, a core needs no more panels.
_FADED = 1e-8
# Just inside a layer: this share of its width, or this many roundings of a summed position.
_INSIDE, _ROUNDINGS = 1e-11, 16


# Modes of septa, or any function of x that gives them as rows, perhaps with a `flux`.
AnyModes = Callable[..., Floats]


class Quadrature:
    """Points for products of modes up to the eigenvalue `top`, then both sides of each layer."""

    def __init__(
        self, medium: Medium, top: float, lowest: float, harmonic: int, *kinks: Points
    ) -> None:
        self.medium, self.harmonic = (medium := as_solved(medium)), harmonic
        oscillatory = (
            np.sqrt(np.maximum(top - medium.decay, 0) / medium.diffusivity) * medium.widths
        )
        evanescent = (
            np.sqrt(np.maximum(medium.decay - lowest, 0) / medium.diffusivity) * medium.widths
        )
        evanescent = np.hypot(evanescent, harmonic * medium.widths / medium.edges[1:])
        ratio = 1 + min(0.5, _PER_PANEL / (harmonic + 1))
        cuts = [
            *kinks,
            radial_cuts(medium, ratio, _FADED ** (1 / harmonic) if harmonic > _PER_PANEL else 1.0),
        ]
        for i in np.flatnonzero((oscillatory > _PER_PANEL) | (evanescent > _PER_PANEL)):
            skin = 2.0 ** np.arange(1, 60) / max(evanescent[i], 1.0)
            even = np.linspace(0, 1, int(oscillatory[i] / _PER_PANEL) + 2)
            fractions = np.r_[even, skin[skin < 0.5], 1 - skin[skin < 0.5]]
            cuts.append(Points(np.full(len(fractions), i), fractions * medium.widths[i]))
        layer, start, stop = segments(medium, *cuts)
        half, sides = (stop - start)[:, None] / 2, layer_sides(medium)
        self.layer = np.repeat(layer, len(_NODES))
        self.weights = (half * _WEIGHTS).ravel() * medium.capacity[self.layer]
        depth = (start[:, None] + half * (1 + _NODES)).ravel()
        self.radii = medium.edges[self.layer] + depth
        self.weights *= area(medium, self.radii)
        self.points = Points(np.r_[self.layer, sides.layer], np.r_[depth, sides.depth])

    def sample(self, modes: AnyModes, count: int) -> "Sampled":
        within_size_limit("modes × quadrature points", count * len(self.points.layer))
        if isinstance(modes, Modes):
            return Sampled(self, *shapes_of(modes).at(self.points))
        inner, edges = len(self.layer), self.medium.edges
        x = edges[self.layer] + self.points.depth[:inner]

        def at(function: Callable[[Floats], Floats]) -> Floats:
            # Just inside each layer, so that another solver need not know about sides.
            rounding = _ROUNDINGS * np.sqrt(len(edges)) * np.spacing(edges[1:])
            nudge = np.maximum(_INSIDE * self.medium.widths, rounding)
            values = np.asarray(function(np.r_[x, edges[:-1] + nudge, edges[1:] - nudge]))
            if values.shape != (count, len(self.points.layer)) or np.iscomplexobj(values):
                raise InputError(
                    f"modes(x) must be real, with shape ({count}, len(x)), got {values.dtype} "
                    f"of shape {values.shape}"
                )
            return values

        return Sampled(self, at(modes), at(modes.flux) if hasattr(modes, "flux") else None)


class Sampled:
    """Modes on a grid."""

    def __init__(self, grid: Quadrature, values: Floats, flux: Floats | None) -> None:
        self.grid, self.values, self.flux = grid, values, flux
        self._inner = len(grid.layer)

    @cached_property
    def weighted(self) -> Floats:
        return self.values[:, : self._inner] * np.sqrt(self.grid.weights)

    def across_links(self, table: Floats) -> tuple[Floats, Floats]:
        """Values before and after each end and barrier; outside the stack they are zero."""
        first, last = np.split(table[:, self._inner :], 2, axis=1)
        return np.c_[0 * first[:, 0], last], np.c_[first, 0 * last[:, 0]]

    def energy_terms(self) -> Floats:
        """Their squares sum to ∫ w D u'² + (ρ − min ρ) w u², with a harmonic's part, and κ [u]² at
        barriers and ends."""
        assert self.flux is not None
        medium, layer = self.grid.medium, self.grid.layer
        slopes = self.flux[:, : self._inner] / effusivities(medium)[layer]
        permeability = links(medium).permeability
        across = jumps(medium, self.values[:, self._inner :], self.flux[:, self._inner :])
        across *= np.sqrt(
            np.where(permeability < np.inf, permeability, 0) * area(medium, medium.edges)
        )
        rates = (medium.decay - medium.decay.min())[layer]
        if harmonic := self.grid.harmonic:
            diffusivity = np.where(is_mixed(medium), 0.0, medium.diffusivity)[layer]
            rates = rates + diffusivity * angular_eigenvalue(medium, harmonic) / self.grid.radii**2
        decay = self.weighted * np.sqrt(rates)
        return np.hstack([slopes * np.sqrt(self.grid.weights), decay, across])


def grid_for(reference: Modes, modes: AnyModes) -> Quadrature:
    kinks = shapes_of(modes).kinks() if isinstance(modes, Modes) else locate(reference.medium, [])
    lowest, top = reference.eigenvalues[[0, -1]]
    return Quadrature(reference.medium, top, lowest, int(reference.harmonics.max()), kinks)
