"""Modes against exact ones, and the checks that any set of modes must pass alone."""

from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from septa.compare._verdict import Comparison, judge
from septa.model._checks import Floats, within_size_limit
from septa.model._errors import InputError
from septa.model._medium import Medium, Points, compartments, locate, segments
from septa.model._modes import Modes
from septa.spectral._solver import SpectralSolver

# Closer than this, a relative error of 1e-9 in the operator mixes two modes by 1e-6.
_CLUSTER_GAP = 1e-3
_NODES, _WEIGHTS = legendre.leggauss(14)


class Grid:
    """Quadrature for products of modes up to the eigenvalue `top`; then both sides of each layer."""

    def __init__(self, medium: Medium, top: float, lowest: float, *kinks: Points) -> None:
        self.medium = medium
        waving = np.sqrt(np.maximum(top - medium.decay, 0) / medium.diffusivity) * medium.widths
        fading = np.sqrt(np.maximum(medium.decay - lowest, 0) / medium.diffusivity) * medium.widths
        cuts = list(kinks)
        for layer in np.flatnonzero((waving > 4) | (fading > 4)):
            skin = 2.0 ** np.arange(1, 60) / max(fading[layer], 1.0)
            even = np.linspace(0, 1, int(waving[layer] / 4) + 2)
            fractions = np.r_[even, skin[skin < 0.5], 1 - skin[skin < 0.5]]
            cuts.append(Points(np.full(len(fractions), layer), fractions * medium.widths[layer]))
        layer, start, stop = segments(medium, *cuts)
        half, every = (stop - start)[:, None] / 2, np.arange(medium.layers)
        self.layer = np.repeat(layer, len(_NODES))
        self.weights = (half * _WEIGHTS).ravel() * medium.capacity[self.layer]
        depth = (start[:, None] + half * (1 + _NODES)).ravel()
        self.points = Points(
            np.r_[self.layer, every, every], np.r_[depth, 0 * every, medium.widths]
        )

    def sample(self, modes: Any, count: int) -> "Sampled":
        within_size_limit("modes × quadrature points", count * len(self.points.layer))
        if isinstance(modes, Modes):
            return Sampled(self, *modes._at(self.points))
        inner, edges = len(self.layer), self.medium.edges
        x = edges[self.layer] + self.points.depth[:inner]

        def at(function: Any) -> Floats:
            # Just inside each layer, so that another solver need not know about sides.
            nudge = np.maximum(1e-11 * self.medium.widths, 8 * np.spacing(edges[1:]))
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

    def __init__(self, grid: Grid, values: Floats, flux: Floats | None) -> None:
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
        """Their squares sum to ∫ w D u'² + (ρ − min ρ) w u², and κ [u]² at barriers and ends."""
        assert self.flux is not None
        medium, layer = self.grid.medium, self.grid.layer
        slopes = (
            self.flux[:, : self._inner] / (medium.capacity * np.sqrt(medium.diffusivity))[layer]
        )
        before, after = self.across_links(self.values)
        permeability = np.r_[medium.left, medium.permeability, medium.right]
        conductance = np.r_[np.inf, medium.capacity * medium.diffusivity / medium.widths, np.inf]
        # Across a good contact the jump is rounding, and J²/κ is the same energy.
        good = permeability > np.minimum(conductance[:-1], conductance[1:])
        links = (before - after) * np.sqrt(np.where(good, 0, permeability))
        through = self.across_links(self.flux)
        links[:, good] = np.c_[through[1][:, 0], through[0][:, 1:]][:, good] / np.sqrt(
            permeability[good]
        )
        decay = self.weighted * np.sqrt(medium.decay - medium.decay.min())[layer]
        return np.hstack([slopes * np.sqrt(self.grid.weights), decay, links])


def clusters(medium: Medium, eigenvalues: Floats) -> Iterator[slice]:
    rates = eigenvalues - medium.decay.min()
    apart = np.diff(rates) > _CLUSTER_GAP * rates[1:] + 1e-9 * np.abs(eigenvalues[1:])
    return (slice(*ends) for ends in pairwise([0, *(np.flatnonzero(apart) + 1), len(rates)]))


def whole_clusters(exact: SpectralSolver, count: int) -> Modes:
    """At least `count` exact modes, and more if the last one's cluster goes on."""
    extra = 8
    while True:
        eigenvalues = exact.eigenvalues(count + extra)
        stop = next(span.stop for span in clusters(exact.medium, eigenvalues) if span.stop >= count)
        if stop < count + extra or extra > 2 * exact.medium.layers:
            return exact.eigenmodes(int(stop))
        extra *= 4


def grid_for(reference: Modes, modes: Any) -> Grid:
    kinks = modes._kinks() if isinstance(modes, Modes) else locate(reference.medium, [])
    return Grid(reference.medium, reference.eigenvalues[-1], reference.eigenvalues[0], kinks)


