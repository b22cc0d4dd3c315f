"""Areas and volumes: per area of a slab, per length of a cylinder, and of a whole sphere."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from septa.model._basics.checks import Floats, Indices, whole_number
from septa.model._basics.errors import InputError
from septa.model._basics.limits import MAX_HARMONIC
from septa.model._stacks.medium import GEOMETRIES, Medium

Harmonic = int | Literal["all"]

_UNIT_AREAS = {"slab": 1.0, "cylinder": 2 * np.pi, "sphere": 4 * np.pi}


def dimension_of(medium: Medium) -> int:
    return GEOMETRIES[medium.geometry]


def is_round(medium: Medium) -> bool:
    return medium.geometry != "slab"


def is_solid(medium: Medium) -> bool:
    """Whether the left end is an axis or a centre."""
    return is_round(medium) and medium.inner_radius == 0


def centre_of(medium: Medium) -> float:
    """The x of the axis or the centre, or of a slab's middle."""
    return 0.0 if is_round(medium) else medium.length / 2


def radius_of(medium: Medium) -> float:
    """From there to the right end."""
    return float(medium.edges[-1]) - centre_of(medium)


def walls(medium: Medium, harmonic: int = 0) -> Floats:
    """K₋ and K₊. A harmonic above 0 vanishes on the axis."""
    return np.array([np.inf if harmonic and is_solid(medium) else medium.left, medium.right])


def area(medium: Medium, x: ArrayLike) -> Floats:
    return _UNIT_AREAS[medium.geometry] * np.asarray(x, float) ** (dimension_of(medium) - 1)


def end_areas(medium: Medium) -> Floats:
    return area(medium, medium.edges[[0, -1]])


def volume(medium: Medium, start: Floats, width: Floats) -> Floats:
    """By Simpson's rule, which is exact, and does not cancel in a thin shell."""
    if not is_round(medium):
        return width
    inner, middle, outer = (area(medium, start + share * width) for share in (0, 0.5, 1))
    return width * (inner + 4 * middle + outer) / 6


def volumes(medium: Medium) -> Floats:
    return volume(medium, medium.edges[:-1], medium.widths)


def masses_of(medium: Medium) -> Floats:
    """∫ w of each layer."""
    return medium.capacity * volumes(medium)


def total_mass(medium: Medium) -> float:
    return float(medium.capacity @ volumes(medium))


def angular_eigenvalue(medium: Medium, harmonic: int | Indices) -> Floats:
    """The Laplacian on a harmonic is the radial one less this over r²."""
    return np.multiply(harmonic, harmonic + dimension_of(medium) - 2.0)


def checked_harmonic(field: str, given: object, medium: Medium) -> Harmonic:
    """All the harmonics of a slab are 0."""
    if isinstance(given, str) and given == "all":
        return "all" if is_round(medium) else 0
    harmonic = whole_number(f'{field}, if not "all",', given, 0, MAX_HARMONIC)
    if harmonic and not is_round(medium):
        raise InputError(
            f"{field} has a meaning only for a cylinder or a sphere, got {given} for a slab"
        )
    return harmonic


def multiplicity(medium: Medium, harmonic: int) -> int:
    return 2 * harmonic + 1 if medium.geometry == "sphere" else min(harmonic + 1, 2)
