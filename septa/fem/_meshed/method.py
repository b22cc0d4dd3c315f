"""The problems on a mesh, each sent to the module that solves it."""

import math
from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from septa.fem._meshed.bloch_torrey import MeshBlochTorrey
from septa.fem._meshed.eigen import Spectrum, closed_parts, lowest_modes
from septa.fem._meshed.factors import elimination_order
from septa.fem._meshed.solving import Solves
from septa.fem._meshed.system import System
from septa.model._basics.checks import Complexes, Indices, whole_number
from septa.model._basics.limits import MAX_EIGENVALUES
from septa.model._basics.progress import tracked
from septa.questions._in_time import Decays, require_no_overflow
from septa.questions._meshed.body import MeshPrecession
from septa.questions._signals import Gauge

# Iterative solves run to this share of `tol`.
_SOLVE_SHARE = 1e-3


class MeshMethod(Decays):
    def __init__(self, system: System, tol: float) -> None:
        self.system, self.tol = system, tol

    @cached_property
    def elimination(self) -> Indices:
        system = self.system
        return elimination_order(abs(system.stiffness) + abs(system.mass), ~system.held)

    def solves(self, *terms: sparse.csr_array) -> Solves:
        return Solves(self.system, list(terms), _SOLVE_SHARE * self.tol, self.elimination)

    def spectrum(self, count: int) -> Spectrum:
        return lowest_modes(
            self.system, whole_number("count", count, 1, MAX_EIGENVALUES), self.elimination
        )

    @cached_property
    def slowest_rate(self) -> float:
        system = self.system
        is_known = closed_parts(system) or system.held.all()
        return system.floor if is_known else self.spectrum(1).eigenvalues.item()

    @property
    def grows(self) -> bool:
        return self.system.floor < 0 and self.slowest_rate <= 0

    def _precessions(
        self, problem: MeshPrecession, expand: bool = False
    ) -> Iterator[MeshBlochTorrey]:
        system, diffusivity = self.system, self.system.domain.diffusivity
        solves = self.solves(*system.moments, system.weighted_mass(diffusivity - diffusivity.min()))
        for index in tracked(range(problem.gradients.shape[1]), "gradients"):
            yield MeshBlochTorrey(solves, problem, index, self.tol, expand)

    def precess(self, problem: MeshPrecession) -> Complexes:
        duration = sum(piece.duration for piece in problem.pieces)
        require_no_overflow(-self.system.floor * duration)
        # Decay that all regions share is a plain factor, and no reason to stop refining.
        kept = max(math.exp(-max(self.system.floor, 0) * duration), 1e-300)
        readings = [
            each.solve(partial(np.multiply, 1 / (kept * each.magnitude)))
            for each in self._precessions(problem)
        ]
        return np.concatenate(readings, axis=2)

    def expand(self, problem: MeshPrecession, gauge: Gauge) -> Complexes:
        require_no_overflow(-self.system.floor * sum(piece.duration for piece in problem.pieces))
        (only,) = self._precessions(problem, expand=True)
        return only.solve(lambda values: gauge(values.ravel())).ravel()
