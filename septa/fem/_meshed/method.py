"""The problems on a mesh, each sent to the module that solves it."""

import math
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from septa.fem._meshed.bloch_torrey import MeshBlochTorrey, PosedPrecession
from septa.fem._meshed.coupling import Coupling, terms_of
from septa.fem._meshed.eigen import Spectrum, closed_parts, lowest_modes
from septa.fem._meshed.factors import Elimination, elimination_of
from septa.fem._meshed.narrow import projection
from septa.fem._meshed.projection import Projection
from septa.fem._meshed.solving import Solves
from septa.fem._meshed.system import System
from septa.fem._stepping.precession import Orders
from septa.model._basics.checks import Complexes, whole_number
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
    def elimination(self) -> Elimination:
        system = self.system
        return elimination_of(abs(system.stiffness) + abs(system.mass), ~system.held)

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

    def posed(self, problem: MeshPrecession, gauge: Gauge | None = None) -> PosedPrecession:
        """With a `gauge`, it is the Taylor coefficients that are solved for."""
        system, duration = self.system, sum(piece.duration for piece in problem.pieces)
        require_no_overflow(-system.floor * duration)
        samples = problem.initial.in_cells(system.points)
        magnitude = float(np.abs(samples).max()) or 1.0
        # Decay that all regions share is a plain factor, and no reason to stop refining.
        kept = max(math.exp(-max(system.floor, 0) * duration), 1e-300)
        return PosedPrecession(
            self.solves(*terms_of(system)),
            problem,
            [Coupling(system, problem, index) for index in range(problem.gradients.shape[1])],
            projection(system, problem.initial.data),
            Orders(gauge is not None, self.tol, magnitude),
            kept * magnitude,
            gauge or partial(np.multiply, 1 / (kept * magnitude)),
        )

    def precess(
        self, problem: MeshPrecession, stepped: bool = False, gauge: Gauge | None = None
    ) -> Complexes:
        """Return marks × outputs × gradients × columns. Signals are projected, unless that cannot
        meet `tol` for less than time steps cost."""
        posed, readings = self.posed(problem, gauge), dict[int, Complexes]()
        if not stepped and problem.points is None:
            signals, errors = Projection(posed).solve()
            readings = {k: signals[None, :, k] for k in np.flatnonzero(errors <= self.tol).tolist()}
        every = range(len(posed.couplings))
        for index in tracked([k for k in every if k not in readings], "gradients"):
            readings[index] = MeshBlochTorrey(posed, index).solve()
        return np.stack([readings[index] for index in every], axis=2)
