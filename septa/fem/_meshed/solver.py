"""The finite-element solver on meshes."""

import numpy as np
from numpy.typing import ArrayLike

from septa.fem._meshed.diffusion import MeshDiffusion
from septa.fem._meshed.elements import highest_order
from septa.fem._meshed.method import MeshMethod
from septa.fem._meshed.system import System
from septa.model._basics.checks import (
    ZERO_TO_INF,
    Complexes,
    Floats,
    Side,
    numbers,
    tolerance,
    whole_number,
)
from septa.model._basics.errors import InputError
from septa.model._basics.names import spellchecked
from septa.model._meshes.data import OnMesh
from septa.model._meshes.field import MeshField, MeshModes, spots_in
from septa.model._meshes.locating import Spots
from septa.model._meshes.regions import Regions
from septa.questions._in_time import state_at
from septa.questions._meshed.body import InitialState, MeshedBody, MeshPrecession
from septa.questions._signals import Gauge, SignalQuestions


class MeshSolver(SignalQuestions[MeshPrecession]):
    """Lagrange elements of that `order` on a domain, discontinuous across its barriers.

    Signals are projected on a small basis where that is quicker, unless they are to be `stepped`.
    `tol` governs only that basis and the time steps. The error in space is the mesh's own: refine
    it, or let `septa verify` estimate it. Triangles take the orders 1 to 4, and tetrahedra 1 and 2.

    >>> from septa import Domain, Medium
    >>> box = Domain.of(Medium([np.pi], 1.0), size=0.2)
    >>> MeshSolver(box, order=3).eigenvalues(3).round(5).tolist()
    [0.0, 1.0, 4.0]
    """

    @spellchecked
    def __init__(
        self, domain: Regions, order: int = 2, tol: float = 1e-8, *, stepped: bool = False
    ) -> None:
        if not isinstance(domain, Regions):
            raise InputError(
                f"domain must be a septa.Domain, got {type(domain).__name__}; for a medium, "
                "use Domain.of"
            )
        self.domain, tol = domain, tolerance("tol", tol)
        self.order = whole_number(
            f"order, in {domain.dimension}D,", order, 1, highest_order(domain.dimension)
        )
        self.stepped = bool(stepped)
        self._method = MeshMethod(System(domain, self.order), tol)

    def __repr__(self) -> str:
        return (
            f"<MeshSolver of order {self.order}, with {self.unknowns} unknowns, on {self.domain!r}>"
        )

    @property
    def tol(self) -> float:
        return self._method.tol

    @property
    def unknowns(self) -> int:
        return self._method.system.size

    @property
    def _body(self) -> MeshedBody:
        return MeshedBody(self.domain)

    def _precess(self, problem: MeshPrecession) -> Complexes:
        return self._method.precess(problem, self.stepped)

    def _expand(self, problem: MeshPrecession, gauge: Gauge) -> Complexes:
        return self._method.expand(problem, gauge)

    @spellchecked
    def eigenvalues(self, count: int) -> Floats:
        """The lowest `count` eigenvalues, ascending, with multiplicity."""
        return self._method.spectrum(count).eigenvalues

    @spellchecked
    def eigenmodes(self, count: int) -> MeshModes:
        """The lowest `count` modes. Where eigenvalues coincide, any orthonormal basis of them."""
        (eigenvalues, fields), system = self._method.spectrum(count), self._method.system
        return MeshModes(
            self.domain, lambda spots: system.at(fields, spots).T, self.order, eigenvalues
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
        system, t = self._method.system, numbers("t", t, ZERO_TO_INF)
        problem = MeshDiffusion(self._method, initial, boundary_value, boundary_flux, source)
        times, row = np.unique(t, return_inverse=True)
        fields = state_at(self._method, problem, times).u.T

        def at(spots: Spots) -> Floats:
            table = system.at(fields, spots).T
            table[times == 0] = InitialState(system.mesh, problem.initial)(spots)
            return table[row.ravel()]

        shape = t.shape[:-1] if t.ndim > 1 and t.shape[-1] == 1 else t.shape
        return MeshField(self.domain, at, self.order, shape)

    def evolve(
        self,
        points: ArrayLike,
        t: ArrayLike,
        *data: OnMesh,
        region: str | None = None,
        side: Side = "right",
        **named: OnMesh,
    ) -> Floats:
        """u as times × points, with the data of `field`. On a barrier, `region` or `side` picks
        the limit."""
        spots_in(self.domain, points, region, side)  # before the work
        return self.field(t, *data, **named)(points, region, side=side)

    def steady_state(
        self,
        points: ArrayLike,
        *data: OnMesh,
        region: str | None = None,
        side: Side = "right",
        **named: OnMesh,
    ) -> Floats:
        """The limit of `evolve`. `initial` matters only in parts that nothing can leave."""
        return self.evolve(points, np.inf, *data, region=region, side=side, **named)


def method_of(solver: MeshSolver) -> MeshMethod:
    """A function, so that it stays off the public face of the class."""
    return solver._method  # noqa: SLF001
