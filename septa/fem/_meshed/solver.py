"""The finite-element solver on meshes."""

import math
from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from septa.fem._meshed.bloch_torrey import MeshBlochTorrey
from septa.fem._meshed.diffusion import MeshDiffusion
from septa.fem._meshed.eigen import Spectrum, lowest_modes
from septa.fem._meshed.elements import highest_order
from septa.fem._meshed.factors import elimination_order
from septa.fem._meshed.solving import Solves
from septa.fem._meshed.system import System
from septa.model._basics.checks import (
    ZERO_TO_INF,
    Complexes,
    Floats,
    Indices,
    broadcast,
    numbers,
    tolerance,
    whole_number,
)
from septa.model._basics.errors import InputError, NoSolutionError
from septa.model._basics.names import spellchecked
from septa.model._basics.progress import tracked
from septa.model._meshes.data import OnMesh
from septa.model._meshes.field import MeshField, MeshModes, spots_in
from septa.model._meshes.locating import Spots
from septa.model._meshes.regions import Regions
from septa.model._sequences.sequence import (
    Sequence,
    effective_gradient,
    gradient_of,
    require_sequence,
)
from septa.questions._in_time import require_no_overflow
from septa.questions._meshed.body import InitialState, MeshedBody, MeshPrecession
from septa.questions._signals import Gauge, SignalQuestions
from septa.questions._spectrum import SpectrumQuestions

# Iterative solves run to this share of `tol`.
_SOLVE_SHARE = 1e-3


