"""Well-mixed layers, as the limit of fast diffusion.

Both solvers keep the flux through a layer apart from the slope in it, so a diffusivity that dwarfs
every other rate costs them no digits, and gives the limit to rounding.
"""

import numpy as np

from septa.model._basics.checks import Array, Floats
from septa.model._basics.errors import InputError
from septa.model._stacks.measure import volumes
from septa.model._stacks.medium import Medium, require_slab

# How much faster a well-mixed layer mixes than anything else in the medium happens.
_DWARFING = 1e40


def is_mixed(medium: Medium) -> Array:
    return np.isinf(medium.diffusivity)


def finite_diffusivity(medium: Medium) -> Floats:
    if not (mixed := is_mixed(medium)).any():
        return medium.diffusivity
    return np.where(mixed, _DWARFING * _fastest_rate(medium) * medium.widths**2, medium.diffusivity)


def _fastest_rate(medium: Medium) -> float:
    links = np.r_[medium.left, medium.permeability, medium.right]
    rates = np.r_[
        medium.diffusivity / medium.widths**2,
        np.abs(medium.decay),
        links / (medium.capacity * medium.widths).min(),
    ]
    return float(rates[np.isfinite(rates)].max()) or 1.0


def mode_count(medium: Medium, harmonic: int = 0) -> float:
    """inf, unless every layer is well mixed: then one for each group that is free to move."""
    if not is_mixed(medium).all():
        return np.inf
    held = np.isinf(np.r_[medium.left, medium.permeability, medium.right]).sum()
    return 0 if harmonic else max(medium.layers - int(held), 0)


def first_instant(medium: Medium, means: Floats, left_value: float, right_value: float) -> Floats:
    """The layers' means of u just after t = 0.

    Well-mixed layers in perfect contact level out at once, to the value of an end that holds them.
    """
    mixed = is_mixed(medium)
    joined = np.isinf(medium.permeability) & mixed[:-1] & mixed[1:]
    group, mass = np.cumsum(np.r_[0, ~joined]), medium.capacity * volumes(medium)
    levels = np.bincount(group, mass * means) / np.bincount(group, mass)
    for end, transfer, value in ((0, medium.left, left_value), (-1, medium.right, right_value)):
        if mixed[end] and transfer == np.inf:
            levels[end] = value
    return np.where(mixed, levels[group], means)


def typical_diffusivity(diffusivity: Floats) -> float:
    """The largest that is finite."""
    return float(diffusivity[np.isfinite(diffusivity)].max(initial=0)) or 1.0


def require_plain_slab(medium: Medium, what: str) -> Medium:
    if is_mixed(require_slab(medium, what)).any():
        raise InputError(f"{what} has no meaning with a well-mixed layer, whose diffusivity is inf")
    return medium
