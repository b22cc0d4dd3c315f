"""Many eigenvalues of K u = λ M u, by bisection on the inertia of K − λ M (Sylvester's law).

With the bubbles condensed, the matrix is a ladder (see `network`), whose pivots follow from one
pass along it. Each eigenvalue costs one such pass for each bit, where a block of vectors would cost
the square of their number.
"""

import numpy as np

from septa.fem._layered.network import ladder_links
from septa.fem._layered.space import Space
from septa.model._basics.checks import Floats, Indices

# The first bracket reaches down to this share of the top. Below it, an eigenvalue is 0.
_LEAST = 1e-100
_ENTRIES_AT_ONCE = 200_000


class Inertia:
    """Eigenvalues here are measured from the minimum decay."""

    def __init__(self, space: Space) -> None:
        self._mass, self._links = space.mass, ladder_links(space, None)[0]
        self._stiffness = space.stiffness + space.weighted_mass(
            space.medium.decay - space.medium.decay.min()
        )
        # In the bubbles' own modes, their part of the matrix is diagonal at every λ.
        root = np.linalg.inv(np.linalg.cholesky(self._mass[:, 2:, 2:]))
        self._poles, modes = np.linalg.eigh(root @ self._stiffness[:, 2:, 2:] @ root.swapaxes(1, 2))
        stiff, heavy = (
            modes.swapaxes(1, 2) @ root @ each[:, 2:, :2] for each in (self._stiffness, self._mass)
        )
        # The coupling (k − λ m)(k − λ m)ᵀ, in powers of λ: for mean², mean × slope and slope².
        first, second = [0, 0, 1], [0, 1, 1]
        powers = [
            stiff[..., first] * stiff[..., second],
            -(stiff[..., first] * heavy[..., second] + heavy[..., first] * stiff[..., second]),
            heavy[..., first] * heavy[..., second],
        ]
        self._couplings = np.concatenate(powers, axis=2).swapaxes(1, 2)
        self._corner = (first, second)

    @property
    def clear_up_to(self) -> float:
        """Nearer to the bubbles' lowest resonance, the condensed entries would cancel."""
        return 0.9 * float(self._poles.min())

    def below(self, rates: Floats) -> Indices:
        count, admittance = np.zeros(len(rates), int), np.full(len(rates), self._links[0])
        elements = np.arange(len(self._mass))
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            for chunk in np.array_split(
                elements, len(elements) * len(rates) // _ENTRIES_AT_ONCE + 1
            ):
                sums = (
                    self._couplings[chunk] @ (1 / (self._poles[chunk, :, None] - rates))
                ).reshape(len(chunk), 3, 3, -1)
                stiffness, mass = (
                    each[chunk][:, *self._corner, None] for each in (self._stiffness, self._mass)
                )
                even, mixed, odd = (
                    stiffness - sums[:, 0] - rates * (mass + sums[:, 1] + rates * sums[:, 2])
                ).swapaxes(0, 1)
                for before, series, after, link in zip(
                    (even - mixed) / 2,
                    (odd - even) / 4,
                    (even + mixed) / 2,
                    self._links[chunk + 1],
                    strict=True,
                ):
                    admittance += before
                    count += admittance < -series
                    admittance = after + 1 / (1 / admittance + 1 / series)
                    if link < np.inf:
                        count += admittance < -link
                        admittance = (
                            1 / (1 / admittance + 1 / link) if link else np.zeros(len(rates))
                        )
        return count

    def lowest(self, count: int, accuracy: float) -> Floats | None:
        """None if they do not all lie where the condensation is accurate."""
        low, high = np.full(count, _LEAST * self.clear_up_to), np.full(count, self.clear_up_to)
        zeros, available = self.below(np.r_[low[0], high[0]])
        if available < count:
            return None
        while high[-1] > low[-1] * (1 + accuracy):
            trials, trial = np.unique(middle := np.sqrt(low) * np.sqrt(high), return_inverse=True)
            is_above = self.below(trials)[trial] > np.arange(count)
            low, high = np.where(is_above, low, middle), np.where(is_above, middle, high)
        return np.where(np.arange(count) < zeros, 0.0, (low + high) / 2)