class MeshSolver(SignalQuestions, SpectrumQuestions[MeshModes]):
    """Lagrange elements of that `order` on a domain, discontinuous across its barriers.

    `tol` governs the time steps only. The error in space is the mesh's own: refine it, or let
    `septa verify` estimate it. Triangles take the orders 1 to 4, and tetrahedra 1 and 2.

    >>> from septa import Domain, Medium
    >>> box = Domain.of(Medium([np.pi], 1.0), size=0.2)
    >>> MeshSolver(box, order=3).eigenvalues(3).round(5).tolist()
    [0.0, 1.0, 4.0]
    """

    @spellchecked
    def __init__(self, domain: Regions, order: int = 2, tol: float = 1e-8) -> None:
        if not isinstance(domain, Regions):
            raise InputError(
                f"domain must be a septa.Domain, got {type(domain).__name__}; for a medium, "
                "use Domain.of"
            )
        self.domain, self._tol = domain, tolerance("tol", tol)
        self.order = whole_number(
            f"order, in {domain.dimension}D,", order, 1, highest_order(domain.dimension)
        )
        self._system = System(domain, self.order)

    def __repr__(self) -> str:
        return (
            f"<MeshSolver of order {self.order}, with {self.unknowns} unknowns, on {self.domain!r}>"
        )

    @property
    def tol(self) -> float:
        return self._tol

    @property
    def unknowns(self) -> int:
        return self._system.size

    @property
    def _body(self) -> MeshedBody:
        return MeshedBody(self.domain)

    @cached_property
    def _order(self) -> Indices:
        return elimination_order(
            abs(self._system.stiffness) + abs(self._system.mass), ~self._system.held
        )

    def _solves(self, *terms: Any) -> Solves:
        return Solves(self._system, list(terms), _SOLVE_SHARE * self.tol, self._order)

    def _eigenvalues(self, count: int) -> Floats:
        return spectrum_of(self, count).eigenvalues

    def _eigenmodes(self, count: int) -> MeshModes:
        eigenvalues, fields = spectrum_of(self, count)
        return MeshModes(
            self.domain, lambda spots: self._system.at(fields, spots).T, self.order, eigenvalues
        )

    @cached_property
    def _growth(self) -> float:
        return max(-self.eigenvalues(1).item(), 0.0) if self._system.floor < 0 else 0.0

    @spellchecked
    def signal(  # type: ignore[override]
        self,
        sequence: Sequence,
        b: ArrayLike | None = None,
        *,
        q: ArrayLike | None = None,
        gradient: ArrayLike | None = None,
        direction: ArrayLike | None = None,
        initial: OnMesh = 1.0,
        per_region: bool = False,
    ) -> Complexes:
        """The signal ∫ w m / ∫ w at the end of the sequence, for a gradient along `direction` (x).

        Several directions broadcast against the strengths. On a 2D mesh, a part along z diffuses
        freely. A waveform's three components are along x, y and z, unless a 3 × 3 `direction`
        turns them. With `per_region`, a last axis holds each region's share.
        """
        strength = gradient_of(require_sequence(sequence), b, q, gradient)
        if direction is None:
            return self._signal(sequence, strength, np.zeros(strength.size), initial, per_region)
        given = numbers("direction", direction)
        if effective_gradient(sequence).is_vector and given.shape == (3, 3):
            return self._signal(
                sequence, strength, np.tile(given, (strength.size, 1, 1)), initial, per_region
            )
        if given.shape[-1:] not in ((self.domain.dimension,), (3,)) or not given.any(axis=-1).all():
            raise InputError(
                f"direction must have {self.domain.dimension} components, not all 0, got "
                f"{given.tolist()}"
            )
        strength, row = broadcast(
            strength=strength, direction=np.arange(given[..., 0].size).reshape(given.shape[:-1])
        )
        unit = (given / np.linalg.norm(given, axis=-1, keepdims=True)).reshape(-1, given.shape[-1])
        return self._signal(
            sequence,
            strength,
            np.pad(unit, [(0, 0), (0, 3 - unit.shape[1])])[row.ravel()],
            initial,
            per_region,
        )

    def _precessions(
        self, problem: MeshPrecession, expand: bool = False
    ) -> Iterator[MeshBlochTorrey]:
        system, diffusivity = self._system, self.domain.diffusivity
        require_no_overflow(system.floor, sum(piece.duration for piece in problem.pieces))
        solves = self._solves(
            *system.moments, system.weighted_mass(diffusivity - diffusivity.min())
        )
        for index in tracked(range(problem.gradients.shape[1]), "gradients"):
            yield MeshBlochTorrey(solves, problem, index, self.tol, expand)

    def _precess(self, problem: MeshPrecession) -> Complexes:
        # Decay that all regions share is a plain factor, and no reason to stop refining.
        kept = max(
            math.exp(-max(self._system.floor, 0) * sum(piece.duration for piece in problem.pieces)),
            1e-300,
        )
        return np.concatenate(
            [
                each.solve(partial(np.multiply, 1 / (kept * each.magnitude)))
                for each in self._precessions(problem)
            ],
            axis=2,
        )

    def _expand(self, problem: MeshPrecession, gauge: Gauge) -> Complexes:
        return (
            next(self._precessions(problem, expand=True))
            .solve(lambda values: gauge(values.ravel()))
            .ravel()
        )

    @spellchecked
    def field(
        self,
        t: ArrayLike,
        initial: OnMesh = 0.0,
        boundary_value: OnMesh = 0.0,
        *,
        boundary_flux: OnMesh = 0.0,
        source: OnMesh = 0.0,
    ) -> MeshField:
        """u at each time, as a function of points, for ∂u/∂t = ∇·D∇u − ρ u + source.

        The inflow at the outside is boundary_flux + K (boundary_value − u). Each of the data is a
        number or a function of points (n × d), or a mapping of those by region or boundary. All but
        `initial` may be a function of points and t, or of an argument named t.
        """
        system, t = self._system, numbers("t", t, ZERO_TO_INF)
        problem = MeshDiffusion(system, initial, boundary_value, boundary_flux, source)
        times, row = np.unique(t, return_inverse=True)
        fields, between = np.zeros((system.size, len(times))), (times > 0) & (times < np.inf)
        if between.any():
            require_no_overflow(-self._growth, times[between][-1])
            fields[:, between] = problem.march(
                self._solves(), times[between], self.tol, self._growth
            )
        if np.isinf(times).any():
            if system.floor < 0 and self.eigenvalues(1).item() <= 0:
                raise NoSolutionError(
                    "there is no steady state: negative decay makes u grow, at the rate "
                    f"{self._growth:.6g}"
                )
            fields[:, -1:] = problem.steady()

        def at(spots: Spots) -> Floats:
            table = system.at(fields, spots).T
            table[times == 0] = InitialState(system.mesh, problem.initial)(spots)
            return table[row.ravel()]

        return MeshField(
            self.domain,
            at,
            self.order,
            t.shape[:-1] if t.ndim > 1 and t.shape[-1] == 1 else t.shape,
        )

    def evolve(
        self,
        points: ArrayLike,
        t: ArrayLike,
        *data: OnMesh,
        region: str | None = None,
        **named: OnMesh,
    ) -> Floats:
        """u as times × points, with the data of `field`. On a barrier, `region` picks the side."""
        spots_in(self.domain, points, region)  # before the work
        return self.field(t, *data, **named)(points, region)

    def steady_state(
        self, points: ArrayLike, *data: OnMesh, region: str | None = None, **named: OnMesh
    ) -> Floats:
        """The limit of `evolve`. `initial` matters only in parts that nothing can leave."""
        return self.evolve(points, np.inf, *data, region=region, **named)


def system_of(solver: MeshSolver) -> System:
    """A function, so that it stays off the public face of the class."""
    return solver._system  # noqa: SLF001


def spectrum_of(solver: MeshSolver, count: int) -> Spectrum:
    return lowest_modes(system_of(solver), count, solver._order)  # noqa: SLF001
