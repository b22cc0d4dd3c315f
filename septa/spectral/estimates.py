"""Asymptotic estimates, each with its range and the order of its error.

They are for stacks of unit capacity, with one diffusivity and no decay. κ̃ = κ l / D.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import eigvalsh_tridiagonal, solve_banded

from septa.model._basics.checks import POSITIVE, Floats, number, numbers, shaped, whole_number
from septa.model._basics.docstrings import with_shared_entries
from septa.model._basics.errors import InputError
from septa.model._basics.guard import guarded, promises
from septa.model._basics.limits import MAX_EIGENVALUES
from septa.model._equations.properties import require_plain_slab
from septa.model._stacks.geometry import locate
from septa.model._stacks.medium import Medium
from septa.spectral._closed.common import geometric_sum, pulse_arguments, sinc
from septa.spectral._closed.periodic import PeriodicStack

__all__ = [
    "band_at_high_permeability",
    "band_at_long_wavelength",
    "band_at_low_permeability",
    "effective_diffusivity",
    "eigenvalues_at_high_permeability",
    "eigenvalues_at_low_permeability",
    "hopping_exit_time",
    "hopping_rates",
    "long_time_signal",
    "mean_effective_permeability",
    "twin_splitting",
    "weighted_effective_permeability",
]


def _plain(medium: Medium) -> Medium:
    return require_plain_slab(medium, "this estimate")


def _diffusivity(medium: Medium, ends: float | None = None) -> float:
    """The one diffusivity of a medium that these estimates apply to."""
    if np.ptp(_plain(medium).diffusivity) or (medium.capacity != 1).any() or medium.decay.any():
        raise InputError(
            f"this estimate needs one diffusivity, capacity 1 and no decay, got {medium}"
        )
    if ends is not None and not medium.left == medium.right == ends:
        raise InputError(
            f"this estimate needs left = right = {ends:g}, got {medium.left:g} and {medium.right:g}"
        )
    return float(medium.diffusivity[0])


def _resistances(medium: Medium) -> Floats:
    return 1 / numbers("permeability", _plain(medium).permeability, "above 0")


def _finite_permeability(medium: Medium) -> Floats:
    return numbers("permeability", _plain(medium).permeability)


@guarded
@with_shared_entries
def eigenvalues_at_high_permeability(medium: Medium, count: int) -> Floats:
    """√(λ/D) = (nπ/L) (1 − Σ (D / κL) sin²(nπx/L)), summed over barriers, for reflecting ends.

    Valid for κ̃ ≫ n / layers and κ̃ ≫ 1. The error is of order κ̃⁻².

    Parameters
    ----------
    {uniform slab}
    count : int
        How many eigenvalues.

    Returns
    -------
    ndarray of shape (count,)
        The estimates of λ [1/time].
    """
    diffusivity = _diffusivity(medium, ends=0)
    roots = np.arange(whole_number("count", count, 1, MAX_EIGENVALUES)) * np.pi / medium.length
    shift = np.sin(np.outer(roots, medium.edges[1:-1])) ** 2 @ _resistances(medium)
    return diffusivity * (roots * (1 - shift * diffusivity / medium.length)) ** 2


@guarded
@with_shared_entries
def eigenvalues_at_low_permeability(medium: Medium, count: int) -> Floats:
    """The sealed cells' eigenvalues, shifted and split to first order, for reflecting ends.

    A lone root nπ/l moves by ζκ / (nπD), for ζ neighbours; equal roots of adjacent cells repel;
    and the lowest band is the hopping model's. Valid for κ̃ ≪ 1, if unequal roots of adjacent cells
    are much further apart than their shifts. The error is of order κ̃².

    Parameters
    ----------
    {uniform slab}
    count : int
        How many eigenvalues.

    Returns
    -------
    ndarray of shape (count,)
        The estimates of λ, ascending [1/time].
    """
    diffusivity, permeability = _diffusivity(medium, ends=0), _finite_permeability(medium)
    count = whole_number("count", count, 1, MAX_EIGENVALUES)
    top, drains = count * np.pi / medium.length, np.r_[0, permeability] + np.r_[permeability, 0]
    counts = (top * medium.widths / np.pi).astype(int) + 2
    cell = np.repeat(np.arange(medium.layers), counts)
    roots = np.concatenate([np.arange(each) for each in counts]) * np.pi / medium.widths[cell]
    order = np.argsort(roots, kind="stable")
    eigenvalues = []
    for group in np.split(
        order, np.flatnonzero(np.diff(roots[order]) > 1e-12 * roots[order][1:]) + 1
    ):
        cells, root = np.sort(cell[group]), roots[group[0]]
        edge = (2 if root else 1) / medium.widths[cells]  # a unit mode's square at a barrier
        coupling = permeability[cells[:-1]] * np.sqrt(edge[:-1] * edge[1:]) * (np.diff(cells) == 1)
        eigenvalues.append(
            diffusivity * root**2 + eigvalsh_tridiagonal(drains[cells] * edge, coupling)
        )
    return np.maximum(np.sort(np.concatenate(eigenvalues))[:count], 0.0)


@guarded
@with_shared_entries
def twin_splitting(medium: Medium, cell: int, harmonic: int) -> float:
    """The gap between the eigenvalues near D (harmonic · π / l)² of `cell` and its mirror image.

    Each cell between passes on a fraction κ / (D z sin zl) of the coupling, so the gap is of
    order κ̃ to the power of their distance. Valid in a symmetric stack with reflecting ends, if
    κ̃ ≪ harmonic · |sin zl| in all of them. The relative error is of order κ̃.

    Parameters
    ----------
    {uniform slab}
    cell : int
        The index of a layer in the left half, from 0.
    harmonic : int
        How many half waves the mode has in that layer, from 1.

    Returns
    -------
    float
        The gap [1/time].
    """
    diffusivity, permeability = _diffusivity(medium, ends=0), _finite_permeability(medium)
    if medium != medium.mirrored():
        raise InputError("this estimate needs a medium that is its own mirror image")
    cell = whole_number("cell", cell, 0, medium.layers // 2 - 1)
    twin = medium.layers - 1 - cell
    root = whole_number("harmonic", harmonic, 1, MAX_EIGENVALUES) * np.pi / medium.widths[cell]
    detuning = np.abs(np.sin(root * medium.widths[cell + 1 : twin]))
    if (detuning < 1e-9).any():
        raise InputError(
            f"this estimate needs no cell between the twins to share their root {root:g}"
        )
    passed = np.prod(permeability[cell + 1 : twin] / (diffusivity * root * detuning))
    return float(4 * permeability[cell] * passed / medium.widths[cell])


def _band_place(stack: PeriodicStack, index: ArrayLike) -> tuple[Floats, Floats, float]:
    """jπ, the phase within the band, and κ̃."""
    if stack.relaxation:
        raise InputError(f"this estimate needs relaxation = 0, got {stack.relaxation:g}")
    band, place = np.divmod(numbers("index", index, "finite and not negative"), stack.cells)
    return (
        band * np.pi,
        place * np.pi / stack.cells,
        stack.permeability * stack.width / stack.diffusivity,
    )


@guarded
@with_shared_entries
def band_at_low_permeability(stack: PeriodicStack, index: ArrayLike) -> Floats:
    """α = l √(λ/D) of a periodic stack's modes, for κ̃ ≪ 1.

    The error is of order κ̃^(5/2) in the lowest band, and else κ̃³.

    Parameters
    ----------
    {modes of a band}

    Returns
    -------
    ndarray
        α, in the shape of `index` [1].
    """
    start, theta, kappa = _band_place(stack, index)
    sine = np.sin(theta / 2)
    lowest = np.sqrt(kappa) * (2 * sine - kappa * (sine - 2 / 3 * sine**3))
    shift = 4 * kappa * sine**2 / np.maximum(start, np.pi)
    return np.where(start > 0, start + shift - shift**2 / np.maximum(start, np.pi), lowest)


@guarded
@with_shared_entries
def band_at_high_permeability(stack: PeriodicStack, index: ArrayLike) -> Floats:
    """α = l √(λ/D) of a periodic stack's modes, for κ̃ ≫ α / sin ψ. The error is of order κ̃⁻³.

    Parameters
    ----------
    {modes of a band}

    Returns
    -------
    ndarray
        α, in the shape of `index` [1].
    """
    start, theta, kappa = _band_place(stack, index)
    free, inner = start + theta, np.where(theta > 0, theta, 1.0)
    factor = 1 - 1 / (2 * kappa) + (1 + free / (2 * np.tan(inner))) / (4 * kappa**2)
    return np.where(theta > 0, free * factor, start)


@guarded
@with_shared_entries
def band_at_long_wavelength(stack: PeriodicStack, index: ArrayLike) -> Floats:
    """α = ψ √(κ̃/(κ̃+1)) (1 − ψ² / 24(κ̃+1)²) in the lowest band, for any κ̃.

    The error is of order ψ⁵.

    Parameters
    ----------
    {modes of a band}

    Returns
    -------
    ndarray
        α = l √(λ/D), in the shape of `index` [1].
    """
    start, psi, kappa = _band_place(stack, index)
    if start.any():
        raise InputError(f"index must be below the {stack.cells} cells, in the lowest band")
    return psi / np.sqrt(1 + 1 / kappa) * (1 - psi**2 / (24 * (kappa + 1) ** 2))


@guarded
@with_shared_entries
def effective_diffusivity(medium: Medium) -> float:
    """D_eff = 1 / (1/D + ⟨1/κ⟩/⟨l⟩), which holds over many cells.

    In a periodic stack, λ₁ = π² D_eff / L² with a relative error of order layers⁻².

    Parameters
    ----------
    {uniform slab}

    Returns
    -------
    float
        D_eff [length²/time].
    """
    return _diffusivity(medium) / (1 + 1 / mean_effective_permeability(medium))


@guarded
@with_shared_entries
def long_time_signal(stack: PeriodicStack, q: ArrayLike, Delta: ArrayLike) -> Floats:
    """The narrow-pulse signal from the two slowest modes, for reflecting ends.

    Valid once Δ ≫ L² / (4π² D_eff). At a fixed qL, the error is then of order cells⁻².

    Parameters
    ----------
    stack : PeriodicStack
        With `relaxation` 0.
    {narrow pulses}

    Returns
    -------
    {narrow-pulse signal}
    """
    cells, (_, _, kappa) = stack.cells, _band_place(stack, 0)
    q, time = pulse_arguments(q, Delta, stack.width, stack.diffusivity)
    # The first mode is a cosine, sampled cell by cell.
    psi = np.pi / cells
    sums = [np.abs(geometric_sum(1j * (q + sign * psi), cells)) for sign in (1, -1)]
    sines = np.abs(np.sin([(q + psi) / 2, (q - psi) / 2]))
    regular = np.where(sines[0] < sines[1], *sums) / sines.max(axis=0)
    amplitude = 2 * (np.sin(q / 2) * sinc(q / 2) * regular / cells) ** 2
    return sinc(cells * q / 2) ** 2 + amplitude * np.exp(-(psi**2) * time / (1 + 1 / kappa))


@guarded
@promises(lambda values, **_: values > 0)
@with_shared_entries
def mean_effective_permeability(medium: Medium) -> float:
    """κ̃ = ⟨l⟩ / (⟨1/κ⟩ D), in the mean exit time x (L − x)(1 + 1/κ̃) / 2D between absorbing ends.

    Valid for many cells: the error is of order layers^(−1/2) if they are random.

    Parameters
    ----------
    {uniform slab}

    Returns
    -------
    float
        κ̃ [1]. It is inf if no barrier resists.
    """
    total = _resistances(medium).sum() * _diffusivity(medium)
    return float((medium.layers - 1) * medium.widths.mean() / total) if total else np.inf


@guarded
@promises(lambda values, **_: values > 0)
@with_shared_entries
def weighted_effective_permeability(medium: Medium) -> float:
    """κ̃ = L² / (4 D Σ |x − L/2| / κ), in the mean exit time L² (1 + 1/κ̃) / 8D from the centre.

    The sum is over barriers, and the ends absorb. It is exact in a symmetric stack. In a random one
    its error is of order 1/layers.

    Parameters
    ----------
    {uniform slab}

    Returns
    -------
    float
        κ̃ [1]. It is inf if no barrier off the centre resists.
    """
    total = (
        _resistances(medium) @ np.abs(medium.edges[1:-1] - medium.length / 2) * _diffusivity(medium)
    )
    return float(medium.length**2 / (4 * total)) if total else np.inf


@guarded
@with_shared_entries
def hopping_rates(medium: Medium) -> tuple[Floats, Floats]:
    """The rates κ/l of hopping across each barrier, for κ̃ ≪ 1.

    Parameters
    ----------
    {uniform slab}

    Returns
    -------
    rightwards, leftwards : ndarray of shape (layers − 1,)
        Each with the width l of the cell that is left [1/time].
    """
    _diffusivity(medium)
    permeability = _finite_permeability(medium)
    return permeability / medium.widths[:-1], permeability / medium.widths[1:]


@guarded
def hopping_exit_time(medium: Medium, x0: ArrayLike) -> Floats:
    """The mean time to hop into an outer cell, whose absorbing end is then reached at once.

    Valid for κ̃ ≪ 1 and x0 in an inner cell. The relative error is of order κ̃.

    Parameters
    ----------
    medium : Medium
        A slab of three or more layers, with absorbing ends, one diffusivity, capacity 1 and no
        decay.
    x0 : array_like
        Where the particle starts [length].

    Returns
    -------
    ndarray
        In the shape of `x0` [time]. It is 0 in the outer cells.
    """
    _diffusivity(medium, ends=np.inf)
    whole_number("the number of layers", medium.layers, 3, MAX_EIGENVALUES)
    number("the smallest permeability", medium.permeability.min(), POSITIVE)
    right, left = hopping_rates(medium)
    bands = [np.r_[0, -right[1:-1]], right[1:] + left[:-1], np.r_[-left[1:-1], 0]]
    times = np.r_[0, solve_banded((1, 1), bands, np.ones(medium.layers - 2)), 0]
    return shaped(times[locate(medium, x0, field="x0").layer], np.shape(x0))
