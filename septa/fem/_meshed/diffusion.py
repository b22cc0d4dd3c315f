"""Fields in time and the steady state on a mesh."""

from functools import cache, cached_property, lru_cache

import numpy as np

from septa.fem._meshed.eigen import closed_parts
from septa.fem._meshed.factors import Factor, elimination_of
from septa.fem._meshed.method import MeshMethod
from septa.fem._meshed.narrow import LOOKS, Narrow, looks_between, projection
from septa.fem._meshed.solving import refined_solution
from septa.fem._stepping.dense import Stepper, at_many_times
from septa.fem._stepping.radau import Step
from septa.fem._stepping.resolution import doubling_steps
from septa.model._basics.checks import Array, Floats, Indices, numbers, within_size_limit
from septa.model._basics.errors import InputError
from septa.model._meshes.curvature import shape_error
from septa.model._meshes.data import Members, MeshData, OnMesh
from septa.model._meshes.links import outer_facets
from septa.model._meshes.regions import links_of
from septa.model._meshes.ridges import outward_normals
from septa.questions._in_time import State, require_balance, require_constant

# Sources that cancel to this share of their gross size are taken to balance.
_BALANCED = 1e-9
_STAGES = 5
# Times are solved apart if the data grow by this factor between them.
_GROWTH = 100.0


