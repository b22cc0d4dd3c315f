"""The angular part of m in a round body, and how a gradient couples it.

m is a sum of radial functions times real harmonics of unit mean square. A Cartesian coordinate is r
times a harmonic of degree 1, and so couples degree n to n ± 1 only.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse

from septa.model._basics.checks import Floats, Indices
from septa.model._basics.errors import UnresolvedError
from septa.model._basics.limits import MAX_COUPLED_HARMONICS


@dataclass(frozen=True, eq=False)
class Harmonics:
    """The `degree` of each, ascending; and for each coordinate, the matrix of x/r."""

    degree: Indices
    couplings: list[sparse.csr_array]

    @cached_property
    def raising(self) -> Floats:
        """For one coordinate: its entries from each degree to the next."""
        return self.couplings[0].diagonal(1)

    def plane_wave(self) -> tuple[Floats, Floats]:
        """For one coordinate: cosines μ and a rotation V, with exp(i z x/r) = V exp(i z μ) Vᵀ."""
        return np.linalg.eigh(self.couplings[0].toarray())


# A slab has one harmonic, and its x is its own r.
FLAT = Harmonics(np.zeros(1, int), [sparse.csr_array([[1.0]])])


@lru_cache(64)
def harmonics(dimension: int, top: int, turns: bool) -> Harmonics:
    """Up to the degree `top`. Unless the gradient `turns`, only those symmetric about it."""
    count = (top + 1) ** 2 if turns and dimension == 3 else (2 * top if turns else top) + 1
    if count > MAX_COUPLED_HARMONICS:
        raise UnresolvedError(
            f"the gradient couples {count} harmonics, and the limit is {MAX_COUPLED_HARMONICS}: "
            "it winds the phase too often around this body"
        )
    # Order m stands for cos mφ, and −m for sin mφ.
    if dimension == 2:
        labels = [(n, m) for n in range(top + 1) for m in ([n, -n] if turns and n else [n])]
    else:
        labels = [(n, m) for n in range(top + 1) for m in (range(-n, n + 1) if turns else [0])]
    place = {label: index for index, label in enumerate(labels)}
    axes = ("xy" if dimension == 2 else "zxy")[: None if turns else 1]
    matrices = {axis: sparse.lil_array((count, count)) for axis in axes}
    for (n, m), row in place.items():
        for axis, target, value in _raised(dimension, n, m):
            if axis in axes and target in place:
                matrices[axis][row, place[target]] = matrices[axis][place[target], row] = value
    return Harmonics(np.array([n for n, _ in labels]), [matrices[axis].tocsr() for axis in axes])


def _raised(dimension: int, n: int, m: int) -> Iterator[tuple[str, tuple[int, int], float]]:
    """The parts of x/r, y/r and z/r times a harmonic that raise |m|, or with z raise n."""
    order, sign = abs(m), -1 if m < 0 else 1
    polar = {n + 1: 1.0}
    if dimension == 3:
        above, below = (2 * n + 1) * (2 * n + 3), abs(4 * n * n - 1)
        yield "z", (n + 1, m), math.sqrt(((n + 1) ** 2 - m * m) / above)
        polar[n + 1] = math.sqrt((n + order + 1) * (n + order + 2) / above)
        polar[n - 1] = -math.sqrt((n - order) * (n - order - 1) / below)
    for degree, factor in polar.items():
        share = factor * (0.5 if m else math.sqrt(0.5))
        yield "x", (degree, sign * (order + 1)), share
        yield "y", (degree, -sign * (order + 1)), sign * share
