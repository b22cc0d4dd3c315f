"""Exponential Gauss collocation for m' = −Λ m + V(t) m, with Λ diagonal and V bounded.

Λ is integrated exactly, however stiff. V m is a polynomial in time over a step, found by
fixed-point iteration, so a step is a few matrix products for all gradients at once.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.polynomial import legendre

from septa.model._basics.checks import Complexes, Floats
from septa.model._basics.errors import UnresolvedError

# Beyond this λ × time, exp(−λt) is below rounding.
_FORGOTTEN = 38.0
# Empirical: Gauss points that integrate such an exponential to rounding.
_KERNEL_POINTS = 26
_ITERATIONS = 200
# Empirical: the modes whose quadrature fits in the processor's cache.
_CACHED_MODES = 256


class Collocation:
    def __init__(self, rates: Floats, stages: int) -> None:
        self._rates = rates
        self._weights: dict[float, tuple[Floats, Floats]] = {}
        self._ends, self._lags, self._near, self._far = _tables(stages)
        self.nodes = self._ends[:-1]

    def step(
        self,
        state: Complexes,
        size: float,
        forcing: Callable[[Complexes], Complexes],
        settled: Callable[[Complexes, Complexes], bool],
        is_adjoint: bool = False,
    ) -> Complexes:
        """From modes × gradients, return the values at the `nodes` and at the end, as a middle
        axis. `forcing` maps those at the nodes to V m there.

        The adjoint step goes back from the end. At the nodes, it has the weights of the forcing.
        """
        decay, weights = self._weights_of(size)
        if is_adjoint:
            whole = np.concatenate([weights, decay[..., None]], axis=2).mT
            decay, weights = whole[..., -1], whole[..., :-1].copy()
        values = free = decay[:, :, None] * state[:, None, :]
        for _ in range(_ITERATIONS):
            previous = values
            values = (weights @ forcing(values[:, :-1]).view(float)).view(complex)
            values += free
            if settled(values, previous):
                return values
        raise UnresolvedError("signal: the iteration within a time step does not converge")

    def _weights_of(self, size: float) -> tuple[Floats, Floats]:
        if size not in self._weights:
            modes, stages = len(self._rates), len(self.nodes)
            decay, weights = np.empty((modes, stages + 1)), np.empty((modes, stages + 1, stages))
            for first in range(0, modes, _CACHED_MODES):
                rows = slice(first, first + _CACHED_MODES)
                decay[rows], weights[rows] = self._weights_for(self._rates[rows], size)
            self._weights[size] = decay, weights
        return self._weights[size]

    def _weights_for(self, rates: Floats, size: float) -> tuple[Floats, Floats]:
        """exp(−λ h cᵢ), and h ∫ exp(−λ h (cᵢ − τ)) ℓⱼ(τ) dτ from 0 to cᵢ."""
        z = rates * size
        exponents = self._ends[:, None] * z
        weights = np.exp(np.minimum(exponents, _FORGOTTEN)[:, :, None] * -self._lags) @ self._near
        if (far := exponents >= _FORGOTTEN).any():
            powers = np.maximum(z, 1.0)[:, None] ** -np.arange(1.0, len(self.nodes) + 1)
            weights[far] = (powers @ self._far)[far]
        return np.exp(-exponents).T, size * weights.transpose(1, 0, 2)


@cache
def _tables(stages: int) -> tuple[Floats, Floats, Floats, Floats]:
    """The nodes and 1; then ℓⱼ tabulated for quadrature in the lag, and its signed derivatives."""
    nodes, _ = legendre.leggauss(stages)
    ends = np.r_[(nodes + 1) / 2, 1.0]
    lagrange = np.linalg.inv(legendre.legvander(nodes, stages - 1))
    lags, weights = legendre.leggauss(_KERNEL_POINTS + stages // 2)
    lags, weights = (lags + 1) / 2, weights / 2
    near = legendre.legvander(2 * np.outer(ends, 1 - lags) - 1, stages - 1) @ lagrange
    near *= np.outer(ends, weights)[:, :, None]
    far = [legendre.legval(2 * ends - 1, legendre.legder(lagrange, k, -2)).T for k in range(stages)]
    return ends, lags, near, np.stack(far, axis=1)
