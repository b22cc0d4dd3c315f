"""The Bloch–Torrey equation on a mesh, by time steps. See `coupling` for its terms."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from septa.fem._meshed.coupling import Coupling
from septa.fem._meshed.solving import Solves
from septa.fem._stepping.precession import Orders
from septa.fem._stepping.radau import Step
from septa.fem._stepping.resolution import Resolution, doubling_steps, require_step_count
from septa.model._basics.checks import Complexes, Floats
from septa.model._basics.progress import tracked
from septa.model._sequences.pieces import Piece
from septa.questions._meshed.body import MeshPrecession
from septa.questions._refinement import converge
from septa.questions._signals import Gauge, change_in

STAGES = 5
# Empirical: with fewer steps, a piece does not repay matrices of its own.
_WORTH_FACTORISING = 3


class PosedPrecession(NamedTuple):
    """A problem on one system: a coupling for each gradient, and the unknowns at the `start`.
    Errors are relative to the `scale`, and are those of the `gauge` of a reading."""

    solves: Solves
    problem: MeshPrecession
    couplings: list[Coupling]
    start: Floats
    orders: Orders
    scale: float
    gauge: Gauge


class MeshBlochTorrey:
    """For the gradient of that `index`."""

    def __init__(self, posed: PosedPrecession, index: int) -> None:
        self._solves, self._problem, couplings, self._start, self._orders, _, self._gauge = posed
        self._system, self._coupling = self._solves.system, couplings[index]

    def solve(self) -> Complexes:
        """The readings, as marks × outputs × columns."""
        levels = doubling_steps(self._system.elements.order)
        return converge("signal", self._orders.tol, levels, self._march, change_in(self._gauge))

    def _march(self, level: Resolution) -> Complexes:
        system, problem, orders, coupling = (
            self._system,
            self._problem,
            self._orders,
            self._coupling,
        )
        counts = [coupling.base_steps(piece) * level.pace for piece in problem.pieces]
        require_step_count(sum(counts))
        m, readings = self._start * np.eye(1, orders.columns, dtype=complex), {}
        for passed, (piece, count) in enumerate(zip(problem.pieces, counts, strict=True), 1):
            if piece.kick:
                m = system.fit(coupling.kicked(piece, system.sample(m), orders))
            else:
                m = self._cross(piece, count, m)
            if passed in problem.marks:
                values = system.at(m, problem.points) if problem.points else system.region_loads @ m
                readings[passed] = coupling.reading(passed, values, orders)
        return np.array([readings[mark] for mark in problem.marks])

    def _cross(self, piece: Piece, count: int, m: Complexes) -> Complexes:
        orders, terms = self._orders, self._solves.terms
        coefficients: Callable[[Floats], Complexes] = partial(self._coupling.coefficients, piece)
        fewest = _WORTH_FACTORISING if piece.is_constant else 4 * _WORTH_FACTORISING + 1
        is_held = not orders.expand and count >= fewest
        held = coefficients(np.array([0.5])) if is_held else np.zeros((len(terms), 1))
        step = Step(self._solves.operator(0.0, *held.ravel()), STAGES, piece.duration / count)

        def forcing(rest: Complexes, stages: Complexes) -> Complexes:
            total = np.zeros_like(stages)
            for k, (row, term) in enumerate(zip(rest, terms, strict=True)):
                if row.any():
                    raised = orders.raised(stages, 1 + (k >= self._system.mesh.dimension))
                    total -= row[:, None, None] * np.array([term @ each for each in raised])
            return total

        for index in tracked(range(count), "time steps"):
            rest = coefficients((index + step.tableau.nodes) / count) - held
            varies = np.abs(rest).max() > 1e-14 * np.abs(held).max()
            m = orders.advanced(step, m, partial(forcing, rest) if varies else None)
        return m