class MeshDiffusion:
    """∂u/∂t = ∇·D∇u − ρ u + source, with the inflow boundary_flux + K (boundary_value − u).

    It is an `Evolution`, whose states hold the unknowns as u.
    """

    def __init__(
        self,
        method: MeshMethod,
        initial: OnMesh = 0.0,
        boundary_value: OnMesh = 0.0,
        boundary_flux: OnMesh = 0.0,
        source: OnMesh = 0.0,
    ) -> None:
        self._method, self._system = method, (system := method.system)
        mesh = system.mesh
        self.initial = MeshData("initial", initial, mesh.names, "region")
        self._source = MeshData("source", source, mesh.names, "region", timed=True)
        self._value = MeshData(
            "boundary_value", boundary_value, mesh.boundaries, "boundary", timed=True
        )
        self._flux = MeshData(
            "boundary_flux", boundary_flux, mesh.boundaries, "boundary", timed=True
        )
        self._drives = (self._source, self._value, self._flux)
        self.is_driven = any(data.is_given for data in self._drives)
        self._outer = np.flatnonzero(mesh.facets.is_outer)
        self._cells = mesh.facets.cells[self._outer, 0]
        self._contact = links_of(system.domain)[self._outer]
        self._in_boundary = cache(lambda name: np.isin(self._outer, outer_facets(mesh, name)))
        for name in self._flux.terms:
            if np.isinf(
                self._contact[slice(None) if name is None else self._in_boundary(name)]
            ).any():
                raise InputError(
                    "boundary_flux needs a finite K: where that is inf, u is held at boundary_value"
                )

    def in_region(self, name: str) -> Array:
        return self._system.mesh.region == self._system.mesh.names.index(name)

    @cached_property
    def _rim(self) -> tuple[Floats, Floats, Floats]:
        """The outer facets' quadrature points, their areas, and the shape functions there."""
        places, areas = self._system.elements.on_facets(self._outer)
        points = self._system.mesh.positions(places, self._cells)
        return points, areas, self._system.elements.shapes(places)

    @cached_property
    def _normals(self) -> Floats:
        places = self._system.elements.on_facets(self._outer).places
        return outward_normals(self._system.mesh, self._outer, places)

    def _on_rim(self, data: MeshData, points: Floats, t: float) -> Floats:
        """At points as outer facets × nodes × coordinates."""
        if data.on_facets is None:
            return data.at(points, self._in_boundary, t)
        # Values that are held need no normal, and lie at other points than the normals do.
        normals = self._normals if points is self._rim[0] else self._normals[:, :1]
        found = data.on_facets.function(self._system.mesh, self._outer, points, normals, t)
        return numbers(data.field, found)

    def zeros(self, times: Floats) -> State:
        within_size_limit("unknowns × times", self._system.size * len(times))
        return _state(np.zeros((self._system.size, len(times))))

    def start(self) -> State:
        return _state(self._first)

    @cached_property
    def _first(self) -> Floats:
        return projection(self._system, self.initial)

    def _narrow(self, breaks: Floats) -> list[Narrow]:
        """Of the source, the value and the flux, which are smooth in time between the `breaks`."""
        looks, system = looks_between(breaks), self._system

        def search(data: MeshData, members: Members, facets: Indices | None = None) -> Narrow:
            times = (looks if data.varies else looks[:1]).tolist()
            found = Narrow(system.elements, data, members, facets, times=times)
            system.data_error = max(system.data_error, found.error)
            return found

        on_rim = (search(each, self._in_boundary, self._outer) for each in self._drives[1:])
        return [search(self._source, self.in_region), *on_rim]

    def load(self, t: float, narrow: list[Narrow]) -> Floats:
        system, total = self._system, np.zeros((self._system.size, 1))
        in_cells, of_value, of_flux = narrow
        if self._source.terms:
            source = self._source.at(system.points, self.in_region, t) + in_cells.missed(t)
            total += system.cell_load(source[..., None])
        if self._value.is_given or self._flux.is_given:
            points, areas, shapes = self._rim
            contact = np.where(np.isinf(self._contact), 0.0, self._contact)
            inflow = self._on_rim(self._flux, points, t) + of_flux.missed(t)
            inflow += contact[:, None] * (self._on_rim(self._value, points, t) + of_value.missed(t))
            total += system.load((areas * inflow)[..., None], shapes, self._cells)
        return total

    def held(self, t: float, narrow: Narrow) -> Floats:
        """Where boundaries with different values meet, a node takes their mean. A facet whose
        nodes would miss a `narrow` feature has its mean value."""
        system, mesh = self._system, self._system.mesh
        on_facet = (
            system.elements.places.T[mesh.facets.opposite[self._outer, 0]] < 1e-9
        ) & np.isinf(self._contact)[:, None]
        points = mesh.positions(system.elements.places, self._cells)
        # The other nodes of these cells are not on the boundary, where the data may be undefined.
        points = np.where(
            on_facet[..., None], points, mesh.positions(mesh.facet_places(self._outer), self._cells)
        )
        values = narrow.where_unseen(self._on_rim(self._value, points, t), t)[on_facet]
        nodes = system.numbers[self._cells][on_facet]
        return (
            np.bincount(nodes, values, system.size)
            / np.maximum(np.bincount(nodes, minlength=system.size), 1)
        )[:, None]

    def scaled(self, times: Floats, rate: float) -> State:
        """Narrow features are measured against the data's range. So times at which that is still
        far smaller are solved as if nothing later were asked."""
        parts = [self._marched(each, rate) for each in np.split(times, self._growths(times))]
        return State(*map(np.concatenate, zip(*parts, strict=True)))

    def _growths(self, times: Floats) -> Indices:
        """The numbers of the times by which some of the data have grown much larger."""
        varying = [data for data in self._drives if data.varies]
        if not varying or len(times) == 1:
            return np.empty(0, int)
        rows = np.unique(np.linspace(0, len(times) - 1, 2 * LOOKS).astype(int))
        looks = np.outer(times[rows], [0.37, 0.71, 1])
        sizes = np.array([[self._size(data, t) for data in varying] for t in looks.ravel()])
        sizes = np.maximum.accumulate(sizes)[2::3].clip(1e-300)
        stages = np.floor((np.log(sizes[-1]) - np.log(sizes)).max(axis=1) / np.log(_GROWTH))
        return rows[np.flatnonzero(np.diff(stages))] + 1

    def _size(self, data: MeshData, t: float) -> float:
        if data is self._source:
            return float(np.abs(data.at(self._system.points, self.in_region, t)).max())
        return float(np.abs(self._on_rim(data, self._rim[0], t)).max())

    def _marched(self, times: Floats, rate: float) -> State:
        system, method, rim = self._system, self._method, self._rim[0][:, 0]
        found = [
            data.breaks_until(times, rim, self._in_boundary) for data in (self._value, self._flux)
        ]
        found.append(self._source.breaks_until(times, system.mesh.centres, self.in_region))
        breaks, varies = np.unique(np.concatenate(found)), any(data.varies for data in self._drives)
        operator, growth = (
            method.solves().operator(system.floor - rate),
            0.0 if rate else method.growth,
        )

        narrow = self._narrow(breaks)

        @lru_cache(1)
        def data_at(*moments: float) -> tuple[Floats, Floats | None]:
            is_held = self._value.is_given and system.held.any()
            held = np.array([self.held(t, narrow[1]) for t in moments]) if is_held else None
            return np.array([self.load(t, narrow) for t in moments]), held

        def stages(step: Step, u: Floats, now: float) -> Floats:
            moments = step.moments(now) if varies else np.zeros(_STAGES)
            return step.stages(step.memory(u), *data_at(*moments)).fields.real

        def difference(fine: Floats, coarse: Floats) -> Floats:
            peaks = np.maximum.accumulate(np.abs(fine).max(axis=0))
            return (fine - coarse) / np.maximum(peaks, max(np.abs(self._first).max(), 1e-300))

        stepper = Stepper(operator, _STAGES, stages, self._first, breaks, growth)
        levels = doubling_steps(system.elements.order)
        return _state(at_many_times(stepper, times, method.tol, levels, difference))

    def steady(self) -> State:
        """A part that nothing can leave keeps its initial content."""
        require_constant([data.field for data in self._drives if data.varies])
        self._method.require_no_growth("steady state")
        system, narrow = self._system, self._narrow(np.zeros(1))
        load, lifted = self.load(0.0, narrow), self.held(0.0, narrow[1])
        free, closed = ~system.held, []
        for part in closed_parts(system) if system.floor == 0 else []:
            closed.append(ones := system.unknowns_of(1.0 * part[:, None]))
            require_balance(
                net := (ones * load).sum(), self._imbalance(part, np.abs(ones * load).sum())
            )
            load = load - net * (system.mass @ ones) / (ones * (system.mass @ ones)).sum()
            free[np.argmax(ones)] = False

        def times(u: Floats) -> Floats:
            return system.times_stiffness(u) + system.floor * (system.mass @ u)

        matrix = system.stiffness + system.floor * system.mass
        solve = Factor(matrix, elimination_of(matrix, free)).solve
        u = lifted + refined_solution(solve, times, load - times(lifted))
        for ones in closed:
            masses = system.mass @ ones
            u += ones * (masses * (self._first - u)).sum() / (masses * ones).sum()
        return _state(u)

    def _imbalance(self, part: Array, gross: float) -> float:
        """The most that the mesh itself can leave of sources that balance: by missing a curve that
        it stands for, and by integrating data that are no polynomials."""
        system, (points, areas, shapes) = self._system, self._rim
        inside = part[system.numbers[:, 0]]
        rim, in_cells = inside[self._cells], system.elements.shapes(system.elements.rule_places)
        source, flux = (
            self._source.at(system.points, self.in_region),
            self._on_rim(self._flux, points, 0.0),
        )
        return (
            gross * (_BALANCED + system.data_error + shape_error(system.domain, inside))
            + _quadrature_error(source[inside], system.weights[inside], in_cells)
            + _quadrature_error(flux[rim], areas[rim], shapes[rim])
        )


def _quadrature_error(samples: Floats, weights: Floats, shapes: Floats) -> float:
    """A rule of twice the elements' degree errs by about the square of what they cannot fit."""
    rest = samples - (shapes @ np.linalg.pinv(shapes, 1e-10) @ samples[..., None])[..., 0]
    return float((weights * rest**2).sum() / np.abs(samples).max(initial=1e-300))


def _state(fields: Floats) -> State:
    return State(fields.T, *np.empty((3, fields.shape[1], 0)))
