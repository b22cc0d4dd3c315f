"""The columns of a Bloch–Torrey solve: many gradients, or the Taylor coefficients of one."""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import ive, jv

from septa.model._basics.checks import Array, Complexes, Floats
from septa.spectral._compile import compiled
from septa.spectral._signals.series import most_phase

_TERMS = 5
_TERM_ROUNDING, _TOP_RATIO = 2e-16, 2**0.25
# Empirical: fewer gradients are solved as they are; and the margin of a dropped coefficient.
_FEW, _SAFETY = 4, 100


@dataclass(frozen=True)
class Gradients:
    """G along the normal and G² along the layers, acting on the last axis of an array."""

    normal: Floats
    transverse: Floats

    @property
    def columns(self) -> int:
        return len(self.normal)

    @property
    def key(self) -> Hashable:
        """It is equal for those whose stepped columns are."""
        return self.columns, self.normal.tobytes(), self.transverse.tobytes()

    def conjugate(self, state: Array) -> Array:
        return state.conj()

    def along(self, values: Complexes) -> Complexes:
        return values * (-1j * self.normal)

    def across(self, values: Complexes) -> Complexes:
        return values * -self.transverse

    def start(self, state: Array) -> Complexes:
        return np.repeat(state[:, None], len(self.normal), axis=1).astype(complex)

    def rotate(self, values: Complexes, phase: Array, damping: Array) -> Complexes:
        """Multiply by exp(−i G · phase − G² · damping)."""
        return values * np.exp(-1j * self.normal * phase - self.transverse * damping)

    def diffuse(self, values: Complexes, damping: Array, spread: Array) -> Complexes:
        """Multiply by exp(−G² · damping), and by the mean of exp(−i G φ) over that spread of φ."""
        return (
            values
            * np.exp(-(self.normal**2) * damping)
            * np.sinc(self.normal * spread / (2 * np.pi))
        )

    def turn(self, values: Complexes, phase: Array) -> Complexes:
        return self.rotate(values, phase, 0 * phase)

    def settled(self, new: Complexes, old: Complexes, allowed: float, is_finite: bool) -> bool:
        return bool(np.abs((new - old).view(float)).max() <= allowed)

    def values(self, state: Array) -> Complexes:
        """From the columns that are stepped to those that are read."""
        return state

    def squared_norm(self, values: Complexes) -> Complexes:
        return (values.conj() * values).sum(axis=0)


class Expansion(Gradients):
    """The coefficients of ε⁰ to ε⁴ at ε times one gradient. Multiplying by ε shifts them."""

    @property
    def columns(self) -> int:
        return _TERMS

    def along(self, values: Complexes) -> Complexes:
        return _shifted(values, 1, -1j * self.normal)

    def across(self, values: Complexes) -> Complexes:
        return _shifted(values, 2, -self.transverse)

    def start(self, state: Array) -> Complexes:
        return np.outer(state, np.eye(1, _TERMS, dtype=complex))

    def rotate(self, values: Complexes, phase: Array, damping: Array) -> Complexes:
        total = term = values
        for order in range(1, _TERMS):
            term = (phase * self.along(term) + damping * self.across(term)) / order
            total = total + term
        return total

    def diffuse(self, values: Complexes, damping: Array, spread: Array) -> Complexes:
        second = self.along(self.along(values))
        # From the series of exp(−G² damping) times that of the sinc.
        quartic = damping**2 / 2 + damping * spread**2 / 24 + spread**4 / 1920
        return (
            values + (damping + spread**2 / 24) * second + quartic * self.along(self.along(second))
        )

    def settled(self, new: Complexes, old: Complexes, allowed: float, is_finite: bool) -> bool:
        """If only the gradient is iterated on, each iteration makes one more coefficient exact."""
        if is_finite:
            return np.array_equal(new, old)
        sizes, changes = _largest(new.reshape(-1, _TERMS), old.reshape(-1, _TERMS))
        return bool((changes <= np.maximum(allowed / sizes[0], 1e-13) * sizes).all())

    def squared_norm(self, values: Complexes) -> Complexes:
        products = values.conj().T @ values
        return np.array([np.fliplr(products[: n + 1, : n + 1]).trace() for n in range(_TERMS)])


