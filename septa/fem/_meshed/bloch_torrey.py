"""The Bloch–Torrey equation on a mesh: M m' + (K + i g(t) · X + q_z(t)² M_D) m = 0."""

import math
from functools import partial

import numpy as np

from septa.fem._meshed.solving import Solves
from septa.fem._stepping.precession import Orders, base_steps
from septa.fem._stepping.radau import Step
from septa.fem._stepping.resolution import Resolution, doubling_steps, require_step_count
from septa.model._basics.checks import Complexes, Floats
from septa.model._basics.progress import tracked
from septa.model._functions.smooth import DEGREE
from septa.model._sequences.pieces import Piece
from septa.questions._meshed.body import MeshPrecession
from septa.questions._refinement import converge
from septa.questions._signals import Gauge, change_in

_STAGES = 5
# Empirical: with fewer steps, a piece does not repay matrices of its own.
_WORTH_FACTORISING = 3


class MeshBlochTorrey:
    """For one gradient; with `expand`, m has its Taylor coefficients as columns."""

    def __init__(
        self, solves: Solves, problem: MeshPrecession, index: int, tol: float, expand: bool = False
    ) -> None:
        self._solves, self._system, self._problem, self._tol = solves, solves.system, problem, tol
        self._across, self._free = np.split(problem.matrix(index), [self._system.mesh.dimension])
        samples = problem.initial.in_cells(self._system.points)
        self._start = self._system.fit(samples[..., None])
        self.magnitude = float(np.abs(samples).max()) or 1.0
        self._orders = Orders(expand, tol, self.magnitude)
        self._times = np.cumsum([0.0, *(piece.duration for piece in problem.pieces)])

    def solve(self, gauge: Gauge) -> Complexes:
        """The readings, as marks × outputs × columns."""
        levels = doubling_steps(self._system.elements.order)
        return converge("signal", self._tol, levels, self._march, change_in(gauge))

    def _free_square(self, piece: Piece, fraction: Floats) -> Floats:
        return ((self._free @ piece.moment(fraction)) ** 2).sum(axis=0)

    def _step_count(self, piece: Piece, level: Resolution) -> int:
        system, fraction = self._system, np.linspace(0, 1, 9)
        corners = (system.mesh.nodes[:, 0] - system.elements.centre)[
            system.mesh.facets.cells[system.mesh.facets.is_outer, 0]
        ]
        precession_rate = np.abs(corners @ self._across @ piece.amplitude(fraction)).max()
        damping = self._free_square(piece, fraction).max() * np.ptp(system.domain.diffusivity)
        first = self._times[self._problem.marks[0]]
        rate = precession_rate + (damping if piece.peaks.any() else 0)
        return math.ceil(base_steps(rate, piece.duration, first)) * level.pace

    def _march(self, level: Resolution) -> Complexes:
        system, problem, orders = self._system, self._problem, self._orders
        counts = [self._step_count(piece, level) for piece in problem.pieces]
        require_step_count(sum(counts))
        m, readings, weighting = self._start * np.eye(1, orders.columns, dtype=complex), {}, 0.0
        nodes, weights = np.polynomial.legendre.leggauss(DEGREE + 2)
        for passed, (piece, count) in enumerate(zip(problem.pieces, counts, strict=True), 1):
            if piece.kick:
                phase = (system.points - system.elements.centre) @ self._across * piece.kick
                m = system.fit(orders.times_exponential(system.sample(m), phase, 0.0))
            else:
                m = self._cross(piece, count, m)
                squares = self._free_square(piece, (nodes + 1) / 2)
                weighting += float(squares @ weights) * piece.duration / 2
            if passed in problem.marks:
                points = problem.points
                values = (
                    system.at(m, points) if points else system.content(m) / system.weights.sum()
                )
                values = (
                    values if problem.per_layer or problem.points else values.sum(0, keepdims=True)
                )
                phase = system.elements.centre @ self._across @ piece.after
                readings[passed] = orders.times_exponential(
                    values, phase, weighting * system.domain.diffusivity.min()
                ) * np.exp(-system.floor * self._times[passed])
        return np.array([readings[mark] for mark in problem.marks])

    def _cross(self, piece: Piece, count: int, m: Complexes) -> Complexes:
        orders, terms = self._orders, self._solves.terms

        def coefficients(fraction: Floats) -> Complexes:
            """Of the terms: the moments X, and the mass times the excess of D."""
            free = self._free_square(piece, fraction) if terms[-1].nnz else 0 * fraction
            return np.vstack([1j * self._across @ piece.amplitude(fraction), free])

        fewest = _WORTH_FACTORISING if piece.is_constant else 4 * _WORTH_FACTORISING + 1
        is_held = not orders.expand and count >= fewest
        held = coefficients(np.array([0.5])) if is_held else np.zeros((len(terms), 1))
        step = Step(self._solves.operator(0.0, *held.ravel()), _STAGES, piece.duration / count)

        def forcing(rest: Complexes, stages: Complexes) -> Complexes:
            total = np.zeros_like(stages)
            for row, term in zip(rest, terms, strict=True):
                if row.any():
                    raised = orders.raised(stages, 2 if term is terms[-1] else 1)
                    total -= row[:, None, None] * np.array([term @ each for each in raised])
            return total

        for index in tracked(range(count), "time steps"):
            rest = coefficients((index + step.tableau.nodes) / count) - held
            varies = np.abs(rest).max() > 1e-14 * np.abs(held).max()
            m = orders.advanced(step, m, partial(forcing, rest) if varies else None)
        return m
