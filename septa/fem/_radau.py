"""Radau IIA steps: L-stable, and of order 2s − 1 with s stages.

The stage equations are diagonalised into s independent solves of the stationary kind. None of them
multiplies by K, so long steps keep the weak couplings that `_network` preserves.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from septa.fem._network import Network
from septa.fem._space import Space
from septa.model._checks import Array, Complexes, Floats


class Tableau(NamedTuple):
    """Nodes and weights, and the inverse Runge–Kutta matrix as `mix` · diag(`poles`) · `unmix`."""

    nodes: Floats
    weights: Floats
    poles: Complexes
    mix: Complexes
    unmix: Complexes


@cache
def tableau(stages: int) -> Tableau:
    roots = np.sort(legendre.legroots([0] * (stages - 1) + [-1, 1]).real)
    lagrange = np.linalg.inv(legendre.legvander(roots, stages - 1))
    matrix = legendre.legval(roots, legendre.legint(lagrange, lbnd=-1, scl=0.5)).T
    inverse_poles, mix = np.linalg.eig(matrix + 0j)
    return Tableau((roots + 1) / 2, matrix[-1], 1 / inverse_poles, mix, np.linalg.inv(mix))


class Step:
    """A factorised step of M u' + (K + Z) u = load. With `inertia`, u'' stands for u'."""

    def __init__(
        self, space: Space, stages: int, size: float, reaction: Array, inertia: bool = False
    ) -> None:
        self.size, self.tableau, self._mass = size, tableau(stages), space.mass
        self._rates = (self.tableau.poles / size)[:, None, None, None]
        self._spread = self.tableau.unmix.sum(axis=1)[:, None, None, None]
        self._network = Network(space, self._rates ** (1 + inertia) * space.mass + reaction)
        self.end_response: Floats | None = None  # kept by `_radiation`

    def moments(self, now: float, horizon: float) -> Floats:
        """When to sample data: just inside the step, since a jump at its end is the next one's."""
        nudge = min(8 * np.spacing(horizon), 1e-3 * self.size)
        return now + self.size * self.tableau.nodes - nudge

    def memory(self, u: Array, velocity: Array | None = None) -> Complexes:
        """What the stages inherit from the start of the step."""
        inherited = self._rates * (self._mass @ u)
        if velocity is not None:
            inherited = self._rates * (inherited + self._mass @ velocity)
        return self._spread * inherited

    def impulse(self) -> Floats:
        """The values at the stages that stand for δ(t) at the start of the step."""
        return (self.tableau.mix @ (self._rates * self._spread).ravel()).real

    def stages(
        self,
        memory: Complexes,
        load: Array | None = None,
        values: Array | None = None,
        inflow: Array | None = None,
    ) -> tuple[Complexes, Complexes]:
        """u and the outflow at each stage, given the data at each stage. The last ends the step."""
        unmix = self.tableau.unmix
        total = memory if load is None else memory + _combine(unmix, load)
        ends = (None if data is None else _combine(unmix, data) for data in (values, inflow))
        fields, outflow = self._network.solve(total, *ends)
        return _combine(self.tableau.mix, fields), _combine(self.tableau.mix, outflow)

    def final_velocity(self, u: Array, stages: Array) -> Array:
        row = (self.tableau.mix[-1] * self._rates.ravel()) @ self.tableau.unmix
        return _combine(row.real[None], stages - u)[0]


def _combine(matrix: Array, stages: Array) -> Array:
    return (matrix @ stages.reshape(len(stages), -1)).reshape(len(matrix), *stages.shape[1:])
