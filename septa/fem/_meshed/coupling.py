"""How a gradient g(t), with q = ∫g, enters the Bloch–Torrey equation on a mesh:

    M m' + (K + i g · X + q_z² M_D) m = 0,

where z is the direction that a 2D mesh leaves free. In a periodic domain x grows without end, so
the unknown is the periodic u = m exp(i q · x), and the currents J take the place of the moments X:

    M u' + (K + i q · J + q² M_D) u = 0.
"""

import math
from functools import cached_property

import numpy as np
from scipy import sparse

from septa.fem._meshed.system import System
from septa.fem._stepping.precession import Orders, base_steps
from septa.model._basics.checks import Array, Complexes, Floats
from septa.model._basics.errors import InputError
from septa.model._functions.smooth import DEGREE
from septa.model._sequences.pieces import Piece
from septa.questions._meshed.body import MeshPrecession

_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(DEGREE + 2)
_SAMPLES = np.linspace(0, 1, 9)
# Empirical: steps for the currents are this many times those that the damping alone would need.
_OF_CURRENTS = 4
# An echo has no more than this share of the largest q left.
_REFOCUSED = 1e-6


def least_diffusivity(system: System) -> float:
    """Its damping is a plain factor. Beside currents, which undo the damping, it is left in."""
    is_plain = None in system.diffusivities and not system.mesh.seams
    return float(system.diffusivities[None].min()) if is_plain else 0.0


def terms_of(system: System) -> list[sparse.csr_array]:
    """The matrices that a `Coupling` has coefficients for: those of q, and then those of q²."""
    excesses = (each - least_diffusivity(system) for each in system.diffusivities.values())
    return [*system.moments, *map(system.weighted_mass, excesses)]


class Coupling:
    """Of one of the problem's gradients."""

    def __init__(self, system: System, problem: MeshPrecession, index: int) -> None:
        self._system, self._problem, matrix = system, problem, problem.matrix(index)
        self.is_periodic, self.across = bool(system.mesh.seams), matrix[: system.mesh.dimension]
        self._damped = matrix if self.is_periodic else matrix[system.mesh.dimension :]
        self._excess = max(k.max() for k in system.diffusivities.values()) - least_diffusivity(
            system
        )
        q = np.abs(matrix @ np.hstack([each.moment(_SAMPLES) for each in problem.pieces]))
        if None not in system.diffusivities and (q[len(self.across) :] > 1e-12 * q.max()).any():
            raise InputError(
                "a tensor on a 2D mesh says nothing of diffusion along z: keep the gradient in the "
                "plane, or give a 3D mesh"
            )
        self._duration = sum(each.duration for each in problem.pieces)
        if self.is_periodic and problem.points is None:
            moments = np.array([each.peak_moments for each in problem.pieces])
            if np.abs(problem.pieces[-1].after).max() > _REFOCUSED * moments.max() and matrix.any():
                raise InputError("a periodic domain has a signal only at an echo, where ∫f is 0")

    def _squares(self, piece: Piece, fraction: Floats) -> Floats:
        return ((self._damped @ piece.moment(fraction)) ** 2).sum(axis=0)

    def coefficients(self, piece: Piece, fraction: Floats) -> Complexes:
        """As terms × fractions."""
        linear = (piece.moment if self.is_periodic else piece.amplitude)(fraction)
        q = self.across @ piece.moment(fraction) * self.is_periodic
        squares = (
            (1 + (k[0] != k[1])) * q[k[0]] * q[k[1]]
            if k
            else self._squares(piece, fraction) * bool(self._excess)
            for k in self._system.diffusivities
        )
        return np.vstack([1j * self.across @ linear, *squares])

    @property
    def largest(self) -> Floats:
        """The most that the linear coefficients reach together, and that any other does."""
        every = np.hstack([self.coefficients(each, _SAMPLES) for each in self._problem.pieces])
        linear = np.linalg.norm(every[: len(self.across)], axis=0).max()
        if not self.is_periodic and (kick := max(abs(each.kick) for each in self._problem.pieces)):
            linear = max(linear, kick * np.linalg.norm(self.across) / (self._duration or 1))
        return np.array([linear, np.abs(every[len(self.across) :]).max()])

    def reach(self, rate: float) -> float:
        """About the size of a moment or a current beside the mass, for modes of that rate."""
        if self.is_periodic:
            return math.sqrt(self._excess * rate)
        return float(np.linalg.norm(np.diff(self._system.mesh.bounds, axis=0))) / 2

    def is_constant(self, piece: Piece) -> bool:
        follows_q = self._excess and self._damped.any()
        return piece.is_constant and not (follows_q and piece.peaks.any())

    @cached_property
    def _rim(self) -> Floats:
        system, facets = self._system, self._system.mesh.facets
        return system.mesh.nodes[facets.cells[facets.is_outer, 0], 0] - system.elements.centre

    def base_steps(self, piece: Piece) -> int:
        rate = self._squares(piece, _SAMPLES).max() * self._excess if piece.peaks.any() else 0.0
        if self.is_periodic:
            rate *= _OF_CURRENTS
        else:
            rate += np.abs(self._rim @ self.across @ piece.amplitude(_SAMPLES)).max()
        first = sum(each.duration for each in self._problem.pieces[: self._problem.marks[0]])
        return math.ceil(base_steps(rate, piece.duration, first))

    def kicked(self, piece: Piece, samples: Array, orders: Orders) -> Array:
        """At the quadrature nodes, after an instant pulse. That leaves a periodic u as it is."""
        if self.is_periodic:
            return samples
        phase = (self._system.points - self._system.elements.centre) @ self.across * piece.kick
        return orders.times_exponential(samples, phase, 0.0)

    def reading(self, passed: int, values: Array, orders: Orders) -> Complexes:
        """From the `values` at the points or in each region, when that many pieces have passed.
        What is a plain factor has been left out of them."""
        system, problem, pieces = self._system, self._problem, self._problem.pieces[:passed]
        origin = system.elements.centre
        if problem.points is None:
            values = values if problem.per_layer else values.sum(axis=0, keepdims=True)
            values = values / system.weights.sum()
        elif self.is_periodic:
            origin = system.mesh.positions(problem.points.place[:, None], problem.points.cell)
        weighting = sum(
            self._squares(each, (_GAUSS_NODES + 1) / 2) @ _GAUSS_WEIGHTS * each.duration / 2
            for each in pieces
            if self._damped.any()
        )
        phase, damping = origin @ self.across @ pieces[-1].after, least_diffusivity(system)
        decay = np.exp(-system.floor * sum(each.duration for each in pieces))
        return orders.times_exponential(values, phase, float(weighting) * damping) * decay
