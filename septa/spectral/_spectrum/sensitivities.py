"""Exact derivatives of the eigenvalues, from the modes (the Hellmann–Feynman theorem)."""

import warnings
from dataclasses import dataclass

import numpy as np

from septa.model._checks import Array, Floats, whole_number
from septa.model._errors import SeptaWarning
from septa.model._limits import MAX_EIGENVALUES
from septa.model._links import jumps, layer_sides
from septa.model._medium import Medium, require_medium
from septa.spectral._compile import compiled
from septa.spectral._layer.slab import even_and_odd, overlaps
from septa.spectral._spectrum.modes import ExactModes

# At this relative gap, rounding mixes two modes by 1e-6.
_COINCIDENT = 1e-10


@dataclass(frozen=True, eq=False)
class Sensitivities:
    """∂λₙ/∂ of each argument of `Medium`: a row per eigenvalue, a column per layer or barrier."""

    eigenvalues: Floats
    widths: Floats
    diffusivity: Floats
    permeability: Floats
    left: Floats
    right: Floats
    capacity: Floats
    decay: Floats


def sensitivities(medium: Medium, count: int) -> Sensitivities:
    """The derivatives of the first `count` eigenvalues. ∂λ/∂κ is the mode's squared jump.

    Eigenvalues that coincide have no derivative each: their rows are NaN, with a warning.
    """
    count = whole_number("count", count, 1, MAX_EIGENVALUES)
    modes = ExactModes(require_medium(medium), count + 1)
    rates = modes.rates[:, None] - modes.decay
    z = rates * medium.widths**2 / (4 * medium.diffusivity)
    values, slopes, invariant = _layer_means(modes.coefficients, z)
    squares, gradients = values * medium.widths, 4 * slopes / medium.widths

    squared_jumps = jumps(medium, *modes.at(layer_sides(medium))) ** 2
    derivatives = {
        "widths": -4 * medium.capacity * medium.diffusivity * invariant / medium.widths**2,
        "diffusivity": medium.capacity * gradients,
        "permeability": squared_jumps[:, 1:-1],
        "left": squared_jumps[:, 0],
        "right": squared_jumps[:, -1],
        "capacity": medium.diffusivity * gradients - rates * squares,
        "decay": medium.capacity * squares,
    }
    close = np.diff(modes.eigenvalues) <= _COINCIDENT * (modes.eigenvalues[1:] - medium.decay.min())
    if (coincident := np.flatnonzero(close | np.r_[False, close[:-1]])).size:
        warnings.warn(
            f"eigenvalues {coincident.tolist()} coincide with others, and have no derivatives",
            SeptaWarning,
            stacklevel=2,
        )
        for table in derivatives.values():
            table[coincident] = np.nan
    return Sensitivities(
        modes.eigenvalues[:count], **{k: v[:count] for k, v in derivatives.items()}
    )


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
