"""The finite-element solver on meshes."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from copy import copy
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike

from septa.fem._meshed.diffusion import MeshDiffusion
from septa.fem._meshed.elements import Elements, highest_order
from septa.fem._meshed.method import MeshMethod
from septa.fem._meshed.numbering import numbered
from septa.fem._meshed.system import System, fewest_unknowns, require_affordable
from septa.fem._meshed.unseen import require_seen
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
from septa.model._equations.bodies import AnyBody, answers_by_field, conditions_by_field
from septa.model._equations.coupled import Coupled, parts_by_field, shape_of
from septa.model._equations.equation import Equation
from septa.model._equations.problem import Problem
from septa.model._equations.properties import (
    is_general,
    is_plain,
    require_modes,
    require_signals,
    with_any_functions,
)
from septa.model._meshes.data import MeshData, OnMesh
from septa.model._meshes.field import MeshField, MeshModes, spots_in
from septa.model._meshes.locating import Spots
from septa.model._meshes.regions import Regions, links_of, mesh_of
from septa.questions._in_time import state_at
from septa.questions._meshed.body import InitialState, MeshedBody, MeshPrecession
from septa.questions._signals import Gauge, SignalQuestions

if TYPE_CHECKING:
    from septa.fem._meshed.general import OnAMesh, SolvedField

_AtSpots = Callable[[Spots], Floats]


class MeshSolver(SignalQuestions[MeshPrecession]):
    """Lagrange elements on a 2D or 3D mesh, discontinuous across its barriers.

    The error in space is the mesh's own: refine it, or let `septa verify` estimate it.

    Parameters
    ----------
    domain : Domain or Coupled
        The mesh with its coefficients. For coupled fields, data and answers are mappings by field,
        and the attribute `domain` is that of the first mobile one.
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
        self, domain: Regions | Coupled, order: int = 2, tol: float = 1e-8, *, stepped: bool = False
    ) -> None:
        if not (isinstance(domain, AnyBody) and isinstance(shape := shape_of(domain), Regions)):
            raise InputError(
                f"domain must be a septa.Domain, got {type(domain).__name__}; for a medium, "
                "use Domain.of"
            )
        self._whole, self.domain, self._tol = domain, shape, tolerance("tol", tol)
        self.order = whole_number(
            f"order, in {shape.dimension}D,", order, 1, highest_order(shape.dimension)
        )
        self.stepped = bool(stepped)
        self._tuning: dict[str, Any] = {}
        self._data_error = 0.0
        require_affordable(self.order, fewest_unknowns(mesh_of(shape), self.order))
        self._modal = MeshMethod(System(shape, self.order), self._tol) if is_plain(domain) else None

    @property
    def _method(self) -> MeshMethod:
        if self._modal is None:
            require_modes(self._whole, "a spectrum")
            system = System(self.domain, self.order)
            if not self._tuning:
                require_seen(Equation(self.domain), system.elements)
            self._modal = MeshMethod(system, self._tol)
        return self._modal

    @cached_property
    def _elements(self) -> Elements:
        return (
            self._modal.system.elements
            if self._modal
            else Elements(mesh_of(self.domain), self.order)
        )

    def __repr__(self) -> str:
        return (
            f"<MeshSolver of order {self.order}, with {self.unknowns} unknowns, on {self.domain!r}>"
        )

    @property
    def tol(self) -> float:
        """The error allowed in time steps and in projecting signals, as a share of the scale."""
        return self._tol

    @property
    def unknowns(self) -> int:
        """The number of degrees of freedom."""
        if self._modal:
            return self._modal.system.size
        joined = (
            ~mesh_of(self.domain).facets.is_outer & (links_of(k) == np.inf) for k in self._parts
        )
        return sum(int(numbered(self._elements, np.flatnonzero(k)).max()) + 1 for k in joined)

    @property
    def _parts(self) -> list[Regions]:
        return cast(list[Regions], list(parts_by_field(self._whole).values()))

    @property
    def _body(self) -> MeshedBody:
        require_signals(self._whole, "diffusion MRI")
        return MeshedBody(self._method.system.domain)

    def _precess(self, problem: MeshPrecession) -> Complexes:
        return self._method.precess(problem, self.stepped)[..., 0]

    def _expand(self, problem: MeshPrecession, gauge: Gauge) -> Complexes:
        return self._method.precess(problem, self.stepped, gauge)[0, 0]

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
        barrier_jump: OnMesh = 0.0,
        barrier_source: OnMesh = 0.0,
    ) -> MeshField:
        """u at each time, as a function of points.

        The inflow at the outside is boundary_flux + K (boundary_value − u). Each of the data is a
        number or a function of points (n × d), or a mapping of those by region or boundary; names
        that it leaves out have 0. All but `initial` may be a function of points and t, or of an
        argument named t. Any may be a `Formula`; and a source or a flux may then use the fields.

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
        barrier_jump, barrier_source : float, Formula or mapping by pair of regions or by facets
            The jump in u that drives no flux [u], and the flux that a barrier adds
            [w·u·length/time].

        Returns
        -------
        MeshField
            Call it with points to get u as times × points, or save it with `Domain.write`. For a
            `Coupled`, a dict of these by field.
        """
        t = numbers("t", t, ZERO_TO_INF)
        stated = {
            "initial": initial,
            "boundary_value": boundary_value,
            "boundary_flux": boundary_flux,
            "source": source,
            "barrier_jump": barrier_jump,
            "barrier_source": barrier_source,
        }
        stated = {
            key: each for key, each in stated.items() if not (np.isscalar(each) and each == 0)
        }
        data, (times, row) = (
            with_any_functions(self._whole, stated),
            np.unique(t, return_inverse=True),
        )
        shape = t.shape[:-1] if t.ndim > 1 and t.shape[-1] == 1 else t.shape

        def field_of(own: Mapping[str, Any], values: _AtSpots, flux: _AtSpots | None) -> MeshField:
            start = MeshData("initial", own.get("initial", 0.0), self.domain.regions, "region")

            def at(spots: Spots) -> Floats:
                table = values(spots)
                if not times.all():
                    table[0] = InitialState(mesh_of(self.domain), start)(spots)
                return table[row.ravel()]

            return MeshField(
                self.domain, at, self.order, shape, flux and (lambda k: flux(k)[row.ravel()])
            )

        if is_general(self._whole, data):
            solved = self._followed(Problem(self._whole, data, stated), times)
            pairs = zip(conditions_by_field(self._whole, data), solved, strict=True)
            return answers_by_field(
                self._whole, [field_of(k, each.values, each.flux) for k, each in pairs]
            )
        u = state_at(self._method, MeshDiffusion(self._method, **data), times).u.T
        return field_of(data, lambda spots: self._method.system.at(u, spots).T, None)

    def _on_a_mesh(self, problem: Problem, times: Floats) -> OnAMesh:
        from septa.fem._meshed.general import OnAMesh  # most problems do without it

        return OnAMesh(problem, self._elements, self._tol, times, **self._tuning)

    def _followed(self, problem: Problem, times: Floats) -> list[SolvedField]:
        from septa.fem._meshed.general import SolvedField

        if not times.size:
            raise InputError("t must have at least one value, got none")
        runs = []
        for own in filter(len, (times[times < np.inf], times[times == np.inf])):
            runs += (posed := self._on_a_mesh(problem, own)).solve()
            self._data_error = max(self._data_error, posed.space.data_error)
        return [SolvedField(runs, each) for each in problem.fields]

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
            u, as times × points [u]. For a `Coupled`, a dict of these by field.
        """
        spots_in(self.domain, points, region, side)  # before the work
        found: Any = self.field(t, *data, **named)
        fields = found.values() if isinstance(found, dict) else [found]
        return answers_by_field(self._whole, [each(points, region, side=side) for each in fields])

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


def elements_of(solver: MeshSolver) -> Elements:
    return solver._elements  # noqa: SLF001


def data_error_of(solver: MeshSolver) -> float:
    """Return the largest share of their integral by which any of its data may have been missed."""
    modal = solver._modal  # noqa: SLF001
    return max(solver._data_error, modal.system.data_error if modal else 0.0)  # noqa: SLF001


def tuned(solver: MeshSolver, **options: Any) -> MeshSolver:
    """Return a copy whose general problems are solved with these options of `OnAMesh`."""
    found = copy(solver)
    found._tuning = options  # noqa: SLF001
    return found


def body_of(solver: MeshSolver) -> AnyBody:
    return solver._whole  # noqa: SLF001


def imbalance_on_mesh(solver: MeshSolver, times: Floats, stated: Mapping[str, Any]) -> Floats:
    """Return that of each field by the last time."""
    body = body_of(solver)
    problem = Problem(body, with_any_functions(body, stated), stated)
    return solver._on_a_mesh(problem, times).imbalance()  # noqa: SLF001