def slowest_free_rate(medium: Medium) -> float:
    """λ of half a wave across the stack with no barriers: a floor for energies and fluxes."""
    return (np.pi / (medium.widths / np.sqrt(medium.diffusivity)).sum()) ** 2


def mode_errors(reference: Modes, exact: Sampled, other: Sampled) -> tuple[Floats, Floats | None]:
    """For each mode, the sine of the largest principal angle between its cluster and the exact
    one; and the energy of the same difference, relative to the mode's own."""
    medium, count = reference.medium, len(other.values)
    angles, energies = np.ones(count), np.ones(count)
    terms = None if other.flux is None else (exact.energy_terms(), other.energy_terms())
    for whole in clusters(medium, reference.eigenvalues):
        span = slice(whole.start, min(whole.stop, count))
        if not np.isfinite(other.weighted[span]).all():
            angles[span] = energies[span] = np.nan
            continue
        left, sizes, basis = np.linalg.svd(other.weighted[span], full_matrices=False)
        if not sizes[-1] > 1e-6 * sizes[0]:  # a mode is repeated or zero
            continue
        projection = basis @ exact.weighted[whole].T
        angles[span] = np.linalg.norm(basis - projection @ exact.weighted[whole], 2)
        if terms:
            missed = (left / sizes).T @ terms[1][span] - projection @ terms[0][whole]
            rate = reference.eigenvalues[whole][-1] - medium.decay.min()
            energies[span] = np.linalg.norm(missed, 2) / np.sqrt(
                max(rate, slowest_free_rate(medium))
            )
    return angles, energies if terms else None


def solo_checks(
    label: str, modes: Sampled, eigenvalues: Floats, tolerance: float
) -> list[Comparison]:
    """Checks that need no second solver."""
    index = {"index": np.arange(len(modes.values))}
    gram = modes.weighted @ modes.weighted.T - np.eye(len(modes.values))
    checks = [judge(f"{label}: orthonormality", np.abs(gram).max(axis=1), tolerance, index)]
    if modes.flux is not None:
        residuals = _interface_residuals(modes, eigenvalues)
        checks.append(judge(f"{label}: barrier and end conditions", residuals, tolerance, index))
    resolved, changes = _sign_changes(modes, eigenvalues)
    if resolved.size:
        columns = {"index": resolved, "sign changes": changes}
        checks.append(judge(f"{label}: nodal count", np.abs(changes - resolved) * 1.0, 0, columns))
    return checks


def _interface_residuals(modes: Sampled, eigenvalues: Floats) -> Floats:
    """The misfit in J = κ [u] on either side, against the sizes that J and κ u can have there."""
    assert modes.flux is not None
    medium = modes.grid.medium
    size = np.abs(modes.values).max(axis=1, keepdims=True)
    rates = np.maximum(eigenvalues - medium.decay.min(), slowest_free_rate(medium))[:, None]
    # A unit mode spread over the stack carries about this flux.
    typical = rates * np.sqrt(medium.capacity @ medium.widths / rates * slowest_free_rate(medium))
    flux_size = np.maximum(np.abs(modes.flux).max(axis=1, keepdims=True), typical)
    permeability = np.r_[medium.left, medium.permeability, medium.right]
    hold = 1 / (1 + permeability * size / flux_size)
    before, after = modes.across_links(modes.values)
    jump = (1 - hold) * (before - after) / size
    sides = [np.abs(hold * flux / flux_size - jump) for flux in modes.across_links(modes.flux)]
    continuity = np.abs(np.subtract(*modes.across_links(modes.flux))) / flux_size
    return np.c_[sides[0][:, 1:], sides[1][:, :-1], continuity[:, 1:-1]].max(axis=1)


def _sign_changes(modes: Sampled, eigenvalues: Floats) -> tuple[Floats, Floats]:
    """Courant: mode n of a connected stack changes sign n times. That can be counted only where
    the mode stands alone and is well above rounding in every layer."""
    medium, (layer, depth) = modes.grid.medium, modes.grid.points
    if len(compartments(medium)) > 1:
        return np.empty(0), np.empty(0)
    order = np.lexsort((depth, layer))
    values, firsts = modes.values[:, order], np.searchsorted(layer[order], np.arange(medium.layers))
    sizes = np.maximum.reduceat(np.abs(values), firsts, axis=1)
    alone = [span.start for span in clusters(medium, eigenvalues) if span.stop - span.start == 1]
    resolved = [n for n in alone if n < len(values) and sizes[n].min() > 1e-4 * sizes[n].max()]
    signs = (np.sign(values[n][np.abs(values[n]) > 1e-7 * sizes[n].max()]) for n in resolved)
    return np.array(resolved), np.array([np.count_nonzero(np.diff(each)) for each in signs])
