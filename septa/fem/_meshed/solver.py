"""The finite-element solver on meshes."""

from __future__ import annotations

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
from septa.model._basics.docstrings import with_shared_entries
from septa.model._basics.errors import InputError
from septa.model._basics.names import spellchecked
from septa.model._equations.bodies import AnyBody
from septa.model._equations.coupled import is_meshed
from septa.model._equations.properties import as_solvable, require_solvable
from septa.model._meshes.data import OnMesh
from septa.model._meshes.field import MeshField, MeshModes, spots_in
from septa.model._meshes.locating import Spots
from septa.model._meshes.regions import Regions
from septa.questions._in_time import state_at
from septa.questions._meshed.body import InitialState, MeshedBody, MeshPrecession
from septa.questions._signals import Gauge, SignalQuestions


class MeshSolver(SignalQuestions[MeshPrecession]):
    """Lagrange elements on a 2D or 3D mesh, discontinuous across its barriers.

    The error in space is the mesh's own: refine it, or let `septa verify` estimate it.

    Parameters
    ----------
    domain : Domain
        The mesh with its coefficients.
    order : int
        The polynomial order: 1 to 4 on triangles, and 1 or 2 on tetrahedra.
    tol : float
        The error allowed in time steps and in projecting signals, as a share of the result's scale.
    stepped : bool
        Step every signal in time. By default signals are projected on a small basis, where that is
        quicker.

    Examples
    --------
    >>> from septa import Domain, Medium
    >>> box = Domain.of(Medium([np.pi], 1.0), size=0.2)
    >>> MeshSolver(box, order=3).eigenvalues(3).round(5).tolist()
    [0.0, 1.0, 4.0]
    """

    @spellchecked
    def __init__(
        self, domain: Regions, order: int = 2, tol: float = 1e-8, *, stepped: bool = False
    ) -> None:
        if isinstance(domain, AnyBody) and is_meshed(domain):
            require_solvable(domain, "MeshSolver")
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
        """The error allowed in time steps and in projecting signals, as a share of the scale."""
        return self._method.tol

    @property
    def unknowns(self) -> int:
        """The number of degrees of freedom."""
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
        """The lowest eigenvalues λ of ∇·D∇u − ρ u = −λ u.

        Parameters
        ----------
        count : int
            How many.

        Returns
        -------
        ndarray of shape (count,)
            Ascending, with multiplicity [1/time].
        """
        return self._method.spectrum(count).eigenvalues

    @spellchecked
    def eigenmodes(self, count: int) -> MeshModes:
        """The lowest modes. Where eigenvalues coincide, any orthonormal basis of them.

        Parameters
        ----------
        count : int
            How many.

        Returns
        -------
        MeshModes
            The modes as a function of points, with their eigenvalues.
        """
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
        number or a function of points (n × d), or a mapping of those by region or boundary; names
        that it leaves out have 0. All but `initial` may be a function of points and t, or of an
        argument named t.

        Parameters
        ----------
        t : array_like
            Times from 0 to inf [time]. A column `t[:, None]` counts as `t`.
        initial : float, function or mapping by region
            The state at t = 0 [u].
        boundary_value : float, function or mapping by boundary
            u outside [u]. It has no effect where K = 0.
        boundary_flux : float, function or mapping by boundary
            A flux into the domain, per area [w·u·length/time].
        source : float, function or mapping by region
            The rate at which u is added [u/time].

        Returns
        -------
        MeshField
            Call it with points to get u as times × points, or save it with `Domain.write`.
        """
        system, t = self._method.system, numbers("t", t, ZERO_TO_INF)
        data = {
            "initial": initial,
            "boundary_value": boundary_value,
            "boundary_flux": boundary_flux,
            "source": source,
        }
        problem = MeshDiffusion(self._method, **as_solvable(self.domain, data))
        times, row = np.unique(t, return_inverse=True)
        fields = state_at(self._method, problem, times).u.T

        def at(spots: Spots) -> Floats:
            table = system.at(fields, spots).T
            table[times == 0] = InitialState(system.mesh, problem.initial)(spots)
            return table[row.ravel()]

        shape = t.shape[:-1] if t.ndim > 1 and t.shape[-1] == 1 else t.shape
        return MeshField(self.domain, at, self.order, shape)

    @with_shared_entries
    def evolve(
        self,
        points: ArrayLike,
        t: ArrayLike,
        *data: OnMesh,
        region: str | None = None,
        side: Side = "right",
        **named: OnMesh,
    ) -> Floats:
        """u at some points and times, with the data of `field`.

        Parameters
        ----------
        {points}
        t : array_like
            Times from 0 to inf [time]. Every time is taken at every point.
        {mesh data}
        {region}
        side : {"right", "left"}
            In a mesh of layers, which side a point on a barrier belongs to.

        Returns
        -------
        ndarray
            u, as times × points [u].
        """
        spots_in(self.domain, points, region, side)  # before the work
        return self.field(t, *data, **named)(points, region, side=side)

    @with_shared_entries
    def steady_state(
        self,
        points: ArrayLike,
        *data: OnMesh,
        region: str | None = None,
        side: Side = "right",
        **named: OnMesh,
    ) -> Floats:
        """The limit of `evolve`. `initial` matters only in parts that nothing can leave.

        Parameters
        ----------
        {points}
        {mesh data}
        {region}
        side : {"right", "left"}
            In a mesh of layers, which side a point on a barrier belongs to.

        Returns
        -------
        ndarray
            u, in the shape of `points` without its last axis [u].
        """
        return self.evolve(points, np.inf, *data, region=region, side=side, **named)


def method_of(solver: MeshSolver) -> MeshMethod:
    """A function, so that it stays off the public face of the class."""
    return solver._method  # noqa: SLF001
