"""Stacks that repeat a block. The cost of an eigenvalue does not depend on the repeats."""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike

from septa.model._basics.checks import ZERO_TO_INF, Array, Floats, number, shaped, whole_number
from septa.model._basics.docstrings import with_shared_entries
from septa.model._basics.errors import InputError, UnresolvedError
from septa.model._basics.guard import Guarded
from septa.model._coefficients import coefficients_of
from septa.model._equations.properties import require_plain_slab
from septa.model._stacks.geometry import crossing_time, substack
from septa.model._stacks.medium import Medium
from septa.spectral._closed.chebyshev import BlockState, Transfer, barrier, layer
from septa.spectral._closed.common import (
    MAX_REPEATS,
    bands_needed,
    bisect,
    geometric_sum,
    indices,
    pulse_arguments,
    sinc,
)
from septa.spectral._closed.periodic import PeriodicStack, bloch_waves, pulse_weights


@dataclass(frozen=True)
class RepeatedBlock(Guarded):
    """Copies of a block of layers, in closed form. A bi-periodic stack has a block of two.

    The cost of an eigenvalue does not depend on the number of copies.

    Parameters
    ----------
    block : Medium
        A slab with no sealed barrier. Its `left` and `right` are the ends of the whole stack.
    repeats : int
        How many copies, up to 1e12.
    permeability : float
        κ between copies, above 0 and up to inf [w·length/time].

    Examples
    --------
    >>> pair = Medium(widths=[1, 0.5], diffusivity=[1, 3], permeability=0.2)
    >>> RepeatedBlock(pair, 500_000, 0.2).eigenvalues([1_000_000]).round(6)
    array([10.276093])
    """

    block: Medium
    repeats: int
    permeability: float

    def __post_init__(self) -> None:
        whole_number("repeats", self.repeats, 1, MAX_REPEATS)
        joint = number("permeability", self.permeability, ZERO_TO_INF)
        if not (joint and require_plain_slab(self.block, "a repeated block").permeability.all()):
            raise InputError("permeability must be positive, got 0: solve each compartment alone")

    @property
    def medium(self) -> Medium:
        """The same stack as a `Medium`."""
        block = self.block
        every = np.tile(np.arange(block.layers), self.repeats)
        layers = {"widths": block.widths[every], **coefficients_of(block, every)}
        barriers = np.tile(np.r_[block.permeability, self.permeability], self.repeats)[:-1]
        return block.replace(**layers, permeability=barriers)

    @with_shared_entries
    def eigenvalues(self, which: int | ArrayLike) -> Floats:
        """The eigenvalues λ.

        Parameters
        ----------
        {which}

        Returns
        -------
        ndarray
            One value for each mode [1/time].
        """
        block, chosen = self.block, indices(which)
        top = np.ptp(block.decay) + (
            np.pi * (chosen / self.repeats + block.layers + 2)
        ) ** 2 / crossing_time(block)
        return bisect(lambda rates: self._count_below(rates) <= chosen, top) + block.decay.min()

    def _count_below(self, rates: Floats) -> Array:
        left, right, zero = self.block.left, self.block.right, 0 * rates
        state = (
            BlockState(zero, zero + 1, zero)
            if left == np.inf
            else BlockState(zero + 1, zero + left, zero)
        )
        block = self._transfer(rates)
        state = block.then(barrier(self.permeability)).carry_power(self.repeats - 1, state)
        u, p, changes = block.carry(state)
        if np.isnan(u).any():
            raise UnresolvedError("closed form: the block's transfer matrix overflows")
        return (
            changes
            if right == np.inf
            else changes + ((right * u + p) * (1 - 2 * (changes % 2)) < 0)
        )

    def _transfer(self, rates: Floats) -> Transfer:
        """Across one block, layer by layer: a power of a power would cost half the digits."""
        block = self.block
        excess = block.decay - block.decay.min()

        def cell(i: int) -> Transfer:
            return layer(
                rates - excess[i], block.widths[i], block.diffusivity[i], block.capacity[i]
            )

        steps = (barrier(kappa).then(cell(i)) for i, kappa in enumerate(block.permeability, 1))
        return reduce(Transfer.then, steps, cell(0))