@dataclass(frozen=True)
class PowerSeries(Gradients):
    """Weak gradients, all at once: m = Σ (−i G / `top`)ᵏ mₖ, and the columns are the real mₖ."""

    top: float
    terms: int

    @property
    def key(self) -> Hashable:
        return self.top, self.terms

    def conjugate(self, state: Array) -> Array:
        return state * (-1.0) ** np.arange(self.terms)

    def start(self, state: Array) -> Floats:
        found = np.zeros((len(state), self.terms))
        found[:, 0] = state
        return found

    def values(self, state: Array) -> Complexes:
        return state @ self._powers

    @cached_property
    def _powers(self) -> Complexes:
        return (-1j / self.top * self.normal) ** np.arange(self.terms)[:, None]


def as_series(wanted: Gradients, phase: float, allowed: float) -> PowerSeries | None:
    """If the terms, which `phase`ᵏ Gᵏ / k! bounds, cancel to within the share `allowed`."""
    if isinstance(wanted, Expansion) or not (top := float(np.abs(wanted.normal).max())) * phase:
        return None
    # Rounded up, so that the terms serve other strengths too.
    top = _TOP_RATIO ** math.ceil(math.log(top, _TOP_RATIO))
    if top * phase > math.log(allowed / _TERM_ROUNDING) or most_phase(allowed) < 1:
        return None
    terms, bound = 1, top * phase
    while bound > allowed / _SAFETY:
        terms, bound = terms + 1, bound * top * phase / (terms + 1)
    return PowerSeries(wanted.normal, wanted.transverse, top, terms)


def _shifted(values: Complexes, places: int, factor: Array) -> Complexes:
    found = np.empty(values.shape, complex)
    np.multiply(values.ravel()[:-places], factor.item(), out=found.ravel()[places:])
    found[..., :places] = 0
    return found


@compiled
def _largest(new: Complexes, old: Complexes) -> tuple[Floats, Floats]:
    """The size of each coefficient, and of its change. One pass: long stacks outgrow the cache."""
    sizes, changes = np.zeros(_TERMS), np.zeros(_TERMS)
    for row in range(len(new)):
        for k in range(_TERMS):
            value, change = new[row, k], new[row, k] - old[row, k]
            sizes[k] = np.maximum(sizes[k], np.maximum(abs(value.real), abs(value.imag)))
            changes[k] = np.maximum(changes[k], np.maximum(abs(change.real), abs(change.imag)))
    return sizes, changes


def fewest(
    wanted: Gradients, phase: float, damping: float, real: bool, tol: float
) -> tuple[Gradients, Callable[[Complexes], Complexes]]:
    """Gradients to solve for, and the map from their readings to the wanted ones.

    A reading is a mean of exp(−i G φ − G² ψ) over paths, with |φ| ≤ `phase` and 0 ≤ ψ ≤ `damping`.
    So Bessel functions bound its Chebyshev coefficients, and a long list needs few solves. From a
    `real` start, the reading at −G is the conjugate.
    """
    if len(wanted.normal) < _FEW or isinstance(wanted, Expansion):
        return wanted, lambda readings: readings
    top, (low, high) = np.abs(wanted.normal).max(), np.percentile(wanted.transverse, [0, 100])
    orders = np.arange(2 * len(wanted.normal) + 1)
    large = (orders < top * phase) | (np.abs(jv(orders, top * phase)) > tol / _SAFETY)
    along = 2 * ((large.sum() + 1) // 2)
    across = (ive(orders, (high - low) * damping / 2) > tol / _SAFETY).sum()
    if (along // 2 if real else along) * across >= len(wanted.normal) or not across:
        return wanted, lambda readings: readings

    def cardinal(count: int, where: Floats) -> Floats:
        table = chebyshev.chebvander(chebyshev.chebpts1(count), count - 1)
        return np.linalg.solve(table.T, chebyshev.chebvander(where, count - 1).T)

    first = cardinal(along, wanted.normal / (top or 1.0))
    second = cardinal(across, 2 * (wanted.transverse - low) / ((high - low) or 1.0) - 1)
    normal = top * chebyshev.chebpts1(along)[along // 2 if real else 0 :]
    transverse = low + (high - low) * (1 + chebyshev.chebpts1(across)) / 2

    def interpolate(readings: Complexes) -> Complexes:
        grid = readings.reshape(*readings.shape[:-1], len(normal), across)
        if real:
            grid = np.concatenate([grid[..., ::-1, :].conj(), grid], axis=-2)
        return ((grid @ second) * first).sum(axis=-2)

    return Gradients(np.repeat(normal, across), np.tile(transverse, len(normal))), interpolate
