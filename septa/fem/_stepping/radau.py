"""Radau IIA steps: L-stable, and of order 2s − 1 with s stages.

The stage equations are diagonalised into s independent solves of the stationary kind. None of them
multiplies by K, so long steps keep the weak couplings that the solves preserve.
"""

from functools import cache
from typing import NamedTuple, Protocol

import numpy as np
from numpy.polynomial import legendre

from septa.model._basics.checks import Array, Complexes, Floats
from septa.model._basics.work import count_work

# Data are sampled this many roundings of the time early, but at most this share of a step.
_ROUNDINGS, _MOST_NUDGE = 8, 1e-3


class Tableau(NamedTuple):
    """Nodes and weights, and the inverse Runge–Kutta matrix: `slopes`, which is also `mix` ·
    diag(`poles`) · `unmix`."""

    nodes: Floats
    weights: Floats
    poles: Complexes
    mix: Complexes
    unmix: Complexes
    slopes: Floats


@cache
def tableau(stages: int) -> Tableau:
    roots = np.sort(legendre.legroots([0] * (stages - 1) + [-1, 1]).real)
    lagrange = np.linalg.inv(legendre.legvander(roots, stages - 1))
    matrix = legendre.legval(roots, legendre.legint(lagrange, lbnd=-1, scl=0.5)).T
    inverse_poles, mix = np.linalg.eig(matrix + 0j)
    unmix, slopes = map(np.linalg.inv, (mix, matrix))
    return Tableau((roots + 1) / 2, matrix[-1], 1 / inverse_poles, mix, unmix, slopes)


def interpolation(stages: int, shares: Floats) -> Floats:
    """Return the weights of a step's start and of its stages, as those × shares of the step."""
    nodes, others = _nodes(stages)
    return ((shares - others) / (nodes - others)).prod(axis=1)


@cache
def _nodes(stages: int) -> tuple[Floats, Floats]:
    nodes = np.r_[0, tableau(stages).nodes[:-1], 1]
    return nodes[:, None, None], np.array([np.delete(nodes, k) for k in range(stages + 1)])[
        ..., None
    ]


def collocation(stages: int, shares: Floats) -> tuple[Floats, Floats]:
    """Return what turns the changes at the stages into the change and its slope at these shares."""
    weights, slopes = interpolation(stages, shares).T, tableau(stages).slopes
    # The slope has a lower degree, so its values at the stages give that at the start too.
    nodes, others = (each[1:] for each in _nodes(stages))
    first = (others[:, 1:] / (others[:, 1:] - nodes)).prod(axis=1).T
    return weights[:, 1:], weights @ np.r_[first @ slopes, slopes]


class Solution(NamedTuple):
    """Each with a first axis of systems or stages, and a last axis of columns."""

    fields: Array
    outflow: Array


class Systems(Protocol):
    """Factorised systems (s M + K + Z) u = load, one for each of several s."""

    def solve(self, load: Array, values: Array | None, inflow: Array | None) -> Solution: ...


class Operator(Protocol):
    """A discretisation in space, as the stepper sees it."""

    def times_mass(self, field: Array) -> Array: ...

    def factorised(self, shifts: Complexes) -> Systems: ...


class Step:
    """A factorised step of M u' + (K + Z) u = load. With `inertia`, u'' stands for u'."""

    def __init__(self, operator: Operator, stages: int, size: float, inertia: bool = False) -> None:
        self.size, self.tableau, self._operator = size, tableau(stages), operator
        self._rates, self._spread = self.tableau.poles / size, self.tableau.unmix.sum(axis=1)
        self._systems = operator.factorised(self._rates**2 if inertia else self._rates)

    def moments(self, now: float) -> Floats:
        """When to sample data: just inside the step, since a jump at its end is the next one's."""
        nudge = min(_ROUNDINGS * np.spacing(1.0) * (now + self.size), _MOST_NUDGE * self.size)
        return now + self.size * self.tableau.nodes - nudge

    def memory(self, u: Array, velocity: Array | None = None) -> Complexes:
        """What the stages inherit from the start of the step."""
        rates, spread = (each.reshape(-1, *[1] * u.ndim) for each in (self._rates, self._spread))
        inherited = rates * self._operator.times_mass(u)
        if velocity is not None:
            inherited = rates * (inherited + self._operator.times_mass(velocity))
        return spread * inherited

    def impulse(self) -> Floats:
        """The values at the stages that stand for δ(t) at the start of the step."""
        return (self.tableau.mix @ (self._rates * self._spread)).real

    def stages(
        self,
        memory: Complexes,
        load: Array | None = None,
        values: Array | None = None,
        inflow: Array | None = None,
    ) -> Solution:
        """u and the outflow at each stage, given the data at each stage. The last ends the step."""
        unmix = self.tableau.unmix
        count_work(100 + 0.05 * memory.size)
        total = memory if load is None else memory + _combine(unmix, load)
        ends = (None if data is None else _combine(unmix, data) for data in (values, inflow))
        fields, outflow = self._systems.solve(total, *ends)
        return Solution(_combine(self.tableau.mix, fields), _combine(self.tableau.mix, outflow))

    @property
    def slopes(self) -> Floats:
        """From the changes at the stages to the rates there."""
        return self.tableau.slopes / self.size

    def final_velocity(self, changes: Array) -> Array:
        """u' at the end of the step, from how far u has changed at each stage."""
        row = (self.tableau.mix[-1] * self._rates) @ self.tableau.unmix
        return _combine(row.real[None], changes).squeeze(0)

    def integrals(self, slopes: Floats) -> Floats:
        """Up to each stage, of what has these values at the stages."""
        return ((self.tableau.mix / self._rates) @ self.tableau.unmix @ slopes).real


def _combine(matrix: Array, stages: Array) -> Array:
    return (matrix @ stages.reshape(len(stages), -1)).reshape(len(matrix), *stages.shape[1:])