@with_shared_entries
@dataclass(frozen=True)
class TwoScaleStack(Guarded):
    """The closed form of `Medium.two_scale`, with capacity 1 and reflecting ends.

    Parameters
    ----------
    blocks : int
        How many groups of cells.
    cells : int
        How many identical cells in each.
    {cell}
    permeability : float
        κ within a group, above 0 [length/time].
    block_permeability : float
        κ between groups, above 0 [length/time].
    """

    blocks: int
    cells: int
    width: float
    diffusivity: float
    permeability: float
    block_permeability: float

    def __post_init__(self) -> None:
        whole_number("blocks", self.blocks, 1, MAX_REPEATS)
        number("block_permeability", self.block_permeability, ZERO_TO_INF)
        self._repeated()

    def _repeated(self) -> RepeatedBlock:
        block = Medium.periodic(self.cells, self.width, self.diffusivity, self.permeability)
        return RepeatedBlock(block, self.blocks, self.block_permeability)

    @property
    def medium(self) -> Medium:
        """The same stack as a `Medium`."""
        return self._repeated().medium

    @with_shared_entries
    def eigenvalues(self, which: int | ArrayLike) -> Floats:
        """The eigenvalues λ.

        Parameters
        ----------
        {which}

        Returns
        -------
        ndarray
            One value for each mode [1/time].
        """
        return self._repeated().eigenvalues(which)

    @with_shared_entries
    def signal(self, q: ArrayLike, Delta: ArrayLike) -> Floats:
        """The narrow-pulse signal.

        Mode n has the phase φ = nπ / blocks per block. Where φ is a multiple of π, no flux passes
        between blocks, as in a mode of the plain periodic stack.

        Parameters
        ----------
        {narrow pulses}

        Returns
        -------
        {narrow-pulse signal}
        """
        q, time = pulse_arguments(q, Delta, self.width, self.diffusivity)
        blocks, cells, total = self.blocks, self.cells, self.blocks * self.cells
        every = np.arange(total * (bands_needed(time, total) + 1))
        shared, own = every[every % blocks == 0], every[every % blocks > 0]
        plain = PeriodicStack(total, self.width, self.diffusivity, self.permeability)
        waves, phi = bloch_waves(plain, shared), own * np.pi / blocks
        alpha = self.width * np.sqrt(self.eigenvalues(own) / self.diffusivity)

        def weights(q: float, alpha: Floats) -> Floats:
            psi, norms = self._phases_and_norms(alpha, phi)

            def kernel(angle: Array, terms: int) -> Floats:
                return np.abs(geometric_sum(1j * angle, terms)) * np.exp(
                    np.abs(angle.imag) * (terms - 1) / 2
                )

            across = np.abs(np.sin([(cells * q + phi) / 2, (cells * q - phi) / 2]))
            nearer = cells * q + np.where(across[0] < across[1], phi, -phi)
            transform = q * sinc((q + alpha) / 2) * sinc((q - alpha) / 2) / 2
            transform *= kernel(q + psi, cells) * kernel(q - psi, cells)
            return (transform * kernel(nearer, blocks) / across.max(axis=0)) ** 2 / (total * norms)

        def at(q: float, t: float) -> float:
            # ψ is steep in α; moving α by a rounding shows how many digits are left.
            terms, moved = (
                weights(q, each) * np.exp(-(alpha**2) * t) for each in (alpha, alpha * (1 + 5e-16))
            )
            if not np.abs(terms - moved).sum() < 1e-10:
                raise UnresolvedError(
                    "closed form: the two-scale signal loses its digits at barriers so nearly "
                    "sealed; use SpectralSolver"
                )
            return terms.sum() + pulse_weights(plain, shared, waves, q) @ np.exp(
                -(waves.alpha**2) * t
            )

        with np.errstate(all="ignore"):
            return shaped(list(map(at, q.ravel().tolist(), time.ravel().tolist())), q.shape)

    def _phases_and_norms(self, alpha: Floats, phi: Floats) -> tuple[Array, Floats]:
        """ψ, and ∫v²/l = |dF/dα| / 2 with cos φ = cos Nψ − (ρ α / 2) sin α sin Nψ / sin ψ."""
        cells, scale = self.cells, self.diffusivity / self.width
        inner = scale / self.permeability if cells > 1 else 0.0
        extra = scale / self.block_permeability - inner
        sine, cosine = np.sin(alpha), np.cos(alpha)
        psi = 2 * np.arcsin(np.sqrt(np.sin(alpha / 2) ** 2 + inner * alpha * sine / 4 + 0j))
        psi_slope = (sine + inner * (sine + alpha * cosine) / 2) / np.sin(psi)
        with np.errstate(all="ignore"):
            ratio = np.sin(cells * psi) / np.sin(psi)
            ratio_slope = (
                (cells * np.cos(cells * psi) - ratio * np.cos(psi)) / np.sin(psi) * psi_slope
            )
            slope = cells * np.sin(cells * psi) * psi_slope
            slope += extra / 2 * ((sine + alpha * cosine) * ratio + alpha * sine * ratio_slope)
            # Where that product is nearly zero, the dispersion relation knows it better.
            product = sine * ratio
            if abs(extra) > 1:
                related = 2 * (np.cos(cells * psi) - np.cos(phi)) / (extra * alpha)
                product = np.where(np.abs(extra * alpha) > 2, related, product)
        return psi, self.blocks * np.abs(product * slope) / (2 * np.sin(phi) ** 2)


def _period(medium: Medium) -> int:
    """The fewest layers of which the stack is a whole number of copies."""
    columns = (medium.widths, *coefficients_of(medium).values(), medium.permeability)
    sizes = np.flatnonzero(medium.layers % np.arange(1, medium.layers + 1) == 0) + 1
    return next(
        int(size) for size in sizes if all(np.array_equal(c[size:], c[:-size]) for c in columns)
    )


def closed_form(medium: Medium) -> PeriodicStack | TwoScaleStack | RepeatedBlock | None:
    """The closed form of a medium, if it is a single slab or repeats a block and is not sealed.

    Parameters
    ----------
    medium : Medium
        A slab.

    Returns
    -------
    PeriodicStack, TwoScaleStack, RepeatedBlock or None
        The first of these that describes the medium.
    """
    size = _period(require_plain_slab(medium, "a closed form"))
    if not medium.permeability.all() or 1 < size == medium.layers:
        return None
    block = substack(medium, slice(0, size)).replace(right=medium.right)
    joint = float(np.r_[medium.permeability, np.inf][size - 1])
    cell = float(medium.widths[0]), float(medium.diffusivity[0])
    if _period(block) == 1 and block.capacity[0] == 1 and block.decay[0] == 0:
        if size == 1 and medium.left == medium.right:
            return PeriodicStack(medium.layers, *cell, joint, medium.left)
        if size > 1 and medium.left == medium.right == 0:
            return TwoScaleStack(
                medium.layers // size, size, *cell, float(block.permeability[0]), joint
            )
    return RepeatedBlock(block, medium.layers // size, joint)
