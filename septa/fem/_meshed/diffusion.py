"""Fields in time and the steady state on a mesh."""

import math
from collections.abc import Callable
from functools import cache, cached_property, lru_cache, partial

import numpy as np

from septa.fem._meshed.eigen import closed_parts
from septa.fem._meshed.factors import Factor, elimination_order
from septa.fem._meshed.solving import Solves, refined_solution
from septa.fem._meshed.system import System
from septa.fem._stepping.convergence import Resolution, converge
from septa.fem._stepping.intervals import BASE_STEPS, SAME_SIZE, intervals
from septa.fem._stepping.radau import Step
from septa.model._basics.checks import Array, Floats, within_size_limit
from septa.model._basics.errors import InputError, NoSolutionError, UnresolvedError
from septa.model._basics.limits import MAX_STEPS
from septa.model._basics.progress import tracked
from septa.model._functions.smooth import smooth_pieces, survey_until
from septa.model._meshes.data import MeshData, OnMesh
from septa.model._meshes.links import outer_facets
from septa.model._meshes.regions import links_of

# Empirical: the data are surveyed for jumps in time at this many of their points.
_SURVEYED = 8
# Sources that cancel to this share of their gross size are taken to balance.
_BALANCED = 1e-9
_DOUBLINGS, _STAGES = 8, 5


