"""Transfer matrices that know their winding, and their powers by Chebyshev's formula."""

from typing import NamedTuple

import numpy as np

from septa.model._basics.checks import Array, Floats

# Growth by more than this exponent only makes a matrix rank-one to rounding.
_CAP = 40.0


def _flipped(u: Floats, p: Floats) -> Array:
    return (u < 0) | ((u == 0) & (p < 0))


def _nearest(estimate: Floats, odd: Array) -> Floats:
    """The whole number of the given parity that is nearest to floor(estimate)."""
    return 2 * np.round((estimate - 0.5 - odd) / 2) + odd


class BlockState(NamedTuple):
    """(u, w D u'), and how often u has changed sign."""

    u: Floats
    p: Floats
    changes: Floats


class Transfer(NamedTuple):
    """The matrix [[1 + a, b], [c, 1 + d]], kept apart from the identity for the sake of small λ.

    `zeros` counts the sign changes of the solution that starts at u = 0. By Sturm's theorem any
    other solution has as many or one more, and its final sign tells which.
    """

    a: Floats
    b: Floats
    c: Floats
    d: Floats
    zeros: Floats

    def then(self, other: "Transfer") -> "Transfer":
        a = self.a + other.a + other.a * self.a + other.b * self.c
        b = self.b + other.b + other.a * self.b + other.b * self.d
        c = self.c + other.c + other.c * self.a + other.d * self.c
        d = self.d + other.d + other.c * self.b + other.d * self.d
        least = self.zeros + other.zeros
        # A matrix this large is rank-one to rounding, and only its direction matters.
        shrink = np.where(np.abs(a) + np.abs(d) > 1e100, 1e-50, 1.0)
        zeros = least + (least + _flipped(b, 1 + d)) % 2
        return Transfer(a * shrink, b * shrink, c * shrink, d * shrink, zeros)

    def carry(self, state: BlockState) -> BlockState:
        u, p, _ = state
        return self.arrive(state, u + self.a * u + self.b * p, p + self.c * u + self.d * p)

    def arrive(self, state: BlockState, u: Floats, p: Floats) -> BlockState:
        least, size = state.changes + self.zeros, np.abs(u) + np.abs(p) + 1e-300
        return BlockState(u / size, p / size, least + (least + _flipped(u, p)) % 2)

    def _bloch(self) -> tuple[Floats, Floats, Floats, Array]:
        """With the sign that makes the half-trace positive: that sign, the angle or exponent,
        its sine or sinh, and whether λ is in a band."""
        shortfall, skew = -(self.a + self.d) / 2, (self.a - self.d) / 2
        # Two forms of sin²ψ: the first stays accurate where a gap closes.
        small = np.abs(self.b * self.c) + skew**2 < np.abs(shortfall) + np.abs(self.a)
        square = np.where(small, -self.b * self.c - skew**2, shortfall * (2 - shortfall))
        sine = np.sqrt(np.abs(square)) + 1e-300
        angle = np.where(square > 0, np.arctan2(sine, np.abs(1 - shortfall)), np.arcsinh(sine))
        return np.where(shortfall > 1, -1.0, 1.0), angle, sine, square > 0

    def power(self, count: int) -> "Transfer":
        """Mⁿ = cos nψ + (M − cos ψ) sin nψ / sin ψ."""
        if count < 2:
            return self if count else Transfer(*[0 * self.a] * 5)
        sign, angle, sine, in_band = self._bloch()
        total = np.where(in_band, count * angle, np.minimum(count * angle, _CAP))
        less = np.where(
            in_band, -2 * np.sin(total / 2) ** 2, 2 * np.sinh(np.minimum(total, _CAP) / 2) ** 2
        )
        ratio = (
            np.where(in_band, np.sin(total), np.sinh(np.minimum(total, _CAP)))
            / sine
            * sign ** (count - 1)
        )
        less = np.where(sign**count > 0, less, -2 - less)
        skew = ratio * (self.a - self.d) / 2
        # The nearest multiple of π to the phase of one block has the half-trace's parity.
        nearest = self.zeros + (self.zeros + (sign < 0)) % 2
        side = np.where(nearest > self.zeros, -1, 1)
        turns = count * nearest + side * np.where(in_band, total / np.pi, 0.5)
        b, d = ratio * self.b, less - skew
        return Transfer(less + skew, b, ratio * self.c, d, _nearest(turns, _flipped(b, 1 + d)))

    def carry_power(self, count: int, state: BlockState) -> BlockState:
        """In a gap, the growing amplitude is formed once for both components. Through the matrix,
        a pair of modes at the two ends would split by the square root of rounding."""
        power = self.power(count)
        direct = power.carry(state)
        sign, angle, sine, in_band = self._bloch()
        skew, b, c = sign * (self.a - self.d) / 2, sign * self.b, sign * self.c
        lead, (u, p, _) = sine + np.abs(skew), state
        amplitude = np.where(skew > 0, u + b / lead * p, c / lead * u + p) / (2 * sine)
        amplitude *= -np.expm1(-2 * count * angle)
        rest = np.exp(-2 * np.minimum(count * angle, _CAP))
        grown = power.arrive(
            state,
            sign**count * (amplitude * np.where(skew > 0, lead, b) + rest * u),
            sign**count * (amplitude * np.where(skew > 0, c, lead) + rest * p),
        )
        return BlockState(*np.where(in_band | (count * angle < 1), direct, grown))


def layer(rates: Floats, width: float, diffusivity: float, capacity: float) -> Transfer:
    """For λ − ρ = `rates`."""
    angle, oscillatory = width * np.sqrt(np.abs(rates) / diffusivity) + 1e-300, rates > 0
    capped = np.minimum(angle, _CAP)
    less = np.where(oscillatory, -2 * np.sin(angle / 2) ** 2, 2 * np.sinh(capped / 2) ** 2)
    sine = np.where(oscillatory, np.sin(angle), np.sinh(capped))
    conductance = capacity * diffusivity / width
    b, c = sine / angle / conductance, -np.sign(rates) * sine * angle * conductance
    return Transfer(less, b, c, less, _nearest(oscillatory * angle / np.pi, b < 0))


def barrier(permeability: float) -> Transfer:
    zero = np.zeros(())
    return Transfer(zero, zero + 1 / permeability, zero, zero, zero)
