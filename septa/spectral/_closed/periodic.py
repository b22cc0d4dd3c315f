"""Identical cells. With α = l √(λ/D) and r = D/(κ l), the Bloch phase ψ per cell obeys

    cos ψ = cos α − (r α / 2) sin α.

In band j both are counted from jπ: α = jπ + ε, and the phase is jπ + θ. The half-angle form

    sin²(θ/2) = s (s + r α c / 2),   cos²(θ/2) = c (c − r α s / 2),   s, c = sin, cos (ε/2)

has no cancellation. In the gap above a band, θ = π + iχ.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from septa.model._basics.checks import (
    POSITIVE,
    ZERO_TO_INF,
    Array,
    Complexes,
    Floats,
    Indices,
    number,
    shaped,
    whole_number,
)
from septa.model._basics.docstrings import with_shared_entries
from septa.model._basics.errors import InputError
from septa.model._basics.guard import Guarded, guarded
from septa.model._stacks.medium import Medium
from septa.spectral._closed.common import (
    MAX_REPEATS,
    bands_needed,
    bisect,
    geometric_sum,
    indices,
    pulse_arguments,
    sinc,
)


class _Dispersion:
    def __init__(self, band: Array, epsilon: Floats, resistance: float) -> None:
        self.alpha = band * np.pi + epsilon
        self.s, self.c = np.sin(epsilon / 2), np.cos(epsilon / 2)
        self.drop = resistance * self.alpha / 2
        self.rising, self.falling = self.s + self.drop * self.c, self.c - self.drop * self.s
        self.in_band = self.falling >= 0
        # The sine of θ/2, and its cosine or, in a gap, sinh(χ/2).
        self.sine = np.sqrt(self.s) * np.sqrt(self.rising)
        self.cosine = np.sqrt(np.abs(self.c * self.falling))
        self.theta = 2 * np.arctan2(self.sine, self.cosine)

    @property
    def admittance(self) -> Floats:
        """|flux / u| of the Bloch wave, in the middle of a barrier."""
        falling = np.maximum(np.abs(self.falling), 1e-16 * self.c)
        return self.alpha * np.sqrt(self.s * self.c / (self.rising * falling))


class BlochWave(NamedTuple):
    """(A cos αξ + i B sin αξ) exp(iΨν), in the cell ν from the centre, for ξ from −½ to ½."""

    alpha: Floats
    phase: Complexes
    even: Complexes
    odd: Complexes

    def overlaps(self, q: Floats | float) -> tuple[Array, Array]:
        """∫ A cos αξ cos qξ and ∫ B sin αξ sin qξ. As sincs they are regular at q = α."""
        near, far = sinc((self.alpha - q) / 2), sinc((self.alpha + q) / 2)
        return self.even * (near + far) / 2, self.odd * (near - far) / 2

    def squares(self) -> tuple[Floats, Floats]:
        # 1 − sinc α, by its series where that would cancel.
        square = self.alpha**2
        series = square / 6 * (1 - square / 20 * (1 - square / 42 * (1 - square / 72)))
        less = np.where(self.alpha < 0.1, series, 1 - sinc(self.alpha))
        return np.abs(self.even) ** 2 * (1 - less / 2), np.abs(self.odd) ** 2 * less / 2


def _bloch_wave(band: Array, at: _Dispersion, theta: Array, resistance: float) -> BlochWave:
    """Flux continuity gives B/A = tan(α/2) / tan(Ψ/2); the factors are written to stay regular."""
    cosine = np.sin((np.pi - theta) / 2) + 0j
    # Near ε = π, θ knows c better than ε does.
    c = (at.drop * at.s + np.sqrt((at.drop * at.s) ** 2 + 4 * np.abs(cosine) ** 2)) / 2
    first = np.where(np.isreal(theta), c, at.c) * np.sqrt(at.rising) + 0j
    second = np.sqrt(at.s) * cosine
    plane = (resistance == 0) | (at.alpha == 0)
    first, second = np.where(plane, 1, first), np.where(plane, 1, second)
    even, odd = np.where(band % 2, second, first), np.where(band % 2, first, second)
    return BlochWave(at.alpha, band * np.pi + theta + 0j, even, odd)


def _resistance(width: float, diffusivity: float, permeability: float) -> float:
    scale = number("diffusivity", diffusivity, POSITIVE) / number("width", width, POSITIVE)
    if not number("permeability", permeability, ZERO_TO_INF):
        raise InputError("permeability must be positive, got 0: sealed cells are single slabs")
    return scale / permeability


@with_shared_entries
@dataclass(frozen=True)
class PeriodicStack(Guarded):
    """Identical cells of capacity 1, in closed form.

    The cost of one mode does not depend on the number of cells.

    Parameters
    ----------
    cells : int
        How many, up to 1e12.
    {cell}
    permeability : float
        κ between cells, above 0 and up to inf [length/time].
    relaxation : float
        K₋ = K₊ of the two ends, from 0 to inf [length/time].

    Examples
    --------
    >>> PeriodicStack(10**6, 1.0, 1.0, 0.1).band_indices([1, 10**6 + 1])
    (array([0, 1]), array([     1, 999999]))
    """

    cells: int
    width: float
    diffusivity: float
    permeability: float
    relaxation: float = 0.0

    def __post_init__(self) -> None:
        whole_number("cells", self.cells, 1, MAX_REPEATS)
        _resistance(self.width, self.diffusivity, self.permeability)
        number("relaxation", self.relaxation, ZERO_TO_INF)

    @property
    def medium(self) -> Medium:
        """The same stack as a `Medium`."""
        ends = {"left": self.relaxation, "right": self.relaxation}
        return Medium.periodic(self.cells, self.width, self.diffusivity, self.permeability, **ends)

    @with_shared_entries
    def alpha(self, which: int | ArrayLike) -> Floats:
        """The wavenumber per cell, α = l √(λ/D).

        Parameters
        ----------
        {which}

        Returns
        -------
        ndarray
            One value for each mode [1].
        """
        return bloch_waves(self, indices(which)).alpha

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
        return self.diffusivity * (self.alpha(which) / self.width) ** 2

    @with_shared_entries
    def psi(self, which: int | ArrayLike) -> Complexes:
        """The Bloch phase ψ per cell.

        Parameters
        ----------
        {which}

        Returns
        -------
        ndarray of complex
            One value for each mode, in radians. It is real and in [0, π], except for modes that are
            localised at the ends.
        """
        band = indices(which) // self.cells
        theta = bloch_waves(self, indices(which)).phase - band * np.pi
        return np.where(band % 2, np.pi - theta.conj(), theta)

    @with_shared_entries
    def band_indices(self, which: int | ArrayLike) -> tuple[Indices, Indices]:
        """The band of each mode, and its place in the band.

        Parameters
        ----------
        {which}

        Returns
        -------
        j : ndarray of int
            The band: jπ ≤ α < (j + 1)π.
        p : ndarray of int
            The place: with reflecting ends, ψ = pπ / cells.
        """
        band, place = np.divmod(indices(which), self.cells)
        return band, np.where(band % 2, self.cells - place, place)

    @with_shared_entries
    def norms(self, which: int | ArrayLike) -> Floats:
        """The factor β that normalises a mode: u = β v has ∫ u² = 1.

        v starts from v(0) = 1, or at an absorbing end from v'(0) = √(λ/D).

        Parameters
        ----------
        {which}

        Returns
        -------
        ndarray
            One value for each mode [1/√length].
        """
        chosen = indices(which)
        wave, parity = bloch_waves(self, chosen), 1 - 2 * (chosen % 2)
        reach = 1j * wave.phase * (self.cells - 1) / 2
        forward, backward = np.exp(-reach + reach.real), parity * np.exp(reach + reach.real)
        a, b = wave.even * (forward + backward), 1j * wave.odd * (forward - backward)
        sine, cosine = np.sin(wave.alpha / 2), np.cos(wave.alpha / 2)
        value, slope = np.abs(a * cosine - b * sine), np.abs(a * sine + b * cosine)
        contact = self.relaxation * self.width / self.diffusivity
        if contact == np.inf:
            value = slope
        elif contact > 0:  # at a strong sink the slope knows the value better
            value = np.where(contact > wave.alpha, slope * wave.alpha / contact, value)
        return value / np.sqrt(self.width * _squared_norms(self, wave, parity))

    @with_shared_entries
    def signal(self, q: ArrayLike, Delta: ArrayLike) -> Floats:
        """The narrow-pulse signal Σ |∫ u exp(iqx)|² exp(−λΔ) / L.

        Parameters
        ----------
        {narrow pulses}

        Returns
        -------
        {narrow-pulse signal}
        """
        q, time = pulse_arguments(q, Delta, self.width, self.diffusivity)
        chosen = np.arange(self.cells * bands_needed(time, self.cells))
        wave = bloch_waves(self, chosen)
        sums = [
            pulse_weights(self, chosen, wave, float(each)) @ np.exp(-(wave.alpha**2) * t)
            for each, t in zip(q.flat, time.flat, strict=True)
        ]
        return shaped(sums, q.shape)


def pulse_weights(stack: PeriodicStack, chosen: Indices, wave: BlochWave, q: float) -> Floats:
    """|∫ u exp(iqx)|² / L of the chosen modes, for q in units of 1/l."""
    parity, (even, odd) = 1 - 2 * (chosen % 2), wave.overlaps(q)
    transform = (even + odd) * geometric_sum(1j * (wave.phase - q), stack.cells)
    transform += parity * (even - odd) * geometric_sum(1j * (wave.phase + q), stack.cells)
    return np.abs(transform) ** 2 / (stack.cells * _squared_norms(stack, wave, parity))


def _squared_norms(stack: PeriodicStack, wave: BlochWave, parity: Indices) -> Floats:
    """∫|u|² / l, where u is the Bloch wave plus `parity` times its mirror image."""
    even, odd = wave.squares()
    evanescent = wave.phase.imag
    direct = geometric_sum(2 * evanescent + 0j, stack.cells).real
    crossed = geometric_sum(2j * wave.phase.real, stack.cells).real * np.exp(
        -evanescent * (stack.cells - 1)
    )
    return 2 * ((even + odd) * direct + parity * (even - odd) * crossed)


def bloch_waves(stack: PeriodicStack, chosen: Indices) -> BlochWave:
    """Mode k of a band has cells · θ + 2 arctan(R Y) = kπ, where Y is the admittance and
    R = D/(K l) − r/2. If R < 0, the top two can lie in the gap, localised at the ends."""
    cells, (band, place) = stack.cells, np.divmod(chosen, stack.cells)
    r = _resistance(stack.width, stack.diffusivity, stack.permeability) if cells > 1 else 0.0
    contact = stack.relaxation * stack.width / stack.diffusivity
    excess = 1 / contact - r / 2 if contact else np.inf
    above = cells - 1 - place

    def end_phase(at: _Dispersion) -> Floats:
        """π − 2 arctan(|R| Y)."""
        return 2 * np.arctan2(1, abs(excess) * at.admittance) if contact else 0 * at.alpha

    def is_below(epsilon: Floats) -> Array:
        at = _Dispersion(band, epsilon, r)
        if excess >= 0:
            return at.in_band & (cells * at.theta < place * np.pi + end_phase(at))
        # Measured from the nearer edge of the band, where the equation would cancel.
        from_top = cells * 2 * np.arctan2(at.cosine, at.sine) - (above - 1) * np.pi
        inside = np.where(
            2 * place < cells - 2,
            cells * at.theta + end_phase(at) < (place + 2) * np.pi,
            end_phase(at) < from_top,
        )
        # In the gap, R Y = −tanh(cells χ/2) for the top mode and −coth for the next.
        ratio, half = -excess * at.admittance, cells * np.arcsinh(at.cosine)
        plain = ratio > np.where(above == 0, np.tanh(half), 1 / np.tanh(half))
        # The same, squared and less 1, for when both sides are near 1.
        end = at.alpha / contact
        surplus = at.s * at.c * (1 + end**2 - 2 * at.drop * end) + at.drop * np.cos(epsilon)
        surplus /= -at.rising * at.falling
        close = surplus > np.where(above == 0, -(np.cosh(half) ** -2), np.sinh(half) ** -2)
        outside = (above < 2) & np.where(half < 1, plain, close)
        return np.where(at.in_band, inside | (above == 0) | (at.sine == 0), outside)

    at = _Dispersion(band, bisect(is_below, np.full(chosen.shape, np.pi)), r)
    with np.errstate(all="ignore"):
        # Near the top of a band, the condition at the ends gives θ better than ε does.
        ends = np.nan_to_num(end_phase(at), nan=np.pi * (excess == 0))
        exact = (place * np.pi + (ends if excess >= 0 else 2 * np.pi - ends)) / cells
        theta = np.where(np.sin(ends) <= 1e-15 + 2 * cells * at.cosine, exact, at.theta)
    theta = np.where(at.in_band, theta, np.pi + 2j * np.arcsinh(at.cosine))
    return _bloch_wave(band, at, theta, r)


@with_shared_entries
def slab_signal(
    q: ArrayLike, Delta: ArrayLike, width: float, diffusivity: float, relaxation: float = 0.0
) -> Floats:
    """The narrow-pulse signal of one slab.

    Parameters
    ----------
    {narrow pulses}
    {cell}
    relaxation : float
        K of both walls, from 0 to inf [length/time].

    Returns
    -------
    {narrow-pulse signal}
    """
    return PeriodicStack(1, width, diffusivity, np.inf, relaxation).signal(q, Delta)


@with_shared_entries
@guarded
def infinite_periodic_signal(
    q: ArrayLike, Delta: ArrayLike, width: float, diffusivity: float, permeability: float
) -> Floats:
    """The narrow-pulse signal of infinitely many cells: one Bloch wave per band, with ψ = q l.

    Parameters
    ----------
    {narrow pulses}
    {cell}
    permeability : float
        κ between cells, above 0 and up to inf [length/time].

    Returns
    -------
    {narrow-pulse signal}
    """
    r = _resistance(width, diffusivity, permeability)
    q, time = (each[..., None] for each in pulse_arguments(q, Delta, width, diffusivity))
    band = np.arange(bands_needed(time, q.size))
    folded = q - 2 * np.pi * np.round(q / (2 * np.pi))
    theta = np.where(band % 2, np.pi - np.abs(folded), np.abs(folded))

    def is_below(epsilon: Floats) -> Array:
        at = _Dispersion(band, epsilon, r)
        return at.in_band & (at.theta < theta)

    wave = _bloch_wave(
        band, _Dispersion(band, bisect(is_below, np.full(theta.shape, np.pi)), r), theta, r
    )
    along = np.where((folded < 0) == (band % 2 == 1), q, -q)
    weights = np.abs(sum(wave.overlaps(along))) ** 2 / sum(wave.squares())
    return (weights * np.exp(-(wave.alpha**2) * time)).sum(axis=-1)
