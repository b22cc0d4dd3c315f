"""Well-mixed layers, as the limit of fast diffusion.

Both solvers keep the flux through a layer apart from the slope in it, so a diffusivity that dwarfs
every other rate costs them no digits, and gives the limit to rounding. They are given the medium
`as_solved`, with that diffusivity in place of inf, and so mostly need not know of mixing at all.
"""

import numpy as np

from septa.model._basics.checks import Array, Floats
from septa.model._stacks.measure import volumes
from septa.model._stacks.medium import Medium

# How much faster a well-mixed layer mixes than anything else in the medium happens.
_DWARFING = 1e40


class _Stirred(Medium):
    """Its layers with a diffusivity from `threshold` up stand for well-mixed ones."""

    threshold: float

    def replace(self, **changes: object) -> Medium:
        return _stirred(super().replace(**changes), self.threshold)

    def __reduce__(self) -> tuple[object, ...]:
        return _stirred, (Medium.replace(self), self.threshold)


def _stirred(medium: Medium, threshold: float) -> Medium:
    found = object.__new__(_Stirred)
    vars(found).update(vars(medium), threshold=threshold)
    return found


def is_mixed(medium: Medium) -> Array:
    return medium.diffusivity >= (medium.threshold if isinstance(medium, _Stirred) else np.inf)


def diffusivity_or(medium: Medium, if_mixed: float) -> Floats:
    return np.where(is_mixed(medium), if_mixed, medium.diffusivity)


def as_solved(medium: Medium) -> Medium:
    """With every diffusivity finite. The parts of it that `replace` makes keep these values."""
    if not (mixed := np.isinf(medium.diffusivity)).any():
        return medium
    fast = _DWARFING * _fastest_rate(medium) * medium.widths**2
    finite = medium.replace(diffusivity=np.where(mixed, fast, medium.diffusivity))
    return _stirred(finite, fast[mixed].min())


def _fastest_rate(medium: Medium) -> float:
    links = np.r_[medium.left, medium.permeability, medium.right]
    exchange = links / (medium.capacity * medium.widths).min()
    rates = np.r_[medium.diffusivity / medium.widths**2, np.abs(medium.decay), exchange]
    return float(rates[np.isfinite(rates)].max()) or 1.0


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
