"""Exact derivatives of the eigenvalues, from the modes (the Hellmann–Feynman theorem)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from septa.model._basics.checks import Array, Floats, whole_number
from septa.model._basics.errors import warn
from septa.model._basics.guard import guarded
from septa.model._basics.limits import MAX_HARMONIC
from septa.model._equations.properties import require_plain
from septa.model._stacks.geometry import checked_count, mode_count, positions, sectors
from septa.model._stacks.links import jumps, layer_sides, links
from septa.model._stacks.measure import (
    angular_eigenvalue,
    area,
    checked_harmonic,
    dimension_of,
    is_round,
)
from septa.model._stacks.medium import Medium
from septa.model._stacks.mixing import as_solved
from septa.model._stacks.modes import Gathered, ModeShapes
from septa.spectral._compile import compiled
from septa.spectral._layer.slab import even_and_odd, overlaps
from septa.spectral._spectrum.modes import ExactModes
from septa.spectral._spectrum.quadrature import rule_for

# At this relative gap, rounding mixes two modes by 1e-6.
_COINCIDENT = 1e-10


@dataclass(frozen=True, eq=False)
class Sensitivities:
    """∂λₙ/∂ of each argument of `Medium`, as `sensitivities` returns them.

    Each derivative has the dimension 1/time over that of its argument.

    Attributes
    ----------
    eigenvalues : ndarray of shape (count,)
        The λₙ themselves [1/time].
    widths, diffusivity, capacity, decay : ndarray of shape (count, layers)
        The derivatives in each layer's value.
    permeability : ndarray of shape (count, layers − 1)
        Those in each barrier's κ.
    left, right : ndarray of shape (count,)
        Those in each end's K.
    inner_radius : ndarray of shape (count,) or None
        With the widths held fixed. It is None for a slab, and NaN for a solid round body.
    """

    eigenvalues: Floats
    widths: Floats
    diffusivity: Floats
    permeability: Floats
    left: Floats
    right: Floats
    capacity: Floats
    decay: Floats
    inner_radius: Floats | None = None


def sensitivities(medium: Medium, count: int, harmonic: int = 0) -> Sensitivities:
    """Exact derivatives of the lowest eigenvalues. ∂λ/∂κ is area × the mode's squared jump.

    Parameters
    ----------
    medium : Medium
        With no flow and no unbounded layer.
    count : int
        How many eigenvalues.
    harmonic : int
        Whose eigenvalues they are, in a round body.

    Returns
    -------
    Sensitivities
        A row for each eigenvalue. Eigenvalues that coincide have no derivative each: their rows
        are NaN, with a warning.
    """
    checked_harmonic(
        "harmonic",
        whole_number("harmonic", harmonic, 0, MAX_HARMONIC),
        require_plain(medium, "the sensitivity of eigenvalues"),
    )
    count, medium = checked_count(medium, count, harmonic), as_solved(medium)
    wanted = int(min(count + 1, mode_count(medium, harmonic)))
    derivatives = _derivatives(medium, wanted, harmonic)
    eigenvalues = derivatives.pop("eigenvalues")
    if "inner_radius" in derivatives:
        derivatives["inner_radius"] = by_inner_radius(medium, derivatives["inner_radius"])
    close = np.diff(eigenvalues) <= _COINCIDENT * (eigenvalues[1:] - medium.decay.min())
    if (coincident := np.flatnonzero((np.r_[close, False] | np.r_[False, close])[:count])).size:
        warn(f"eigenvalues {coincident.tolist()} coincide with others, and have no derivatives")
        for table in derivatives.values():
            table[coincident] = np.nan
    return Sensitivities(eigenvalues[:count], **{k: v[:count] for k, v in derivatives.items()})


def by_inner_radius(medium: Medium, derivatives: Array) -> Any:
    """A slab has no such argument, and a solid body no derivative in it."""
    return derivatives * (1 if medium.inner_radius else np.nan) if is_round(medium) else None


@guarded
def _derivatives(medium: Medium, wanted: int, harmonic: int) -> dict[str, Floats]:
    diffusivity = medium.diffusivity
    modes: ModeShapes
    if is_round(medium):
        parts = [
            (span, ExactModes(part, wanted, harmonic), 1)
            for span, part in sectors(medium, harmonic)
        ]
        modes = Gathered(medium, list(parts), wanted)
        rates = modes.eigenvalues[:, None] - medium.decay
        squares, gradients = _shell_integrals(modes, harmonic)
        moved = _moving_edges(modes, rates, harmonic)
        shape = {"widths": moved[:, 1:], "inner_radius": moved[:, 0]}
    else:
        modes = planar = ExactModes(medium, wanted)
        rates = planar.rates[:, None] - planar.decay
        values, slopes, invariant = _layer_means(
            planar.coefficients, rates * medium.widths**2 / (4 * diffusivity)
        )
        squares, gradients = values * medium.widths, 4 * slopes / medium.widths
        shape = {"widths": -4 * medium.capacity * diffusivity * invariant / medium.widths**2}
    squared_jumps = jumps(medium, *modes.at(layer_sides(medium))) ** 2 * area(medium, medium.edges)
    return {
        "eigenvalues": modes.eigenvalues,
        **shape,
        "diffusivity": medium.capacity * gradients,
        "permeability": squared_jumps[:, 1:-1],
        "left": squared_jumps[:, 0],
        "right": squared_jumps[:, -1],
        "capacity": diffusivity * gradients - rates * squares,
        "decay": medium.capacity * squares,
    }


def _shell_integrals(modes: ModeShapes, harmonic: int) -> tuple[Floats, Floats]:
    """∫ u² and ∫ |∇u|² over each layer."""
    medium = modes.medium
    nodes, weights = rule_for(medium, modes.eigenvalues, None, 0.0, (), harmonic)
    values, flux = modes.at(nodes)
    gradients = (flux / (medium.capacity * medium.diffusivity)[nodes.layer]) ** 2
    gradients += angular_eigenvalue(medium, harmonic) * (values / positions(medium, nodes)) ** 2
    firsts = np.searchsorted(nodes.layer, np.arange(medium.layers))
    squares, gradients = np.add.reduceat(np.array([values**2, gradients]) * weights, firsts, axis=2)
    return squares, gradients


def _moving_edges(modes: ModeShapes, rates: Floats, harmonic: int) -> Floats:
    """∂λ for moving each edge outwards, together with all that lie outside it.

    One edge trades the layers' densities w (D u'² − D L u²/r² + (λ − ρ) u²), and stretches κ [u]².
    """
    medium, sides = modes.medium, layer_sides(modes.medium)
    values, flux = modes.at(sides)
    radii = np.maximum(positions(medium, sides), 1e-100)
    capacity, diffusivity = medium.capacity[sides.layer], medium.diffusivity[sides.layer]
    centrifugal = diffusivity * angular_eigenvalue(medium, harmonic) * (values / radii) ** 2
    density = flux**2 / (capacity * diffusivity) + capacity * (
        np.tile(rates, 2) * values**2 - centrifugal
    )
    after, before = np.split(density, 2, axis=1)
    permeability = links(medium).permeability
    stretch = (
        np.where(permeability < np.inf, permeability, 0)
        * (dimension_of(medium) - 1)
        / np.maximum(medium.edges, 1e-100)
    )
    each = (
        np.pad(after, [(0, 0), (0, 1)])
        - np.pad(before, [(0, 0), (1, 0)])
        + stretch * jumps(medium, values, flux) ** 2
    )
    return np.cumsum((each * area(medium, medium.edges))[:, ::-1], axis=1)[:, ::-1]


@compiled
def _layer_means(coefficients: Floats, z: Array) -> Floats:
    """The means of u² and (du/dξ)² over each layer, and the constant (du/dξ)² + z u²."""
    means = np.empty((3, *z.shape))
    for n, i in np.ndindex(len(z), z.shape[1]):
        (a, b), square = coefficients[n, i], float(z[n, i])
        even, odd = overlaps(square, square)
        means[0, n, i] = a * a * even + b * b * odd
        means[1, n, i] = b * b * even + (a * square) ** 2 * odd
        at_centre, _ = even_and_odd(square, 0.0)
        means[2, n, i] = (b * b + square * a * a) * at_centre**2
    return means