class MeshDiffusion:
    """∂u/∂t = ∇·D∇u − ρ u + source, with the inflow boundary_flux + K (boundary_value − u)."""

    def __init__(
        self,
        system: System,
        initial: OnMesh,
        boundary_value: OnMesh,
        boundary_flux: OnMesh,
        source: OnMesh,
    ) -> None:
        mesh, self._system = system.mesh, system
        self.initial = MeshData("initial", initial, mesh.names, "region")
        self._source = MeshData("source", source, mesh.names, "region", timed=True)
        self._value = MeshData(
            "boundary_value", boundary_value, mesh.boundaries, "boundary", timed=True
        )
        self._flux = MeshData(
            "boundary_flux", boundary_flux, mesh.boundaries, "boundary", timed=True
        )
        self._drives = (self._source, self._value, self._flux)
        self._outer = np.flatnonzero(mesh.facets.is_outer)
        self._cells = mesh.facets.cells[self._outer, 0]
        self._contact = links_of(system.domain)[self._outer]
        self._in_boundary = cache(lambda name: np.isin(self._outer, outer_facets(mesh, name)))
        for term in self._flux.terms:
            if np.isinf(
                self._contact[slice(None) if term.name is None else self._in_boundary(term.name)]
            ).any():
                raise InputError(
                    "boundary_flux needs a finite K: where that is inf, u is held at boundary_value"
                )

    def in_region(self, name: str) -> Array:
        return self._system.mesh.region == self._system.mesh.names.index(name)

    @cached_property
    def _rim(self) -> tuple[Floats, Floats, Floats]:
        """The outer facets' quadrature points, their areas, and the shape functions there."""
        places, areas, _ = self._system.elements.on_facets(self._outer)
        return (
            self._system.mesh.positions(places, self._cells),
            areas,
            self._system.elements.shapes(places),
        )

    def start(self) -> Floats:
        return self._system.fit(self.initial.at(self._system.points, self.in_region)[..., None])

    def load(self, t: float) -> Floats:
        system, total = self._system, np.zeros((self._system.size, 1))
        if self._source.terms:
            total += system.cell_load(self._source.at(system.points, self.in_region, t)[..., None])
        if self._value.terms or self._flux.terms:
            points, areas, shapes = self._rim
            contact = np.where(np.isinf(self._contact), 0.0, self._contact)
            inflow = self._flux.at(points, self._in_boundary, t) + contact[
                :, None
            ] * self._value.at(points, self._in_boundary, t)
            total += system.load((areas * inflow)[..., None], shapes, self._cells)
        return total

    def held(self, t: float) -> Floats:
        """Where boundaries with different values meet, a node takes their mean."""
        system, mesh = self._system, self._system.mesh
        on_facet = (
            system.elements.places.T[mesh.facets.opposite[self._outer, 0]] < 1e-9
        ) & np.isinf(self._contact)[:, None]
        points = mesh.positions(system.elements.places, self._cells)
        # The other nodes of these cells are not on the boundary, where the data may be undefined.
        points = np.where(
            on_facet[..., None], points, mesh.positions(mesh.facet_places(self._outer), self._cells)
        )
        values = self._value.at(points, self._in_boundary, t)[on_facet]
        nodes = system.numbers[self._cells][on_facet]
        return (
            np.bincount(nodes, values, system.size)
            / np.maximum(np.bincount(nodes, minlength=system.size), 1)
        )[:, None]

    def _breaks(self, times: Floats) -> Floats:
        found, span = [np.array([0.0, times[-1]])], np.array([0.0, times[-1]])
        for data in self._drives:
            for name, function, varies in data.terms:
                if varies:
                    is_source = data is self._source
                    points = self._system.mesh.centres if is_source else self._rim[0][:, 0]
                    points = (
                        points
                        if name is None
                        else points[(self.in_region if is_source else self._in_boundary)(name)]
                    )
                    found.append(
                        smooth_pieces(
                            data.field,
                            partial(_at_times, function, points[:: len(points) // _SURVEYED + 1]),
                            span,
                            survey_until(times),
                            likely=times,
                        )
                    )
        return np.unique(np.concatenate(found))

    def march(self, solves: Solves, times: Floats, tol: float, growth: float) -> Floats:
        """u as unknowns × ascending positive times."""
        system, breaks, start = self._system, self._breaks(times), self.start()
        within_size_limit("unknowns × times", system.size * len(times))
        operator, varies = solves.operator(system.floor), any(data.varies for data in self._drives)

        @lru_cache(1)
        def data_at(*moments: float) -> tuple[Floats, Floats | None]:
            held = (
                np.array([self.held(t) for t in moments])
                if self._value.terms and system.held.any()
                else None
            )
            return np.array([self.load(t) for t in moments]), held

        def at(level: Resolution) -> Floats:
            spans = intervals(
                np.union1d(times, breaks),
                breaks,
                lambda age: math.ceil(BASE_STEPS + 2 * growth * age) * level.pace,
            )
            if (count := sum(span.steps for span in spans)) > MAX_STEPS:
                raise UnresolvedError(f"it needs {count:.3g} time steps; the limit is {MAX_STEPS}")
            u, step, readings = start, None, {}
            for (begin, stop, steps), index in tracked(
                [(span, k) for span in spans for k in range(span.steps)], "time steps"
            ):
                size = (stop - begin) / steps
                if step is None or abs(step.size - size) > SAME_SIZE * size:
                    step = Step(operator, _STAGES, size)
                moments = (
                    step.moments(begin + index * size, times[-1]) if varies else np.zeros(_STAGES)
                )
                u = step.stages(step.memory(u), *data_at(*moments)).fields[-1].real
                readings[stop] = u
            return np.hstack([readings[t] for t in times.tolist()])

        def difference(fine: Floats, coarse: Floats) -> Floats:
            scale = np.maximum(
                np.maximum.accumulate(np.abs(fine).max(axis=0)), max(np.abs(start).max(), 1e-300)
            )
            return (fine - coarse) / scale

        return converge("field in time", tol, step_levels(), at, difference)

    def steady(self) -> Floats:
        """A part that nothing can leave keeps its initial content."""
        if varying := [data.field for data in self._drives if data.varies]:
            raise InputError(
                f"{varying[0]} must be constant in time for t = inf or a steady answer"
            )
        system, load, lifted = self._system, self.load(0.0), self.held(0.0)
        closed = [
            system.unknowns_of(1.0 * part[:, None])
            for part in closed_parts(system) * (system.floor == 0)
        ]
        free = ~system.held
        for ones in closed:
            if abs(net := (ones * load).sum()) > _BALANCED * np.abs(ones * load).sum():
                raise NoSolutionError(
                    "there is no steady solution: nothing can leave a closed part whose net "
                    f"source is {net:.6g}, not 0"
                )
            free[np.argmax(ones)] = False

        def times(u: Floats) -> Floats:
            return system.times_stiffness(u) + system.floor * (system.mass @ u)

        matrix = system.stiffness + system.floor * system.mass
        u = lifted + refined_solution(
            Factor(matrix, elimination_order(matrix, free)).solve, times, load - times(lifted)
        )
        lacking = system.mass @ (self.start() - u) if closed else u
        return u + sum(
            ones * (ones * lacking).sum() / (ones * (system.mass @ ones)).sum() for ones in closed
        )


def step_levels() -> list[Resolution]:
    return [Resolution(index, 0, 1, 2**index) for index in range(_DOUBLINGS)]


def _at_times(function: Callable[[Floats, float], Array], points: Floats, times: Floats) -> Floats:
    return np.array([function(points, t) for t in times.tolist()]).reshape(len(times), len(points))
